#include "core/bayes/grid_bounds.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "core/bayes/grid_check.hpp"
#include "core/bayes/integrand.hpp"
#include "core/information/nuisances.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

using BayesKind = BayesQuantity::Kind;

/// Of its peak: a prior that is higher at the grid's edge does not vanish there.
constexpr double kVanishingEdge = 1e-4;
/// In steps: a prior with a lesser standard deviation is not resolved.
constexpr double kLeastPriorWidth = 1;

/// Everything at a point but its state.
class PriorIntegrand {
 public:
  PriorIntegrand(const Prior& prior, GridPass& pass)
      : prior_(prior),
        pass_(pass),
        needs_slopes_(pass.request.wants({BayesKind::kType3, BayesKind::kVanTrees})) {
    const Index n = pass.grid.unknowns();
    Ledger& ledger = pass.ledger;
    mass_ = ledger.reserve<double>("prior.mass", 1, 1);
    first_moment_ = ledger.reserve<double>("prior.first_moment", n, 1);
    second_moment_ = ledger.reserve<double>("prior.second_moment", n, n);
    if (needs_slopes_) information_ = ledger.reserve<double>("prior.information", n, n);
    if (!pass.request.bias.empty()) {
      gain_ = ledger.reserve<double>("prior.gain", n, n);
      squared_bias_ = ledger.reserve<double>("prior.squared_bias", n, n);
    }
    pass.prior.middle = pass.grid.point(0) / 2 + pass.grid.point(pass.grid.size() - 1) / 2;
    point_.score = point_.bias = RealVector::Zero(n);
    point_.gain = RealMatrix::Identity(n, n);
    jet_.resize(1 + n);
  }

  /// Returns the points of a batch.
  const RealMatrix& begin(Stretch batch) {
    first_ = batch.first;
    weights_ = pass_.grid.weights(batch.first, batch.count);
    sample_ = needs_slopes_ ? prior_.sample(batch.first, batch.count)
                            : PriorSample{prior_.density(batch.first, batch.count), {}};
    if (sample_.first_divergence >= 0) divergence_.offer(0, sample_.first_divergence);
    return points_ = pass_.grid.points(batch.first, batch.count);
  }

  const GridPoint& add(Index k) {
    Ledger& ledger = pass_.ledger;
    point_.number = first_ + k;
    point_.density = sample_.density[k];
    const double mass = ledger[mass_](0, 0) = point_.mass = weights_[k] * point_.density;
    point_.offset = points_.col(k) - pass_.prior.middle;
    ledger[first_moment_] = mass * point_.offset;
    write_square(mass, point_.offset, second_moment_);
    if (needs_slopes_) add_slopes(k);
    if (gain_ && mass != 0) add_bias(k);
    return point_;
  }

  void keep(const Archive& archive) {
    highest_edge_.keep(archive.within("prior.highest_edge"));
    divergence_.keep(archive.within("prior.divergence"));
  }

  /// Turns the ledger's sums into integrals. Collective.
  void finish() {
    Ledger& ledger = pass_.ledger;
    PriorIntegrals& prior = pass_.prior;
    prior.mass = ledger[mass_](0, 0);
    if (!(prior.mass > 0)) throw InputError("the prior has no positive integral on this grid");
    ledger.values() /= prior.mass;
    prior.first_moment = ledger[first_moment_];
    prior.second_moment = ledger[second_moment_];
    prior.information = ledger[information_];
    prior.gain = gain_ ? RealMatrix(ledger[gain_]) : point_.gain;
    prior.squared_bias = gain_ ? RealMatrix(ledger[squared_bias_]) : 0 * point_.gain;
    measure_widths();
    if (pass_.request.wants({BayesKind::kVanTrees})) warn_for_van_trees();
  }

 private:
  template <class Column>
  void write_square(double factor, const Column& column, Ledger::Slot<double> slot) {
    auto square = pass_.ledger[slot];
    for (Index a = 0; a < slot.rows; ++a) {
      for (Index b = 0; b < slot.cols; ++b) square(a, b) = factor * (column[a] * column[b]);
    }
  }

  void add_slopes(Index k) {
    const auto root_slope = sample_.root_slopes.col(k);
    write_square(weights_[k], root_slope, information_);
    point_.score = root_slope * (point_.density > 0 ? 1 / std::sqrt(point_.density) : 0);
    for (Index a = 0; a < points_.rows(); ++a) {
      const GridAxis& axis = pass_.grid.axes()[a];
      if (points_(a, k) == axis.from() || points_(a, k) == axis.to()) {
        highest_edge_.offer(point_.density, point_.number);
      }
    }
  }

