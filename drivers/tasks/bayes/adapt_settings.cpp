// Rounds that each choose some entries of [values], such as a delay.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "core/adaptive/setting_choice.hpp"
#include "core/bayes/outcome_law.hpp"
#include "core/expressions/spelling.hpp"
#include "core/numerics/error.hpp"
#include "drivers/formats/limits.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/job/sweep_range.hpp"
#include "drivers/tasks/bayes/adapt.hpp"
#include "drivers/tasks/bayes/grid_cost.hpp"
#include "drivers/tasks/bayes/inference.hpp"
#include "drivers/tasks/bayes/settings.hpp"
#include "drivers/tasks/task_progress.hpp"
#include "parallel/grid.hpp"

namespace qestim::detail {
namespace {

RealVector read_setting_values(const Entry& entry) {
  const JobNode list = entry.is_table() ? expand_range(entry, {}) : entry.node();
  if (list.kind == JobNode::Kind::kList && list.items.empty()) entry.refuse("holds no value");
  const RealMatrix values =
      Entry(entry.scope().shared_from_this(), list, entry.name()).real_matrix();
  if (values.rows() > 1 && values.cols() > 1)
    entry.refuse("must be a list of numbers, not a matrix");
  return values.reshaped();
}

/// Every combination, with the last setting running fastest.
SettingRows read_setting_rows(const Entry& entry, const Setup& setup) {
  if (!entry.is_table() || entry.table().keys().empty())
    entry.refuse("must be like { T = { from = 0.1, to = 100, points = 200 } }");
  Table table = entry.table();
  SettingRows rows{fmt::format("{}: {}", entry.node().place.describe(), entry.name())};
  rows.noun = "setting";
  rows.settings = table.keys();
  rows.units.resize(rows.settings.size());
  const std::vector<std::string> settable = settable_values(setup);
  std::vector<RealVector> axes;
  Index count = 1;
  for (const std::string& name : rows.settings) {
    if (std::ranges::count(settable, name) == 0) {
      table.at(name).refuse("is not a number in [values] that is free of the unknowns" +
                            spelling_hint(name, {settable.begin(), settable.end()}));
    }
    count *= axes.emplace_back(read_setting_values(table.at(name))).size();
    if (count > kMostSettings)
      entry.refuse(fmt::format("has more than {} combinations", kMostSettings));
  }
  rows.values.resize(std::ssize(axes), count);
  for (Index row = 0; row < count; ++row) {
    for (Index k = std::ssize(axes) - 1, rest = row; k >= 0; rest /= axes[k--].size())
      rows.values(k, row) = axes[k][rest % axes[k].size()];
  }
  return rows;
}

/// The rounds so far, as observations.
class RoundRecord {
 public:
  RoundRecord(const std::vector<Scan>& scans, std::int64_t shots)
      : scans_(scans), shots_(double(shots)) {}

  void add(RowSettings::Place place, int outcome) {
    const Detector& povm = scans_[place.group].povm;
    std::vector<Tally>& own = tallies_[place];
    // With two outcomes their sum tells both counts, and counts add up over the rounds.
    const bool has_counts = shots_ == 1 || outcome_limit(povm) == 2;
    if (own.empty() || !has_counts) own.emplace_back();
    if (shots_ == 1) {
      own.back().add(outcome, 1, rounds_);
    } else if (has_counts) {
      own.back().add(0, shots_ - outcome, rounds_);
      own.back().add(1, outcome, rounds_);
      log_orders_ +=
          std::lgamma(shots_ + 1) - std::lgamma(outcome + 1) - std::lgamma(shots_ - outcome + 1);
    } else {
      own.back().total = {double(outcome), shots_, 0, rounds_};
    }
    ++rounds_;
  }

  [[nodiscard]] double log_orders() const { return log_orders_; }

  /// Only with the models and times that were used.
  [[nodiscard]] Observations observations() const {
    Observations seen{{}, rounds_};
    for (const auto& [place, tallies] : tallies_) {
      const Scan& whole = scans_[place.group];
      if (seen.scans.empty() || seen.scans.back().family != whole.family)
        seen.scans.push_back({whole.family, whole.povm});
      Scan& scan = seen.scans.back();
      for (const Tally& tally : tallies)
        scan.tallies.emplace_back(tally).stop = std::ssize(scan.times);
      if (!whole.times.empty()) scan.times.push_back(whole.times[place.stop]);
    }
    return seen;
  }

