#include "drivers/job/level_trial.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/numerics/progress.hpp"
#include "core/operators/fock.hpp"
#include "core/operators/site_operators.hpp"
#include "drivers/entries/task_outline.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

constexpr double kConvergedCutoffError = 1e-8;

std::vector<std::size_t> sites_that(const Space& space, bool (*test)(const Site&)) {
  std::vector<std::size_t> sites;
  for (std::size_t k = 0; k < space.size(); ++k) {
    if (test(space[k])) sites.push_back(k);
  }
  return sites;
}

/// The corners of the grid, or some of them if there are many, and a point inside.
std::vector<RealVector> extreme_points(const Grid& grid) {
  constexpr Index kMostAxesForAllCorners = 4;
  std::vector<Index> corners = grid_ends(grid);
  if (grid.unknowns() <= kMostAxesForAllCorners) {
    corners = {0};
    for (Index a = 0; a < grid.unknowns(); ++a) {
      const Index length = (grid.axes()[a].size() - 1) * grid.stride(a);
      for (std::size_t k = corners.size(); k-- > 0;) corners.push_back(corners[k] + length);
    }
  }
  std::vector<RealVector> points{grid.ordinary_point()};
  for (const Index corner : corners) points.push_back(grid.point(corner));
  return points;
}

/// The grid's points, or so many of them spread evenly.
RealMatrix spread_points(const Grid& grid, Index most) {
  if (grid.size() <= most) return grid.points(0, grid.size());
  RealMatrix points(grid.unknowns(), most);
  for (Index k = 0; k < most; ++k) {
    const double jitter = std::fmod(double(k) * std::numbers::phi, 1);
    points.col(k) = grid.point(Index((double(k) + jitter) / double(most) * double(grid.size())));
  }
  return points;
}

/// A mean that favours the upper levels, and still tells states apart that are far from the top.
double fullness(const RealVector& populations) {
  double sum = 0;
  for (Index k = 0; k < populations.size(); ++k) sum += populations[k] * std::pow(double(k), 8);
  return sum;
}

/// More levels for those of the sites that bear a fair part of the blame.
Space grown(Space space, const std::vector<std::size_t>& sites, const CutoffError& found) {
  constexpr double kFairPart = 0.01;
  constexpr double kFarOff = 1e-3;
  double worst = 0;
  for (const std::size_t site : sites) worst = std::max(worst, found.weights[site]);
  for (const std::size_t site : sites) {
    if (found.weights[site] < kFairPart * worst) continue;
    Index& levels = space[site].levels;
    levels += std::max<Index>(2, levels / (found.error > kFarOff ? 2 : 5));
  }
  return space;
}

Table system_table(JobScope& scope) {
  return Table(scope.shared_from_this(), scope.document().root, "").at("system").table();
}

/// What `read` gives; nothing if the job's text cannot be read so.
template <class Read>
auto if_readable(const Read& read) -> std::optional<decltype(read())> {
  try {
    return read();
  } catch (const InputError&) {
    return std::nullopt;
  }
}

}  // namespace

std::vector<std::size_t> cut_off_sites(const Space& space) {
  return sites_that(space, [](const Site& site) { return site.is_cut_off(); });
}

std::vector<std::size_t> automatic_sites(const Space& space) {
  return sites_that(space, [](const Site& site) { return site.top == Site::Top::kAutomatic; });
}

LevelTrial::LevelTrial(const Setup& setup, Experiment experiment, std::span<const JobNode> tasks,
                       bool tests_povm, std::function<void()> pause)
    : setup_(setup),
      experiment_(std::move(experiment)),
      tests_povm_(tests_povm && !setup.design.povm.empty() && !setup.model.observed),
      pause_(std::move(pause)),
      must_scan_prior_(setup.prior && std::ranges::any_of(tasks, runs_on_prior)) {
  if (!setup.model.observed && setup.model.final_dimension() != setup.model.dimension) {
    throw InputError("the Kraus operators lead to another space than that of the sites");
  }
  if (must_scan_prior_) {
    for (RealVector& point : extreme_points(setup.prior->grid()))
      points_.push_back({std::move(point)});
  }
  if (points_.empty() || std::ranges::any_of(tasks, runs_at_true_values)) points_.emplace_back();
  for (const JobNode& task : tasks) {
    for (FixedMember& member : outermost_robust_members(setup, task)) {
      points_.push_back({{}, std::make_shared<FixedMember>(std::move(member))});
    }
  }
}

void LevelTrial::refuse(JobScope& scope, std::string_view cause) {
  system_table(scope).at("sites").refuse(fmt::format("has 'boson(auto)', but {}", cause));
}

