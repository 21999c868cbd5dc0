#include "core/information/cutoff_error.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/dynamics/step_error.hpp"
#include "core/generator/layout.hpp"
#include "core/information/information.hpp"
#include "core/information/top_levels.hpp"
#include "core/model/scales.hpp"
#include "core/noise/toggling_frame.hpp"
#include "core/numerics/progress.hpp"
#include "core/operators/fock.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim::detail {
namespace {

/// A weight that cannot matter, even times the squared number of levels.
constexpr double kNegligibleWeight = 1e-13;
/// Multiply-adds that take a few hundredths of a second, and so many that a stop must be heeded.
constexpr double kQuickWork = 1e8;
constexpr double kLongWork = 1e9;
/// The wider experiment has an error too, though a far smaller one.
constexpr double kCutoffMargin = 2;

/// The basis states of `wide` in which each site is beyond its levels in `narrow`.
std::vector<Region> added_regions(const Space& narrow, const Space& wide) {
  std::vector<Region> regions(wide.size());
  for (std::size_t site = 0; site < wide.size(); ++site) {
    for (const Index level : levels_of_site(wide, site)) {
      regions[site].push_back(level >= narrow[site].levels);
    }
  }
  return regions;
}

/// Two of them, as a state may have even photon numbers only.
void add_top_levels(const Space& space, std::size_t site, Region& region) {
  std::size_t state = 0;
  for (const Index level : levels_of_site(space, site)) {
    if (level >= space[site].levels - 2) region[state] = true;
    ++state;
  }
}

/// An information that is no more than the `blur` of the derivatives may change at will.
double fisher_change(RealMatrix one, RealMatrix other, const std::vector<double>& blur) {
  constexpr double kClearOfBlur = 1e4;
  for (Index a = 0; a < one.rows(); ++a) {
    const double floor = std::pow(kClearOfBlur * blur[a], 2);
    one(a, a) += floor;
    other(a, a) += floor;
  }
  return relative_change(one.cast<Complex>(), other.cast<Complex>());
}

/// Where the frame turns the noise, a spectrum's cumulant is a dense matrix, and each look at the
/// two experiments gathers it anew.
double cumulant_work(const Model& model, const SolverOptions& solver, const Pulse& pulse) {
  constexpr double kWorkOfAnEntry = 1e5;
  if (model.spectra().empty()) return 0;
  const double items = model.sequence ? model.sequence->order().block_sizes.back() : 1;
  if (TogglingFrame(model, nullptr, solver).expected_cells(amplitudes(pulse)) <= items) return 0;
  return kWorkOfAnEntry * std::pow(model.dimension, 4) * double(1 + model.unknowns.size());
}

class CutoffEstimate {
 public:
  CutoffEstimate(const SizedExperiment& own, const Pulse& pulse, const SolverOptions& solver,
                 const std::function<void()>& pause)
      : own_(own),
        model_(own.model),
        pulse_(pulse),
        solver_(solver),
        pause_(pause),
        work_(experiment_work(model_, solver, pulse)),
        sizes_(derivative_sizes(model_, {model_.probe, pulse, {}})) {}

  [[nodiscard]] CutoffError alone(const std::vector<std::size_t>& sites) const {
    const std::vector<Region> guessed = guessed_edges(model_, own_.space);
    std::vector<Region> edges(guessed.size(), Region(model_.dimension));
    for (const std::size_t site : sites) {
      edges[site] = guessed[site];
      if (model_.ensemble) add_top_levels(own_.space, site, edges[site]);
    }
    const auto is_reached = [&](std::size_t site) {
      return model_.ensemble || can_reach(model_, edges[site]);
    };
    if (std::ranges::none_of(sites, is_reached)) return {0, std::vector(edges.size(), 0.0), true};
    CutoffError found{0, watch(std::move(edges))};
    // The information in a level grows with its number.
    for (const std::size_t site : sites) {
      found.error += kCutoffMargin * double(own_.space[site].levels) * found.weights[site];
    }
    found.error = std::min(found.error, 1.0);
    return found;
  }

  [[nodiscard]] CutoffError against(const SizedExperiment& wider) const {
    const std::vector<Index> places = places_within(own_.space, wider.space);
    WeightWatch beyond(added_regions(own_.space, wider.space), model_.unknowns.size());
    beyond.compare(wider.model.probe, model_.probe, places);
    CutoffError found = so_far(beyond, blur_at(0), 0);
    // The members of an ensemble may go where the nominal operators and probe do not.
    if (!model_.ensemble && found.error <= kNegligibleWeight && wider.povm.empty() &&
        stays_off(edge_within(model_, wider.model, places), found)) {
      return found;
    }
    constexpr Index kLooks = 12;
    StateOnItsWay narrow(model_, solver_, pulse_);
    StateOnItsWay wide(wider.model, solver_, pulse_);
    double before = 0;
    for (const double time : times_to_look(model_, solver_, pulse_, kLooks)) {
      const Progress look(std::exchange(before, time), time, model_.duration);
      if (work_ > kLongWork) pause_();
      for (StateOnItsWay* way : {&narrow, &wide}) {
        const Progress half(way == &wide ? 1 : 0, way == &wide ? 2 : 1, 2);
        way->go_to(time, pause_);
      }
      beyond.compare(wide.state(), narrow.state(), places);
    }
    const std::vector<double> blur = blur_at(wide.state().noise);
    // The two runs may take different adaptive steps.
    const double slack = model_.depends_on_time() || solver_.backend ? 10 * solver_.tolerance : 0;
    found = so_far(beyond, blur, slack);
    const double change = figure_change(narrow.state(), wide.state(), wider.povm, found, blur);
    found.error = std::min(kCutoffMargin * std::max(found.error, change - slack), 1.0);
    return found;
  }

