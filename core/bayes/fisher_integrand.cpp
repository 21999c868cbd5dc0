// The bounds that are built on a Fisher matrix.

#include <fmt/format.h>

#include "core/bayes/point_information.hpp"
#include "core/information/inverse.hpp"

namespace qestim::detail {
namespace {

/// Of its terms: what rounding may leave of a sum that is zero.
constexpr double kCancellation = 1e-10;

/// G F^-1 G'. Where F has lost directions it is infinite in the entries that they reach.
template <class Scalar>
class InverseSandwich {
 public:
  using Square = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

  /// What is infinite for these alone does not count.
  explicit InverseSandwich(std::vector<Index> nuisances) : nuisances_(std::move(nuisances)) {}

  /// No `gain` stands for the identity.
  void assign(const Square& fisher, const RealMatrix* gain) {
    inverse_.assign(fisher);
    enclose(inverse_.inverse(), gain);
  }

  /// The same for F + s s'. Where s is so large that the sum loses F to rounding, its inverse comes
  /// from that of F by the formula of Sherman and Morrison.
  void assign(const Square& fisher, const RealVector& score, const RealMatrix* gain) {
    constexpr double kVisibleRounding = 1e-9;
    sum_ = fisher + score.lazyProduct(score.transpose());
    assign(sum_, gain);
    const auto is_rough = [](const FisherInverse<Scalar>& inverse) {
      return inverse.lost().cols() > 0 || inverse.rounding() > kVisibleRounding;
    };
    if (!is_rough(inverse_)) return;
    inverse_.assign(fisher);
    if (is_rough(inverse_)) return assign(sum_, gain);
    const Square image = inverse_.inverse().lazyProduct(score);
    const double reach = 1 + image.real().col(0).dot(score);
    sum_ = inverse_.inverse() - image.lazyProduct(image.adjoint()) / reach;
    enclose(sum_, gain);
  }

  [[nodiscard]] const Square& finite_part() const { return *finite_part_; }
  [[nodiscard]] bool is_infinite() const { return direction_.size() > 0; }
  /// If so: the sign of each infinite entry, and a lost direction that makes one.
  [[nodiscard]] const RealMatrix& signs() const { return signs_; }
  [[nodiscard]] const RealVector& direction() const { return direction_; }

 private:
  void enclose(const Square& inverse, const RealMatrix* gain) {
    finite_part_ = gain ? &product_ : &inverse;
    if (gain) {
      half_.noalias() = gain->lazyProduct(inverse);
      product_.noalias() = half_.lazyProduct(gain->transpose());
    }
    direction_.resize(0);
    if (inverse_.lost().cols() > 0) {
      find_infinities(gain ? *gain : RealMatrix::Identity(inverse.rows(), inverse.cols()));
    }
  }

  void find_infinities(const RealMatrix& gain) {
    signs_.setZero(gain.rows(), gain.rows());
    for (const auto& lost : inverse_.lost().colwise()) {
      Square image = gain.lazyProduct(lost);
      const RealVector sizes = gain.cwiseAbs().lazyProduct(lost.cwiseAbs());
      image = (image.array().abs() > kCancellation * sizes.array()).select(image, Scalar(0));
      for (const Index a : nuisances_) image(a, 0) = 0;
      signs_ += image.lazyProduct(image.adjoint()).real().cwiseSign();
      if (!is_infinite() && (image.array() != Scalar(0)).any()) direction_ = lost.real();
    }
  }

  std::vector<Index> nuisances_;
  FisherInverse<Scalar> inverse_;
  const Square* finite_part_ = nullptr;
  Square sum_;
  Square half_;
  Square product_;
  RealMatrix signs_;
  RealVector direction_;
};

/// Exactly Hermitian, with an infinity wherever `signs` has an entry.
Matrix with_infinities(const Matrix& finite, const RealMatrix& signs) {
  Matrix result = finite / 2 + finite.adjoint() / 2;
  for (Index k = 0; k < signs.size(); ++k) {
    if (signs(k) != 0) result(k) = std::copysign(std::numeric_limits<double>::infinity(), signs(k));
  }
  return result;
}

template <class Scalar, class Information>
class FisherIntegrand final : public Integrand {
 public:
  FisherIntegrand(GridPass& pass, Fisher fisher)
      : pass_(pass),
        fisher_(fisher),
        information_(pass, fisher),
        is_biased_(!pass.request.bias.empty()),
        keeps_profile_(pass.request.wants(Kind::kOptimalBiased, fisher)),
        average_(pass.ledger.reserve<Scalar>(stored_name("average"), unknowns(), unknowns())),
        type1_(pointwise(Kind::kType1, "type1")),
        type3_(pointwise(Kind::kType3, "type3")) {}

