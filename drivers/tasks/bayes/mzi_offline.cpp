#include "core/adaptive/mzi_offline.hpp"

#include <fmt/format.h>

#include <cmath>

#include "core/bayes/grid_check.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/tasks/bayes/mzi.hpp"
#include "drivers/tasks/bayes/rounds.hpp"
#include "drivers/tasks/search_options.hpp"
#include "drivers/tasks/task_checkpoints.hpp"
#include "drivers/tasks/task_progress.hpp"
#include "parallel/search/search.hpp"

namespace qestim::detail {
namespace {

/// The best policy so far by its exact merit, which the search's own may only approximate.
class PolicyRecord {
 public:
  PolicyRecord(MziTree tree, const Point& first)
      : tree_(std::move(tree)), best_(first), initial_(tree_.merit(first)), merit_(initial_) {}

  void add_episode(const EpisodeReport& report) {
    constexpr double kGainWorthScoring = 1e-5;
    if (report.loss < scored_loss_ * (1 + kGainWorthScoring)) {
      scored_loss_ = report.loss;
      offer(report.point);
    }
    history_.push_back(merit_);
  }

  void offer(std::span<const double> steps) {
    const double merit = tree_.merit(steps);
    if (!(merit > merit_)) return;
    best_.assign(steps.begin(), steps.end());
    merit_ = merit;
  }

  void keep(const Archive& archive) {
    archive.keep("best_steps", best_);
    archive.keep("merit", merit_);
    archive.keep("scored_loss", scored_loss_);
    archive.keep_list("merits", history_);
  }

  [[nodiscard]] const Point& best() const { return best_; }
  [[nodiscard]] double initial_merit() const { return initial_; }
  [[nodiscard]] double merit() const { return merit_; }
  /// An entry per episode, and at least one; the last counts what was offered since.
  [[nodiscard]] std::vector<double> history() const {
    std::vector<double> merits = history_;
    (merits.empty() ? merits.emplace_back() : merits.back()) = merit_;
    return merits;
  }

 private:
  MziTree tree_;
  Point best_;
  double initial_;
  double merit_;
  double scored_loss_ = 0;
  std::vector<double> history_;
};

class OfflineMziTask final : public Task {
 public:
  OfflineMziTask(Table& table, MziRequest request)
      : request_(std::move(request)), photons_(request_.probe.photons()) {
    if (const auto entry = table.find("method")) (void)entry->choice({"de", "pso", "cmaes"});
    options_ = read_search_options(table, "de");
    options_.save_all = true;
    if (const auto entry = table.find("first_phase")) first_phase_ = entry->number();
    if (const auto entry = table.find("phases")) {
      guess_ = numbers_of(entry->real_matrix());
      if (std::ssize(*guess_) != photons_) {
        entry->refuse(fmt::format("has {}, but needs one after each of {}",
                                  counted(guess_->size(), "step"), counted(photons_, "photon")));
      }
    }
  }

  [[nodiscard]] WorkEstimate cost(int ranks) const override {
    const SearchSize size{static_cast<std::size_t>(photons_), 1, static_cast<double>(photons_)};
    const SearchCost searching = search_cost(options_, size, ranks);
    const auto rank = double(request_.probe.kets.cols());
    const auto levels = double(photons_ + 1);
    const double strings = std::exp2(double(photons_));
    const auto information_on = [&](double points) {
      return strings * points * (1e-9 + 1e-10 * rank * levels);
    };
    const double policy = request_.target == MziTarget::kSharpness
                              ? strings * levels * (1.2e-9 + 5e-11 * levels)
                              : information_on(4 * levels);
    // The master alone reports the information on the prior's own points, and on those of its
    // checks.
    const double report = information_on(double(request_.prior.points.size())) *
                          (request_.grid_prior != nullptr ? 1 + kCoarseCheckPasses : 1);
    return {
        fmt::format("offline phase estimation with {} by {}", counted(photons_, "photon"),
                    options_.method->name),
        searching.bytes + 32 * double(request_.probe.kets.size() * request_.prior.points.size()),
        searching.evaluations * (policy + 5e-6) + report};
  }