/// A probe of fixed size is the same state in any larger space.
StateJet LevelTrial::sized_probe(JobScope& scope, const RealVector& point,
                                 Derivatives derivatives) const {
  const Space& space = scope.evaluator().definitions().space;
  if (experiment_.probe) return padded(*experiment_.probe, setup_.space, space);
  const std::optional<Entry> entry = system_table(scope).find("probe");
  if (!entry || setup_.model.settles) return padded(setup_.model.probe, setup_.space, space);
  auto own = if_readable([&] { return read_rescaled_probe(*entry, dimension_of(space)); });
  if (own) return std::move(*own);
  if (point.size() == 0) return padded(setup_.model.probe, setup_.space, space);
  return padded(setup_at(setup_, point, derivatives).model.probe, setup_.space, space);
}

SizedExperiment LevelTrial::sized(const Space& space, const LevelPoint& point,
                                  Derivatives derivatives) const {
  SizedExperiment result{space, setup_.model.seen_whole(), {}};
  Model& model = result.model;
  // The experiment's pulse has been through the line already.
  model.response = {};
  if (dimension_of(space) == model.dimension && point.is_nominal()) {
    if (experiment_.probe) model.probe = *experiment_.probe;
    model.duration = experiment_.duration;
    if (tests_povm_) result.povm = setup_.design.povm;
    return result;
  }
  formula::Definitions definitions = setup_.scope->evaluator().definitions();
  definitions.space = space;
  if (point.member) point.member->set_in(definitions);
  Table job = setup_.scope->job_with(std::move(definitions));
  Setup resized;
  resized.scope = job.at("system").scope().shared_from_this();
  resized.true_scope = setup_.true_scope;
  resized.space = space;
  resized.sequence = setup_.sequence;
  resized.model = std::move(model);
  resized.model.dimension = dimension_of(space);
  resized.model.symmetry = symmetry_of(space);
  const double duration =
      point.member ? point.member->duration.value_or(experiment_.duration) : experiment_.duration;
  Setup moved = setup_at(resized, {StateJet{}, {}, duration}, point.unknowns, derivatives);
  model = std::move(moved.model);
  model.probe = sized_probe(*moved.scope, point.unknowns, derivatives);
  model.probe.drho.resize(model.unknowns.size());
  if (tests_povm_) {
    // A channel says by its own operators how many levels are measured.
    resized.model = model;
    Table measurement = job.at("measurement").table();
    const auto read = [&] {
      if (const auto observable = measurement.find("observable"))
        return read_observable(*observable, resized);
      return read_povm(measurement.at("povm"), resized);
    };
    const Detector povm = if_readable(read).value_or(Detector());
    const Readout& readout = setup_.design.povm.readout();
    if (readout.fits(Index(povm.size()))) result.povm = povm.with(readout);
  }
  return result;
}

/// A model may have a cusp at the end of a prior, which is no fault unless the task differentiates.
SizedExperiment LevelTrial::sized_at_best(const Space& space, const LevelPoint& point) const {
  if (point.unknowns.size() == 0) return sized(space, point, Derivatives::kWith);
  auto smooth = if_readable([&] { return sized(space, point, Derivatives::kWith); });
  return smooth ? std::move(*smooth) : sized(space, point, Derivatives::kWithout);
}

double LevelTrial::bytes_of(const Model& model) const {
  const Shot shot{amplitudes(experiment_.pulse), &model.probe};
  return propagation_cost(model, setup_.solver, shot, false).bytes;
}

std::optional<SizedExperiment> LevelTrial::wider_than(const SizedExperiment& own,
                                                      const std::vector<std::size_t>& sites,
                                                      const LevelPoint& point) const {
  const std::optional<Space> space = wider_space(own, sites);
  if (!space) return std::nullopt;
  const Derivatives derivatives =
      own.model.unknowns.empty() ? Derivatives::kWithout : Derivatives::kWith;
  auto wider = if_readable([&] { return sized(*space, point, derivatives); });
  const double memory = setup_.scope->evaluator().definitions().memory_bytes;
  if (wider && bytes_of(own.model) + bytes_of(wider->model) > memory) wider.reset();
  return wider;
}

LevelVerdict LevelTrial::judge_at(const Space& space, const std::vector<std::size_t>& sites,
                                  const LevelPoint& point, double most_work) const {
  const SizedExperiment own = sized_at_best(space, point);
  if (std::isfinite(most_work)) {
    const double memory = setup_.scope->evaluator().definitions().memory_bytes;
    if (const double bytes = bytes_of(own.model); bytes > memory) {
      throw InputError(fmt::format("they would take {} of memory, and {} is available",
                                   bytes_in_words(bytes), bytes_in_words(memory)));
    }
    if (experiment_work(own.model, setup_.solver, experiment_.pulse) > most_work) {
      throw InputError("they would take too long");
    }
  }
  return {estimate_cutoff_error(own, wider_than(own, sites, point), sites, experiment_.pulse,
                                setup_.solver, pause_),
          point};
}

