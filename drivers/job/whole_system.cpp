// [system] and the tables that depend on it, in the order in which they must be read.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/model/inspection.hpp"
#include "core/model/sequence.hpp"
#include "core/operators/site_operators.hpp"
#include "drivers/entries/task_outline.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

/// A task that varies the probe can start from any, and the limits hold for every probe.
bool needs_given_probe(const JobNode& root) {
  const std::span<const JobNode> tasks = task_nodes(root);
  if (tasks.empty()) return true;
  if (tasks[0].find("vary") != nullptr) return !varies_probe(tasks[0]);
  const JobNode* const quantities = tasks[0].find("quantities");
  return quantities == nullptr || tasks.size() > 1 || quantities->items.empty() ||
         !std::ranges::all_of(quantities->items, names_limit);
}

StateJet uniform_probe(const Model& model) {
  const Index d = model.dimension;
  const Index count = model.symmetry ? model.symmetry->rows(0) : d;
  Matrix ket = Matrix::Constant(count, 1, 1 / std::sqrt(double(count)));
  if (model.symmetry) ket = Matrix(model.symmetry->basis_of(0) * ket);
  return {ket, std::vector<Matrix>(model.unknowns.size(), Matrix::Zero(d, 1))};
}

}  // namespace

void read_system(Table& job, Setup& setup) {
  Model& model = setup.model;
  Table system = job.at("system").table();
  const Entry sites = system.at("sites");
  model.dimension = dimension_of(setup.space);
  model.symmetry = symmetry_of(setup.space);

  const bool has_dynamics = system.find("hamiltonian") || system.find("decay") ||
                            system.find("noise") || job.find("control");
  if (model.sequence) {
    model.edit_equation();
    if (has_dynamics && model.sequence->waits().empty()) {
      setup.warnings.emplace_back(
          "time.sequence has no wait, so the hamiltonian, decay and noise never act");
    }
  } else if (has_dynamics) {
    model.edit_equation();
    if (!job.find("time") && !system.find("kraus")) {
      system.refuse("has dynamics, but the job lacks [time] and its duration");
    }
    if (!system.find("kraus")) (void)job.at("time").table().at("duration");
  } else if (job.find("time") && model.overhead == 0 &&
             std::ranges::none_of(task_nodes(sites.scope().document().root), needs_cycle)) {
    setup.warnings.emplace_back("[time] has no effect without a hamiltonian, decay or [control]");
  }
  read_evolution(system, setup);
  if (const std::optional<Entry> observed = system.find("observed"))
    apply_observed(*observed, setup);
  const bool has_probe =
      system.find("probe") || (!model.settles && needs_given_probe(sites.scope().document().root));
  if (has_probe) model.probe = read_probe(system.at("probe"), setup);
  if (!has_probe || model.settles) model.probe = uniform_probe(model);
  setup.design.probe = model.probe;
  setup.design.pulse.resize(0, 1);
  if (const std::optional<Entry> control = job.find("control"))
    read_control(control->table(), setup);
  if (model.settles) check_steady_state(job, setup);
  if (const std::optional<Entry> noise = system.find("noise"))
    require_hierarchy_fits(*noise, setup);
  read_measurement(sites, job.find("measurement"), setup);
  const std::optional<Entry> ensemble = job.find("ensemble");
  if (is_interferometer_job(sites.scope().document().root)) {
    if (ensemble) ensemble->refuse("has no meaning for 'mzi', whose interferometer is ideal");
    return;
  }
  const std::vector<Model> members =
      ensemble ? read_ensemble(*ensemble, setup) : std::vector<Model>();
  const std::vector<std::string> in_readout =
      job.find("measurement") ? unknowns_in_readout(job.at("measurement").table())
                              : std::vector<std::string>();
  for (std::size_t u = 0; u < model.unknowns.size(); ++u) {
    if (std::ranges::count(in_readout, model.unknowns[u]) > 0) continue;
    const auto matters_to = [u](const Model& member) { return has_effect(member, u); };
    if (ensemble && uses_name(*ensemble, model.unknowns[u])) continue;
    if (std::ranges::any_of(members, matters_to)) continue;
    // On a grid an unknown may matter everywhere but at its true value.
    if (has_effect(model, u) || has_effect_on_grid(setup, u)) continue;
    setup.warnings.push_back(fmt::format(
        "the unknown '{}' appears nowhere in the model, or has no effect at its true value{}",
        model.unknowns[u],
        model.probe.is_ket() ? ""
                             : " beyond eigenvalues of the probe that rounding has swallowed"));
  }
}

}  // namespace qestim::detail
