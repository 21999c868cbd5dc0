#include "drivers/tasks/design/request.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/design/moved_design.hpp"
#include "core/operators/sic.hpp"
#include "drivers/tasks/design/probe_limits.hpp"
#include "drivers/tasks/search_options.hpp"

namespace qestim::detail {
namespace {

const std::vector<std::string_view> kMeasurementTypeNames = {"projective", "rotation",
                                                             "combination", "general"};

std::vector<Entry> varied_names(const Entry& vary) {
  return vary.is_text() ? std::vector{vary} : vary.list();
}

void check_probe_can_vary(const Entry& entry, const Model& model) {
  if (model.settles) entry.refuse("cannot be 'probe', on which a steady state does not depend");
  if (model.is_probe_only()) {
    entry.refuse(
        "cannot be 'probe': without a hamiltonian, decay or kraus operators the probe is itself "
        "the parameterised state");
  }
  for (std::size_t a = 0; a < model.probe.drho.size(); ++a) {
    if (model.probe.drho[a].isZero(0)) continue;
    entry.refuse(fmt::format(
        "cannot be 'probe': system.probe depends on the unknown '{}', and a varied probe would not",
        model.unknowns[a]));
  }
}

/// Leaves the names that are no part of a design in `values`.
VariedParts read_varied_parts(Table& table, const Setup& setup, bool needs_control,
                              std::vector<Entry>& values) {
  VariedParts varied;
  varied.bounds = setup.bounds;
  varied.pulse_limits = setup.limits;
  if (needs_control && setup.model.settles) {
    table.refuse("of kind 'mintime' needs a finite time.duration, the longest that it tries");
  }
  if (needs_control && setup.model.sequence) {
    table.refuse(
        "of kind 'mintime' sets time.duration, so it cannot go with time.sequence; vary the waits "
        "in an 'optimize' task");
  }
  if (needs_control && setup.model.control_count() == 0) {
    table.refuse("of kind 'mintime' needs a [control] table");
  }
  if (needs_control && !table.find("vary")) {
    varied.pulse = true;
    return varied;
  }
  const Entry vary = table.at("vary");
  const std::array parts = {&varied.probe, &varied.pulse, &varied.measurement};
  const std::vector<Entry> names = varied_names(vary);
  if (names.empty()) {
    vary.refuse("must name at least one of 'probe', 'control' and 'measurement', or of the values");
  }
  const std::vector<std::string_view> words{"probe", "control", "measurement"};
  for (const Entry& name : names) {
    if (name.is_text() && std::ranges::count(words, name.text()) == 0) {
      values.push_back(name);
      continue;
    }
    bool* part = parts.at(name.choice(words));
    if (*part) name.refuse(fmt::format("repeats '{}'", name.text()));
    *part = true;
    if (part == &varied.probe) check_probe_can_vary(name, setup.model);
    if (part == &varied.pulse && setup.model.control_count() == 0) {
      name.refuse("cannot be 'control': the job has no [control] table");
    }
  }
  if (needs_control && !varied.pulse) vary.refuse("must hold 'control' in a 'mintime' task");
  return varied;
}

const ObjectiveKind* read_objective_kind(Table& table, const Model& model,
                                         const VariedParts& varied) {
  const auto entry = table.find("objective");
  if (!entry) return &objective_named(varied.measurement ? "cfim" : "qfim");
  const ObjectiveKind& kind = entry->row_of(objectives());
  if (varied.measurement && !kind.needs_povm) {
    entry->refuse(fmt::format(
        "must be 'cfim' when the measurement varies: '{}' does not depend on the measurement",
        kind.name));
  }
  if (kind.counts_emission) {
    const std::string cause = obstacle_to_emission(model, varied.probe || model.probe.is_ket());
    if (!cause.empty()) entry->refuse(fmt::format("is '{}', which {}", kind.name, cause));
  }
  if (kind.needs_mixed_state && model.is_unitary() && !model.observed &&
      (varied.probe || model.probe.is_ket())) {
    entry->refuse(fmt::format(
        "'{}' does not exist for a pure state, and this model has no noise to mix it; use 'qfim'",
        kind.name));
  }
  return &kind;
}

/// For one unknown the objective is always an information.
void settle_for_one_unknown(Table& table, DesignRequest& request) {
  if (!request.objective.kind->is_fisher) {
    request.objective.kind = &objective_named("qfim");
    request.warnings.emplace_back(
        "for one unknown this bound is W/F, so the objective is the quantum Fisher information F");
  }
  if (table.find("weight")) {
    request.warnings.emplace_back(
        "the objective for one unknown is the Fisher information itself, which the weight does "
        "not change");
  }
}

void check_method_suits(Table& table, const Model& model, const DesignRequest& request) {
  const VariedParts& varied = request.varied;
  const std::size_t unknowns = model.unknowns.size();
  if (request.search.method->follows_diagonal && !request.objective.kind->is_fisher) {
    table.at("method").refuse(
        "'grape' follows the diagonal of a Fisher matrix, and this objective has none; use "
        "'auto-grape'");
  }
  if (request.search.method->name == "ddpg" && varied.pulse &&
      (model.settles || request.objective.kind->counts_emission)) {
    table.at("method").refuse(
        "'ddpg' watches the system's state on its way, and so serves neither a steady state nor "
        "'emission_qfim'");
  }
  if (request.search.method->needs != Method::Needs::kIteration) return;
  const Entry method = table.at("method");
  if (!varied.probe || varied.pulse || varied.measurement || !varied.values.empty()) {
    method.refuse("'ri' finds the best probe for a fixed channel; it needs vary = [\"probe\"]");
  }
  if (table.find("robust")) method.refuse("'ri' is for one channel, and 'robust' has several");
  if (request.objective.kind->name != "qfim") {
    method.refuse("'ri' rests on the variational form of the QFI; it needs objective = \"qfim\"");
  }
  if (unknowns > 1) {
    method.refuse(fmt::format("'ri' is for one unknown, and the system has {}{}", unknowns,
                              request.objective.nuisances.empty() ? "" : " with its nuisances"));
  }
}

/// Whether this task is sure to meet the job's own measurement, as no other one varies it.
bool meets_own_measurement(const Setup& setup, const VariedParts& varied) {
  const auto varies_measurement = [](Table task) {
    const auto vary = task.find("vary");
    return vary && std::ranges::any_of(varied_names(*vary), [](const Entry& name) {
             return name.is_text() && name.text() == "measurement";
           });
  };
  return std::ranges::count_if(setup.tasks, varies_measurement) <= (varied.measurement ? 1 : 0);
}

Detector job_measurement(const Setup& setup) {
  return setup.design.povm.empty() ? setup.measurement() : setup.design.povm;
}

void read_measurement_type(Table& table, const Setup& setup, VariedParts& varied) {
  if (setup.design.povm.is_observable()) {
    table.at("vary").refuse(
        "cannot hold 'measurement' with measurement.observable, which has no elements to vary; "
        "vary a value in the observable, or give a povm");
  }
  constexpr std::int64_t kMostOutcomes = 1'000'000;
  const Index dimension = setup.model.final_dimension();
  if (const auto type = table.find("measurement_type")) {
    varied.measurement_type = static_cast<MeasurementType>(type->choice(kMeasurementTypeNames));
  }
  if (varied.measurement_type == MeasurementType::kGeneral) {
    const auto outcomes = table.find("outcomes");
    varied.outcomes = outcomes                    ? outcomes->integer(2, kMostOutcomes)
                      : !setup.readout.is_ideal() ? setup.readout.inputs()
                      : setup.measurement_given ? static_cast<Index>(job_measurement(setup).size())
                                                : dimension * dimension;
  }
  if (varied.measurement_type == MeasurementType::kCombination) {
    const Entry outcomes = table.at("outcomes");
    varied.outcomes = outcomes.integer(2, kMostOutcomes);
    if (!meets_own_measurement(setup, varied)) return;
    const auto given = static_cast<Index>(job_measurement(setup).size());
    if (varied.outcomes > given) {
      outcomes.refuse(
          fmt::format("is {}, but the measurement to combine has only {}", varied.outcomes, given));
    }
  }
}

bool builds_on_given_povm(const VariedParts& varied) {
  return varied.measurement && (varied.measurement_type == MeasurementType::kRotation ||
                                varied.measurement_type == MeasurementType::kCombination);
}

std::string family_in_words(const VariedParts& varied) {
  switch (varied.measurement_type) {
    case MeasurementType::kProjective:
      return "a projective measurement";
    case MeasurementType::kRotation:
      return "a rotation of the given measurement";
    case MeasurementType::kCombination:
      return fmt::format("a combination of the given measurement with {} outcomes",
                         varied.outcomes);
    case MeasurementType::kGeneral:
      break;
  }
  return fmt::format("a measurement with at most {} outcomes", varied.outcomes);
}

void add_varied_readout(const Setup& setup, VariedParts& varied) {
  varied.readout = setup.readout;
  // A rotation keeps the outcomes of what it meets.
  if (varied.measurement_type == MeasurementType::kRotation) {
    if (meets_own_measurement(setup, varied)) require_own_readout_fits(setup);
    return;
  }
  const bool is_basis = varied.measurement_type == MeasurementType::kProjective;
  require_readout_fits(setup, is_basis ? setup.model.final_dimension() : varied.outcomes,
                       family_in_words(varied));
}

Detector read_guessed_povm(const Entry& entry, const Setup& setup, const VariedParts& varied) {
  Detector povm = read_povm(entry, setup);
  const bool needs_given = builds_on_given_povm(varied);
  if (needs_given && !meets_own_measurement(setup, varied)) return povm;
  const auto family =
      make_measurement_family(varied.measurement_type, setup.model.final_dimension(),
                              needs_given ? job_measurement(setup) : Detector{}, varied.outcomes);
  if (!family->encode(povm)) entry.refuse("is not " + family_in_words(varied));
  return povm;
}

/// Those that it leaves out are at their starts.
std::vector<double> read_guessed_values(Table table, const JobDesignRequest& request) {
  std::vector<double> values;
  for (const NamedValue& value : request.values.named) {
    const std::optional<Entry> entry = table.find(value.name);
    const RealMatrix given = entry ? entry->real_matrix() : RealMatrix();
    if (entry && given.size() != std::ssize(value.entries)) {
      entry->refuse(
          fmt::format("has {} entries, but needs {}", given.size(), value.entries.size()));
    }
    for (Index k = 0; k < std::ssize(value.entries); ++k) {
      const ValueRange& range = request.varied.values[values.size()];
      values.push_back(entry ? given(k) : range.start);
      if (values.back() >= range.limits.lower && values.back() <= range.limits.upper) continue;
      entry->refuse(fmt::format("has {}, outside the range [{}, {}]", values.back(),
                                range.limits.lower, range.limits.upper));
    }
  }
  table.refuse_unused("unless that value is in 'vary'");
  return values;
}

Design read_guess(Table table, const Setup& setup, const JobDesignRequest& request) {
  const VariedParts& varied = request.varied;
  table.allow_only({"probe", "amplitudes", "povm", "values"});
  if (table.keys().empty()) table.refuse("needs a probe, amplitudes, a povm or values");
  const auto find = [&](std::string_view key, bool varies) {
    return varies ? table.find(key) : std::nullopt;
  };
  Design guess;
  if (const auto probe = find("probe", varied.probe)) guess.probe = read_probe(*probe, setup);
  if (const auto pulse = find("amplitudes", varied.pulse)) guess.pulse = read_pulse(*pulse, setup);
  if (const auto povm = find("povm", varied.measurement)) {
    guess.povm = read_guessed_povm(*povm, setup, varied);
  }
  if (const auto values = find("values", !varied.values.empty())) {
    guess.values = read_guessed_values(values->table(), request);
  }
  table.refuse_unused("unless that part of the design is in 'vary'");
  return guess;
}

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

/// The keys that a varied value cannot go with.
void check_values_suit(Table& table, const Setup& setup, const JobDesignRequest& request,
                       bool is_mintime) {
  const VariedValues& values = request.values;
  for (const NamedValue& value : values.named) {
    const auto refuse_in = [&](std::string_view key, std::string_view cause) {
      if (!key_uses(setup, values.definitions, key, value.name)) return;
      table.at("vary").refuse(
          fmt::format("cannot hold '{}': it stands in {}, {}", value.name, key, cause));
    };
    if (is_mintime) refuse_in("time.duration", "which a 'mintime' task sets itself");
    if (builds_on_given_povm(request.varied)) {
      refuse_in("measurement.povm", "which is what this task rotates or combines");
    }
    const std::optional<Entry> weight = table.find("weight");
    if (weight && uses_name(*weight, value.name, values.definitions.movables)) {
      weight->refuse(fmt::format(
          "uses '{}', which is varied, but this key takes fixed numbers only", value.name));
    }
  }
}

}  // namespace

std::vector<std::string_view> design_request_keys() {
  std::vector<std::string_view> keys = search_option_keys();
  keys.insert(keys.end(), {"kind", "vary", "objective", "weight", "per_time", "measurement_type",
                           "outcomes", "guesses", "limit", "follow", "rounds", "subspace", "budget",
                           "ranges", "robust", "over"});
  return keys;
}

JobDesignRequest read_design_request(Table& table, const Setup& setup, bool needs_control) {
  const Model& model = setup.model;
  if (!setup.has_system || model.unknowns.empty()) {
    table.refuse("needs a [system] with at least one unknown");
  }
  JobDesignRequest request;
  VariedParts& varied = request.varied;
  std::vector<Entry> value_names;
  varied = read_varied_parts(table, setup, needs_control, value_names);
  varied.probe_region = read_probe_region(table, setup, varied.probe, value_names);
  request.objective.kind = read_objective_kind(table, model, varied);
  request.objective.weight = read_weight(table, std::ssize(model.unknowns), setup.nuisances);
  request.objective.nuisances = setup.nuisances;
  request.objective.is_rate = model.settles && request.objective.kind->counts_emission;
  request.objective.per_time = read_per_time(table, model);
  request.values = read_varied_values(value_names, table, setup, request.objective, varied);
  request.warnings = request.values.warnings;
  if (request.objective.lone_unknown()) settle_for_one_unknown(table, request);
  request.search = read_search_options(table);
  if (request.search.method->explores) read_rounds(table, setup, !needs_control, request.search);
  request.objective.diagonal_gradient = request.search.method->follows_diagonal;
  check_method_suits(table, model, request);

  if (varied.measurement) {
    read_measurement_type(table, setup, varied);
    add_varied_readout(setup, varied);
  }
  check_values_suit(table, setup, request, needs_control);
  const bool needs_povm =
      request.objective.kind->needs_povm && (!varied.measurement || builds_on_given_povm(varied));
  // Where there is no default measurement, say so before anything runs.
  if (needs_povm && meets_own_measurement(setup, varied)) job_measurement(setup);
  if (const auto limit = table.find("limit")) request.shows_limit = limit->flag();
  // A limit holds for one model, and other values make another.
  if (!varied.values.empty() || request.values.moving.robust) request.shows_limit = false;
  if (const auto guesses = table.find("guesses")) {
    for (const Entry& guess : guesses->list()) {
      request.guesses.push_back(read_guess(guess.table(), setup, request));
    }
  }
  return request;
}

std::string design_request_context(const DesignRequest& request) {
  const VariedParts& varied = request.varied;
  const auto type = kMeasurementTypeNames.at(static_cast<std::size_t>(varied.measurement_type));
  return fmt::format("with method '{}' and {}", request.search.method->name,
                     varied.measurement ? fmt::format("measurement_type '{}'", type)
                                        : "a measurement that is not varied");
}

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
