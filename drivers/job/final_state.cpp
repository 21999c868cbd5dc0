// Which state is measured: that of the observed sites, and the steady one.

#include <fmt/format.h>

#include <algorithm>

#include <array>
#include "core/emission/lifted_model.hpp"
#include "core/model/scales.hpp"
#include "core/operators/site_operators.hpp"
#include "drivers/entries/task_outline.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

/// A small system is tried at once. A larger one fails in the same words when it runs.
void require_unique_steady_state(const Entry& duration, const Setup& setup) {
  constexpr Index kMostLevelsTried = 16;
  const Model& model = setup.model;
  const JobNode& root = duration.scope().document().root;
  if (model.dimension > kMostLevelsTried || model.has_noise() || root.find("ensemble") != nullptr ||
      std::ranges::none_of(task_nodes(root), runs_at_true_values)) {
    return;
  }
  try {
    (void)make_propagator(model, {})->final_state(setup.design);
  } catch (const RunError& error) {
    duration.refuse(fmt::format("is inf, but {}", error.what()));
  }
}

}  // namespace

std::vector<std::size_t> read_observed(const Entry& list, const Space& space) {
  const Index count = number_of_site(space, space.size());
  std::vector<std::size_t> sites;
  for (const Entry& entry : list.list()) {
    const auto site = static_cast<std::size_t>(entry.integer(0, count - 1));
    if (std::ranges::count(sites, site) > 0)
      entry.refuse(fmt::format("names site {} a second time", site));
    if (!sites.empty() && site < sites.back()) {
      entry.refuse("is out of order: list the sites rising, as the reduced state has them");
    }
    sites.push_back(site);
  }
  if (sites.empty()) list.refuse("is empty");
  if (std::ssize(sites) == count) sites.clear();
  return sites;
}

void apply_observed(const Entry& list, Setup& setup) {
  Model& model = setup.model;
  const std::vector<std::size_t>& sites = list.scope().evaluator().definitions().observed;
  if (sites.empty()) return;
  if (model.final_dimension() != model.dimension) {
    list.refuse("names sites, but the Kraus operators lead to another space");
  }
  Observed& observed = model.observed;
  std::vector<Index> counts(setup.space.size());
  for (const std::size_t number : sites) ++counts[place_of_number(setup.space, Index(number))];
  std::array<Index, 2> beside{1, 1};
  std::optional<Site> qubits;
  for (std::size_t k = 0; k < counts.size(); ++k) {
    const Site& site = setup.space[k];
    observed.levels.push_back(site.levels);
    if (counts[k] > 0 || site.qubits > 0) observed.sites.push_back(k);
    if (site.qubits > 0) {
      observed.site_of_qubits = k;
      qubits = identical_qubits(counts[k], site.blocks);
    } else if (counts[k] > 0) {
      beside[qubits ? 1 : 0] *= site.levels;
    }
  }
  if (!qubits) return;
  observed.symmetry =
      std::make_shared<SpinBlocks>(qubits->qubits, qubits->blocks, beside[0], beside[1]);
}

void check_steady_state(Table& job, Setup& setup) {
  Model& model = setup.model;
  const Entry duration = job.at("time").table().at("duration");
  const auto refuse = [&](std::string_view cause) {
    duration.refuse(fmt::format("is inf, for the steady state, but {}", cause));
  };
  if (model.has_channel() || model.is_probe_only())
    refuse("the system has no hamiltonian or decay");
  // A value that moves may switch such a term on.
  for (const char* name : {"system", "control"}) {
    const std::optional<Entry> table = job.find(name);
    if (table && !duration.scope().evaluator().definitions().values.contains("t") &&
        uses_name(*table, "t")) {
      refuse(fmt::format("[{}] holds the time t; go to a rotating frame, or give a finite duration",
                         name));
    }
  }
  if (!model.spectra().empty())
    refuse("noise with a spectrum has none; give it a deviation and a correlation_time");
  if (model.segments > 1) refuse("the controls change in time; set control.segments = 1");
  if (const double rate = derivative_sizes(model, setup.design).decay_rate; rate > 0)
    model.duration = 1 / rate;
  require_unique_steady_state(duration, setup);
}

std::string obstacle_to_emission(const Model& model, bool is_probe_pure) {
  if (!model.has_dynamics()) return "needs a hamiltonian or decay";
  if (model.observed)
    return "takes the whole system with its light, and cannot go with system.observed";
  if (model.ensemble) return "is for a pure state of system and light, and [ensemble] mixes that";
  if (model.has_noise()) return "counts what the decay emits, and system.noise emits nothing";
  if (!is_probe_pure && !model.settles) return "needs a probe that is a ket";
  try {
    (void)lifted_model(model, emission_units(model));
  } catch (const InvalidValues& error) {
    return fmt::format("has no value: {}", error.what());
  }
  return {};
}

}  // namespace qestim::detail