  void add(const GridPoint& point, const StateJet& state) override {
    if (point.mass == 0 && !keeps_profile_) return;
    information_.compute(point.number, state);
    if (keeps_profile_) {
      profile_.insert(profile_.end(), {double(point.number), point.density,
                                       std::real(information_.finite_part()(0, 0))});
    }
    if (point.mass == 0) return;
    pass_.ledger[average_] = point.mass * information_.finite_part();
    if (information_.diverges()) divergence_.offer(0, point.number);
    if (type1_.finite) {
      sandwich_.assign(information_.whole(), is_biased_ ? &point.gain : nullptr);
      add_sandwich(point, type1_);
    }
    if (type3_.finite) {
      if (is_biased_) gain_ = point.gain + point.bias.lazyProduct(point.score.transpose());
      sandwich_.assign(information_.whole(), point.score, is_biased_ ? &gain_ : nullptr);
      add_sandwich(point, type3_);
    }
  }

  void keep(const Archive& archive) override {
    keep_records(archive, stored_name("profile"), profile_);
    archive.require(profile_.size() % 3 == 0, stored_name("profile"));
    divergence_.keep(archive.within(stored_name("divergence")));
    if (type1_.finite) keep_pointwise(archive.within(stored_name("type1")), type1_);
    if (type3_.finite) keep_pointwise(archive.within(stored_name("type3")), type3_);
  }

  void finish() override {
    const PriorIntegrals& prior = pass_.prior;
    const Square average = pass_.ledger[average_];
    const RealMatrix zero = RealMatrix::Zero(unknowns(), unknowns());
    pass_.report(Kind::kAverage, fisher_, with_infinities(complex(average), {}));
    if (type1_.finite) finish_pointwise(type1_, prior.squared_bias);
    if (type3_.finite) finish_pointwise(type3_, zero);
    if (pass_.request.wants(Kind::kType2, fisher_)) {
      report_inverse(Kind::kType2, average, &prior.gain, prior.squared_bias);
    }
    if (pass_.request.wants(Kind::kVanTrees, fisher_)) {
      report_inverse(Kind::kVanTrees, average + prior.information, nullptr, zero);
    }
    if (keeps_profile_) report_optimal_bias();
    const std::string names =
        pass_.names_of({Kind::kAverage, Kind::kType2, Kind::kVanTrees}, fisher_);
    if (const Peak first = divergence_.over(pass_.team); first.item >= 0 && !names.empty()) {
      warn(
          fmt::format("{}: the information diverges at {}; its finite part stands in there, so "
                      "the result may change as the grid is refined",
                      names, pass_.grid.describe(first.item)));
    }
  }

 private:
  using Kind = BayesQuantity::Kind;
  using Square = typename InverseSandwich<Scalar>::Square;

  /// A bound that inverts a matrix at every point.
  struct Pointwise {
    Kind kind;
    Ledger::Slot<Scalar> finite = {};
    Ledger::Slot<double> signs = {};
    /// The first point with an infinity, and then the direction that is lost there.
    std::vector<double> first_loss = {};
    /// The largest term of each diagonal entry.
    std::vector<Peak> largest = {};
  };

  [[nodiscard]] Index unknowns() const { return pass_.grid.unknowns(); }
  [[nodiscard]] static Matrix complex(const Square& matrix) {
    return matrix.template cast<Complex>();
  }
  void warn(std::string message) { pass_.findings.warnings.push_back(std::move(message)); }

  [[nodiscard]] std::string stored_name(const std::string& name) const {
    return (fisher_ == Fisher::kClassical ? "cfim."
            : fisher_ == Fisher::kSld     ? "sld."
                                          : "rld.") +
           name;
  }

  Pointwise pointwise(Kind kind, const std::string& name) {
    if (!pass_.request.wants(kind, fisher_)) return {kind};
    return {kind,
            pass_.ledger.reserve<Scalar>(stored_name(name), unknowns(), unknowns()),
            pass_.ledger.reserve<double>(stored_name(name + ".signs"), unknowns(), unknowns()),
            {},
            std::vector<Peak>(unknowns())};
  }

  /// Of some records of a loss, one after the other, the one at the first point.
  [[nodiscard]] std::vector<double> first_of(const std::vector<double>& losses) const {
    std::vector<double> first;
    for (auto loss = losses.begin(); losses.end() - loss > unknowns(); loss += 1 + unknowns()) {
      if (first.empty() || *loss < first[0]) first.assign(loss, loss + 1 + unknowns());
    }
    return first;
  }

