#include "drivers/tasks/evaluate/request.hpp"

#include <fmt/format.h>

#include <array>

#include "core/bounds/model_limits.hpp"
#include "drivers/entries/scope.hpp"
#include "drivers/entries/task_outline.hpp"

namespace qestim::detail {
namespace {

using Form = QuantityForm;

/// In the order of `Quantity`.
constexpr std::array<std::pair<std::string_view, Form>, 19> kQuantities{{
    {"qfim", Form::kRealMatrix},
    {"qfim_rld", Form::kComplexMatrix},
    {"qfim_lld", Form::kComplexMatrix},
    {"emission_qfim", Form::kRealMatrix},
    {"cfim", Form::kRealMatrix},
    {"qcrb", Form::kBound},
    {"ccrb", Form::kBound},
    {"holevo", Form::kBound},
    {"nagaoka_hayashi", Form::kBound},
    {"sensitivity", Form::kSensitivities},
    {"quantum_sensitivity", Form::kSensitivities},
    {"squeezing_ku", Form::kSqueezing},
    {"squeezing_wineland", Form::kSqueezing},
    {"channel_limit", Form::kLimit},
    {"control_limit", Form::kLimit},
    {"state", Form::kFile},
    {"sld", Form::kFile},
    {"rld", Form::kFile},
    {"lld", Form::kFile},
}};

std::string obstacle_in_source(Quantity quantity, const GivenSource& given) {
  using enum Quantity;
  if (given.quantum_fisher && quantity != kQfim && quantity != kQcrb &&
      quantity != kQuantumSensitivity) {
    return "cannot be had from a Gaussian state, which gives 'qfim' and 'qcrb', and with a [time] "
           "'quantum_sensitivity'";
  }
  if (given.classical_fisher && quantity != kCfim && quantity != kCcrb &&
      quantity != kSensitivity) {
    return fmt::format(
        "cannot be had from '{}', which gives 'cfim' and 'ccrb', and with a [time] 'sensitivity'",
        given.key);
  }
  return is_of_the_model(quantity) ? "needs a [system] that evolves" : "";
}

std::string obstacle_to_limit(Quantity quantity, const EvaluateRequest& request,
                              const Model& model) {
  if (model.settles) return "holds for every probe, on which a steady state does not depend";
  if (model.symmetry) {
    return "ranges over all probes, also those that tell the qubits apart, and so cannot go with "
           "system.symmetry";
  }
  if (request.wanted().size() != 1) return "takes exactly one unknown, beside any nuisances";
  if (quantity == Quantity::kControlLimit)
    return obstacle_to_control_limit(model.with_lone_unknown(request.wanted()[0]));
  return model.is_probe_only() ? "needs Kraus operators or dynamics" : "";
}

/// Why the job cannot give this quantity; empty if it can.
std::string obstacle_to(Quantity quantity, const EvaluateRequest& request, const Model& model) {
  if (request.given) {
    if (std::string cause = obstacle_in_source(quantity, *request.given); !cause.empty()) {
      return cause;
    }
  }
  if (form_of(quantity) == Form::kLimit) return obstacle_to_limit(quantity, request, model);
  if (quantity == Quantity::kEmissionQfim) {
    if (request.moving.robust) return "is not given for the members of 'robust'; use [sweep]";
    if (std::string cause = obstacle_to_emission(model, model.probe.is_ket()); !cause.empty())
      return cause;
  }
  if (form_of(quantity) == Form::kSensitivities && model.settles)
    return "has no meaning for a steady state";
  if (form_of(quantity) == Form::kSensitivities && !(model.cycle() > 0))
    return "needs a [time] with a duration or an overhead";
  if (form_of(quantity) == Form::kSqueezing) {
    if (!model.observed && model.final_dimension() != model.dimension)
      return "needs spins, but the Kraus operators lead to another space";
    const bool has_spin = std::ranges::count(request.space, Site::Kind::kSpin, &Site::kind) > 0;
    return has_spin ? "" : "needs a site that is a spin or a qubit";
  }
  return request.unknowns.empty() && quantity != Quantity::kState ? "needs system.unknowns" : "";
}

Quantity read_quantity(const Entry& entry, const EvaluateRequest& request, const Model& model) {
  std::vector<std::string_view> names(kQuantities.size());
  std::ranges::transform(kQuantities, names.begin(), [](const auto& row) { return row.first; });
  const auto quantity = static_cast<Quantity>(entry.choice(names));
  if (form_of(quantity) == QuantityForm::kLimit && (model.ensemble || request.moving.robust)) {
    entry.refuse(fmt::format("is '{}', which holds for one model, and not for the members of {}",
                             name_of(quantity), model.ensemble ? "[ensemble]" : "'robust'"));
  }
  if (const std::string cause = obstacle_to(quantity, request, model); !cause.empty()) {
    entry.refuse(fmt::format("is '{}', which {}", name_of(quantity), cause));
  }
  return quantity;
}

void read_quantities(const Entry& list, EvaluateRequest& request, const Model& model) {
  for (const Entry& entry : list.list()) {
    const Quantity quantity = read_quantity(entry, request, model);
    if (std::ranges::count(request.quantities, quantity) > 0) {
      entry.refuse(fmt::format("repeats '{}'", name_of(quantity)));
    }
    request.quantities.push_back(quantity);
  }
  if (request.quantities.empty()) list.refuse("is empty");
}

void require_evolution(const Entry& entry, const EvaluateRequest& request, const Model& model) {
  if (model.settles) entry.refuse("needs a finite time.duration");
  if (request.given || !model.evolves()) {
    entry.refuse("needs a system that evolves in time, under a hamiltonian or decay");
  }
}

Target read_target(const Entry& entry, const EvaluateRequest& request, const Model& model) {
  require_evolution(entry, request, model);
  Table table = entry.table();
  table.allow_only({"quantity", "value"});
  const Entry name = table.at("quantity");
  const Quantity quantity = read_quantity(name, request, model);
  const Form form = form_of(quantity);
  if (form == Form::kFile) name.refuse("must be a number, not an operator");
  if ((form == Form::kRealMatrix || form == Form::kComplexMatrix) && request.unknowns.size() > 1) {
    name.refuse("is a matrix for several unknowns; take a bound, such as 'qcrb'");
  }
  if (form == Form::kSensitivities && request.wanted().size() > 1)
    name.refuse("is a list for several unknowns; take a bound, or make the others nuisances");
  const Entry value = table.at("value");
  if (value.number() < 0) value.refuse("must not be negative");
  return {quantity, value.number()};
}

void read_times(const Entry& times, EvaluateRequest& request, const Model& model) {
  request.trace = times.choice({"final", "all"}) == 1;
  if (!request.trace) return;
  require_evolution(times, request, model);
  if (std::ranges::all_of(request.quantities, [](auto q) { return form_of(q) == Form::kFile; })) {
    times.refuse("has no effect on operators, which are stored for the final time only");
  }
}

/// The keys that matter to some quantities only.
void read_details(Table& table, EvaluateRequest& request, const Model& model) {
  using enum Quantity;
  if (request.wants({kQcrb, kCcrb, kHolevo, kNagaokaHayashi})) {
    request.weight = read_weight(table, std::ssize(request.unknowns), request.nuisances);
  }
  if (request.wants_classical() || request.wants_quantum() ||
      request.wants({kQfimRld, kQfimLld, kEmissionQfim, kChannelLimit, kControlLimit})) {
    request.per_time = read_per_time(table, model);
  }
  if (request.wants({kChannelLimit})) {
    if (const auto uses = table.find("uses")) request.uses = uses->integer(1, 1'000'000'000'000);
  }
  if (request.wants({kSld, kRld, kLld})) {
    const auto basis = table.find("basis");
    if (basis && basis->choice({"original", "eigen"}) == 1) request.basis = Basis::kEigen;
  }
}

}  // namespace

std::string name_of(Quantity quantity) {
  return std::string(kQuantities[static_cast<std::size_t>(quantity)].first);
}

QuantityForm form_of(Quantity quantity) {
  return kQuantities[static_cast<std::size_t>(quantity)].second;
}

bool is_of_the_model(Quantity quantity) {
  return form_of(quantity) == Form::kLimit || quantity == Quantity::kEmissionQfim;
}

bool EvaluateRequest::wants(std::initializer_list<Quantity> any) const {
  return std::ranges::any_of(any, [this](Quantity quantity) {
    return std::ranges::count(quantities, quantity) > 0 || (target && target->quantity == quantity);
  });
}

bool EvaluateRequest::wants_classical() const {
  return wants({Quantity::kCfim, Quantity::kCcrb, Quantity::kSensitivity});
}

bool EvaluateRequest::wants_quantum() const {
  using enum Quantity;
  return wants({kQfim, kQcrb, kHolevo, kNagaokaHayashi, kQuantumSensitivity});
}

std::optional<Quantity> EvaluateRequest::fisher_of_precision() const {
  using enum Quantity;
  const auto has = [&](std::initializer_list<Quantity> any) {
    return std::ranges::find_first_of(quantities, any) != quantities.end();
  };
  if (has({kQfim, kQcrb, kHolevo, kNagaokaHayashi, kQuantumSensitivity})) return kQfim;
  return has({kCfim, kCcrb, kSensitivity}) ? std::optional(kCfim) : std::nullopt;
}

EvaluateRequest read_evaluate_request(Table& table, const Setup& setup) {
  table.allow_only({"kind", "seed", "quantities", "weight", "per_time", "times", "target", "uses",
                    "basis", "bloch", "gaussian", "probabilities", "data", "robust", "over"});
  EvaluateRequest request;
  request.given = read_given_source(table, setup);
  request.unknowns = request.given ? request.given->unknowns : setup.model.unknowns;
  request.nuisances = setup.nuisances;
  if (const std::optional<RobustWish> robust = read_robust_wish(table)) {
    if (request.given) {
      robust->members.refuse(
          fmt::format("needs the job's system, in place of '{}'", request.given->key));
    }
    request.moving = read_moving_job(setup, setup.scope->evaluator().definitions(), robust);
  }
  request.space = setup.observed_space();
  if (request.given && request.given->state) {
    request.space = {Site{Site::Kind::kSpin, request.given->state->rho.rows()}};
  }
  if (const auto target = table.find("target")) {
    request.target = read_target(*target, request, setup.model);
  }
  if (request.target && !table.find("quantities")) {
    request.quantities = {request.target->quantity};
  } else {
    read_quantities(table.at("quantities"), request, setup.model);
  }
  if (const auto times = table.find("times")) read_times(*times, request, setup.model);
  read_details(table, request, setup.model);
  const auto earlier = task_nodes(setup.scope->document().root).first(&table - setup.tasks.data());
  if (request.wants_classical() && !request.given &&
      std::ranges::none_of(earlier, chooses_measurement)) {
    require_own_readout_fits(setup);
  }
  (void)table.find("seed");
  table.refuse_unused("on these quantities");
  return request;
}

}  // namespace qestim::detail
