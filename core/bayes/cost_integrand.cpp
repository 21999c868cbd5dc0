// The average cost and its bound. With f the features of a BayesCost, both need only the integrals
// of rho and of f rho, unless the readout follows the unknowns: the cost then needs those of p(y|x)
// and f p(y|x).

#include "core/bayes/integrand.hpp"
#include "core/numerics/rounding.hpp"
#include "core/objectives/bayes_cost.hpp"

namespace qestim::detail {
namespace {

/// Those that the measurement can give anywhere on the grid.
Stretch possible_outcomes(const Detector& povm, const Grid& grid) {
  const Readout& readout = povm.readout();
  if (!readout.counts_photons()) return {0, povm.outcomes()};
  double least = HUGE_VAL;
  double most = 0;
  for (Index k = 0; k < (readout.follows_unknowns() ? grid.size() : 1); ++k) {
    const Readout here = readout.at(grid.point(k), false);
    least = std::min(least, here.numbers().photons.value.minCoeff());
    most = std::max(most, here.numbers().photons.value.maxCoeff());
  }
  return {count_floor(least), count_limit(most) - count_floor(least)};
}

class CostIntegrand final : public Integrand {
 public:
  explicit CostIntegrand(GridPass& pass)
      : pass_(pass),
        cost_(pass.request.weight, pass.request.phase),
        outcomes_(possible_outcomes(pass.request.povm, pass.grid)),
        peaks_(pass.request.estimate_by_peak ? outcomes_.count : 0) {
    std::vector<StateJet> first;
    pass.family.evaluate(pass.grid.point(0), first);
    blocks_ = first[0].blocks;
    const Index d = first[0].rho.rows();
    const Index columns = blocks_ ? first[0].rho.cols() : d;
    for (Index k = 0; k <= cost_.size(); ++k) {
      moments_.push_back(
          pass.ledger.reserve<Complex>("cost.moment-" + std::to_string(k), d, columns));
    }
    noise_ = pass.ledger.reserve<double>("cost.noise", 1, 1);
    if (pass.request.wants({BayesQuantity::Kind::kCost}) &&
        pass.request.povm.readout().follows_unknowns()) {
      chances_ = pass.ledger.reserve<double>("cost.chances", outcomes_.count, 1 + cost_.size());
    }
  }

  void add(const GridPoint& point, const StateJet& state) override {
    if (point.density == 0) return;
    if (state.is_ket()) projector_.noalias() = state.rho.lazyProduct(state.rho.adjoint());
    const Matrix& rho = state.is_ket() ? projector_ : state.rho;
    Ledger& ledger = pass_.ledger;
    ledger[moments_[0]] = point.mass * rho;
    features_ = cost_.features(point.offset);
    for (Index a = 0; a < features_.size(); ++a) {
      ledger[moments_[1 + a]] = (point.mass * features_[a]) * rho;
    }
    ledger[noise_](0, 0) = std::abs(point.mass) * state.noise;
    if (!peaks_.empty() || chances_) add_outcomes(point, state);
  }

  void keep(const Archive& archive) override {
    for (Index y = 0; y < std::ssize(peaks_); ++y) peaks_[y].keep(archive.within("cost.peak", y));
  }

  void finish() override {
    Ledger& ledger = pass_.ledger;
    StateJet mean{ledger[moments_[0]], {}, ledger[noise_](0, 0) + kRounding, nullptr, blocks_};
    for (std::size_t k = 1; k < moments_.size(); ++k) mean.drho.emplace_back(ledger[moments_[k]]);
    const double spread = cost_.spread(pass_.prior.second_moment);
    if (pass_.request.wants({BayesQuantity::Kind::kCostBound})) {
      const double gain = cost_.quantum_gain(mean, nullptr);
      pass_.report(BayesQuantity::Kind::kCostBound, Fisher::kNone, std::max(0.0, spread - gain));
    }
    if (pass_.request.wants({BayesQuantity::Kind::kCost})) report_cost(mean, spread);
  }

 private:
  void add_outcomes(const GridPoint& point, const StateJet& state) {
    const Detector& povm = pass_.request.povm;
    povm.read_elements(state, readings_);
    const Readout here = povm.readout().at(pass_.grid.point(point.number), false);
    const RealVector chances = here.report(readings_.values.col(0));
    for (Index row = 0; row < chances.size(); ++row) {
      const Index place = here.outcome_of(row) - outcomes_.first;
      if (!peaks_.empty()) peaks_[place].offer(point.density * chances[row], point.number);
      if (!chances_) continue;
      auto terms = pass_.ledger[chances_];
      terms(place, 0) = point.mass * chances[row];
      terms.row(place).tail(features_.size()) = terms(place, 0) * features_;
    }
  }

  /// Counted from the middle of the grid.
  [[nodiscard]] RealVector estimate_for(Index outcome, double probability, double noise,
                                        const RealVector& moment) const {
    const BayesRequest& request = pass_.request;
    const PriorIntegrals& prior = pass_.prior;
    if (request.estimator.size() > 0)
      return request.estimator.col(std::min(outcome, request.estimator.cols() - 1)) - prior.middle;
    if (!peaks_.empty() && (probability > 0 || request.povm.readout().is_ideal()))
      return pass_.grid.point(peaks_[outcome - outcomes_.first].over(pass_.team).item) -
             prior.middle;
    // After an outcome that never occurs, any estimate will do.
    return probability > noise ? cost_.offset_of(moment / probability) : prior.first_moment;
  }

  void report_cost(const StateJet& mean, double spread) {
    const BayesRequest& request = pass_.request;
    RealMatrix& estimator = pass_.findings.estimator;
    const Detector& povm = request.povm;
    estimator = (pass_.prior.first_moment + pass_.prior.middle).replicate(1, outcomes_.end());
    if (chances_) {
      readings_.values = pass_.ledger[chances_];
      readings_.errors.setZero(outcomes_.count, 1);
    } else {
      povm.read(mean, readings_);
      if (povm.readout().is_ideal()) readings_.errors = mean.noise * povm.traces();
    }
    double cost = spread;
    for (Index row = 0; row < readings_.values.rows(); ++row) {
      const Index y = chances_ ? outcomes_.first + row : povm.outcome_of(row);
      const double probability = readings_.values(row, 0);
      const RealVector moment = readings_.values.row(row).tail(cost_.size());
      const RealVector estimate = estimate_for(y, probability, readings_.errors(row, 0), moment);
      cost -= cost_.gain(probability, moment, cost_.features(estimate));
      estimator.col(y) = estimate + pass_.prior.middle;
    }
    if (request.estimator.size() > 0) estimator = request.estimator;
    pass_.report(BayesQuantity::Kind::kCost, Fisher::kNone, std::max(0.0, cost));
  }

  GridPass& pass_;
  BayesCost cost_;
  Stretch outcomes_;
  std::shared_ptr<const SpinBlocks> blocks_;
  /// Of rho, then of each feature times rho.
  std::vector<Ledger::Slot<Complex>> moments_;
  Ledger::Slot<double> noise_;
  /// Outcomes x (1 + features), where the readout follows the unknowns.
  Ledger::Slot<double> chances_;
  /// Of the posterior after each outcome, if they are the estimates.
  std::vector<Peak> peaks_;
  Matrix projector_;
  RealVector features_;
  Readings readings_;
};

}  // namespace

std::unique_ptr<Integrand> make_cost_integrand(GridPass& pass) {
  return std::make_unique<CostIntegrand>(pass);
}

}  // namespace qestim::detail
