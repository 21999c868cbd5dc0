// The quantum Ziv-Zakai bound: half the integral over tau of tau V(E)(tau), where E is the integral
// of min(p(x), p(x + tau)) (1 - D(rho(x), rho(x + tau))), D is the trace distance, and V fills
// valleys. Every state meets every other, so all ranks hold them all and share out the shifts.

#include <algorithm>
#include <utility>

#include "core/bayes/integrand.hpp"
#include "core/blocks/block_state.hpp"
#include "core/information/information.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/linalg.hpp"

namespace qestim::detail {
namespace {

class TraceDistance {
 public:
  /// Of two kets, or of two density matrices.
  double operator()(const Matrix& a, const Matrix& b) {
    // The part of b that is orthogonal to a; sqrt(1 - |<a|b>|^2) would lose half the digits.
    if (a.cols() == 1) return (b - a.col(0).dot(b.col(0)) * a).norm();
    if (a.cols() == 2) {
      const double gap = (a(0, 0) - b(0, 0) - a(1, 1) + b(1, 1)).real() / 2;
      return std::sqrt(gap * gap + std::norm(a(1, 0) - b(1, 0)));
    }
    difference_ = a - b;
    if (!blocks) return half_trace_norm(difference_);
    const StateJet whole{difference_, {}, 0, nullptr, blocks};
    double sum = 0;
    for (Index block = 0; block < blocks->count(); ++block) {
      if (has_weight(whole, block)) sum += half_trace_norm(block_of(whole, block).rho);
    }
    return sum;
  }

  /// Set if the matrices are packed.
  SharedBlocks blocks;

 private:
  double half_trace_norm(const Matrix& matrix) {
    diagonalise_quickly(matrix, values_, nullptr);
    return values_.cwiseAbs().sum() / 2;
  }

  Matrix difference_;
  RealVector values_;
};

class ZivZakaiIntegrand final : public Integrand {
 public:
  explicit ZivZakaiIntegrand(GridPass& pass) : pass_(pass), points_(pass.grid.axes()[0].points) {
    std::vector<StateJet> first;
    pass.family.evaluate(pass.grid.point(0), first);
    distance_.blocks = first[0].blocks;
  }

  void add(const GridPoint& point, const StateJet& state) override {
    packed_.insert(packed_.end(), {double(point.number), point.density, double(state.rho.rows()),
                                   double(state.rho.cols())});
    packed_.insert(packed_.end(), real_view(state.rho).begin(), real_view(state.rho).end());
  }

  void keep(const Archive& archive) override { keep_records(archive, "qzzb.states", packed_); }

  void finish() override {
    const Index count = points_.size();
    const RealVector errors = errors_by_shift();
    double filled = 0;
    double sum = 0;
    for (Index shift = count - 1; shift > 0; --shift) {
      filled = std::max(filled, errors[shift]);
      sum += pass_.grid.axes()[0].weights[shift] * (points_[shift] - points_[0]) * filled;
    }
    pass_.report(BayesQuantity::Kind::kZivZakai, Fisher::kNone, sum / 2);
  }

 private:
  /// Collective.
  RealVector errors_by_shift() {
    const Team& team = pass_.team;
    const Index count = points_.size();
    std::vector<double> all = team.concatenate(packed_);
    team.together([&] { unpack(std::exchange(all, {})); });
    // Long shifts have few pairs, so they take turns with short ones.
    const auto shift_of = [&](Index item) {
      return item % 2 == 0 ? item / 2 : count - 1 - item / 2;
    };
    std::vector<double> own;
    GridWalk walk(team, "shifts", count, GridWalk::Deal::kEvenly,
                  [&](const Archive& archive, const std::vector<Stretch>& /*items*/) {
                    keep_records(archive, "errors", own);
                  });
    const auto visit = [&](Stretch item) {
      const Index shift = shift_of(item.first);
      own.insert(own.end(), {double(shift), error_at(shift)});
    };
    walk.run(1, visit, [&](const SectionSink& sink) { pass_.walk->add_part(sink); });
    all = team.concatenate(own);
    RealVector errors = RealVector::Zero(count);
    for (std::size_t at = 0; at + 1 < all.size(); at += 2) {
      errors[stored_item(all[at], count)] = all[at + 1];
    }
    return errors;
  }

  void unpack(const std::vector<double>& packed) {
    constexpr Index kHead = 4;
    densities_.resize(points_.size());
    states_.resize(points_.size());
    for (Index at = 0; at + kHead <= std::ssize(packed);) {
      const Index point = stored_item(packed[at], points_.size());
      const Index room = (std::ssize(packed) - at - kHead) / 2;
      const Index rows = stored_item(packed[at + 2] - 1, room) + 1;
      const Index columns = stored_item(packed[at + 3] - 1, room / rows) + 1;
      densities_[point] = packed[at + 1] / pass_.prior.mass;
      states_[point] = Eigen::Map<const Matrix>(
          reinterpret_cast<const Complex*>(&packed[at + kHead]), rows, columns);
      at += kHead + 2 * rows * columns;
    }
    if (std::ranges::all_of(states_, [](const Matrix& state) { return state.cols() == 1; })) return;
    for (Matrix& state : states_) state = as_density({state, {}}).rho;
  }

  double error_at(Index shift) {
    const Index pairs = points_.size() - shift;
    const RealVector weights = simpson_weights(points_.head(pairs));
    double sum = 0;
    for (Index k = 0; k < pairs; ++k) {
      const double density = std::min(densities_[k], densities_[k + shift]);
      if (density > 0)
        sum += weights[k] * density * (1 - distance_(states_[k], states_[k + shift]));
    }
    return sum;
  }

  GridPass& pass_;
  const RealVector& points_;
  /// For each of this rank's points its number, its density, the shape of its state, and the
  /// entries.
  std::vector<double> packed_;
  std::vector<double> densities_;
  std::vector<Matrix> states_;
  TraceDistance distance_;
};

}  // namespace

std::unique_ptr<Integrand> make_ziv_zakai_integrand(GridPass& pass) {
  return std::make_unique<ZivZakaiIntegrand>(pass);
}

}  // namespace qestim::detail
