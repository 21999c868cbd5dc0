// The keys of [control] that make a pulse playable.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/limits/pulse_region.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

/// By so much, relatively, rounding may take a given pulse past a limit.
constexpr double kLimitRounding = 1e-13;
/// Of the peak: enough for samples of a spline that were written with seven digits.
constexpr double kSplineTolerance = 1e-6;

/// The amplitudes nearest to zero that the bounds allow, in one segment.
RealVector weakest_amplitudes(const Setup& setup) {
  RealVector weakest(setup.bounds.size());
  for (Index k = 0; k < weakest.size(); ++k) {
    weakest[k] = std::clamp(0.0, setup.bounds[k].lower, setup.bounds[k].upper);
  }
  return weakest;
}

double length_in(const PulseLimits::Radius& radius, const RealVector& amplitudes) {
  double length = 0;
  for (const Index control : radius.operators) length = std::hypot(length, amplitudes[control]);
  return length;
}

bool exceeds(double value, double limit) { return value > limit * (1 + kLimitRounding); }

PulseLimits::Radius read_radius(const Entry& entry, const Setup& setup) {
  const Index count = std::ssize(setup.bounds);
  PulseLimits::Radius radius{std::vector<Index>(count), 0};
  std::iota(radius.operators.begin(), radius.operators.end(), 0);
  std::optional<Entry> limit = entry;
  if (entry.is_table()) {
    Table table = entry.table();
    table.allow_only({"operators", "limit"});
    const Entry operators = table.at("operators");
    radius.operators.clear();
    for (const Entry& item : operators.list()) {
      const Index control = item.integer(0, count - 1);
      if (std::ranges::count(radius.operators, control) > 0) {
        item.refuse(fmt::format("repeats operator {}", control));
      }
      radius.operators.push_back(control);
    }
    if (radius.operators.empty()) operators.refuse("is empty");
    limit = table.at("limit");
  }
  radius.limit = limit->number(0, HUGE_VAL);
  if (const double least = length_in(radius, weakest_amplitudes(setup));
      exceeds(least, radius.limit)) {
    limit->refuse(fmt::format(
        "is {}, which no pulse can meet: control.bounds allow no root sum of squares below {}",
        radius.limit, least));
  }
  return radius;
}

std::vector<PulseLimits::Radius> read_radii(const Entry& entry, const Setup& setup) {
  if (!entry.is_list()) return {read_radius(entry, setup)};
  std::vector<PulseLimits::Radius> radii;
  for (const Entry& item : entry.list()) {
    if (!item.is_table()) item.refuse("must be a table such as { operators = [0, 1], limit = 3 }");
    radii.push_back(read_radius(item, setup));
  }
  return radii;
}

void require_room_for_zero_ends(const Entry& entry, const Setup& setup) {
  if (setup.model.segments <= 2) {
    entry.refuse("leaves no segment free; control.segments must be at least 3");
  }
  for (std::size_t k = 0; k < setup.bounds.size(); ++k) {
    const auto [lower, upper] = setup.bounds[k];
    if (lower <= 0 && upper >= 0) continue;
    entry.refuse(fmt::format(
        "cannot be met by any pulse: control.bounds [{}, {}] of operator {} exclude zero", lower,
        upper, k));
  }
}

LineResponse read_response(const Entry& entry) {
  for (const SparseMatrix& derivative : entry.jet().derivatives) {
    if (derivative.nonZeros() > 0) entry.refuse("cannot depend on an unknown");
  }
  if (std::holds_alternative<formula::Number>(value_of(entry))) {
    return LineResponse(entry.number(0, HUGE_VAL));
  }
  const RealMatrix weights = real_series(entry);
  if (weights.rows() > 1 && weights.cols() > 1) {
    entry.refuse(fmt::format("must be a time constant or one list, not {} x {}", weights.rows(),
                             weights.cols()));
  }
  if (weights.isZero(0)) entry.refuse("is zero, so no pulse would reach the system");
  return LineResponse(std::vector(weights.data(), weights.data() + weights.size()));
}