 private:
  const std::vector<Scan>& scans_;
  double shots_;
  std::map<RowSettings::Place, std::vector<Tally>> tallies_;
  Index rounds_ = 0;
  double log_orders_ = 0;
};

struct SettingRequest : AdaptRequest {
  SettingRows rows = {};
  SettingOptions options = {};
};

class SettingExperiment final : public AdaptiveExperiment {
 public:
  SettingExperiment(const SettingRequest& request, const RowSettings& settings,
                    const std::vector<Scan>& scans, Inference& inference, SettingChoice& choice)
      : request_(request),
        settings_(settings),
        scans_(scans),
        inference_(inference),
        choice_(choice),
        record_(scans, request.options.shots) {
    choice.follow(inference);
  }

  [[nodiscard]] const RoundRecord& record() const { return record_; }

  RealVector next_setting() override { return request_.rows.values.col(row_ = choice_.best()); }

  Json describe(const RealVector& setting) override {
    Json fields;
    for (Index k = 0; k < setting.size(); ++k)
      fields["settings"][request_.rows.settings[k]] = setting[k];
    fields["shots"] = request_.options.shots;
    describe_posterior(inference_.moments(), fields);
    return fields;
  }

  int true_outcome(const RealVector& setting, Random& random) override {
    const RealVector& truth = request_.simulation.value().truth;
    const Scan scan = round_at(setting, 0).scans[0];
    const double sum = OutcomeLaw(scan.chances_at(truth), scan.povm.readout().at(truth, false))
                           .draw_sum(request_.options.shots, random);
    if (sum < kAnyOutcomeCount) return int(sum);
    throw InputError(
        fmt::format("a round counts more than {} photons; take fewer shots", kAnyOutcomeCount));
  }

  bool observe(const RealVector& setting, int outcome) override {
    const Observations fresh = round_at(setting, outcome);
    // Some settings may have fewer outcomes than others.
    if (outcome > request_.options.shots * (outcome_limit(fresh.scans[0].povm) - 1)) return false;
    const Index label = outcome * request_.rows.values.cols() + row_;
    if (!inference_.take_round(fresh, label, [&] { return record_.observations(); })) return false;
    record_.add(settings_.place_of(row_), outcome);
    choice_.follow(inference_);
    return true;
  }

 private:
  /// Moves to the row of this setting, which another processor may have rounded otherwise.
  [[nodiscard]] Observations round_at(const RealVector& setting, int outcome) {
    const RealMatrix& values = request_.rows.values;
    if (values.col(row_) != setting) {
      const RealVector scales = setting.cwiseAbs().array() + 1e-300;
      const RealVector distances =
          ((values.colwise() - setting).array().abs().colwise() / scales.array())
              .colwise()
              .maxCoeff();
      if (!(distances.minCoeff(&row_) < 1e-12)) {
        throw InputError(fmt::format("the journal has {}, which is not among the job's settings",
                                     describe_point(request_.rows.settings, setting)));
      }
    }
    RoundRecord one(scans_, request_.options.shots);
    one.add(settings_.place_of(row_), outcome);
    return one.observations();
  }

  const SettingRequest& request_;
  const RowSettings& settings_;
  const std::vector<Scan>& scans_;
  Inference& inference_;
  SettingChoice& choice_;
  RoundRecord record_;
  Index row_ = 0;
};

class SettingTask final : public Task {
 public:
  SettingTask(Table& table, const Setup& setup, AdaptRequest common)
      : setup_(setup),
        prior_(*setup.prior),
        request_{std::move(common), read_setting_rows(table.at("settings"), setup)},
        settings_(setup, request_.rows) {
    SettingOptions& options = request_.options;
    options.nuisances = setup.nuisances;
    // Without the vector lanes, a point costs a hundred times as much.
    options.most_points = is_family_compiled(settings_.longest()) ? 4096 : 512;
    if (request_.method == AdaptRequest::Method::kVariance) {
      options.weight = read_weight(table, prior_.grid().unknowns(), setup.nuisances);
    } else if (const auto weight = table.find("weight")) {
      weight->refuse("has no effect with method 'mi'");
    }
    if (const auto entry = table.find("shots")) {
      const double most = setup.readout.counts_photons() ? 1 : std::max(1.0, outcomes() - 1);
      options.shots = entry->integer(1, std::int64_t(double(kAnyOutcomeCount - 2) / most));
    }
    const bool per_time = read_per_time(table, settings_.longest().model);
    for (Index row = 0; row < request_.rows.values.cols(); ++row) {
      const auto [group, stop] = settings_.place_of(row);
      choices_.push_back({group, stop, per_time ? settings_.cycle_of(row) : 1});
      if (choices_.back().price > 0) continue;
      table.at("per_time")
          .refuse(
              fmt::format("needs a time.overhead, as a shot takes no time with {}",
                          describe_point(request_.rows.settings, request_.rows.values.col(row))));
    }
  }

  [[nodiscard]] bool keeps_journal() const override { return true; }

  [[nodiscard]] std::vector<const Setup*> extreme_setups() const override {
    settings_.take_solver();
    return settings_.extremes();
  }

