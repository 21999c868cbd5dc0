// The quantum Ziv-Zakai bound: half the integral over tau of tau V(E)(tau), where E is the integral
// of min(p(x), p(x + tau)) (1 - D(rho(x), rho(x + tau))), D is the trace distance, and V fills
// valleys. Every state meets every other, so all ranks hold them all and share out the shifts.

#include <Eigen/Eigenvalues>
#include <algorithm>

#include "core/bayes/integrand.hpp"
#include "core/bounds/information.hpp"
#include "core/numerics/error.hpp"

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
    solver_.compute(a - b, Eigen::EigenvaluesOnly);
    if (solver_.info() != Eigen::Success) throw RunError("two states could not be compared");
    return solver_.eigenvalues().cwiseAbs().sum() / 2;
  }

 private:
  Eigen::SelfAdjointEigenSolver<Matrix> solver_;
};

class ZivZakaiIntegrand final : public Integrand {
 public:
  explicit ZivZakaiIntegrand(GridPass& pass) : pass_(pass), points_(pass.grid.axes()[0].points) {}

  void add(const GridPoint& point, const StateJet& state) override {
    packed_.insert(packed_.end(),
                   {point.density, double(state.rho.rows()), double(state.rho.cols())});
    packed_.insert(packed_.end(), real_view(state.rho).begin(), real_view(state.rho).end());
  }

  void finish() override {
    const Team& team = pass_.team;
    const Index count = points_.size();
    packed_ = team.concatenate(packed_);
    // Long shifts have few pairs, so the ranks take the shifts in turn.
    std::vector<double> own;
    team.together([&] {
      unpack();
      for (Index shift = team.rank(); shift < count; shift += team.size())
        own.push_back(error_at(shift));
    });
    const std::vector<double> all = team.concatenate(own);
    RealVector errors(count);
    auto next = all.begin();
    for (Index rank = 0; rank < team.size(); ++rank) {
      for (Index shift = rank; shift < count; shift += team.size()) errors[shift] = *next++;
    }
    double filled = 0;
    double sum = 0;
    for (Index shift = count - 1; shift > 0; --shift) {
      filled = std::max(filled, errors[shift]);
      sum += pass_.grid.axes()[0].weights[shift] * (points_[shift] - points_[0]) * filled;
    }
    pass_.report(BayesQuantity::Kind::kZivZakai, Fisher::kNone, sum / 2);
  }

 private:
  void unpack() {
    for (const double* at = packed_.data(); at < packed_.data() + packed_.size();) {
      densities_.push_back(at[0] / pass_.prior.mass);
      states_.emplace_back(Eigen::Map<const Matrix>(reinterpret_cast<const Complex*>(at + 3),
                                                    Index(at[1]), Index(at[2])));
      at += 3 + 2 * states_.back().size();
    }
    packed_ = std::vector<double>();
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
  /// For each point its density, the shape of its state, and the entries.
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