  void add_bias(Index k) {
    const Index n = points_.rows();
    const std::span jet(jet_.data(), jet_.size());
    for (Index a = 0; a < n; ++a) {
      const PointFunction& bias = pass_.request.bias[a];
      if (!bias({points_.col(k).data(), std::size_t(n)}, jet)) {
        const RealVector beside = pass_.grid.beside(point_.number, 1);
        bias({beside.data(), std::size_t(n)}, jet);
      }
      if (!jet_.allFinite()) {
        throw InputError(fmt::format("the bias of {} has no finite real value and slope at {}",
                                     pass_.grid.axes()[a].name,
                                     pass_.grid.describe(point_.number)));
      }
      point_.bias[a] = jet_[0];
      point_.gain.row(a) = jet_.tail(n);
      point_.gain(a, a) += 1;
    }
    pass_.ledger[gain_] = point_.mass * point_.gain;
    write_square(point_.mass, point_.bias, squared_bias_);
  }

  void measure_widths() {
    const PriorIntegrals& prior = pass_.prior;
    for (Index a = 0; a < pass_.grid.unknowns(); ++a) {
      const GridAxis& axis = pass_.grid.axes()[a];
      const double variance = prior.second_moment(a, a) - std::pow(prior.first_moment[a], 2);
      pass_.findings.prior_deviations.push_back(std::sqrt(std::max(variance, 0.0)));
      if (variance >= std::pow(kLeastPriorWidth * axis.step(), 2)) continue;
      pass_.findings.warnings.push_back(fmt::format(
          "the prior's standard deviation in {} is less than a grid step, so the integrals are "
          "rough; take more points or a narrower grid",
          axis.name));
    }
  }

  void warn_for_van_trees() {
    std::vector<std::string>& warnings = pass_.findings.warnings;
    if (const Peak edge = highest_edge_.over(pass_.team); edge.value > kVanishingEdge) {
      warnings.push_back(fmt::format(
          "the prior does not vanish at the edge of the grid (at {}), as Van Trees' inequality "
          "assumes, so an estimator may beat that bound",
          pass_.grid.describe(edge.item)));
    }
    if (const Peak first = divergence_.over(pass_.team); first.item >= 0) {
      warnings.push_back(fmt::format(
          "the prior's own information diverges where it reaches zero (at {}); such points are "
          "left out, and Van Trees' bound keeps falling as the grid is refined",
          pass_.grid.describe(first.item)));
    }
  }

  const Prior& prior_;
  GridPass& pass_;
  bool needs_slopes_;
  Ledger::Slot<double> mass_, first_moment_, second_moment_, information_, gain_, squared_bias_;
  Peak highest_edge_;
  Peak divergence_;

  Index first_ = 0;
  RealMatrix points_;
  RealVector weights_;
  PriorSample sample_;
  GridPoint point_;
  RealVector jet_;
};

/// Some quantities integrate the states themselves. The grid's own states cannot show that it skips
/// fringes, so this looks a small part of a step beside one point.
void warn_if_states_outrun_grid(GridPass& pass) {
  constexpr double kLargestTurn = 0.5;
  const std::string names =
      pass.names_of({BayesKind::kZivZakai, BayesKind::kCostBound, BayesKind::kCost}, Fisher::kNone);
  if (names.empty() || !pass.request.has_states_off_grid) return;
  const RealVector turns = turns_per_step(pass.grid, pass.family, pass.grid.ordinary_point());
  for (Index a = 0; a < pass.grid.unknowns(); ++a) {
    const GridAxis& axis = pass.grid.axes()[a];
    if (!(turns[a] > kLargestTurn)) continue;
    pass.findings.warnings.push_back(fmt::format(
        "{}: the state turns by about {:.2g} radians from one value of {} to the next, so the "
        "integrals are rough or wrong; try {:.0f} points, or a narrower grid",
        names, turns[a], axis.name, refined_points(axis, 2 * turns[a] / kLargestTurn)));
  }
}

std::vector<std::unique_ptr<Integrand>> integrands_of(GridPass& pass) {
  std::vector<std::unique_ptr<Integrand>> integrands;
  for (const Fisher fisher : {Fisher::kClassical, Fisher::kSld, Fisher::kRld}) {
    if (pass.request.uses(fisher)) integrands.push_back(make_fisher_integrand(pass, fisher));
  }
  if (pass.request.wants({BayesKind::kCostBound, BayesKind::kCost})) {
    integrands.push_back(make_cost_integrand(pass));
  }
  if (pass.request.wants({BayesKind::kZivZakai}))
    integrands.push_back(make_ziv_zakai_integrand(pass));
  return integrands;
}

}  // namespace

