#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/dynamics/lindblad_work.hpp"
#include "core/members/ensemble_mean.hpp"
#include "core/sequences/depth_ladder.hpp"
#include "core/solvers/ode_solver.hpp"
#include "core/steady/local_solvers.hpp"
#include "core/steppers/faber_action.hpp"
#include "core/steppers/series.hpp"

namespace qestim::detail {
namespace {

PropagationCost channel_cost(const Model& model, const Channel& channel) {
  const auto d = static_cast<double>(std::max(model.dimension, model.final_dimension()));
  const auto orders = static_cast<double>(1 + model.unknowns.size());
  double entries = 0;
  for (const SparseJet& op : channel.operators)
    entries += d + static_cast<double>(op.value.nonZeros());
  return {"Kraus operators on a density matrix", (3 * orders + 3) * d * d * sizeof(Complex),
          12 * orders * entries * d, 0};
}

/// The mean modulus of each term's coefficient, from a few samples.
std::vector<double> mean_coefficients(const Model& model, const Generator& generator) {
  const int samples = !generator.depends_on_time()            ? 1
                      : model.duration > 0 || !model.sequence ? 31
                                                              : 0;
  std::vector<double> values(generator.terms().size());
  std::vector<double> means(values.size());
  for (int i = 0; i < samples; ++i) {
    // Irregular times, which no periodic term follows and no singular point is likely to meet.
    generator.coefficients(model.duration * std::fmod((i + 1) * std::numbers::phi, 1.0), values);
    for (std::size_t k = 0; k < values.size(); ++k) means[k] += std::abs(values[k]) / samples;
  }
  return means;
}

PropagationCost polynomial_cost(const LindbladWork& shot, int ranks, bool with_gradient) {
  const Workload& work = shot.work;
  const FaberCost& faber = *shot.faber;
  const double state_bytes = sizeof(double) * work.coordinates * work.orders;
  const double multiply_adds = faber.cost(shot.reach, work.pieces);
  double bytes =
      (with_gradient ? 2 : 1) * (faber.matrix_bytes() + 3 * faber.held_share() * state_bytes);
  if (with_gradient && shot.has_controls()) {
    const double terms = 30 + 2 * work.phase / work.pieces;
    bytes +=
        std::min(terms * state_bytes, std::max(kKeptTermBytes, kLeastKeptTerms * state_bytes)) +
        2 * std::sqrt(work.pieces + work.phase / kLeastKeptTerms) * state_bytes;
  }
  return {faber.skips() ? "Faber series within the bands that have weight" : "Faber series",
          bytes / ranks, multiply_adds, 0};
}

/// The states that a gradient by the pulse keeps, and its work space, for so many runs.
double series_history_bytes(const LindbladWork& shot, double lanes) {
  const Workload& work = shot.work;
  const double state_bytes = sizeof(double) * work.coordinates * work.orders;
  const double step_bytes = state_bytes + sizeof(double) * 2 * double(shot.reach.size());
  const double history = shot.has_controls() ? lanes * work.series_steps() * step_bytes : 0;
  return std::min<double>(kHistoryBytes, history) + 300 * state_bytes;
}

PropagationCost cheapest_method(const LindbladWork& shot, const SolverOptions& options,
                                bool with_gradient, double lanes) {
  const Workload& work = shot.work;
  std::vector<PropagationCost> methods;
  if (shot.has_matrices) {
    const double state_bytes = sizeof(double) * work.coordinates * work.orders;
    methods.push_back({"sparse Taylor series",
                       with_gradient ? series_history_bytes(shot, lanes) : 0, work.series_cost(),
                       0});
    methods.push_back(
        {"dense exponentials",
         state_bytes * work.coordinates * (with_gradient && shot.has_controls() ? 60 : 2.5),
         work.squaring_cost(), 0});
  }
  if (shot.faber) methods.push_back(polynomial_cost(shot, options.ranks_per_state, with_gradient));
  PropagationCost cost = std::ranges::min(methods, {}, &PropagationCost::multiply_adds);
  // The matrices, their two packed forms and the lists that they are built from.
  if (shot.has_matrices) cost.bytes += 64 * shot.entries;
  return cost;
}

/// A guess, as only the solver knows its steps. Returns the share of the evolution that it follows
/// step by step, and cuts the work down to that.
double guess_adaptive_steps(const Model& model, const Generator& generator, bool with_gradient,
                            Workload& work) {
  constexpr double kPiecesPerStretch = 50;
  // A fast motion needs steps of its own only if it does not commute with the terms in t.
  constexpr double kMostRadiansPerStretch = 1000;
  const double stretches = calm_stretch_count(generator.functions(), model.duration);
  const auto segments = static_cast<double>(model.segments);
  const Periods periods = periods_of(generator.functions());
  double followed = 1;
  const auto consider = [&](double period, double maps, double spans) {
    const double count = period > 0 ? model.duration / spans / period : 0;
    if (with_gradient || model.sequence || work.coordinates > kMostForWholeMatrices ||
        !maps_pay(generator.layout(), work.product_cost, maps, count))
      return;
    followed = std::min(followed, maps * (work.coordinates + 2) / count);
  };
  consider(periods.exact, 1, segments);
  if (periods.carrier > 0) {
    consider(
        periods.carrier, maps_per_envelope(kDefaultOdeTolerance),
        segments + calm_stretch_count(generator.functions(), model.duration, periods.envelope));
  }
  work.pieces =
      10 * segments + followed * (kPiecesPerStretch * stretches +
                                  5 * std::min(work.phase, kMostRadiansPerStretch * stretches));
  work.phase *= followed;
  return followed;
}

std::optional<Hierarchy> least_hierarchy(const Model& model, double tolerance) {
  if (model.baths().empty()) return std::nullopt;
  return Hierarchy(DepthLadder(model, tolerance).depths(1));
}

/// A sparse matrix is taken for that of a plane grid, as it is for one site.
PropagationCost steady_cost(const Model& model, const SolverOptions& options, bool with_gradient) {
  const std::optional<Hierarchy> hierarchy = least_hierarchy(model, options.tolerance);
  const double size = model.density_entries() * double(hierarchy ? 2 * hierarchy->tiers : 1);
  const double solves = 3.0 * double(2 + model.unknowns.size()) * (with_gradient ? 2 : 1);
  if (size <= kMostDenseSteadyCoordinates) {
    return {"the steady state, by a dense matrix", 16 * size * size,
            2e5 + size * size * (size / 3 + 4 * solves), 0};
  }
  return {"the steady state, by a sparse matrix", size * (200 + 1500.0 / options.ranks_per_state),
          size * (2e4 + 150 * std::sqrt(size) + 3000 * solves), 0};
}

}  // namespace

PropagationCost lindblad_cost(const LindbladWork& shot, const SolverOptions& options,
                              bool with_gradient, double lanes) {
  const Workload& work = shot.work;
  const double size = work.coordinates;
  const double orders = work.orders;
  const bool adaptive = shot.is_adaptive;
  PropagationCost cost = cheapest_method(shot, options, with_gradient, lanes);
  cost.phase = shot.whole_phase;
  cost.skips = shot.faber && shot.faber->skips() && !options.is_assembled;
  cost.gains_when_rough =
      !adaptive && shot.has_matrices && work.rough_series_cost() < cost.multiply_adds;
  if (options.is_assembled) {
    // The entries as they are built, and PETSc's copy with its maps; then a Krylov basis.
    cost.bytes += (80 * work.product_cost + 300 * size * orders) / options.ranks_per_state;
  }
  // The schedule, of which the ODE solver holds a part; and the result in both forms.
  const double weights = work.pieces * static_cast<double>(1 + shot.reach.size());
  cost.bytes +=
      sizeof(double) * (1.2 * std::min(weights, adaptive ? (with_gradient ? 1e6 : 0) : HUGE_VAL) +
                        (adaptive ? 6 : 3) * size * orders);
  // The job's own operators and their parts, the generator's, and their transposes.
  constexpr double kOperatorCopies = 3;
  cost.bytes += kOperatorCopies * shot.generator.operator_bytes();
  cost.multiply_adds *= (with_gradient ? 4 : 1) + (adaptive ? 2 : 0);
  cost.method = (adaptive ? "adaptive steps, " : "") + cost.method +
                (shot.generator.layout().ket ? " on a ket" : " on a density matrix") +
                shot.beyond.method;
  cost.multiply_adds = shot.beyond.passes * cost.multiply_adds + shot.beyond.multiply_adds;
  cost.bytes = (shot.hierarchy ? 2 : 1) * cost.bytes + shot.beyond.bytes;
  cost.gains_when_rough = cost.gains_when_rough && shot.beyond.method.empty();
  return cost;
}

LindbladWork::LindbladWork(const Model& model, const SolverOptions& options, const Shot& shot,
                           bool with_gradient)
    : hierarchy(least_hierarchy(model, options.tolerance)),
      generator(model, Layout::of(model, *shot.probe).with_tiers(hierarchy ? hierarchy->tiers : 1),
                false, hierarchy ? std::optional(WaitTerms{kNoDrive, &*hierarchy}) : std::nullopt),
      beyond(model, options, generator.layout(), shot.pulse, with_gradient),
      reach(mean_coefficients(model, generator)),
      is_adaptive(options.method == SolverOptions::Method::kOde &&
                  (generator.depends_on_time() || beyond.has_timed_drives)) {
  const Layout& layout = generator.layout();
  const auto orders = static_cast<double>(1 + layout.unknowns);
  const auto size = static_cast<double>(layout.size());
  const Index cells = generator.depends_on_time() ? model.steps : model.segments;
  work = {size, orders, size * orders, static_cast<double>(cells), 0};
  for (std::size_t k = 0; k < reach.size(); ++k) {
    const Generator::Term& term = generator.terms()[k];
    reach[k] *= model.duration * peak_amplitude(shot.pulse, term.control, model.segments);
    work.phase += reach[k] * norm_bound(term.jet[0], layout);
    for (const Superoperator& map : term.jet) entries += entry_estimate(map, layout);
    work.product_cost += (orders - 1) * entry_estimate(term.jet[0], layout);
  }
  work.product_cost += entries;
  whole_phase = work.phase += beyond.drive_phase;
  const bool is_shared = options.backend != nullptr;
  has_matrices = !is_shared && size <= kMostForWholeMatrices;
  if (is_shared || size >= kLeastForPolynomials)
    faber.emplace(generator, options.negligible > 0 && !with_gradient);
  // The ODE solver takes each wait twice, in a few steps of several exponentials.
  constexpr double kPiecesPerWait = 10;
  const double followed =
      is_adaptive ? guess_adaptive_steps(model, generator, with_gradient, work) : 1;
  work.pieces = beyond.share * work.pieces + (is_adaptive ? kPiecesPerWait : 1) * beyond.waits;
  work.phase *= beyond.share;
  for (double& share : reach) share *= followed * beyond.share;
}

bool LindbladWork::has_controls() const {
  return std::ranges::any_of(generator.terms(),
                             [](const auto& term) { return term.control != kNoControl; });
}

PropagationCost propagation_cost(const Model& model, const SolverOptions& options, const Shot& shot,
                                 bool with_gradient) {
  if (model.ensemble) {
    PropagationCost cost = propagation_cost(model.of_one_member(), options, shot, with_gradient);
    const double entries = model.final_entries() * double(1 + model.unknowns.size());
    cost.multiply_adds = model.ensemble->expected_size() * (cost.multiply_adds + 4 * entries);
    // Each member of a turn is held as a state and as a row, beside two means.
    cost.bytes += sizeof(Complex) * entries * static_cast<double>(3 * members_at_once(model) + 3);
    cost.method += ", for each member of the ensemble";
    return cost;
  }
  if (model.observed) {
    PropagationCost cost = propagation_cost(model.seen_whole(), options, shot, with_gradient);
    const auto seen = double(model.final_dimension());
    const auto orders = double(1 + model.unknowns.size());
    const bool is_ket = Layout::of(model, *shot.probe).ket && !model.blocks();
    if (model.symmetry && !is_ket) {
      // The qubits go one by one.
      const auto lost = double(model.symmetry->qubits() - model.observed.symmetry->qubits());
      cost.multiply_adds += (4 + 10 * lost) * orders * model.density_entries();
      cost.bytes += 3 * sizeof(Complex) * orders * model.density_entries();
      return cost;
    }
    cost.multiply_adds += 4 * orders * seen * double(model.dimension);
    cost.bytes += 2 * sizeof(Complex) * (orders * seen * seen + double(model.dimension));
    return cost;
  }
  if (model.is_probe_only()) {
    const auto entries = static_cast<double>(shot.probe->rho.size() * (1 + model.unknowns.size()));
    return {"the probe itself, with no dynamics", 2 * entries * sizeof(Complex), entries, 0};
  }
  PropagationCost total;
  for (const Process& process : model.processes()) {
    const PropagationCost cost = by_kind(
        process, [&](const Channel& channel) { return channel_cost(model, channel); },
        [&](const MasterEquation&) {
          if (model.settles) return steady_cost(model, options, with_gradient);
          return lindblad_cost({model, options, shot, with_gradient}, options, with_gradient);
        });
    total = {total.method + (total.method.empty() ? "" : ", then ") + cost.method,
             total.bytes + cost.bytes,
             total.multiply_adds + cost.multiply_adds,
             total.phase + cost.phase,
             total.gains_when_rough || cost.gains_when_rough,
             total.skips || cost.skips};
  }
  if (model.counts_emission) {
    // Its copies of the levels stand in place of the derivatives, but on both sides.
    total.bytes *= double(1 + model.unknowns.size());
    total.multiply_adds *= double(1 + model.unknowns.size());
  }
  return total;
}

}  // namespace qestim::detail
