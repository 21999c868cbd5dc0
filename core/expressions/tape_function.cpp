#include "core/expressions/tape_function.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>
#include <numeric>

#include "core/model/time_features.hpp"

namespace qestim::detail::formula {
namespace {

/// The logarithm of the share of its peak below which a term's features do not matter.
constexpr double kNegligible = -46;
/// Edges that are closer than this share of their time count as one.
constexpr double kEdgeWidth = 8 * std::numeric_limits<double>::epsilon();
constexpr std::size_t kMostEdges = 4'000'000;

bool is_switch(Operation operation) {
  return operation == Operation::kAbs || operation == Operation::kStep;
}

}  // namespace

TapeFunction::Rhythm TapeFunction::Rhythm::times(Complex factor, bool factor_varies) const {
  return {kind, slope * factor, slope_varies || (factor_varies && kind == Kind::kRising)};
}

/// For an operation that is not linear, on something that is not periodic.
TapeFunction::Rhythm TapeFunction::Rhythm::under(Operation operation) const {
  if (operation == Operation::kStep) return {Kind::kPeriodic};
  const Complex turning = operation == Operation::kExp ? slope * Complex(0, 1) : slope;
  const bool is_wave =
      operation == Operation::kExp || operation == Operation::kSin || operation == Operation::kCos;
  if (kind != Kind::kRising || !is_wave || turning.imag() != 0 || turning.real() == 0)
    return {Kind::kIrregular};
  return {slope_varies ? Kind::kIrregular : Kind::kPeriodic, 0, false, std::abs(turning.real())};
}

TapeFunction::TapeFunction(Routine values, Routine watched, bool needs_time, Position position)
    : values_(std::move(values)),
      watched_(std::move(watched)),
      needs_time_(needs_time),
      position_(std::move(position)),
      varies_(!watched_.externals_.empty()),
      bounds_(watched_.registers_.size() / watched_.width_) {
  std::vector<bool> is_timed(watched_.registers_.size());
  is_timed[0] = true;
  for (const auto& external : watched_.externals_) is_timed[external.first] = needs_time;
  for (const Routine::Instruction& step : watched_.instructions_) {
    is_timed[step.result] = is_timed[step.a] || is_timed[step.b];
    if (is_switch(step.operation) && is_timed[step.a]) switches_.push_back(step);
  }
  // Nothing has run yet, so these are the constants and the variables.
  for (std::size_t address = 0; address < watched_.registers_.size(); address += watched_.width_) {
    bounds_at(address) = Enclosure::line(watched_.registers_[address]);
    bounds_at(address).varies = register_varies(address);
    varies_ = varies_ || bounds_at(address).varies;
  }
  find_rhythms();
}

bool TapeFunction::register_varies(std::size_t address) const {
  const std::span slopes(&watched_.registers_[address] + 1, watched_.width_ - 1);
  return std::ranges::any_of(slopes, [](Complex z) { return z != 0.0; });
}

void TapeFunction::evaluate(double time, ScalarJet& jet) {
  const bool is_smooth = values_.run(time);
  const std::span<const Complex> found = values_.jet(0);
  // A cusp in time is met at one instant only; one in a variable holds for the whole evolution.
  if (!values_.is_finite() || (!needs_time_ && !is_smooth)) {
    const bool has_value = std::isfinite(found[0].real()) && std::isfinite(found[0].imag());
    position_.refuse(
        fmt::format("no finite {} at t = {:g}", has_value ? "derivative" : "value", time));
  }
  jet.value = found[0];
  jet.derivatives.assign(found.begin() + 1, found.end());
}

double TapeFunction::pull_back(double time, std::span<const Complex> by_jet,
                               std::span<double> by_values) {
  (void)values_.run(time);
  return values_.pull_back(by_jet, by_values);
}

// The edge lies where the argument g of its switch is zero, and its velocity is -dg / (dg/dt).
void TapeFunction::pull_back_edge(const Edge& edge, double by_time,
                                  std::span<const double> by_velocity,
                                  std::span<double> by_values) {
  const std::size_t argument = switches_[edge.cause].a;
  // Of a sum over the jet of g: the slope by each value, and last that by the time.
  const auto slopes_at = [&](double time, double of_value, std::span<const double> of_derivatives) {
    (void)watched_.run(time);
    watched_.slopes_.assign(watched_.registers_.size(), 0);
    watched_.slopes_[argument] = of_value;
    std::ranges::copy(of_derivatives, &watched_.slopes_[argument] + 1);
    RealVector slopes = RealVector::Zero(std::ssize(by_values) + 1);
    slopes[std::ssize(by_values)] = watched_.sweep_back({slopes.data(), by_values.size()});
    return slopes;
  };
  const Index last = std::ssize(by_values);
  const RealVector of_argument = slopes_at(edge.after, 1, {});
  const double rise = of_argument[last];
  if (!(std::abs(rise) > 0)) return;
  RealVector of_velocity = RealVector::Zero(last + 1);
  if (!edge.velocity.empty()) {
    // Only the change of dg/dt is taken by differences. It is mostly zero.
    const double step = 1e-6 * edge.after;
    const RealVector bend =
        (slopes_at(edge.after + step, 1, {}) - slopes_at(edge.after - step, 1, {})) / (2 * step);
    const double along =
        std::inner_product(edge.velocity.begin(), edge.velocity.end(), by_velocity.begin(), 0.0);
    of_velocity = -(slopes_at(edge.after, 0, by_velocity) + along * bend) / rise;
  }
  for (Index k = 0; k < last; ++k) {
    by_values[k] += of_velocity[k] - (by_time + of_velocity[last]) * of_argument[k] / rise;
  }
}

void TapeFunction::prepare(double duration) {
  if (duration == duration_ && *watched_.point_ == point_) return;
  duration_ = duration;
  point_ = *watched_.point_;
  edges_.reset();
  for (const auto& [address, index] : watched_.variables_) {
    const bool varies = bounds_at(address).varies;
    bounds_at(address) = Enclosure::line(point_[index]);
    bounds_at(address).varies = varies;
  }
  // A peak that is missed here only makes the stretches shorter.
  constexpr int kPeakSamples = 16;
  peaks_.assign(bounds_.size(), -Enclosure::kFar);
  size_ = 0;
  usual_rounding_ = HUGE_VAL;
  for (const double time : sample_times(duration, kPeakSamples)) {
    bound(time, time, Signs(switches_.size()), {}, {.ignores_decay = true});
    const auto [value, rounding] = value_and_rounding(time);
    size_ = std::fmax(size_, std::abs(value));
    usual_rounding_ = std::fmin(usual_rounding_, rounding);
    for (std::size_t k = 0; k < peaks_.size(); ++k) {
      if (!bounds_[k].is_rough) peaks_[k] = std::max(peaks_[k], bounds_[k].high);
    }
  }
}

TapeFunction::Signs TapeFunction::signs_at(double time) {
  Signs signs;
  if (switches_.empty()) return signs;
  (void)watched_.run(time);
  for (const Routine::Instruction& step : switches_) {
    signs.push_back(watched_.registers_[step.a].real() < 0);
  }
  return signs;
}

void TapeFunction::bound_inputs(double from, double to) {
  const double middle = std::midpoint(from, to);
  bounds_at(0) = Enclosure::line(middle, (to - from) / 2);
  // Where its pace is calm, an external is as good as a parabola. Elsewhere it does not count.
  for (const auto& [address, function] : watched_.externals_) {
    const Complex value = function(middle).value;
    const Complex early = function(std::midpoint(from, middle)).value;
    const Complex late = function(std::midpoint(middle, to)).value;
    const double rest = 8 * std::abs(early + late - 2.0 * value) + std::abs(late - early) / 32;
    bounds_at(address) = Enclosure::line(value, late - early, {rest, rest});
    bounds_at(address).varies = true;
  }
}

bool TapeFunction::is_negligible(std::size_t address) {
  return bounds_at(address).high < peaks_[address / watched_.width_] + kNegligible;
}

void TapeFunction::bound(double from, double to, const Signs& signs, Watch watch, Reading reading) {
  bound_inputs(from, to);
  std::size_t next_switch = 0;
  for (const auto& [operation, a, b, address, width] : watched_.instructions_) {
    const bool is_timed =
        next_switch < switches_.size() && switches_[next_switch].result == address;
    reading.ignores_wave = rhythm_at(address).frequency >= watch.ignores_from;
    reading.is_negative = is_timed ? signs[next_switch++] : bounds_at(a).middle.real() < 0;
    Enclosure& result = bounds_at(address) =
        enclose(operation, bounds_at(a), bounds_at(b), reading);
    // In a sum the small part may be the one that holds the unknown.
    if (result.is_rough && operation != Operation::kAdd && !reading.ignores_decay &&
        is_negligible(address)) {
      result.is_rough = false;
    }
  }
}

bool TapeFunction::is_calm(double from, double to, double duration, Watch watch) {
  if (!needs_time_) return true;
  prepare(duration);
  const Signs signs = signs_at(std::midpoint(from, to));
  bound(from, to, signs, watch);
  if (!is_any_output_rough()) return true;
  bound(from, to, signs, watch, {.ignores_pole = true});
  return !is_any_output_rough() && drowns_in_rounding(from, to);
}

bool TapeFunction::is_any_output_rough() {
  return std::ranges::any_of(watched_.outputs_,
                             [&](std::size_t address) { return bounds_at(address).is_rough; });
}

std::pair<Complex, double> TapeFunction::value_and_rounding(double time) {
  (void)watched_.run(time);
  const std::vector<Complex>& values = watched_.registers_;
  std::vector<double> errors(values.size());
  for (const auto& [operation, a, b, address, width] : watched_.instructions_) {
    const std::array<Complex, 3> first{values[a], errors[a], 0};
    const std::array<Complex, 3> second{values[b], 0, errors[b]};
    std::array<Complex, 3> carried{};
    apply_to_jets(operation, first.data(), second.data(), carried);
    errors[address] = std::abs(carried[1]) + std::abs(carried[2]) +
                      std::numeric_limits<double>::epsilon() / 2 * std::abs(values[address]);
  }
  return {values[watched_.outputs_[0]], errors[watched_.outputs_[0]]};
}

bool TapeFunction::drowns_in_rounding(double from, double to) {
  constexpr double kLostDigits = 1e-13;
  constexpr double kFlat = 0.05;
  const auto [middle, rounding] = value_and_rounding(std::lerp(from, to, std::numbers::phi - 1));
  const double size = std::max(size_, std::abs(middle));
  if (!(rounding > std::max(kLostDigits * size, 30 * usual_rounding_))) return false;
  return std::ranges::all_of(std::array{0.13, 0.37, 0.89}, [&, value = middle](double share) {
    return std::abs(value_and_rounding(std::lerp(from, to, share)).first - value) <= kFlat * size;
  });
}

std::vector<Edge> TapeFunction::edges(double duration) {
  if (switches_.empty()) return {};
  prepare(duration);
  if (!edges_) find_edges();
  return edges_.value_or(std::vector<Edge>());
}

TapeFunction::Crossings TapeFunction::crossings() {
  // A calm argument that is so nearly straight has no turning point.
  constexpr double kMostBend = 0.05;
  Crossings found = Crossings::kNone;
  for (const Routine::Instruction& step : switches_) {
    const Enclosure& argument = bounds_at(step.a);
    const bool is_faint =
        step.operation == Operation::kAbs && (!argument.is_real() || is_negligible(step.a));
    if (is_faint || !argument.may_change_sign()) continue;
    if (argument.is_rough ||
        !(argument.rest.real() <= kMostBend * std::abs(argument.slope.real()))) {
      return Crossings::kAny;
    }
    found = Crossings::kOneEach;
  }
  return found;
}

void TapeFunction::find_edges() {
  constexpr int kMostBlindStretches = 1000;

  const auto refuse_at_an_end = [&](const Edge& edge, const char* end) {
    if (edge.velocity.empty() || !jumps_across(edge)) return;
    throw KinkError(position_.describe(
        fmt::format("an edge that follows an unknown lies just at the {} of the evolution", end),
        ", where the state has no derivative by that unknown; move the edge or the duration"));
  };
  const double margin = kEdgeWidth * duration_;
  refuse_at_an_end(edge_between(-margin, margin), "start");

  std::vector<Edge> found;
  double length = duration_;
  int blind = 0;
  for (double from = 1e-30 * duration_; from < duration_ + margin;) {
    double to = std::min(from + length, duration_ + margin);
    const Signs signs = signs_at(from);
    bound(from, to, signs, {});
    const Crossings kind = crossings();
    if (kind == Crossings::kAny && length > 8 * kEdgeWidth * from) {
      length /= 2;
      continue;
    }
    blind = kind == Crossings::kAny ? blind + 1 : 0;
    if (blind > kMostBlindStretches || found.size() > kMostEdges) {
      position_.refuse(
          fmt::format("'step' or 'abs' switches too often to be followed near t = {:g}", from));
    }
    if (kind != Crossings::kNone && signs_at(to) != signs) {
      double before = from;
      while (to - before > kEdgeWidth / 8 * to) {
        const double middle = std::midpoint(before, to);
        (signs_at(middle) == signs ? before : to) = middle;
      }
      found.push_back(
          edge_between(std::max(from, before * (1 - kEdgeWidth)), to * (1 + kEdgeWidth)));
      to = found.back().after;
    }
    from = to;
    length *= 2;
  }
  for (; !found.empty() && found.back().after >= duration_; found.pop_back()) {
    refuse_at_an_end(found.back(), "end");
  }
  edges_ = std::move(found);
}

bool TapeFunction::jumps_across(const Edge& edge) {
  (void)values_.run(edge.before);
  const Complex before = values_.jet(0)[0];
  (void)values_.run(edge.after);
  const Complex after = values_.jet(0)[0];
  const double peak = std::exp(peaks_[watched_.outputs_[0] / watched_.width_]);
  return std::abs(after - before) > 1e-9 * std::max({std::abs(before), std::abs(after), peak});
}

Edge TapeFunction::edge_between(double before, double after) {
  const Signs first = signs_at(before);
  const Signs second = signs_at(after);
  const double half = after - before;
  bound(after - half, after + half, second, {});
  // An edge such as that of sin(w t) is pinned to the start, though not to any time beside it.
  if (before < 0) (void)watched_.run(0);
  Edge edge{before, after, {}, true};
  bool is_first = true;
  bool has_step = false;
  bool is_torn = false;
  for (std::size_t k = 0; k < switches_.size(); ++k) {
    if (first[k] == second[k]) continue;
    edge.repeats = edge.repeats && rhythm_at(switches_[k].a).kind == Rhythm::Kind::kPeriodic;
    // Where the argument g passes zero, the edge moves by -dg / (dg/dt).
    const Enclosure& argument = bounds_at(switches_[k].a);
    const double rise =
        argument.slope.real() * std::exp(argument.scale) / bounds_at(0).slope.real();
    const bool is_thrown =
        !is_first && !(std::abs(argument.middle.real()) <= 1e3 * std::abs(argument.slope.real()));
    if (is_thrown || !(std::abs(rise) > 0)) continue;  // Another edge has made it jump past zero.
    Edge own = edge;
    own.velocity.clear();
    if (watched_.register_holds_[switches_[k].a / watched_.width_].varied) {
      own.mover = this;
      own.cause = k;
    }
    for (std::size_t order = 1; order < watched_.width_ && register_varies(switches_[k].a);
         ++order) {
      own.velocity.push_back(-watched_.registers_[switches_[k].a + order].real() / rise);
    }
    is_torn = is_torn || (!is_first && !own.moves_with(edge));
    has_step = has_step || switches_[k].operation == Operation::kStep;
    is_first = false;
    edge = std::move(own);
  }
  const bool is_kink = !has_step && (is_torn || !edge.velocity.empty()) && !jumps_across(edge);
  if (is_kink) edge.velocity.clear();
  if (is_torn && !is_kink) {
    throw KinkError(
        position_.describe(fmt::format("an unknown moves apart two edges that meet at t = {:g}",
                                       std::max(0.0, before)),
                           "; move one a little, or if their effects add up, give each its own "
                           "operator, as in box(...)*X + box(...)*X"));
  }
  return edge;
}

void TapeFunction::find_rhythms() {
  using enum Rhythm::Kind;
  // Nothing is known of externals, and variables will change.
  const bool is_closed = watched_.externals_.empty() && watched_.variables_.empty();
  rhythms_.assign(bounds_.size(), {is_closed ? kConstant : kIrregular});
  if (!is_closed) return;
  rhythm_at(0) = {kRising, 1};
  // The registers of constants are right after any run.
  (void)watched_.run(1);
  for (const auto& [operation, a, b, address, width] : watched_.instructions_) {
    const Rhythm& left = rhythm_at(a);
    const Rhythm& right = rhythm_at(b);
    const Rhythm::Kind kind = std::max(left.kind, right.kind);
    Rhythm& result = rhythm_at(address);
    if (kind <= kPeriodic) {
      result = {kind};
    } else if (operation == Operation::kAdd) {
      result = {kind, left.slope + right.slope, left.slope_varies || right.slope_varies};
    } else if (operation == Operation::kMultiply && std::min(left.kind, right.kind) == kConstant) {
      const auto [factor, other] = left.kind == kConstant ? std::pair(a, b) : std::pair(b, a);
      result = rhythm_at(other).times(watched_.registers_[factor], register_varies(factor));
    } else if (operation == Operation::kConjugate) {
      result = {kind, std::conj(left.slope), left.slope_varies};
    } else {
      result = left.under(operation);
    }
  }
}

Waves TapeFunction::waves() {
  Waves found{{}, rhythm_at(watched_.outputs_[0]).kind <= Rhythm::Kind::kPeriodic};
  for (const Rhythm& rhythm : rhythms_) {
    if (rhythm.frequency > 0) found.frequencies.push_back(rhythm.frequency);
  }
  return found;
}

}  // namespace qestim::detail::formula