  [[nodiscard]] WorkEstimate cost(int ranks) const override {
    const auto rounds = double(request_.episodes);
    const SettingOptions& options = request_.options;
    const bool counts_photons = setup_.readout.counts_photons();
    const bool has_totals = options.shots > 1 && (counts_photons || outcomes() > 2);
    const InferSize all{request_.posterior.save_all ? rounds : 1, double(settings_.groups().size()),
                        settings_.stops(), has_totals ? rounds : 0};
    const auto choices = double(choices_.size());
    const auto panel = double(panel_points(options, choices, outcomes(), counts_photons));
    const double columns = options.shots > 1 || counts_photons ? kMostSumClasses : outcomes() + 1;
    WorkEstimate cost =
        setting_cost(settings_.longest(), all, rounds, panel, choices * columns, ranks);
    cost.description = fmt::format("adapt by {} among {} for {} on {}", request_.method_name(),
                                   counted(std::ssize(choices_), "setting"),
                                   counted(request_.episodes, "round"), points_in_words(prior_));
    return cost;
  }

  Json run(const World& world, DesignState& state, TaskOutput& output) override {
    constexpr double kShareOfRounds = 0.9;
    const Progress progress = task_progress(world, output);
    std::optional<Progress> part(std::in_place, 0, kShareOfRounds);
    const RankTeam team(world);
    std::unique_ptr<RowModels> models;
    world.together(
        [&] { models = std::make_unique<RowModels>(setup_, request_.rows, settings_, state); });
    const std::vector<Scan>& scans = models->scans();
    const auto inference = make_inference(setup_, request_.posterior, request_.seed, team);
    SettingChoice choice(scans, choices_, request_.options, team);
    SettingExperiment experiment(request_, settings_, scans, *inference, choice);

    const RoundPlan plan = plan_rounds(scans, team);
    world.together([&] {
      if (!world.is_master()) return;
      if (!scans[0].povm.caveat().empty()) output.warn(scans[0].povm.caveat());
      for (const std::string& warning : request_.warnings) output.warn(warning);
      for (const std::string& warning : settings_.warnings()) output.warn(warning);
    });
    const RoundLog log = run_rounds(world, experiment, plan, output);
    part.emplace(kShareOfRounds, 1);

    Observations seen = experiment.record().observations();
    if (seen.scans.empty()) seen.scans.push_back(scans[0]);
    inference->conclude(seen);
    Json entry;
    world.together([&] {
      if (!world.is_master()) return;
      entry = inference->report(experiment.record().log_orders(), output);
      // The error of a time step weighs with the shots, until the log gives the rounds.
      entry["rounds"] = std::ssize(log.outcomes) * request_.options.shots;
      report_grid_step_error(setup_, settings_.extremes(), state, Derivatives::kWithout, entry,
                             output);
      log.report("settings.csv", entry, output, request_.rows.settings);
    });
    return log.conclude(std::move(entry));
  }

 private:
  /// For the cost: those of the job's own measurement, before any photons are counted.
  [[nodiscard]] double outcomes() const {
    const Readout& readout = setup_.readout;
    const bool is_plain = readout.is_ideal() || readout.counts_photons();
    return std::max(setup_.measurement_cost.outcomes, is_plain ? 0 : double(readout.outcomes()));
  }

  /// Collective.
  [[nodiscard]] RoundPlan plan_rounds(const std::vector<Scan>& scans, const Team& team) const {
    const Grid& grid = prior_.grid();
    Index most = 0;
    for (const Scan& scan : scans) most = std::max(most, outcome_limit(scan.povm) - 1);
    RoundPlan plan{request_.episodes,
                   std::min(kAnyOutcomeCount, request_.options.shots * most + 1),
                   request_.rows.values.rows(),
                   std::nullopt,
                   {}};
    if (request_.simulation) plan.seed = request_.simulation->seed;
    if (prior_.sampling().has_points)
      plan.fingerprint["prior"] =
          fingerprint_of_prior(grid, Posterior(prior_, team).summarise(0.5));
    team.together([&] {
      if (team.rank() != 0) return;
      for (const Scan* scan : {&scans.front(), &scans.back()}) {
        std::ranges::copy(fingerprint_of_model(grid, *scan->family, scan->povm),
                          std::back_inserter(plan.fingerprint["model or measurement"]));
      }
    });
    return plan;
  }

  const Setup& setup_;
  const Prior& prior_;
  SettingRequest request_;
  RowSettings settings_;
  std::vector<Setting> choices_;
};

}  // namespace

std::unique_ptr<Task> read_setting_task(Table& table, const Setup& setup, AdaptRequest request) {
  return std::make_unique<SettingTask>(table, setup, std::move(request));
}

}  // namespace qestim::detail
