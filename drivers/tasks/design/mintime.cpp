#include <fmt/format.h>

#include <algorithm>
#include <limits>

#include "drivers/formats/text.hpp"
#include "drivers/tasks/design/recorded_search.hpp"
#include "drivers/tasks/design/summary.hpp"
#include "drivers/tasks/noise_report.hpp"
#include "drivers/tasks/state_report.hpp"
#include "drivers/tasks/step_report.hpp"

namespace qestim::detail {
namespace {

class MintimeTask final : public Task {
 public:
  MintimeTask(JobDesignRequest request, const Setup& setup, double target, int grid_points)
      : request_(std::move(request)),
        setup_(setup),
        target_(target),
        grid_points_(grid_points),
        trial_options_(request_.search) {
    // Each trial also starts from what its neighbours found, so it needs fewer random starts.
    constexpr int kMostStarts = 16;
    if (trial_options_.method->explores && !trial_options_.population) {
      trial_options_.population = std::min(
          kMostStarts, automatic_starts(request_, setup.model, setup.solver, setup.design));
    }
  }

  [[nodiscard]] WorkEstimate cost(int ranks) const override {
    JobDesignRequest trial = request_;
    trial.search = trial_options_;
    WorkEstimate cost = design_task_cost(trial, setup_, ranks, expected_time_trials(grid_points_));
    cost.description = "find the shortest time; at each trial, " + cost.description;
    return cost;
  }

  [[nodiscard]] FollowedParts followed_parts() const override {
    return followed_parts_of(request_);
  }
  void follow() override { trial_options_.is_warm = true; }

  Json run(const World& world, DesignState& state, TaskOutput& output) override {
    Model model = design_model(request_, setup_, state);
    RecordedSearch search(world, setup_, request_, state, output);
    SearchOptions options = trial_options_;
    options.target_loss = search.figure(target_);
    ShortestTimeSearch times(search, model, options);
    show_at_checkpoints(output, [&](DesignState& so_far) {
      return report_so_far(model, search, times, so_far, output);
    });
    const std::optional<TimeTrial> shortest = times.run(grid_points_);
    if (shortest) {
      search.adopt(shortest->found.design, state);
      state.duration = shortest->time;
    }

    Json entry;
    world.together([&] {
      if (!world.is_master()) return;
      entry = shortest ? report_success(std::move(model), state, search, *shortest, output)
                       : report_failure(std::move(model), search, times.nearest_miss(), output);
      if (const TimeTrial* const miss = shortest ? times.last_failure() : nullptr) {
        summarise_agreement(request_, miss->found.agreement, "the best value just before this time",
                            entry, output);
      }
      search.summarise();
      write_trials(search, times, entry, output);
    });
    return entry;
  }

 private:
  static void write_trials(const RecordedSearch& search, const ShortestTimeSearch& times,
                           Json& entry, TaskOutput& output) {
    search.write_record(entry);
    output.write_csv("trials.csv", times.log(), {"time", "objective", "reached"});
  }

  Json report_so_far(Model model, const RecordedSearch& search, const ShortestTimeSearch& times,
                     DesignState& state, TaskOutput& output) const {
    Json entry = {{"reached", times.shortest().has_value()}};
    if (const std::optional<TimeTrial>& shortest = times.shortest()) {
      search.adopt(shortest->found.design, state);
      state.duration = shortest->time;
      entry["time"] = shortest->time;
      entry["objective"] = to_json(search.figure(shortest->found.loss));
      model.duration = shortest->time;
      record_precision_so_far(request_, setup_, model, state, nullptr, shortest->found.design,
                              entry);
    }
    write_trials(search, times, entry, output);
    return entry;
  }

  Json report_success(Model model, const DesignState& state, const RecordedSearch& search,
                      const TimeTrial& shortest, TaskOutput& output) const {
    const double figure = search.figure(shortest.found.loss);
    const double longest = std::exchange(model.duration, shortest.time);
    Json entry = {{"reached", true}, {"time", shortest.time}, {"objective", to_json(figure)}};
    const PrecisionChange precision =
        record_precision(request_, setup_, model, state, nullptr, shortest.found.design, entry);
    summarise_lead(request_, setup_, precision, output);
    output.summarise(fmt::format(
        "shortest time found to a {} of {:.7g}: {} (of at most {:.6g})",
        objective_in_words(request_.objective), target_,
        with_unit(fmt::format("{:.6g}", shortest.time), setup_.unit_of("time")), longest));
    summarise_values(request_, search.ranges(), shortest.found.design, entry, output);
    summarise_precision(request_, setup_, precision, output);
    report_members(request_, setup_, model, shortest.found.design, entry, output);
    warn_of_rounding(request_, model, setup_.solver, shortest.found.design, output);
    summarise_limit(request_, model, setup_.solver, shortest.found.design, figure, entry, output);
    report_design_step_error(model, setup_.solver, request_.objective, shortest.found.design,
                             shortest.found.loss, entry, output);
    report_skipping(model, setup_.solver, shortest.found.design, entry, output);
    report_sequence_and_noise(model, setup_.solver, shortest.found.design, entry, output);
    return entry;
  }

  Json report_failure(Model model, const RecordedSearch& search,
                      const std::optional<TimeTrial>& nearest, TaskOutput& output) const {
    Json entry = {{"reached", false}, {"time", to_json(std::numeric_limits<double>::infinity())}};
    std::string message = fmt::format(
        "the target {} of {:.7g} is not reachable by this search within a time of {:.6g}",
        objective_in_words(request_.objective), target_, model.duration);
    if (nearest) {
      const double figure = search.figure(nearest->found.loss);
      entry["nearest"] = {{"time", nearest->time}, {"objective", to_json(figure)}};
      message += fmt::format("; the nearest was {:.7g}, at {:.6g}", figure, nearest->time);
    }
    output.summarise("no time found: the design and the duration are left as they were");
    if (nearest) {
      summarise_agreement(request_, nearest->found.agreement, "the nearest value", entry, output);
      model.duration = nearest->time;
      report_design_step_error(model, setup_.solver, request_.objective, nearest->found.design,
                               nearest->found.loss, entry, output);
    }
    output.warn(std::move(message));
    return entry;
  }

  JobDesignRequest request_;
  const Setup& setup_;
  double target_;
  int grid_points_;
  SearchOptions trial_options_;
};

}  // namespace

std::unique_ptr<Task> read_mintime_task(Table& table, const Setup& setup) {
  std::vector<std::string_view> keys = design_request_keys();
  keys.insert(keys.end(), {"target", "search"});
  table.allow_only(keys);
  JobDesignRequest request = read_design_request(table, setup, true);
  const Entry target = table.at("target");
  if (!(target.number() > 0)) target.refuse("must be greater than 0");
  const auto search = table.find("search");
  const bool is_forward = search && search->choice({"binary", "forward"}) == 1;
  table.refuse_unused(design_request_context(request));
  return std::make_unique<MintimeTask>(std::move(request), setup, target.number(),
                                       is_forward ? 64 : 4);
}

}  // namespace qestim::detail
