#include "drivers/tasks/design/request.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "drivers/tasks/design/prior_objective.hpp"
#include "drivers/tasks/design/probe_limits.hpp"
#include "drivers/tasks/design/varied_measurement.hpp"
#include "drivers/tasks/search_options.hpp"

namespace qestim::detail {
namespace {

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
        "must be '{}' when the measurement varies: '{}' does not depend on the measurement",
        kind.is_bayesian ? "bayes_cost" : "cfim", kind.name));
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
                           "ranges", "robust", "over", "cost"});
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
  check_prior_keys(table, setup, *request.objective.kind, needs_control);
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
  if (request.objective.kind->is_bayesian) read_prior_objective(table, setup, request);
  return request;
}

std::string design_request_context(const DesignRequest& request) {
  const VariedParts& varied = request.varied;
  const std::string_view type = measurement_type_name(varied.measurement_type);
  return fmt::format("with method '{}' and {}", request.search.method->name,
                     varied.measurement ? fmt::format("measurement_type '{}'", type)
                                        : "a measurement that is not varied");
}

}  // namespace qestim::detail
