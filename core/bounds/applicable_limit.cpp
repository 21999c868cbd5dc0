#include "core/bounds/applicable_limit.hpp"

#include "core/bounds/model_limits.hpp"
#include "core/model/time_features.hpp"

namespace qestim::detail {
namespace {

/// A programme that mixes so many operators takes about this many operations for each iteration.
double gauge_work(std::size_t operators, Index dimension) {
  const auto count = static_cast<double>(operators);
  const double block = (count + 1) * static_cast<double>(dimension);
  return (count * count + 10) * block * block * (block + count * count);
}

/// Judged by size and never by a clock, so that a job's summary is the same everywhere.
constexpr double kQuickWork = 2e7;
constexpr double kQuickPropagation = 2e8;

bool is_quick(std::size_t operators, Index dimension, Index solves) {
  const double work = operators <= 1 ? std::pow(dimension, 3) : gauge_work(operators, dimension);
  return static_cast<double>(solves) * work <= kQuickWork;
}

/// `unknowns` is how many such limits share the work that is allowed.
std::optional<double> quick_channel_limit(const Model& model, const SolverOptions& solver,
                                          const Design& design, Index unknowns) {
  const Index d = model.dimension;
  const auto traced = std::size_t(model.observed ? d / model.final_dimension() : 0);
  if (!is_quick(std::max(model.kraus_count(), traced), d, unknowns)) return std::nullopt;
  if (model.evolves() || model.sequence) {
    const StateJet probe{design.probe.rho, {design.probe.drho.front()}};
    const Shot shot{amplitudes(design.pulse), &probe};
    const double shots = static_cast<double>(unknowns) * std::pow(d, model.is_unitary() ? 1 : 2);
    const bool is_large = !model.is_unitary() && d > 8;
    if (is_large ||
        shots * propagation_cost(model, solver, shot, false).multiply_adds > kQuickPropagation) {
      return std::nullopt;
    }
  }
  const std::vector<KrausJet> channel = channel_of(model, solver, design.pulse, model.duration);
  if (!is_quick(channel.size(), d, unknowns)) return std::nullopt;
  return unchecked_channel_limit(channel, 1).value;
}

/// Fewer give a looser limit, never a wrong one. That of several unknowns is a rough guide anyway.
Index limit_stretches(Index unknowns) { return unknowns == 1 ? 16 : 4; }

std::optional<double> quick_control_limit(const Model& model, const SolverOptions& solver,
                                          Index unknowns) {
  const Index stretches = limit_stretches(unknowns);
  if (!obstacle_to_control_limit(model).empty()) return std::nullopt;
  const bool has_decay = !model.is_unitary();
  const Index constant_solves = has_decay ? stretches : 1;
  const bool is_timed = control_limit_is_timed(model);
  if (is_timed && model.steps > 20'000) return std::nullopt;
  const Index timed_solves =
      is_timed ? std::ssize(control_limit_cuts(model, solver, stretches)) : 0;
  // No step error checks this limit, so its points must follow a carrier by themselves.
  if (is_timed && calm_stretch_count(model.time_functions(), model.duration) > double(timed_solves))
    return std::nullopt;
  const Index solves = unknowns * (is_timed ? timed_solves : constant_solves);
  if (solves > (has_decay ? 250 : 20'000) ||
      !is_quick(model.decay_count() + 1, model.dimension, solves)) {
    return std::nullopt;
  }
  return control_limit_of(model, solver, stretches).at(model.duration);
}

std::optional<Limit> limit_of_each_unknown(
    const Model& model, const char* name,
    const std::function<std::optional<double>(const Model&)>& limit_of) {
  Limit limit{{}, name};
  for (std::size_t a = 0; a < model.unknowns.size(); ++a) {
    const std::optional<double> value = limit_of(model.with_lone_unknown(a));
    if (!value || !std::isfinite(*value)) return std::nullopt;
    limit.values.push_back(*value);
  }
  return limit;
}

}  // namespace

std::optional<Limit> applicable_limit(const Model& model, const SolverOptions& solver,
                                      const Design& design, bool pulse_varied) noexcept {
  try {
    if (model.has_memory() || model.robust || model.settles || model.symmetry) return std::nullopt;
    if (model.is_probe_only() || holds_unknowns(design.probe) || !is_quick(1, model.dimension, 1)) {
      return std::nullopt;
    }
    const Index unknowns = std::ssize(model.unknowns);
    if (!pulse_varied) {
      auto limit = limit_of_each_unknown(
          model, "the limit for any probe and ancilla",
          [&](const Model& lone) { return quick_channel_limit(lone, solver, design, unknowns); });
      if (limit) return limit;
    }
    // That limit credits what lies in the other sites.
    if (model.observed) return std::nullopt;
    return limit_of_each_unknown(
        model, "the limit for any probe, control and ancilla",
        [&](const Model& lone) { return quick_control_limit(lone, solver, unknowns); });
  } catch (const std::exception&) {
    // The limit is a remark on a result that stands without it.
    return std::nullopt;
  }
}

double applicable_limit_seconds(const Model& model) {
  const Index solves = std::ssize(model.unknowns) * limit_stretches(std::ssize(model.unknowns));
  const std::size_t operators = model.decay_count() + 1;
  if (operators == 1 || !is_quick(operators, model.dimension, solves)) return 0;
  return static_cast<double>(solves) * (1e-3 + 8e-9 * gauge_work(operators, model.dimension));
}

}  // namespace qestim::detail