/// A resonance may fill a mode more than the prior's ends do.
std::vector<RealVector> LevelTrial::fullest_points(const std::vector<std::size_t>& sites) const {
  constexpr double kScanWork = 5e9;
  const double each = experiment_work(setup_.model, setup_.solver, experiment_.pulse);
  const RealMatrix points =
      spread_points(setup_.prior->grid(), Index(std::clamp(kScanWork / each, 16.0, 512.0)));
  Setup whole = setup_;
  whole.model.observed = {};
  const auto family = make_job_family(whole, experiment_, Derivatives::kWithout);
  std::vector<double> records(sites.size(), -1);
  std::vector<RealVector> fullest(sites.size(), points.col(0));
  std::vector<StateJet> states;
  for (Index first = 0; first < points.cols(); first += family->batch()) {
    if (each > kScanWork / 16) pause_();
    const Index count = std::min(family->batch(), points.cols() - first);
    family->evaluate(points.middleCols(first, count), states);
    for (std::size_t k = 0; k < sites.size(); ++k) {
      for (Index i = 0; i < count; ++i) {
        const double found = fullness(level_populations(states[i], setup_.space, sites[k]));
        if (found > records[k]) fullest[k] = points.col(first + i);
        records[k] = std::max(records[k], found);
      }
    }
  }
  return fullest;
}

LevelVerdict LevelTrial::judge(const std::vector<std::size_t>& sites) {
  LevelVerdict worst;
  bool is_closed = true;
  for (std::size_t k = 0; k < points_.size(); ++k) {
    const Progress part(double(k), double(k + 1), double(points_.size()));
    LevelVerdict found = judge_at(setup_.space, sites, points_[k], HUGE_VAL);
    is_closed = is_closed && found.is_closed;
    if (k == 0 || found.error > worst.error) worst = std::move(found);
    if (k + 1 < points_.size() || is_closed || !must_scan_prior_) continue;
    must_scan_prior_ = false;
    const Progress scan(1, 1);
    for (RealVector& unknowns : fullest_points(sites)) {
      LevelPoint point{std::move(unknowns)};
      if (std::ranges::count(points_, point) == 0) points_.push_back(std::move(point));
    }
  }
  return worst;
}

LevelGrowth LevelTrial::grow(LevelVerdict verdict, const std::vector<std::size_t>& sites,
                             const Limits& limits) const {
  // Nobody knows how many sizes it will try.
  const Progress overtime(1, 1);
  LevelGrowth growth{setup_.space, {}};
  const auto is_too_tall = [&](std::size_t k) { return growth.space[k].levels > limits.levels; };
  try {
    while (verdict.error > kConvergedCutoffError) {
      growth.space = grown(std::move(growth.space), sites, verdict);
      if (std::ranges::any_of(sites, is_too_tall)) {
        throw InputError(fmt::format("the most is {}", limits.levels));
      }
      // The point that failed last is the likeliest to fail again.
      const LevelPoint first = verdict.point;
      verdict = judge_at(growth.space, sites, first, limits.work);
      for (const LevelPoint& point : points_) {
        if (verdict.error > kConvergedCutoffError) break;
        if (point == first) continue;
        verdict = judge_at(growth.space, sites, point, limits.work);
      }
    }
  } catch (const InputError& error) {
    growth.obstacle = error.what();
  }
  return growth;
}

LevelGrowth LevelTrial::suggest(const LevelVerdict& verdict) {
  constexpr Limits kQuick{300, 1e9};
  return grow(verdict, cut_off_sites(setup_.space), kQuick);
}

Space LevelTrial::converge() {
  constexpr Index kMostAutomaticLevels = 2000;
  // Some seconds for each state; or far more than at first, if other sites make the model large.
  constexpr double kMostWork = 3e10;
  constexpr double kMostGrowthOfWork = 300;
  const std::vector<std::size_t> sites = automatic_sites(setup_.space);
  const double work = experiment_work(setup_.model, setup_.solver, experiment_.pulse);
  const LevelGrowth growth = grow(
      judge(sites), sites, {kMostAutomaticLevels, std::max(kMostWork, kMostGrowthOfWork * work)});
  if (growth.obstacle.empty()) return growth.space;
  std::vector<Index> levels;
  levels.reserve(sites.size());
  for (const std::size_t site : sites) levels.push_back(growth.space[site].levels);
  refuse(
      *setup_.scope,
      fmt::format("the cut-off error has not converged, and {} levels cannot be tried: {}; give a "
                  "number of levels, or check that the photons stay bounded and that no matrix "
                  "has a fixed size",
                  fmt::join(levels, " x "), growth.obstacle));
}

}  // namespace qestim::detail
