// A request, applied to the design that the earlier tasks have left.

#include <fmt/format.h>

#include <algorithm>

#include "core/design/moved_design.hpp"
#include "core/operators/sic.hpp"
#include "drivers/tasks/design/probe_limits.hpp"
#include "drivers/tasks/design/request.hpp"
#include "drivers/tasks/design/varied_measurement.hpp"

namespace qestim::detail {
namespace {

/// The measurement to hold fixed, or to start from; empty where there is no need of one.
Detector present_measurement(const DesignRequest& request, const Setup& setup,
                             const DesignState& state) {
  const VariedParts& varied = request.varied;
  const bool keeps_outcomes =
      !varied.measurement || varied.measurement_type == MeasurementType::kRotation;
  if (request.objective.kind->needs_povm && keeps_outcomes)
    return current_detector(setup, state.design.povm);
  if (!state.design.povm.empty() || !request.objective.kind->needs_povm) {
    return state.design.povm;
  }
  const Index dimension = setup.model.final_dimension();
  const bool holds_sic =
      varied.outcomes >= dimension * dimension && dimension <= largest_sic_dimension();
  const bool is_needed = builds_on_given_povm(varied) || setup.measurement_given || holds_sic;
  return is_needed ? setup.measurement() : Detector{};
}

/// Combining an earlier combination into as many outcomes could change nothing, so such a task
/// goes back to the job's own elements.
Detector povm_to_build_on(const VariedParts& varied, const Setup& setup, const Detector& present) {
  if (varied.measurement_type != MeasurementType::kCombination ||
      static_cast<Index>(present.size()) != varied.outcomes) {
    return present;
  }
  const Index dimension = setup.model.final_dimension();
  // Fitting the shares takes the cube of the number of elements.
  if (!setup.measurement_given && dimension > largest_sic_dimension()) return present;
  Detector own = job_measurement(setup);
  const auto family =
      make_measurement_family(varied.measurement_type, dimension, own, varied.outcomes);
  return family->encode(present) ? own : present;
}

std::string guessed_measurement_in_words(std::size_t guess) {
  return guess == 0 ? "the present measurement" : fmt::format("the povm of guesses[{}]", guess - 1);
}

bool is_sharp(const Detector& povm) {
  // A POVM element is a projector just if its eigenvalues sum to their squares.
  for (Index y = 0; y < std::ssize(povm); ++y) {
    if (!(povm.traces()[y] - povm.element(y).squaredNorm() < 1e-6)) return false;
  }
  return true;
}

/// Of each guess whose measurement the search does not start from as it stands.
void warn_of_changed_measurements(const DesignRequest& request, const Detector& present,
                                  DesignStart& start) {
  const MeasurementType type = start.varied.measurement_type;
  for (std::size_t guess = 0; guess <= request.guesses.size(); ++guess) {
    // What is to be combined is not meant as a guess.
    if (guess == 0 && type == MeasurementType::kCombination) continue;
    const bool is_misfit = std::ranges::count(start.guesses.misfits, guess) > 0;
    const bool is_sharpened = type == MeasurementType::kProjective &&
                              !is_sharp(guess == 0 ? present : request.guesses[guess - 1].povm);
    if (!is_misfit && !is_sharpened) continue;
    start.warnings.push_back(fmt::format(
        "{} is not {}, so the search {}{}", guessed_measurement_in_words(guess),
        family_in_words(start.varied),
        is_misfit ? "does not start from it" : "starts from the projectors on its eigenbasis",
        guess == 0 ? ", and initial_objective is not its value" : ""));
  }
}

/// Makes the design of the point before the first guess, in place of the job's own.
void start_from(const DesignState& state, const JobDesignRequest& request, const Model& model,
                DesignStart& start) {
  const Design& followed = *state.followed;
  const VariedParts& varied = start.varied;
  Design design = start.own;
  auto first = design.values.begin();
  for (const NamedValue& own : request.values.named) {
    const auto found = std::ranges::find(state.followed_values, own.name, &NamedValue::name);
    if (found != state.followed_values.end() && found->entries.size() == own.entries.size()) {
      std::ranges::copy(found->entries, first);
    }
    first += std::ssize(own.entries);
  }
  if (varied.probe) design.probe.rho = followed.probe.rho;
  if (varied.pulse) {
    design.pulse = resample(followed.pulse, model.segments);
    clip(PulseBlock(model, varied.bounds, design.pulse).ranges(), design.pulse);
  }
  if (varied.measurement) design.povm = followed.povm;
  start.guesses = first_guesses(DesignSpace(model, varied, std::move(design)), request.guesses,
                                request.search.seed);
  start.is_followed = std::ranges::count(start.guesses.misfits, 0U) == 0;
  if (start.is_followed) return;
  start.warnings.push_back(
      fmt::format("the measurement of the point before is not {} here, so the search starts afresh",
                  family_in_words(varied)));
}

/// Where a varied value is the duration itself, a limit on the energy is one on its range.
void limit_duration(const Model& model, const Design& design, VariedParts& varied) {
  if (!varied.pulse_limits.has_energy() || !model.movable || !model.movable->duration) return;
  const double longest = longest_within_energy(varied, design.pulse);
  std::vector<double> slopes(varied.values.size());
  model.movable->duration->pull_back_number({}, 1, slopes);
  const auto own = std::ranges::find(slopes, 1.0);
  if (own == slopes.end() || std::ranges::count(slopes, 0.0) + 1 != std::ssize(slopes)) return;
  ValueRange& range = varied.values[own - slopes.begin()];
  if (range.start != model.duration_at({})) return;
  range.limits.upper = std::clamp(longest, range.start, range.limits.upper);
}

}  // namespace

Model design_model(const JobDesignRequest& request, const Setup& setup, const DesignState& state) {
  Model model = setup.model;
  model.counts_emission = request.objective.kind->counts_emission;
  request.values.moving.apply_to(model);
  if (model.movable) {
    Movable movable = *model.movable;
    if (state.probe_varied) movable.probe = nullptr;
    if (state.pulse_varied) movable.pulse = nullptr;
    if (state.povm_varied) movable.povm = movable.observable = nullptr;
    model.movable = std::make_shared<Movable>(std::move(movable));
    // A varied duration takes the place of the shortest time.
    if (model.movable->duration) return model;
  }
  model.duration = state.duration.value_or(model.duration);
  return model;
}

DesignStart design_start(const JobDesignRequest& request, const Setup& setup,
                         const DesignState& state) {
  DesignStart start{request.varied, {}, request.warnings};
  Design design = state.design;
  for (const ValueRange& range : start.varied.values) design.values.push_back(range.start);
  design.povm = present_measurement(request, setup, state);
  if (!design.povm.caveat().empty()) start.warnings.push_back(design.povm.caveat());
  if (builds_on_given_povm(start.varied)) {
    start.varied.given_povm = povm_to_build_on(start.varied, setup, design.povm);
  }
  const Model model = design_model(request, setup, state);
  limit_duration(model, design, start.varied);
  const DesignSpace designs(model, start.varied, std::move(design));
  start.guesses = first_guesses(designs, request.guesses, request.search.seed);

  if (start.varied.measurement) warn_of_changed_measurements(request, designs.fixed().povm, start);
  for (std::string& warning : probe_limit_warnings(request, setup, state)) {
    start.warnings.push_back(std::move(warning));
  }
  start.own = start.guesses.design = at_own_values(model, std::move(start.guesses.design));
  if (state.followed) start_from(state, request, model, start);
  if (state.followed) start.guesses.design = at_own_values(model, std::move(start.guesses.design));
  const std::optional<int> population = request.search.population;
  if (population && !start.is_followed && *population < std::ssize(start.guesses.points)) {
    start.warnings.push_back(
        fmt::format("the population grows from {} to {}, to hold every first guess", *population,
                    start.guesses.points.size()));
  }
  return start;
}

WorkEstimate design_task_cost(const JobDesignRequest& request, const Setup& setup, int ranks,
                              int searches) {
  Design design = setup.design;
  if (request.objective.kind->needs_povm && setup.measurement_given)
    design.povm = setup.measurement();
  return design_search_cost(request, design_model(request, setup, {}), setup.solver, design, ranks,
                            searches);
}

}  // namespace qestim::detail
