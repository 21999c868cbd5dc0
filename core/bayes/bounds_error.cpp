#include "core/bayes/bounds_error.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

constexpr double kBoundTolerance = 1e-3;
/// In radians a step: slow enough for the integrands of most measurements.
constexpr double kGentleTurn = 0.1;

void keep_findings(const Archive& archive, BayesFindings& findings) {
  archive.keep_each("values", findings.values,
                    [](const Archive& item, Matrix& value) { item.keep_matrix("value", value); });
  Matrix estimator = findings.estimator.cast<Complex>();
  archive.keep_matrix("estimator", estimator);
  findings.estimator = estimator.real();
  archive.keep_list("prior_deviations", findings.prior_deviations);
  archive.keep_list("warnings", findings.warnings);
}

/// The Ziv-Zakai bound needs equal steps up to both ends, so its checks have a number of them that
/// shares no factor with the grid's. Its work grows as the square of that number.
Grid even_check_grid(const Grid& grid, const GridCheck& check) {
  const GridAxis& axis = grid.axes()[0];
  const auto steps = double(axis.size() - 1);
  Index pairs = 1 + Index(steps / 2 / std::sqrt(check.coarseness) * (1 + check.offset / 4));
  while (std::gcd(pairs, axis.size() - 1) > 1) ++pairs;
  return Grid({GridAxis(axis.name, spaced_points(axis.from(), axis.to(), 2 * pairs + 1))});
}

double bound_deviation(const BayesQuantity& quantity, const Grid& grid, const Matrix& value,
                       const Matrix& other) {
  // Information that stays below this over a whole axis may be rounding.
  constexpr double kRoundedInformation = 1e-16;
  RealVector scales = value.diagonal().cwiseAbs().cwiseSqrt();
  for (Index a = 0; a < scales.size() && quantity.kind == BayesQuantity::Kind::kAverage; ++a) {
    const GridAxis& axis = grid.axes()[a];
    scales[a] = std::max(scales[a], std::sqrt(kRoundedInformation) / (axis.to() - axis.from()));
  }
  double largest = 0;
  for (Index a = 0; a < value.rows(); ++a) {
    for (Index b = 0; b < value.cols(); ++b) {
      if (!std::isfinite(scales[a]) || !std::isfinite(scales[b]) || value(a, b) == other(a, b)) {
        continue;
      }
      largest = std::max(largest, std::abs(value(a, b) - other(a, b)) / scales[a] / scales[b]);
    }
  }
  return largest;
}

/// Of the quantities that are `wanted`, which need the same kind of check.
std::vector<double> bound_deviations(const Prior& prior, StateFamily& family, BayesRequest request,
                                     const BayesFindings& findings, const GridCheck& check,
                                     const std::vector<bool>& wanted, const Team& team) {
  const std::vector<BayesQuantity> all = std::exchange(request.quantities, {});
  for (std::size_t k = 0; k < all.size(); ++k) {
    if (wanted[k]) request.quantities.push_back(all[k]);
  }
  // The peaks of a check would be other estimates than those whose cost is reported.
  if (std::exchange(request.estimate_by_peak, false)) request.estimator = findings.estimator;
  const Grid& grid = prior.grid();
  const bool is_even = request.wants({BayesQuantity::Kind::kZivZakai});
  const BayesFindings other =
      grid_bounds(prior.on(is_even ? even_check_grid(grid, check) : check_grid(grid, check)),
                  family, request, team);
  std::vector<double> found(all.size());
  auto next = other.values.begin();
  for (std::size_t k = 0; k < all.size(); ++k) {
    if (wanted[k]) found[k] = bound_deviation(all[k], grid, findings.values[k], *next++);
  }
  return found;
}

}  // namespace

CheckedBounds checked_grid_bounds(const Prior& prior, StateFamily& family,
                                  const BayesRequest& request, const Team& team) {
  constexpr const char* kSection = "findings";
  BayesFindings findings;
  const Keeper keep = [&](const Archive& archive) {
    keep_findings(archive, findings);
    archive.require(findings.values.size() == request.quantities.size(), "values");
  };
  if (!team.checkpoints().recall(kSection, keep)) {
    const Progress own_pass(0, kOwnPassShare);
    findings = grid_bounds(prior, family, request, team);
  }
  std::vector<FigureError> figures;
  figures.reserve(request.quantities.size());
  for (const BayesQuantity& quantity : request.quantities) {
    const bool is_even = quantity.kind == BayesQuantity::Kind::kZivZakai;
    figures.push_back({.name = quantity.name, .tolerance = kBoundTolerance, .is_apart = is_even});
  }
  GridErrors errors = estimate_grid_errors(
      std::move(figures),
      [&](const GridCheck& check, const std::vector<bool>& wanted, const Team& checkers) {
        return bound_deviations(prior, family, request, findings, check, wanted, checkers);
      },
      team,
      [&](const SectionSink& sink) {
        if (team.rank() == 0) sink(kSection, keep);
      });
  team.together([&] {
    if (!errors.matter()) return;
    const RealVector turns = fastest_turns(prior.grid(), family);
    findings.warnings.push_back(errors.warning(prior.grid(), turns / kGentleTurn));
  });
  return {std::move(findings), std::move(errors)};
}

}  // namespace qestim::detail