void require_shape(const Entry& entry, const Pulse& pulse, const Setup& setup) {
  const PulseLimits& limits = setup.limits;
  if (limits.splines == 0 && !limits.zero_ends) return;
  const PulseRegion region(setup.bounds, limits, pulse.cols());
  std::vector<double> variables(region.operators() * region.columns());
  region.fit(pulse, variables);
  const std::vector<double> fitted = region.sample(variables);
  for (Index row = 0; row < pulse.rows(); ++row) {
    Index segment = 0;
    const double miss =
        (pulse.row(row) - Pulse::Map(fitted.data(), pulse.rows(), pulse.cols()).row(row))
            .cwiseAbs()
            .maxCoeff(&segment);
    const double tolerance = limits.splines > 0 ? kSplineTolerance : kLimitRounding;
    if (miss <= tolerance * pulse.row(row).cwiseAbs().maxCoeff()) continue;
    if (limits.splines == 0) {
      entry.refuse(fmt::format("has {} for operator {} on segment {}, but control.zero_ends is set",
                               pulse(row, segment), row, segment));
    }
    entry.refuse(
        fmt::format("is no spline with {} coefficients{}, as control.splines asks: the nearest is "
                    "off by {:.3g} "
                    "for operator {} on segment {}",
                    limits.splines, limits.zero_ends ? " and zero_ends" : "", miss, row, segment));
  }
}

}  // namespace

void read_pulse_limits(Table& control, Setup& setup) {
  PulseLimits& limits = setup.limits;
  Model& model = setup.model;
  for (const char* key : {"splines", "zero_ends", "energy", "response"}) {
    const std::optional<Entry> entry = control.find(key);
    if (entry && model.settles && (entry->node().key != "zero_ends" || entry->flag()))
      entry->refuse("is for a pulse, and has no meaning for a steady state");
  }
  if (const auto splines = control.find("splines")) {
    limits.splines = splines->integer(Spline::kOrder, std::numeric_limits<int>::max());
    if (limits.splines > model.segments) {
      splines->refuse(fmt::format("is {}, which is more than the {} segments that sample them",
                                  limits.splines, model.segments));
    }
  }
  if (const auto zero_ends = control.find("zero_ends")) {
    limits.zero_ends = zero_ends->flag();
    if (limits.zero_ends) require_room_for_zero_ends(*zero_ends, setup);
  }
  if (const auto radius = control.find("radius")) limits.radii = read_radii(*radius, setup);
  if (const auto energy = control.find("energy")) {
    limits.energy = energy->number(0, HUGE_VAL);
    const double least = weakest_amplitudes(setup).squaredNorm() * model.duration;
    if (exceeds(least, limits.energy)) {
      energy->refuse(
          fmt::format("is {}, which no pulse can meet: control.bounds allow no energy below {}",
                      limits.energy, least));
    }
  }
  if (const auto response = control.find("response")) model.response = read_response(*response);
}

void require_within_limits(const Entry& entry, const Pulse& pulse, const Setup& setup) {
  const PulseLimits& limits = setup.limits;
  require_shape(entry, pulse, setup);
  for (const PulseLimits::Radius& radius : limits.radii) {
    for (Index segment = 0; segment < pulse.cols(); ++segment) {
      const double length = length_in(radius, pulse.col(segment));
      if (!exceeds(length, radius.limit)) continue;
      entry.refuse(
          fmt::format("has a root sum of squares of {} over operators [{}] on segment {}, above "
                      "control.radius {}",
                      length, fmt::join(radius.operators, ", "), segment, radius.limit));
    }
  }
  const double energy = pulse.squaredNorm() * setup.model.duration / double(pulse.cols());
  // After a search over the duration, these amplitudes may be a first guess that has had its day.
  if (setup.set_values.empty() && exceeds(energy, limits.energy)) {
    entry.refuse(fmt::format("has the energy {}, above control.energy {}", energy, limits.energy));
  }
}

}  // namespace qestim::detail