 private:
  static CutoffError so_far(const WeightWatch& beyond, const std::vector<double>& blur,
                            double slack) {
    CutoffError found{beyond.distance(blur) - slack * slack, beyond.weights(blur)};
    found.error = std::max(found.error, std::ranges::max(found.weights));
    return found;
  }

  /// The rounding error of each derivative of a state with this noise.
  [[nodiscard]] std::vector<double> blur_at(double noise) const {
    std::vector<double> blur(model_.unknowns.size());
    for (std::size_t a = 0; a < sizes_.at_once.size(); ++a) {
      blur[a] =
          10 * (noise + kRounding) * (sizes_.at_once[a] + model_.duration * sizes_.per_time[a]);
    }
    return blur;
  }

  [[nodiscard]] std::vector<double> watch(std::vector<Region> regions) const {
    const Index looks = work_ < kQuickWork ? 256 : std::clamp<Index>(2 * model_.segments, 32, 256);
    WeightWatch weights(std::move(regions), model_.unknowns.size());
    StateOnItsWay way(model_, solver_, pulse_);
    weights.look(way.state());
    double before = 0;
    for (const double time : times_to_look(model_, solver_, pulse_, looks)) {
      const Progress look(std::exchange(before, time), time, model_.duration);
      if (work_ > kLongWork) pause_();
      way.go_to(time, pause_);
      weights.look(way.state());
    }
    return weights.weights(blur_at(way.state().noise));
  }

  /// Whether the wider experiment can be spared. Terms in t or gates could go to the edge and back
  /// between two looks.
  bool stays_off(const Region& edge, CutoffError& found) const {
    found.is_closed = !can_reach(model_, edge);
    if (found.is_closed) return true;
    if (work_ < kQuickWork || model_.depends_on_time() || model_.sequence) return false;
    found.error = std::max(found.error, watch({edge})[0]);
    return found.error <= kNegligibleWeight;
  }

  [[nodiscard]] double figure_change(const StateJet& narrow, const StateJet& wide,
                                     const Detector& wide_povm, const CutoffError& of_states,
                                     const std::vector<double>& blur) const {
    // Between states that agree to rounding, only the rounding of eigenvalues would show.
    constexpr double kSameState = 1e-20;
    if (blur.empty()) return 0;
    const auto quantum = [](const StateJet& state) -> RealMatrix {
      return SldInformation(Division::kPlain).compute(state);
    };
    const auto classical = [](const StateJet& state, const Detector& povm) -> RealMatrix {
      return ClassicalInformation(Division::kPlain).compute(state, povm);
    };
    const double change =
        of_states.error > kSameState ? fisher_change(quantum(narrow), quantum(wide), blur) : 0;
    if (own_.povm.empty() || wide_povm.empty()) return change;
    return std::max(change,
                    fisher_change(classical(narrow, own_.povm), classical(wide, wide_povm), blur));
  }

  const SizedExperiment& own_;
  const Model& model_;
  const Pulse& pulse_;
  const SolverOptions& solver_;
  const std::function<void()>& pause_;
  double work_;
  DerivativeSizes sizes_;
};

}  // namespace

std::optional<Space> wider_space(const SizedExperiment& own,
                                 const std::vector<std::size_t>& sites) {
  constexpr double kFewEntries = 1e5;
  constexpr double kMostGrowth = 6;
  const bool is_ket = Layout::of(own.model, own.model.probe).ket;
  const auto entries = [&](const Space& space) {
    double count = 1;
    for (const Site& site : space) count *= std::pow(double(site.levels), is_ket ? 1 : 2);
    return count;
  };
  // One more level would show nothing of a state with even photon numbers only.
  for (const bool is_generous : {true, false}) {
    Space wide = own.space;
    for (const std::size_t site : sites) {
      wide[site].levels += is_generous ? std::max<Index>(4, wide[site].levels / 4) : 2;
    }
    if (entries(wide) <= std::max(kFewEntries, kMostGrowth * entries(own.space))) return wide;
  }
  return std::nullopt;
}

double experiment_work(const Model& model, const SolverOptions& solver, const Pulse& pulse) {
  constexpr double kWorkOfEigenvalues = 30;
  SolverOptions local;
  local.method = solver.method;
  local.tolerance = solver.tolerance;
  const double fisher =
      Layout::of(model, model.probe).ket
          ? 0
          : kWorkOfEigenvalues * model.density_entries() *
                double(model.symmetry ? model.symmetry->rows(0) : model.dimension);
  return fisher + cumulant_work(model, local, pulse) +
         propagation_cost(model, local, {amplitudes(pulse), &model.probe}, false).multiply_adds;
}

CutoffError estimate_cutoff_error(const SizedExperiment& own,
                                  const std::optional<SizedExperiment>& wider,
                                  const std::vector<std::size_t>& sites, const Pulse& pulse,
                                  const SolverOptions& solver, const std::function<void()>& pause) {
  const CutoffEstimate estimate(own, pulse, solver, pause);
  return wider ? estimate.against(*wider) : estimate.alone(sites);
}

}  // namespace qestim::detail
