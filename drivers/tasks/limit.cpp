#include "drivers/tasks/limit.hpp"

#include "core/bounds/model_limits.hpp"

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

std::optional<Limit> quick_channel_limit(const Model& model, const SolverOptions& solver,
                                         const Design& design) {
  const Index d = model.dimension;
  if (!is_quick(model.kraus.size(), d, 1)) return std::nullopt;
  if (model.kind == Model::Kind::kLindblad) {
    const Shot shot{{design.pulse.data(), static_cast<std::size_t>(design.pulse.size())},
                    &design.probe};
    const double shots = std::pow(d, model.decay.empty() ? 1 : 2);
    const bool is_large = !model.decay.empty() && d > 8;
    if (is_large ||
        shots * propagation_cost(model, solver, shot, false).multiply_adds > kQuickPropagation) {
      return std::nullopt;
    }
  }
  const std::vector<KrausJet> channel = channel_of(model, solver, design.pulse, model.duration);
  if (!is_quick(channel.size(), d, 1)) return std::nullopt;
  return Limit{unchecked_channel_limit(channel, 1).value, "the limit for any probe and ancilla"};
}

std::optional<Limit> quick_control_limit(const Model& model, const SolverOptions& solver) {
  if (!obstacle_to_control_limit(model).empty()) return std::nullopt;
  const bool has_decay = !model.decay.empty();
  const bool is_timed = control_limit_is_timed(model);
  // Enough for about four digits, or else three.
  for (const Index stretches : {64, 24}) {
    const Index constant_solves = has_decay ? stretches : 1;
    const Index solves = is_timed ? model.steps + 4 * stretches : constant_solves;
    if (solves <= (has_decay ? 250 : 20'000) &&
        is_quick(model.decay.size() + 1, model.dimension, solves)) {
      return Limit{control_limit_of(model, solver, stretches).at(model.duration),
                   "the limit for any probe, control and ancilla"};
    }
  }
  return std::nullopt;
}

}  // namespace

std::optional<Limit> applicable_limit(const Model& model, const SolverOptions& solver,
                                      const Design& design, bool pulse_varied) noexcept {
  try {
    if (model.unknowns.size() != 1 || model.kind == Model::Kind::kProbeOnly ||
        holds_unknowns(design.probe)) {
      return std::nullopt;
    }
    if (!pulse_varied) {
      if (auto limit = quick_channel_limit(model, solver, design)) return limit;
    }
    return quick_control_limit(model, solver);
  } catch (const std::exception&) {
    // The limit is a remark on a result that stands without it.
    return std::nullopt;
  }
}

}  // namespace qestim::detail
