// Rounds that each choose a shift of the unknowns.

#include <fmt/format.h>

#include <cmath>

#include "core/adaptive/scheme.hpp"
#include "core/adaptive/working_point.hpp"
#include "core/bayes/posterior_error.hpp"
#include "core/numerics/error.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/tasks/bayes/adapt.hpp"
#include "drivers/tasks/bayes/grid_cost.hpp"
#include "drivers/tasks/design_files.hpp"
#include "drivers/tasks/task_progress.hpp"
#include "parallel/grid.hpp"
#include "parallel/search/best_measurement.hpp"

namespace qestim::detail {
namespace {

/// How many grid steps a shift may have; the memory runs out sooner.
constexpr double kMostShiftSteps = 1e12;

struct ShiftRequest : AdaptRequest {
  bool fixed_point = method == Method::kFixedPoint;
  bool optimal_measurement = false;
  /// Has the working point if the job gives it.
  AdaptiveOptions scheme = {};
  RealMatrix weight = {};

  [[nodiscard]] bool needs_working_point() const { return fixed_point || optimal_measurement; }
};

Table table_by_unknown(const Entry& entry, const Grid& grid, std::string_view example) {
  const std::vector<std::string> names = grid.names();
  if (!entry.is_table()) entry.refuse(fmt::format("must be like {{ {} = {} }}", names[0], example));
  Table table = entry.table();
  table.allow_only({names.begin(), names.end()});
  return table;
}

RealVector read_working_point(const Entry& entry, const Grid& grid,
                              std::span<const Index> nuisances) {
  Table table = table_by_unknown(entry, grid, "0.5");
  return RealVector::NullaryExpr(grid.unknowns(), [&](Index a) {
    const GridAxis& axis = grid.axes()[a];
    if (std::ranges::count(nuisances, a) > 0 && !table.find(axis.name))
      return axis.points[axis.size() / 2];
    const double reach = kMostShiftSteps * axis.step();
    return table.at(axis.name).number(axis.from() - reach, axis.to() + reach);
  });
}

std::optional<Interval> read_shift_range(Table& table, const GridAxis& axis) {
  const std::optional<Entry> entry = table.find(axis.name);
  if (!entry) return std::nullopt;
  if (!entry->is_list() || entry->list().size() != 2) entry->refuse("must be [least, most]");
  const double reach = kMostShiftSteps * axis.step();
  const Interval range{entry->item(0).number(-reach, reach), entry->item(1).number(-reach, reach)};
  if (range.lower > range.upper) entry->refuse("must be [least, most], but falls");
  return range;
}

ShiftRequest read_shift_request(Table& table, const Grid& grid, const std::vector<Index>& nuisances,
                                AdaptRequest common) {
  ShiftRequest request{std::move(common)};
  if (const auto entry = table.find("measurement")) {
    request.optimal_measurement = entry->choice({"given", "optimal"}) == 1;
  }
  if (const auto entry = table.find("pre_estimation")) {
    request.scheme.pre_estimation = entry->integer(0, kMostRounds);
  }
  if (const auto entry = table.find("shifts")) {
    Table ranges = table_by_unknown(*entry, grid, "[-1, 1]");
    for (const GridAxis& axis : grid.axes()) {
      request.scheme.shifts.push_back(read_shift_range(ranges, axis));
    }
  }
  request.scheme.nuisances = nuisances;
  for (const Index a : nuisances) {
    // A contrast or a rate is no knob of the apparatus, unless the job says so.
    request.scheme.shifts.resize(grid.unknowns());
    if (!request.scheme.shifts[a]) request.scheme.shifts[a] = Interval{0, 0};
  }
  if (const auto entry = table.find("working_point")) {
    if (!request.needs_working_point()) entry->refuse("has no effect with method 'mi'");
    request.scheme.working_point = read_working_point(*entry, grid, nuisances);
  }
  if (request.optimal_measurement || (request.fixed_point && !request.scheme.working_point)) {
    request.weight = read_weight(table, grid.unknowns(), nuisances);
  }
  return request;
}

/// An adaptive scheme as the loop of rounds sees it, with the history of its estimates.
class ShiftExperiment final : public AdaptiveExperiment {
 public:
  ShiftExperiment(const ShiftRequest& request, const Prior& prior, StateFamily& family,
                  const Detector& povm, const AdaptiveOptions& options, const Team& team)
      : request_(request),
        family_(family),
        povm_(povm),
        scheme_(prior, family, povm, options, team),
        files_(prior.grid(), team, request.posterior.estimator) {}

