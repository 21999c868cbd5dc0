#include <fmt/core.h>

#include <cmath>

#include "drivers/tasks/design_plan.hpp"
#include "drivers/tasks/design_search.hpp"
#include "drivers/tasks/design_summary.hpp"

namespace qestim::detail {
namespace {

class OptimizeTask final : public Task {
 public:
  OptimizeTask(DesignRequest request, const Setup& setup)
      : request_(std::move(request)), setup_(setup) {}

  [[nodiscard]] TaskCost cost(int ranks) const override {
    return design_search_cost(request_, setup_, ranks, 1);
  }

  Json run(const World& world, DesignState& state, TaskOutput& output) override {
    Model model = setup_.model;
    model.duration = state.duration.value_or(model.duration);
    DesignSearch search(world, setup_, request_, state, output);
    const Design& first = search.first().design;
    const double initial_loss = search.loss_of(model, first);
    FoundDesign best = search.run(model, request_.search, search.first().points, {});
    if (initial_loss < best.loss) {
      best.design = first;
      best.loss = initial_loss;
    }
    search.adopt(best.design, state);

    Json entry;
    world.together([&] {
      if (!world.is_master()) return;
      entry["objective"] = to_json(search.figure(best.loss));
      entry["initial_objective"] = to_json(search.figure(initial_loss));
      search.write_record(entry);
      entry["stop"] = best.stop;
      report(model, search, initial_loss, best, output);
    });
    return entry;
  }

 private:
  void report(const Model& model, const DesignSearch& search, double initial_loss,
              const FoundDesign& best, TaskOutput& output) const {
    const std::string name = objective_in_words(request_.objective.kind, model);
    const double figure = search.figure(best.loss);
    output.summarise(fmt::format("{}: {:.7g} -> {:.7g} by {} ({})", name,
                                 search.figure(initial_loss), figure,
                                 method_name(request_.search.method), best.stop));
    summarise_precision(request_, model, setup_.solver, &search.first().design, best.design,
                        output);
    if (best.loss == 0 || !std::isfinite(best.loss)) {
      output.warn(fmt::format("the {} of the best design found is still {}: {}", name,
                              figure == 0 ? "zero" : "infinite",
                              advice_on_no_information(request_, model, best.design)));
    } else {
      warn_of_rounding(request_, model, setup_.solver, best.design, output);
      summarise_limit(request_, model, setup_.solver, best.design, figure, output);
    }
    if (request_.freedom.probe && !best.design.probe.is_ket()) {
      output.warn("no pure probe was found that beats the mixed first guess, so that is kept");
    }
  }

  DesignRequest request_;
  const Setup& setup_;
};

}  // namespace

std::unique_ptr<Task> read_optimize_task(Table& table, const Setup& setup) {
  table.allow_only(design_request_keys());
  DesignRequest request = read_design_request(table, setup, false);
  table.refuse_unused(design_request_context(request));
  return std::make_unique<OptimizeTask>(std::move(request), setup);
}

}  // namespace qestim::detail
