#include "drivers/tasks/design_request.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "core/operators/sic.hpp"
#include "drivers/tasks/search_options.hpp"

namespace qestim::detail {
namespace {

const std::vector<std::string_view> kMeasurementTypeNames = {"projective", "rotation",
                                                             "combination", "general"};

std::vector<Entry> varied_names(const Entry& vary) {
  return vary.is_text() ? std::vector{vary} : vary.list();
}

void check_probe_can_vary(const Entry& entry, const Model& model) {
  if (model.kind == Model::Kind::kProbeOnly) {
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

Freedom read_varied_parts(Table& table, const Setup& setup, bool needs_control) {
  Freedom freedom;
  freedom.bounds = setup.bounds;
  if (needs_control && setup.model.controls.empty()) {
    table.refuse("of kind 'mintime' needs a [control] table");
  }
  if (needs_control && !table.find("vary")) {
    freedom.pulse = true;
    return freedom;
  }
  const Entry vary = table.at("vary");
  const std::array parts = {&freedom.probe, &freedom.pulse, &freedom.measurement};
  const std::vector<Entry> names = varied_names(vary);
  if (names.empty()) vary.refuse("must name at least one of 'probe', 'control' and 'measurement'");
  for (const Entry& name : names) {
    bool* part = parts.at(name.choice({"probe", "control", "measurement"}));
    if (*part) name.refuse(fmt::format("repeats '{}'", name.text()));
    *part = true;
    if (part == &freedom.probe) check_probe_can_vary(name, setup.model);
    if (part == &freedom.pulse && setup.model.controls.empty()) {
      name.refuse("cannot be 'control': the job has no [control] table");
    }
  }
  if (needs_control && !freedom.pulse) vary.refuse("must hold 'control' in a 'mintime' task");
  return freedom;
}

ObjectiveKind read_objective_kind(Table& table, const Model& model, const Freedom& freedom) {
  const auto entry = table.find("objective");
  if (!entry) return freedom.measurement ? ObjectiveKind::kCfim : ObjectiveKind::kQfim;
  const auto kind = static_cast<ObjectiveKind>(
      entry->choice({"qfim", "qfim_rld", "qfim_lld", "cfim", "holevo", "nagaoka_hayashi"}));
  if (freedom.measurement && kind != ObjectiveKind::kCfim) {
    entry->refuse(fmt::format(
        "must be 'cfim' when the measurement varies: '{}' does not depend on the measurement",
        entry->text()));
  }
  const bool is_unitary =
      model.kind == Model::Kind::kKraus ? model.kraus.size() == 1 : model.decay.empty();
  if ((kind == ObjectiveKind::kQfimRld || kind == ObjectiveKind::kQfimLld) && is_unitary &&
      (freedom.probe || model.probe.is_ket())) {
    entry->refuse(fmt::format(
        "'{}' does not exist for a pure state, and this model has no noise to mix it; use 'qfim'",
        entry->text()));
  }
  return kind;
}

bool is_fisher_information(ObjectiveKind kind) {
  return kind != ObjectiveKind::kHolevo && kind != ObjectiveKind::kNagaokaHayashi;
}

/// For one unknown the objective is always an information.
void settle_for_one_unknown(Table& table, DesignRequest& request) {
  if (!is_fisher_information(request.objective.kind)) {
    request.objective.kind = ObjectiveKind::kQfim;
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
  const Freedom& freedom = request.freedom;
  const std::size_t unknowns = model.unknowns.size();
  if (request.search.method == Method::Grape && !is_fisher_information(request.objective.kind)) {
    table.at("method").refuse(
        "'grape' follows the diagonal of a Fisher matrix, and this objective has none; use "
        "'auto-grape'");
  }
  if (request.search.method != Method::Ri) return;
  const Entry method = table.at("method");
  if (!freedom.probe || freedom.pulse || freedom.measurement) {
    method.refuse("'ri' finds the best probe for a fixed channel; it needs vary = [\"probe\"]");
  }
  if (request.objective.kind != ObjectiveKind::kQfim) {
    method.refuse("'ri' rests on the variational form of the QFI; it needs objective = \"qfim\"");
  }
  if (unknowns > 1) {
    method.refuse(fmt::format("'ri' is for one unknown, and the system has {}", unknowns));
  }
}

/// Whether this task is sure to meet the job's own measurement, as no other one varies it.
bool meets_own_measurement(const Setup& setup, const Freedom& freedom) {
  const auto varies_measurement = [](Table task) {
    const auto vary = task.find("vary");
    return vary && std::ranges::any_of(varied_names(*vary), [](const Entry& name) {
             return name.is_text() && name.text() == "measurement";
           });
  };
  return std::ranges::count_if(setup.tasks, varies_measurement) <= (freedom.measurement ? 1 : 0);
}

Povm job_measurement(const Setup& setup) {
  return setup.design.povm.empty() ? setup.measurement() : setup.design.povm;
}

void read_measurement_type(Table& table, const Setup& setup, Freedom& freedom) {
  constexpr std::int64_t kMostOutcomes = 1'000'000;
  const Index dimension = setup.model.dimension;
  if (const auto type = table.find("measurement_type")) {
    freedom.measurement_type = static_cast<MeasurementType>(type->choice(kMeasurementTypeNames));
  }
  if (freedom.measurement_type == MeasurementType::kGeneral) {
    const auto outcomes = table.find("outcomes");
    freedom.outcomes = outcomes                  ? outcomes->integer(2, kMostOutcomes)
                       : setup.measurement_given ? static_cast<Index>(job_measurement(setup).size())
                                                 : dimension * dimension;
  }
  if (freedom.measurement_type == MeasurementType::kCombination) {
    const Entry outcomes = table.at("outcomes");
    freedom.outcomes = outcomes.integer(2, kMostOutcomes);
    if (!meets_own_measurement(setup, freedom)) return;
    const auto given = static_cast<Index>(job_measurement(setup).size());
    if (freedom.outcomes > given) {
      outcomes.refuse(fmt::format("is {}, but the measurement to combine has only {}",
                                  freedom.outcomes, given));
    }
  }
}

bool builds_on_given_povm(const Freedom& freedom) {
  return freedom.measurement && (freedom.measurement_type == MeasurementType::kRotation ||
                                 freedom.measurement_type == MeasurementType::kCombination);
}

std::string family_in_words(const Freedom& freedom) {
  switch (freedom.measurement_type) {
    case MeasurementType::kProjective:
      return "a projective measurement";
    case MeasurementType::kRotation:
      return "a rotation of the given measurement";
    case MeasurementType::kCombination:
      return fmt::format("a combination of the given measurement with {} outcomes",
                         freedom.outcomes);
    case MeasurementType::kGeneral:
      break;
  }
  return fmt::format("a measurement with at most {} outcomes", freedom.outcomes);
}

Povm read_guessed_povm(const Entry& entry, const Setup& setup, const Freedom& freedom) {
  Povm povm = read_povm(entry, setup);
  const bool needs_given = builds_on_given_povm(freedom);
  if (needs_given && !meets_own_measurement(setup, freedom)) return povm;
  const auto family =
      make_measurement_family(freedom.measurement_type, setup.model.dimension,
                              needs_given ? job_measurement(setup) : Povm{}, freedom.outcomes);
  if (!family->encode(povm)) entry.refuse("is not " + family_in_words(freedom));
  return povm;
}

Design read_guess(Table table, const Setup& setup, const Freedom& freedom) {
  table.allow_only({"probe", "amplitudes", "povm"});
  if (table.keys().empty()) table.refuse("needs a probe, amplitudes or a povm");
  const auto find = [&](std::string_view key, bool varies) {
    return varies ? table.find(key) : std::nullopt;
  };
  Design guess;
  if (const auto probe = find("probe", freedom.probe)) guess.probe = read_probe(*probe, setup);
  if (const auto pulse = find("amplitudes", freedom.pulse)) guess.pulse = read_pulse(*pulse, setup);
  if (const auto povm = find("povm", freedom.measurement)) {
    guess.povm = read_guessed_povm(*povm, setup, freedom);
  }
  table.refuse_unused("unless that part of the design is in 'vary'");
  return guess;
}

/// The measurement to hold fixed, or to start from; empty where there is no need of one.
Povm present_measurement(const DesignRequest& request, const Setup& setup,
                         const DesignState& state) {
  const Freedom& freedom = request.freedom;
  if (!state.design.povm.empty() || request.objective.kind != ObjectiveKind::kCfim) {
    return state.design.povm;
  }
  const Index dimension = setup.model.dimension;
  const bool holds_sic =
      freedom.outcomes >= dimension * dimension && dimension <= largest_sic_dimension();
  const bool is_needed =
      !freedom.measurement || builds_on_given_povm(freedom) || setup.measurement_given || holds_sic;
  return is_needed ? setup.measurement() : Povm{};
}

/// Combining an earlier combination into as many outcomes could change nothing, so such a task
/// goes back to the job's own elements.
Povm povm_to_build_on(const Freedom& freedom, const Setup& setup, const Povm& present) {
  if (freedom.measurement_type != MeasurementType::kCombination ||
      static_cast<Index>(present.size()) != freedom.outcomes) {
    return present;
  }
  const Index dimension = setup.model.dimension;
  if (!setup.measurement_given && dimension > largest_sic_dimension()) return present;
  Povm own = job_measurement(setup);
  const auto family =
      make_measurement_family(freedom.measurement_type, dimension, own, freedom.outcomes);
  return family->encode(present) ? own : present;
}

std::string guessed_measurement_in_words(std::size_t guess) {
  return guess == 0 ? "the present measurement" : fmt::format("the povm of guesses[{}]", guess - 1);
}

bool is_sharp(const Povm& povm) {
  // A POVM element is a projector just if its eigenvalues sum to their squares.
  return std::ranges::all_of(povm, [](const Matrix& element) {
    return element.trace().real() - element.squaredNorm() < 1e-6;
  });
}

/// Of each guess whose measurement the search does not start from as it stands.
void warn_of_changed_measurements(const DesignRequest& request, const Povm& present,
                                  DesignStart& start) {
  const MeasurementType type = start.freedom.measurement_type;
  for (std::size_t guess = 0; guess <= request.guesses.size(); ++guess) {
    // What is to be combined is not meant as a guess.
    if (guess == 0 && type == MeasurementType::kCombination) continue;
    const bool is_misfit = std::ranges::count(start.guesses.misfits, guess) > 0;
    const bool is_sharpened = type == MeasurementType::kProjective &&
                              !is_sharp(guess == 0 ? present : request.guesses[guess - 1].povm);
    if (!is_misfit && !is_sharpened) continue;
    start.warnings.push_back(fmt::format(
        "{} is not {}, so the search {}{}", guessed_measurement_in_words(guess),
        family_in_words(start.freedom),
        is_misfit ? "does not start from it" : "starts from the projectors on its eigenbasis",
        guess == 0 ? ", and initial_objective is not its value" : ""));
  }
}

}  // namespace

std::vector<std::string_view> design_request_keys() {
  std::vector<std::string_view> keys = search_option_keys();
  keys.insert(keys.end(),
              {"kind", "vary", "objective", "weight", "measurement_type", "outcomes", "guesses"});
  return keys;
}

DesignRequest read_design_request(Table& table, const Setup& setup, bool needs_control) {
  const Model& model = setup.model;
  if (!setup.has_system || model.unknowns.empty()) {
    table.refuse("needs a [system] with at least one unknown");
  }
  DesignRequest request;
  Freedom& freedom = request.freedom;
  freedom = read_varied_parts(table, setup, needs_control);
  request.objective.kind = read_objective_kind(table, model, freedom);
  request.objective.weight = read_weight(table, static_cast<Index>(model.unknowns.size()));
  if (model.unknowns.size() == 1) settle_for_one_unknown(table, request);
  request.search = read_search_options(table);
  request.objective.diagonal_gradient = request.search.method == Method::Grape;
  check_method_suits(table, model, request);

  if (freedom.measurement) read_measurement_type(table, setup, freedom);
  const bool needs_povm = request.objective.kind == ObjectiveKind::kCfim &&
                          (!freedom.measurement || builds_on_given_povm(freedom));
  // Where there is no default measurement, say so before anything runs.
  if (needs_povm && meets_own_measurement(setup, freedom)) job_measurement(setup);
  if (const auto guesses = table.find("guesses")) {
    for (const Entry& guess : guesses->list()) {
      request.guesses.push_back(read_guess(guess.table(), setup, freedom));
    }
  }
  return request;
}

std::string design_request_context(const DesignRequest& request) {
  const Freedom& freedom = request.freedom;
  const auto type = kMeasurementTypeNames.at(static_cast<std::size_t>(freedom.measurement_type));
  return fmt::format("with method '{}' and {}", method_name(request.search.method),
                     freedom.measurement ? fmt::format("measurement_type '{}'", type)
                                         : "a measurement that is not varied");
}

DesignStart design_start(const DesignRequest& request, const Setup& setup,
                         const DesignState& state) {
  DesignStart start{request.freedom, {}, request.warnings};
  Design design = state.design;
  design.povm = present_measurement(request, setup, state);
  if (builds_on_given_povm(start.freedom)) {
    start.freedom.given_povm = povm_to_build_on(start.freedom, setup, design.povm);
  }
  const DesignSpace designs(setup.model, start.freedom, std::move(design));
  start.guesses = first_guesses(designs, request.guesses, request.search.seed);

  if (start.freedom.measurement) warn_of_changed_measurements(request, designs.fixed().povm, start);
  const std::optional<int> population = request.search.population;
  if (population && *population < std::ssize(start.guesses.points)) {
    start.warnings.push_back(
        fmt::format("the population grows from {} to {}, to hold every first guess", *population,
                    start.guesses.points.size()));
  }
  return start;
}

}  // namespace qestim::detail