  [[nodiscard]] const AdaptiveScheme& scheme() const { return scheme_; }
  [[nodiscard]] PosteriorFiles& files() { return files_; }
  /// Adds to the next description.
  void tell(Json news) { news_ = std::move(news); }

  RealVector next_setting() override { return scheme_.next_shift(); }

  Json describe(const RealVector& setting) override {
    Json fields = {{"shift", numbers_of(setting)}};
    describe_posterior(scheme_.posterior().summarise(request_.posterior.credibility), fields);
    fields.update(std::exchange(news_, Json::object()));
    return fields;
  }

  int true_outcome(const RealVector& setting, Random& random) override {
    const RealVector point = request_.simulation->truth + setting;
    const Readout here = povm_.readout().at(point, false);
    const RealVector chances = here.report(element_probabilities(family_, point, povm_));
    return int(here.outcome_of(draw_outcome(chances, random.uniform())));
  }

  bool observe(const RealVector& setting, int outcome) override {
    if (!scheme_.observe(setting, outcome)) return false;
    files_.record_estimate(scheme_.posterior());
    if (request_.posterior.save_all) files_.record_density(scheme_.posterior());
    return true;
  }

 private:
  const ShiftRequest& request_;
  StateFamily& family_;
  const Detector& povm_;
  AdaptiveScheme scheme_;
  PosteriorFiles files_;
  Json news_ = Json::object();
};

class ShiftTask final : public Task {
 public:
  ShiftTask(Table& table, const Setup& setup, AdaptRequest common)
      : table_(table),
        setup_(setup),
        prior_(require_prior(table, setup)),
        grid_(prior_.grid()),
        request_(read_shift_request(table, grid_, setup.nuisances, std::move(common))),
        warnings_(try_grid_ends(setup, Derivatives::kWithout)) {
    std::ranges::copy(request_.warnings, std::back_inserter(warnings_));
    if (!request_.optimal_measurement && setup.tasks.size() == 1) {
      outcomes_ = current_detector(setup, {}).outcomes();
    }
    if (setup.readout.counts_photons()) {
      outcomes_ =
          2 * setup.readout.numbers().photons.value.rows() +
          (request_.fixed_point ? 1 : std::min(setup.readout.outcomes(), kMostCountClasses));
    }
  }

  [[nodiscard]] bool keeps_journal() const override { return true; }

  [[nodiscard]] WorkEstimate cost(int ranks) const override {
    return {fmt::format("adapt by {} for {} on {}", request_.method_name(),
                        counted(request_.episodes, "round"), counted(grid_.size(), "point")),
            adapt_bytes(setup_, size(), ranks), adapt_times(setup_, size(), ranks).total()};
  }

  Json run(const World& world, DesignState& state, TaskOutput& output) override {
    const Progress progress = task_progress(world, output);
    AdaptTimes times{};
    world.together([&] { times = adapt_times(setup_, size(), world.size()); });
    std::optional<Progress> part(std::in_place, 0, times.working_point, times.total());
    const RankTeam team(world);
    Detector povm;
    std::unique_ptr<StateFamily> family;
    world.together([&] {
      if (!request_.optimal_measurement) povm = current_povm(setup_, state, world, output);
      family = make_state_family(setup_, state, Derivatives::kWithout);
    });
    const std::optional<RealVector> working_point = settle_design(world, state, povm);
    part.emplace(times.working_point, times.total() - times.closing, times.total());
    AdaptiveOptions options = request_.scheme;
    options.working_point = request_.fixed_point ? working_point : std::nullopt;
    ShiftExperiment experiment(request_, prior_, *family, povm, options, team);
    if (request_.optimal_measurement) {
      experiment.tell({{"measurement", design_json(state)["measurement"]}});
    }
    const PosteriorSummary before = experiment.scheme().posterior().summarise(0.5);
    RoundPlan plan{request_.episodes,
                   outcome_limit(povm),
                   grid_.unknowns(),
                   std::nullopt,
                   {{"prior", fingerprint_of_prior(grid_, before)}},
                   times.lattice / (times.lattice + times.rounds)};
    if (request_.simulation) plan.seed = request_.simulation->seed;
    world.together([&] {
      if (!world.is_master()) return;
      plan.fingerprint["model or measurement"] = fingerprint_of_model(grid_, *family, povm);
      for (const std::string& warning : warnings_) output.warn(warning);
      for (const std::string& warning : experiment.scheme().warnings()) output.warn(warning);
    });

    const double log_prior_mass = experiment.scheme().posterior().log_mass();
    const RoundLog log = run_rounds(world, experiment, plan, output);
    part.emplace(times.total() - times.closing, times.total(), times.total());
    const Posterior& posterior = experiment.scheme().posterior();
    const Observations seen = count_outcomes(*family, povm, log.outcomes, log.settings);
    const CheckedPosterior checked =
        check_posterior(prior_, posterior, seen, request_.posterior.credibility, team);
    if (!request_.posterior.save_all || log.outcomes.empty()) {
      experiment.files().record_density(posterior);
    }
    const double log_evidence = posterior.log_mass() - log_prior_mass;
    Json entry;
    world.together([&] {
      if (!world.is_master()) return;
      entry = report_posterior(setup_, before, checked.summary,
                               {log_evidence, checked.goodness_of_fit}, output);
      log.report("shifts.csv", entry, output);
      if (working_point) entry["working_point"] = numbers_of(*working_point);
      report_grid_errors(checked.errors, entry, output);
      report_grid_step_error(setup_, state, Derivatives::kWithout, entry, output);
      experiment.files().write(output);
    });
    return log.conclude(std::move(entry));
  }