  void keep_pointwise(const Archive& archive, Pointwise& bound) {
    keep_records(archive, "first_loss", bound.first_loss);
    bound.first_loss = first_of(bound.first_loss);
    for (Index a = 0; a < unknowns(); ++a) bound.largest[a].keep(archive.within("largest", a));
  }

  void add_sandwich(const GridPoint& point, Pointwise& bound) {
    auto term = pass_.ledger[bound.finite];
    term = point.mass * sandwich_.finite_part();
    for (Index a = 0; a < unknowns(); ++a)
      bound.largest[a].offer(std::real(term(a, a)), point.number);
    if (!sandwich_.is_infinite()) return;
    pass_.ledger[bound.signs] = std::abs(point.mass) * sandwich_.signs();
    if (!bound.first_loss.empty() && bound.first_loss[0] < double(point.number)) return;
    bound.first_loss.assign(sandwich_.direction().begin(), sandwich_.direction().end());
    bound.first_loss.insert(bound.first_loss.begin(), double(point.number));
  }

  void warn_of_loss(Kind kind, const RealVector& direction, std::string_view where) {
    warn(fmt::format("{} is infinite: {} cannot be estimated {}", pass_.names_of({kind}, fisher_),
                     name_combination(direction, pass_.grid.names()), where));
  }

  void finish_pointwise(const Pointwise& bound, const RealMatrix& addition) {
    // One point of a grid that resolves the integrand never holds so much of the integral.
    constexpr double kDominantShare = 0.3;
    constexpr Index kFewPoints = 10;
    const Square finite = pass_.ledger[bound.finite];
    pass_.report(bound.kind, fisher_,
                 with_infinities(complex(finite + addition), pass_.ledger[bound.signs]));
    if (const auto loss = first_of(pass_.team.concatenate(bound.first_loss)); !loss.empty()) {
      return warn_of_loss(bound.kind, Eigen::Map<const RealVector>(&loss[1], unknowns()),
                          "at " + pass_.grid.describe(Index(loss[0])));
    }
    for (Index a = 0; a < unknowns() && pass_.grid.size() > kFewPoints; ++a) {
      if (std::ranges::count(pass_.request.nuisances, a) > 0) continue;
      const Peak largest = bound.largest[a].over(pass_.team);
      if (!(largest.value > kDominantShare * pass_.prior.mass * std::real(finite(a, a)))) continue;
      return warn(fmt::format(
          "{} comes largely from the one point {}, so it depends on the grid; it is infinite if "
          "the information vanishes near there",
          pass_.names_of({bound.kind}, fisher_), pass_.grid.describe(largest.item)));
    }
  }

  void report_inverse(Kind kind, const Square& fisher, const RealMatrix* gain,
                      const RealMatrix& addition) {
    sandwich_.assign(fisher, gain);
    const RealMatrix signs = sandwich_.is_infinite() ? sandwich_.signs() : RealMatrix();
    pass_.report(kind, fisher_,
                 with_infinities(complex(sandwich_.finite_part() + addition), signs));
    if (sandwich_.is_infinite())
      warn_of_loss(kind, sandwich_.direction(), "anywhere under the prior");
  }

  void report_optimal_bias() {
    const std::vector<double> all = pass_.team.concatenate(profile_);
    RealMatrix profile = RealMatrix::Zero(2, pass_.grid.size());
    for (std::size_t at = 0; at < all.size(); at += 3) {
      profile.col(stored_item(all[at], profile.cols())) << all[at + 1], all[at + 2];
    }
    const BiasedBound bound = optimal_biased_bound(pass_.grid.axes()[0].points,
                                                   profile.row(0).transpose() / pass_.prior.mass,
                                                   profile.row(1).transpose());
    pass_.report(Kind::kOptimalBiased, fisher_, bound.value);
    if (bound.is_resolved) return;
    warn(pass_.names_of({Kind::kOptimalBiased}, fisher_) +
         " changes visibly when every second point is left out; take more points");
  }

  GridPass& pass_;
  Fisher fisher_;
  Information information_;
  bool is_biased_;
  bool keeps_profile_;
  Ledger::Slot<Scalar> average_;
  Pointwise type1_;
  Pointwise type3_;
  /// The number, the density and the information of each of this rank's points.
  std::vector<double> profile_;
  Peak divergence_;

  InverseSandwich<Scalar> sandwich_{pass_.request.nuisances};
  RealMatrix gain_;
};

}  // namespace

std::unique_ptr<Integrand> make_fisher_integrand(GridPass& pass, Fisher fisher) {
  if (fisher == Fisher::kRld) {
    return std::make_unique<FisherIntegrand<Complex, PointRldInformation>>(pass, fisher);
  }
  return std::make_unique<FisherIntegrand<double, PointInformation>>(pass, fisher);
}

}  // namespace qestim::detail
