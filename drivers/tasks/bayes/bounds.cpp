#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "core/bayes/bounds_error.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/tasks/bayes/common.hpp"
#include "drivers/tasks/bayes/grid_cost.hpp"
#include "drivers/tasks/task_checkpoints.hpp"
#include "drivers/tasks/task_progress.hpp"
#include "parallel/grid.hpp"

namespace qestim::detail {
namespace {

using BayesKind = BayesQuantity::Kind;

std::vector<BayesQuantity> read_bayes_quantities(const Entry& list, Index unknowns) {
  std::vector<std::string_view> names;
  for (const BayesQuantity& known : bayes_quantities()) names.emplace_back(known.name);
  std::vector<BayesQuantity> quantities;
  for (const Entry& entry : list.list()) {
    const BayesQuantity& quantity = bayes_quantities()[entry.choice(names)];
    if (quantity.takes_one_unknown() && unknowns != 1) {
      entry.refuse(fmt::format("is '{}', which takes exactly one unknown", quantity.name));
    }
    if (std::ranges::count(quantities, quantity.name, &BayesQuantity::name) > 0) {
      entry.refuse(fmt::format("names '{}' a second time", quantity.name));
    }
    quantities.push_back(quantity);
  }
  if (quantities.empty()) list.refuse("is empty");
  return quantities;
}

std::vector<PointFunction> read_bias(const Entry& entry, Index all_unknowns,
                                     std::span<const Index> nuisances) {
  const std::vector<Index> wanted = wanted_unknowns(all_unknowns, nuisances);
  const Index unknowns = std::ssize(wanted);
  const std::vector<Entry> items = entry.is_list() ? entry.list() : std::vector{entry};
  if (std::ssize(items) != unknowns) {
    entry.refuse(fmt::format("needs an expression per unknown{}, which makes {}, not {}",
                             nuisances.empty() ? "" : " that is no nuisance", unknowns,
                             items.size()));
  }
  std::vector<PointFunction> functions(all_unknowns,
                                       [](std::span<const double>, std::span<double> jet) {
                                         std::ranges::fill(jet, 0);
                                         return true;
                                       });
  for (Index k = 0; k < unknowns; ++k) functions[wanted[k]] = read_point_function(items[k]);
  return functions;
}

/// A row per unknown, or a row per outcome where only that fits.
RealMatrix read_estimates(const Entry& entry, Index unknowns, const Detector& povm) {
  RealMatrix table = entry.real_matrix();
  // A table for counts may end anywhere.
  const Index outcomes = !povm.readout().counts_photons() ? povm.outcomes()
                         : table.rows() == unknowns       ? table.cols()
                                                          : table.rows();
  if (table.rows() == unknowns && table.cols() == outcomes) return table;
  if (table.cols() == unknowns && table.rows() == outcomes) return table.transpose();
  entry.refuse(
      fmt::format("is {} x {}, but needs a row per unknown and a column per outcome: {} x {}",
                  table.rows(), table.cols(), unknowns, outcomes));
}

std::string figure_in_words(const BayesQuantity& quantity, const Matrix& value) {
  if (value.size() == 1) return fmt::format("{} = {:.7g}", quantity.name, value(0, 0).real());
  const RealVector diagonal = value.diagonal().real();
  return fmt::format("{} has the diagonal {:.7g}", quantity.name, fmt::join(diagonal, ", "));
}

Json figure_as_json(const BayesQuantity& quantity, const Matrix& value) {
  if (!quantity.is_matrix()) return to_json(value(0, 0).real());
  return quantity.fisher == Fisher::kRld ? to_json(value) : to_json(RealMatrix(value.real()));
}

class BayesBoundsTask final : public Task {
 public:
  BayesBoundsTask(Table& table, const Setup& setup)
      : setup_(setup), prior_(require_prior(table, setup)) {
    const Index unknowns = prior_.grid().unknowns();
    request_.quantities = read_bayes_quantities(table.at("quantities"), unknowns);
    if (request_.wants({BayesKind::kType1, BayesKind::kType2, BayesKind::kType3})) {
      if (const auto bias = table.find("bias"))
        request_.bias = read_bias(*bias, unknowns, setup.nuisances);
    }
    if (request_.wants({BayesKind::kCostBound, BayesKind::kCost})) {
      request_.weight = read_weight(table, unknowns, setup.nuisances);
      request_.phase = read_periodic_unknown(table, setup);
    }
    request_.nuisances = setup.nuisances;
    if (request_.wants({BayesKind::kCost})) {
      require_outcomes(table, setup);
      read_estimator(table);
    }
    // An earlier task may yet change the measurement.
    if (request_.needs_povm() && &table == setup.tasks.data())
      (void)with_povm(current_detector(setup, {}));
    warnings_ = try_grid_ends(setup, request_.derivatives());
  }

  [[nodiscard]] WorkEstimate cost(int ranks) const override {
    return bayes_bounds_cost(setup_, request_, ranks);
  }

  Json run(const World& world, DesignState& state, TaskOutput& output) override {
    const Progress progress = task_progress(world, output);
    BayesRequest request;
    std::unique_ptr<StateFamily> family;
    world.together([&] {
      request =
          request_.needs_povm() ? with_povm(current_povm(setup_, state, world, output)) : request_;
      family = make_state_family(setup_, state, request.derivatives());
    });
    const CheckedBounds checked =
        checked_grid_bounds(prior_, *family, request, RankTeam(world, checkpoints_of(output)));
    const BayesFindings& findings = checked.findings;
    Json entry;
    world.together([&] {
      if (!world.is_master()) return;
      for (const std::string& warning : warnings_) output.warn(warning);
      for (const std::string& warning : findings.warnings) output.warn(warning);
      for (std::size_t k = 0; k < findings.values.size(); ++k) {
        const BayesQuantity& quantity = request.quantities[k];
        entry[quantity.name] = figure_as_json(quantity, findings.values[k]);
        output.summarise(figure_in_words(quantity, findings.values[k]));
      }
      report_estimator(findings.estimator, request.povm, entry, output);
      entry["initial_precision"] = findings.prior_deviations;
      report_grid_errors(checked.errors, entry, output);
      report_grid_step_error(setup_, state, request.derivatives(), entry, output);
    });
    return entry;
  }

 private:
  void read_estimator(Table& table) {
    const std::optional<Entry> entry = table.find("estimator");
    if (!entry) return;
    if (entry->is_text() && formula::is_name(entry->text()) &&
        !entry->scope().evaluator().definitions().values.contains(entry->text())) {
      request_.estimate_by_peak = entry->choice({"mean", "map"}) == 1;
    } else {
      (void)entry->real_matrix();
      estimates_ = entry;
    }
  }

  [[nodiscard]] BayesRequest with_povm(Detector povm) const {
    BayesRequest request = request_;
    if (estimates_) {
      request.estimator = read_estimates(*estimates_, prior_.grid().unknowns(), povm);
    }
    request.povm = std::move(povm);
    return request;
  }

  const Setup& setup_;
  const Prior& prior_;
  /// Without what depends on the measurement.
  BayesRequest request_;
  std::optional<Entry> estimates_;
  std::vector<std::string> warnings_;
};

}  // namespace

std::unique_ptr<Task> read_bayes_bounds_task(Table& table, const Setup& setup) {
  table.allow_only({"kind", "seed", "quantities", "bias", "estimator", "weight", "cost"});
  (void)table.find("seed");
  auto task = std::make_unique<BayesBoundsTask>(table, setup);
  table.refuse_unused("on the quantities that are asked for");
  return task;
}

}  // namespace qestim::detail
