#include <fmt/format.h>

#include <cmath>

#include "drivers/tasks/design/prior_summary.hpp"
#include "drivers/tasks/design/recorded_search.hpp"
#include "drivers/tasks/design/summary.hpp"
#include "drivers/tasks/noise_report.hpp"
#include "drivers/tasks/state_report.hpp"
#include "drivers/tasks/step_report.hpp"

namespace qestim::detail {
namespace {

class OptimizeTask final : public Task {
 public:
  OptimizeTask(JobDesignRequest request, const Setup& setup)
      : request_(std::move(request)), setup_(setup) {}

  [[nodiscard]] WorkEstimate cost(int ranks) const override {
    WorkEstimate cost = design_task_cost(request_, setup_, ranks, 1);
    if (request_.objective.bayes) add_cost_of_prior_errors(request_, setup_, ranks, cost);
    return cost;
  }

  [[nodiscard]] FollowedParts followed_parts() const override {
    return followed_parts_of(request_);
  }
  void follow() override { request_.search.is_warm = true; }

  Json run(const World& world, DesignState& state, TaskOutput& output) override {
    const Model model = design_model(request_, setup_, state);
    RecordedSearch search(world, setup_, request_, state, output);
    search.save_end();
    const Design& first = search.own_design();
    const double initial_loss = search.recorded_loss(model, first);
    const auto or_first = [&](FoundDesign found) {
      if (initial_loss < found.loss) {
        // The search's own score of that guess may differ in the last digits.
        const Agreement agreement =
            agrees(found.loss, initial_loss) ? found.agreement : Agreement{};
        found = {{}, first, initial_loss, found.stop, agreement};
      }
      return found;
    };
    const auto entry_of = [&](const FoundDesign& found) {
      Json entry = {{"objective", to_json(search.figure(found.loss))},
                    {"initial_objective", to_json(search.figure(initial_loss))}};
      if (request_.search.rounds > 1) entry["rounds"] = search.rounds().done();
      search.write_record(entry);
      return entry;
    };
    show_at_checkpoints(output, [&](DesignState& so_far) {
      const FoundDesign found = or_first(search.best_so_far().value());
      search.adopt(found.design, so_far);
      Json entry = entry_of(found);
      record_precision_so_far(request_, setup_, model, so_far, &first, found.design, entry);
      return entry;
    });
    const FoundDesign searched = search.run(model, request_.search, search.first().points, {});
    const FoundDesign best = or_first(searched);
    search.adopt(best.design, state);

    Json entry;
    world.together([&] {
      if (!world.is_master()) return;
      entry = entry_of(best);
      entry["stop"] = best.stop;
      if (request_.objective.bayes) {
        report_over_prior(model, search, initial_loss, best, entry, output);
      } else {
        report(model, state, search, initial_loss, best, entry, output);
      }
      if (request_.varied.probe && !best.design.probe.is_ket()) {
        output.warn("no pure probe was found that beats the mixed first guess, so that is kept");
      }
      if (!state.followed || agrees(searched.loss, best.loss)) return;
      output.warn(
          "the job's own design is kept, as it beats all that lies near that of the point before; "
          "search this point without 'follow'");
    });
    if (request_.objective.bayes) {
      report_prior_errors(world, request_, setup_, state, best.loss, entry, output);
    }
    return entry;
  }

 private:
  void summarise_rounds(const SearchRounds& rounds, Json& entry, TaskOutput& output) const {
    entry["best_round"] = rounds.best_round();
    output.summarise(
        fmt::format("{} round{}{}; the best value was first reached in round {}", rounds.done(),
                    rounds.done() == 1 ? "" : "s",
                    request_.search.rounds == kEndlessRounds ? " until the time limit" : "",
                    rounds.best_round()));
  }

  void summarise_search(const RecordedSearch& search, double initial_loss, const FoundDesign& best,
                        Json& entry, TaskOutput& output) const {
    output.summarise(fmt::format(
        "{}: {:.7g} -> {:.7g} by {} ({})", objective_in_words(request_.objective),
        search.figure(initial_loss), search.figure(best.loss), request_.search.method->name,
        best.stop == "converged" ? "its best start converged" : best.stop));
    if (request_.search.rounds > 1) summarise_rounds(search.rounds(), entry, output);
    search.summarise();
    summarise_values(request_, search.ranges(), best.design, entry, output);
  }

  void report_over_prior(const Model& model, const RecordedSearch& search, double initial_loss,
                         const FoundDesign& best, Json& entry, TaskOutput& output) const {
    summarise_search(search, initial_loss, best, entry, output);
    report_prior_precision(request_, setup_, model, search.own_design(), best.design, entry,
                           output);
    report_members(request_, setup_, model, best.design, entry, output);
    summarise_agreement(request_, best.agreement, "the best value", entry, output);
  }

  void report(const Model& model, const DesignState& state, const RecordedSearch& search,
              double initial_loss, const FoundDesign& best, Json& entry, TaskOutput& output) const {
    const PrecisionChange precision =
        record_precision(request_, setup_, model, state, &search.own_design(), best.design, entry);
    summarise_lead(request_, setup_, precision, output);
    const std::string name = objective_in_words(request_.objective);
    const double figure = search.figure(best.loss);
    summarise_search(search, initial_loss, best, entry, output);
    summarise_precision(request_, setup_, precision, output);
    report_members(request_, setup_, model, best.design, entry, output);
    if (best.loss == 0 || !std::isfinite(best.loss)) {
      output.warn(
          fmt::format("the {} of the best design found is still {}: {}", name,
                      figure == 0 ? "zero" : "infinite",
                      advice_on_no_information(request_, model, setup_.solver, best.design)));
    } else {
      warn_of_rounding(request_, model, setup_.solver, best.design, output);
      summarise_limit(request_, model, setup_.solver, best.design, figure, entry, output);
      summarise_agreement(request_, best.agreement, "the best value", entry, output);
    }
    report_design_step_error(model, setup_.solver, request_.objective, best.design, best.loss,
                             entry, output);
    report_steady_state(model, setup_.solver, best.design, entry, output);
    report_skipping(model, setup_.solver, best.design, entry, output);
    report_sequence_and_noise(model, setup_.solver, best.design, entry, output);
  }

  JobDesignRequest request_;
  const Setup& setup_;
};

}  // namespace

std::unique_ptr<Task> read_optimize_task(Table& table, const Setup& setup) {
  table.allow_only(design_request_keys());
  JobDesignRequest request = read_design_request(table, setup, false);
  table.refuse_unused(design_request_context(request));
  return std::make_unique<OptimizeTask>(std::move(request), setup);
}

}  // namespace qestim::detail