 private:
  [[nodiscard]] AdaptSize size() const {
    const auto rounds = double(request_.episodes);
    AdaptSize size{
        .rounds = rounds,
        .densities = request_.posterior.save_all ? rounds : 1,
        .outcomes = double(outcomes_),
        .lattice_points = 1,
        .shifts = 1,
        .is_by_information = !request_.fixed_point,
        .seeks_working_point = request_.needs_working_point() && !request_.scheme.working_point};
    for (Index a = 0; a < grid_.unknowns(); ++a) {
      const GridAxis& axis = grid_.axes()[a];
      double shifts = double(axis.size()) * (request_.fixed_point ? 1 : 2);
      if (const auto& ranges = request_.scheme.shifts; !ranges.empty() && ranges[a]) {
        const double allowed = (ranges[a]->upper - ranges[a]->lower) / axis.step();
        shifts = request_.fixed_point ? std::min(shifts, allowed) : allowed;
      }
      size.lattice_points *= double(axis.size()) + shifts;
      size.shifts *= 1 + shifts;
    }
    return size;
  }

  /// Returns the working point, if one is needed, and finds the optimal measurement there.
  [[nodiscard]] std::optional<RealVector> settle_design(const World& world, DesignState& state,
                                                        Detector& povm) const {
    std::optional<RealVector> point = request_.scheme.working_point;
    if (!request_.optimal_measurement && (point || !request_.fixed_point)) return point;
    std::unique_ptr<StateFamily> family;
    world.together([&] { family = make_state_family(setup_, state, Derivatives::kWith); });
    if (!point) {
      const auto best = best_working_point(grid_, *family, povm, request_.weight, RankTeam(world));
      if (!best) {
        table_.refuse(fmt::format(
            "has no working point: the {} Fisher matrix is singular on the whole grid; give "
            "'working_point', or take method 'mi'",
            povm.empty() ? "quantum" : "measurement's"));
      }
      point = best->point;
    }
    if (!request_.optimal_measurement) return point;
    std::vector<StateJet> states;
    Readout readout;
    world.together([&] {
      family->evaluate(*point, states);
      readout = setup_.readout.at(*point, true);
    });
    state.design.povm = povm =
        best_measurement(world, states[0], request_.weight, request_.seed, readout)
            .with(setup_.readout);
    state.povm_varied = true;
    return point;
  }

  Table table_;
  const Setup& setup_;
  const Prior& prior_;
  const Grid& grid_;
  ShiftRequest request_;
  std::vector<std::string> warnings_;
  /// For the cost; a guess where the measurement is yet to be found.
  Index outcomes_ = setup_.model.final_dimension();
};

}  // namespace

std::unique_ptr<Task> read_shift_task(Table& table, const Setup& setup, AdaptRequest request) {
  return std::make_unique<ShiftTask>(table, setup, std::move(request));
}

}  // namespace qestim::detail
