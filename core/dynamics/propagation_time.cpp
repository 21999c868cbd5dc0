#include "core/dynamics/propagation_time.hpp"

#include <algorithm>
#include <cmath>

#include "core/dynamics/lindblad_work.hpp"
#include "core/model/members.hpp"
#include "core/model/time_features.hpp"

// Each constant is the measured time of one counted thing, in nanoseconds.
// benchmarks/estimates.py checks what they add up to.

namespace qestim::detail {
namespace {

/// In nanoseconds, as the fields of PropagationTime.
struct StepperTime {
  double setup;
  double alone;
  double in_lanes = alone;
  double rough_in_lanes = in_lanes;
};

/// In place of bounds, which are loosest for a small generator.
void count_exactly(LindbladWork& shot) {
  Workload& work = shot.work;
  work.phase = shot.beyond.share * shot.beyond.drive_phase;
  shot.entries = 0;
  work.product_cost = work.coordinates * work.orders;
  const std::vector<RealTerm> terms = real_terms(shot.generator);
  for (std::size_t k = 0; k < terms.size(); ++k) {
    work.phase += shot.reach[k] * terms[k].norm;
    work.product_cost += (work.orders - 1) * double(terms[k].jet[0].nonZeros());
    for (const RealSparseMatrix& matrix : terms[k].jet) shot.entries += double(matrix.nonZeros());
  }
  work.product_cost += shot.entries;
}

/// The ODE solver goes the way twice, in fine and in coarse steps of order six.
void count_adaptive_steps(LindbladWork& shot, double tolerance, double legs) {
  const double gain = tolerance > 0 ? kDefaultOdeTolerance / tolerance : 1;
  shot.work.pieces = 1.15 * shot.work.pieces * std::pow(gain, 1.0 / 6) + 15 * legs;
  shot.work.phase *= 2;
  for (double& share : shot.reach) share *= 2;
}

/// To find the real matrices and pack them.
double matrix_setup(const LindbladWork& shot) { return 150 * shot.entries; }

StepperTime series_time(const LindbladWork& shot, bool with_gradient) {
  const Workload& work = shot.work;
  const double steps = work.series_steps();
  const double cost = work.series_cost();
  // Two levels have kernels of their own, whose steps take the same time at any norm.
  const bool is_qubit = shot.generator.layout().size() == 4;
  // Up to four orders share each entry that is loaded.
  const double loads = cost / std::min(work.orders, 4.0);
  const double alone = is_qubit ? 12 * steps * work.orders : 0.28 * loads + 20 * steps;
  const double in_lanes = is_qubit ? 6 * steps * work.orders : 0.14 * loads + 5 * steps;
  const double rough_share = work.rough_series_cost() < cost ? work.rough_series_cost() / cost : 1;
  const double passes = with_gradient ? 3.5 : 1;
  return {matrix_setup(shot), passes * alone, passes * in_lanes, passes * in_lanes * rough_share};
}

StepperTime faber_time(const LindbladWork& shot, bool with_gradient) {
  const FaberCost& faber = *shot.faber;
  const double build =
      90 * faber.entries() + 150 * faber.slots() + (faber.has_bands() ? 0 : 60 * shot.entries);
  // Each new piece sets the value of every slot.
  const double run =
      0.115 * faber.cost(shot.reach, shot.work.pieces) + 4 * faber.slots() * shot.work.pieces;
  // A gradient by the pulse finds the states again, and contracts them with the costates.
  const double passes = !with_gradient ? 1 : (shot.has_controls() ? 4.5 : 2.2);
  return {build * (with_gradient ? 2 : 1), run * passes};
}

/// PETSc's TS takes explicit steps, of six products each.
StepperTime runge_kutta_time(const Model& model, const LindbladWork& shot) {
  const double cells =
      double(model.segments) + calm_stretch_count(shot.generator.functions(), model.duration);
  const double steps = 15 * cells + 4 * shot.whole_phase;
  return {100 * shot.work.product_cost, steps * 6 * (1000 + 0.5 * shot.work.product_cost)};
}

/// By the stepper that LindbladSolver would choose.
StepperTime stepper_time(const LindbladWork& shot, bool with_gradient) {
  const Workload& work = shot.work;
  const double by_series = shot.has_matrices ? work.series_cost() : HUGE_VAL;
  const double by_squaring = shot.has_matrices ? work.squaring_cost() : HUGE_VAL;
  if (shot.faber && shot.faber->cost(shot.reach, work.pieces) <= std::min(by_series, by_squaring)) {
    StepperTime time = faber_time(shot, with_gradient);
    if (shot.has_matrices) time.setup += matrix_setup(shot);
    return time;
  }
  if (by_series <= by_squaring) return series_time(shot, with_gradient);
  return {matrix_setup(shot), 0.15 * by_squaring * (with_gradient ? 3 : 1)};
}

PropagationTime lindblad_time(const Model& model, const SolverOptions& options, const Shot& given,
                              PropagationUse use) {
  LindbladWork shot(model, options, given, use.with_gradient);
  PropagationCost cost = lindblad_cost(shot, options, use.with_gradient);
  const double bytes_alone =
      use.with_gradient ? lindblad_cost(shot, options, true, 1).bytes : cost.bytes;
  Workload& work = shot.work;
  if (use.is_by_series || work.coordinates < kLeastForPolynomials) count_exactly(shot);
  if (shot.is_adaptive) count_adaptive_steps(shot, options.tolerance, use.legs);
  work.pieces = std::max(work.pieces, use.legs);

  const bool is_by_ts = options.is_assembled && options.method == SolverOptions::Method::kOde;
  StepperTime time = is_by_ts           ? runge_kutta_time(model, shot)
                     : use.is_by_series ? series_time(shot, use.with_gradient)
                                        : stepper_time(shot, use.with_gradient);
  // The operators are read, copied and bounded; the ODE solver also studies the functions of t.
  time.setup += (shot.is_adaptive ? 2e5 : 2e4) + 12 * shot.generator.operator_bytes();
  // The grid's schedule serves all shots, where the ODE solver makes one for each.
  const double sampling =
      is_by_ts ? 0 : work.pieces * (10 + 40 * double(shot.generator.functions().size()));
  if (shot.is_adaptive) {
    time = {time.setup, time.alone + sampling};
  } else {
    time.setup += sampling;
  }
  if (model.sequence || model.has_noise()) {
    const double own = 0.3 * shot.beyond.multiply_adds;
    time = {time.setup * shot.beyond.passes, time.alone * shot.beyond.passes + own,
            time.in_lanes * shot.beyond.passes + own};
  }
  // The state goes to real coordinates and back.
  const double converting = use.legs * (100 + 8 * work.coordinates * work.orders);
  return {std::move(cost),
          1e-9 * time.setup,
          1e-9 * (time.alone + converting),
          1e-9 * (time.in_lanes + converting),
          1e-9 * (time.rough_in_lanes + converting),
          bytes_alone};
}

}  // namespace

PropagationTime propagation_time(const Model& model, const SolverOptions& options, const Shot& shot,
                                 PropagationUse use) {
  if (model.ensemble) {
    const PropagationTime one = propagation_time(model.of_one_member(), options, shot, use);
    const double entries = model.final_entries() * double(1 + model.unknowns.size());
    // A gradient needs the mean first.
    const double passes = model.ensemble->expected_size() * (use.with_gradient ? 1.3 : 1);
    const double adding = use.legs * 1e-9 * (500 + 10 * entries);
    const double seconds = passes * ((use.legs > 1 ? one.alone : one.in_lanes) + adding);
    return {propagation_cost(model, options, shot, use.with_gradient), one.setup, seconds, seconds,
            passes * (one.rough_in_lanes + adding)};
  }
  if (model.evolves() && !model.has_channel()) return lindblad_time(model, options, shot, use);
  PropagationCost cost = propagation_cost(model, options, shot, use.with_gradient);
  const double seconds = 1e-9 * (200 + 0.15 * cost.multiply_adds);
  return {std::move(cost), 0, seconds, seconds, seconds};
}

}  // namespace qestim::detail
