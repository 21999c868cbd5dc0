#include <fmt/format.h>

#include <cmath>

#include "core/bayes/likelihood.hpp"
#include "core/bayes/posterior_error.hpp"
#include "core/numerics/error.hpp"
#include "drivers/entries/document.hpp"
#include "drivers/entries/scope.hpp"
#include "drivers/tasks/bayes/common.hpp"
#include "drivers/tasks/bayes/grid_cost.hpp"
#include "drivers/tasks/bayes/outcomes.hpp"
#include "drivers/tasks/task_checkpoints.hpp"
#include "drivers/tasks/task_progress.hpp"
#include "parallel/grid.hpp"

namespace qestim::detail {
namespace {

/// A list, the name of a file, or that of an array which came with the job.
OutcomeRecord outcomes_of(const Entry& entry) {
  OutcomeRecord record{fmt::format("{}: {}", entry.node().place.describe(), entry.name()), {}, {}};
  if (!entry.is_list()) {
    const auto& arrays = entry.scope().document().arrays;
    const auto held = arrays.find(entry.text());
    if (held == arrays.end()) return read_outcomes(entry.path());
    return outcomes_in(Matrix(held->second), std::move(record.file));
  }
  for (const Entry& item : entry.list()) {
    record.outcomes.push_back(int(item.integer(0, std::numeric_limits<int>::max())));
  }
  return record;
}

class InferTask final : public Task {
 public:
  InferTask(Table& table, const Setup& setup)
      : setup_(setup),
        prior_(require_prior(table, setup)),
        options_(read_posterior_options(table)),
        record_(outcomes_of(table.at("outcomes"))),
        warnings_(try_grid_ends(setup, Derivatives::kWithout)) {
    require_outcomes(table, setup);
    if (record_.outcomes.empty()) table.at("outcomes").refuse("holds no outcome");
    warnings_.insert(warnings_.end(), record_.warnings.begin(), record_.warnings.end());
    // An earlier task may yet change the measurement.
    if (&table == setup.tasks.data())
      record_.require_below(outcome_limit(current_detector(setup, {})));
  }

  [[nodiscard]] WorkEstimate cost(int ranks) const override {
    const auto rounds = double(record_.outcomes.size());
    WorkEstimate cost = infer_cost(setup_, options_.save_all ? rounds : 1, ranks);
    cost.description =
        fmt::format("infer from {} outcomes on {} points", rounds, prior_.grid().size());
    cost.bytes += 8 * rounds;
    return cost;
  }

  [[nodiscard]] std::vector<int> recorded_outcomes() const override { return record_.outcomes; }

  Json run(const World& world, DesignState& state, TaskOutput& output) override {
    const Progress progress = task_progress(world, output);
    const RankTeam team(world, checkpoints_of(output));
    const Grid& grid = prior_.grid();
    Detector povm;
    std::unique_ptr<StateFamily> family;
    world.together([&] {
      povm = current_povm(setup_, state, world, output);
      record_.require_below(outcome_limit(povm));
      family = make_state_family(setup_, state, Derivatives::kWithout);
    });
    Posterior posterior(prior_, team);
    const PosteriorSummary before = posterior.summarise(options_.credibility);
    CheckedPosterior checked;
    const auto check = [&](const SectionSource& done) {
      const Observations seen{*family, povm, count_outcomes(record_.outcomes, grid.unknowns())};
      checked = check_posterior(prior_, posterior, seen, options_.credibility, team, done);
    };
    if (const auto round =
            add_outcomes(record_.outcomes, *family, povm, grid, team, posterior, check)) {
      throw InputError(fmt::format(
          "{}: the outcome {} has probability zero at every grid point that the prior and the "
          "earlier outcomes allow",
          record_.place(*round), record_.outcomes[*round]));
    }
    const Progress closing(1, 1);
    PosteriorFiles files(grid, team, options_.estimator);
    if (options_.save_all) record_history(*family, povm, team, files);
    files.record(posterior);

    Json entry;
    world.together([&] {
      if (!world.is_master()) return;
      for (const std::string& warning : warnings_) output.warn(warning);
      entry = report_posterior(setup_, checked.summary, output);
      entry["rounds"] = record_.outcomes.size();
      entry["initial_precision"] = deviations_of(before);
      report_grid_errors(checked.errors, entry, output);
      report_grid_step_error(setup_, state, Derivatives::kWithout, entry, output);
      files.write(output);
    });
    return entry;
  }

 private:
  /// Every round but the last, whose posterior is the one that is reported. Collective.
  void record_history(StateFamily& family, const Detector& povm, const Team& team,
                      PosteriorFiles& files) const {
    Posterior posterior(prior_, team);
    const std::set<Index> distinct(record_.outcomes.begin(), record_.outcomes.end());
    const std::vector<Index> seen(distinct.begin(), distinct.end());
    RealMatrix logarithms;
    team.together([&] {
      const Stretch share = posterior.share();
      logarithms =
          outcome_probabilities(family, prior_.grid().points(share.first, share.count), povm, seen)
              .transpose()
              .unaryExpr([](double p) { return std::log(p); });
    });
    for (const int outcome : std::span(record_.outcomes).first(record_.outcomes.size() - 1)) {
      Progress::stay();
      posterior.log_likelihood() +=
          logarithms.col(std::ranges::lower_bound(seen, outcome) - seen.begin());
      files.record(posterior);
    }
  }

  const Setup& setup_;
  const Prior& prior_;
  PosteriorOptions options_;
  OutcomeRecord record_;
  std::vector<std::string> warnings_;
};

}  // namespace

std::unique_ptr<Task> read_infer_task(Table& table, const Setup& setup) {
  table.allow_only({"kind", "seed", "outcomes", "estimator", "credibility", "save_all"});
  return std::make_unique<InferTask>(table, setup);
}

}  // namespace qestim::detail