  Json run(const World& world, DesignState& /*state*/, TaskOutput& output) override {
    // For the exact merits before and after the search, which shows its own.
    const Progress progress = task_progress(world, output);
    std::optional<MziPolicyProblem> problem;
    std::optional<PolicyRecord> record;
    world.together([&] {
      problem.emplace(request_.probe, request_.prior, request_.target, first_phase_, guess_);
      if (!world.is_master()) return;
      for (const std::string& warning : request_.warnings) output.warn(warning);
      record.emplace(tree_for(request_.target), problem->space().guesses.front());
    });
    const SearchResult found =
        photons_ > 1 ? search_policy(world, *problem, record, output) : SearchResult{};
    Json entry;
    world.together([&] {
      if (!world.is_master()) return;
      record->offer(found.best);
      entry = report(*record, found, output);
    });
    return entry;
  }

 private:
  /// Only the master has a `record`. Collective.
  SearchResult search_policy(const World& world, Problem& problem,
                             std::optional<PolicyRecord>& record, TaskOutput& output) const {
    const Keeper keep_record = [&](const Archive& archive) {
      if (record) record->keep(archive);
    };
    (void)RankCheckpoints(world, checkpoints_of(output)).recall("policy", keep_record);
    const auto add_to_checkpoint = [&](const SearchResult& so_far, const SectionSink& sink) {
      sink("policy", keep_record);
      show_at_checkpoints(output, [&](DesignState& /*state*/) {
        Json entry = policy_entry(*record);
        entry["objective"] = record->merit();
        add_history(*record, so_far, entry, output);
        return entry;
      });
    };
    std::pair<std::int64_t, double> last{-1, 0};
    const auto observe = [&](const EpisodeReport& episode) {
      record->add_episode(episode);
      last = {episode.episode, episode.fraction_done};
      output.progress(last.first, last.second, record->merit());
    };
    // With many photons a single policy takes seconds.
    const Progress alive([&](double /*share*/, std::int64_t /*episode*/) {
      if (!record) return;
      if (TaskCheckpoints* const store = checkpoints_of(output)) store->keep_in_touch();
      output.progress(last.first, last.second, record->merit());
    });
    return search(world, problem, options_, observe,
                  {checkpoints_of(output), /*saves_end=*/true, add_to_checkpoint});
  }

  [[nodiscard]] MziTree tree_for(MziTarget target) const {
    return {request_.probe, request_.prior, target, first_phase_};
  }

  [[nodiscard]] static Point steps_of(const PolicyRecord& record) {
    Point steps = record.best();
    steps.push_back(0);
    return steps;
  }

  [[nodiscard]] Json policy_entry(const PolicyRecord& record) const {
    return {{"phases", steps_of(record)}, {"first_phase", first_phase_}};
  }

  static void add_history(const PolicyRecord& record, const SearchResult& found, Json& entry,
                          TaskOutput& output) {
    entry["initial_objective"] = record.initial_merit();
    entry["episodes"] = found.episodes;
    entry["evaluations"] = found.evaluations;
    output.write_csv("f.csv", as_rows(record.history(), 1), {});
    for (const char* name : {"xout.csv", "deltaphi.csv"}) {
      output.write_csv(name, as_rows(steps_of(record), 1), {});
    }
  }

  [[nodiscard]] Json report(const PolicyRecord& record, const SearchResult& found,
                            TaskOutput& output) const {
    const auto merit = [&](MziTarget target) {
      return target == request_.target ? record.merit() : tree_for(target).merit(steps_of(record));
    };
    Json entry = policy_entry(record);
    const auto figures_under = [&](const PhaseRule& prior) {
      const auto under = [&](MziTarget target) {
        return MziTree(request_.probe, prior, target, first_phase_).merit(steps_of(record));
      };
      return MziFigures{under(MziTarget::kSharpness), under(MziTarget::kMutualInformation)};
    };
    const MziFigures figures{merit(MziTarget::kSharpness), merit(MziTarget::kMutualInformation)};
    entry.update(report_mzi(request_, figures, figures_under, output));
    add_history(record, found, entry, output);
    return entry;
  }

  MziRequest request_;
  Index photons_;
  SearchOptions options_;
  double first_phase_ = 0;
  std::optional<Point> guess_;
};

}  // namespace

std::unique_ptr<Task> read_offline_mzi(Table& table, MziRequest request) {
  return std::make_unique<OfflineMziTask>(table, std::move(request));
}

}  // namespace qestim::detail