const std::vector<BayesQuantity>& bayes_quantities() {
  static const std::vector<BayesQuantity> all = [] {
    using enum BayesQuantity::Kind;
    std::vector<BayesQuantity> list{
        {"bcfim", kAverage, Fisher::kClassical}, {"bcrb1", kType1, Fisher::kClassical},
        {"bcrb2", kType2, Fisher::kClassical},   {"bcrb3", kType3, Fisher::kClassical},
        {"vtb", kVanTrees, Fisher::kClassical},  {"qzzb", kZivZakai, Fisher::kNone},
        {"bcb", kCostBound, Fisher::kNone},      {"bayes_cost", kCost, Fisher::kNone}};
    const std::pair<std::string, BayesKind> quantum[] = {
        {"bqfim", kAverage}, {"bqcrb1", kType1},  {"bqcrb2", kType2},
        {"bqcrb3", kType3},  {"qvtb", kVanTrees}, {"obb", kOptimalBiased}};
    for (const auto& [name, kind] : quantum) {
      list.push_back({name, kind, Fisher::kSld});
      list.push_back({name + "_rld", kind, Fisher::kRld});
      list.push_back({name + "_lld", kind, Fisher::kRld});
    }
    return list;
  }();
  return all;
}

bool BayesRequest::wants(std::initializer_list<BayesKind> kinds) const {
  return std::ranges::any_of(quantities,
                             [&](const auto& q) { return std::ranges::count(kinds, q.kind) > 0; });
}

bool BayesRequest::wants(BayesKind kind, Fisher fisher) const {
  return std::ranges::any_of(quantities,
                             [&](const auto& q) { return q.kind == kind && q.fisher == fisher; });
}

bool BayesRequest::uses(Fisher fisher) const {
  return std::ranges::count(quantities, fisher, &BayesQuantity::fisher) > 0;
}

bool BayesRequest::needs_povm() const {
  return uses(Fisher::kClassical) || wants({BayesKind::kCost});
}

Derivatives BayesRequest::derivatives() const {
  const bool any = uses(Fisher::kClassical) || uses(Fisher::kSld) || uses(Fisher::kRld);
  return any ? Derivatives::kWith : Derivatives::kWithout;
}

void GridPass::report(BayesKind kind, Fisher fisher, const Matrix& value) {
  for (std::size_t k = 0; k < request.quantities.size(); ++k) {
    const BayesQuantity& quantity = request.quantities[k];
    if (quantity.kind != kind || quantity.fisher != fisher) continue;
    findings.values[k] = value;
    if (!quantity.is_matrix() || kind == BayesKind::kAverage) continue;
    const std::vector<Index> wanted = wanted_unknowns(value.rows(), request.nuisances);
    findings.values[k] = value(wanted, wanted);
  }
}

void GridPass::report(BayesKind kind, Fisher fisher, double value) {
  report(kind, fisher, Matrix::Constant(1, 1, value));
}

std::string GridPass::names_of(std::initializer_list<BayesKind> kinds, Fisher fisher) const {
  std::string names;
  for (const BayesQuantity& quantity : request.quantities) {
    if (quantity.fisher != fisher || std::ranges::count(kinds, quantity.kind) == 0) continue;
    names += (names.empty() ? "" : ", ") + quantity.name;
  }
  return names;
}

BayesFindings grid_bounds(const Prior& prior, StateFamily& family, const BayesRequest& request,
                          const Team& team) {
  GridPass pass{prior.grid(), request, team, family};
  pass.findings.values.resize(request.quantities.size());
  PriorIntegrand prior_integrand(prior, pass);
  std::vector<std::unique_ptr<Integrand>> integrands;
  team.together([&] { integrands = integrands_of(pass); });

  RealVector& terms = pass.ledger.values();
  OrderedSum sum(terms.size(), 0);
  GridWalk walk(team, "grid", pass.grid.size(), GridWalk::Deal::kEvenly,
                [&](const Archive& archive, const std::vector<Stretch>& /*items*/) {
                  sum.keep(archive, pass.ledger.columns());
                  prior_integrand.keep(archive);
                  for (const auto& integrand : integrands) integrand->keep(archive);
                });
  std::vector<StateJet> states;
  // The Ziv-Zakai bound goes on to compare all pairs of states, each far sooner than a state is
  // found.
  constexpr double kPairsPerState = 100;
  const double pairs = request.wants({BayesKind::kZivZakai}) ? double(pass.grid.size()) / 2 : 0;
  const double share_of_states = kPairsPerState / (kPairsPerState + pairs);
  std::optional<Progress> part(std::in_place, 0, share_of_states);
  walk.run(family.batch(), [&](Stretch batch) {
    family.evaluate(prior_integrand.begin(batch), states);
    sum.skip_to(batch.first);
    for (Index k = 0; k < batch.count; ++k) {
      terms.setZero();
      const GridPoint& point = prior_integrand.add(k);
      for (const auto& integrand : integrands) integrand->add(point, states[k]);
      sum.add({terms.data(), std::size_t(terms.size())});
    }
  });
  part.emplace(share_of_states, 1);
  states.clear();
  pass.walk = &walk;
  terms = sum.total(team);
  if (!terms.allFinite()) throw RunError("an integral over the prior overflows; check the units");
  prior_integrand.finish();
  team.together([&] { warn_if_states_outrun_grid(pass); });
  for (const auto& integrand : integrands) integrand->finish();
  return std::move(pass.findings);
}

}  // namespace qestim::detail
