// The part of OdeSolver that hands calm cells to a back end's own solver.

#include <algorithm>
#include <limits>

#include "core/numerics/progress.hpp"
#include "core/solvers/ode_solver.hpp"

namespace qestim::detail {

void OdeSolver::hand_to_back_end() {
  // An explicit solver takes steps for each cell and for each radian, and each step calls the
  // library.
  constexpr double kStepsPerCell = 30;
  constexpr double kWorkPerCall = 3e4;
  constexpr double kMostLengthRatio = 1e4;
  const Generator& generator = dynamics_->generator;
  const double step_work = 6 * (10 * engine_->product_cost + kWorkPerCall);
  const Schedule empty(generator, dynamics_->model.segments);
  const Coefficients amplitudes(empty, pulse_);
  OdeProblem ode{{time()}, dynamics_->tolerance, {}};
  std::vector<Index> segments;
  ode.coefficients = [&](Index stretch, double time, std::span<double> values) {
    Progress::stay();
    // Just inside, as an edge lies a few roundings before the end.
    const double end = ode.edges[stretch + 1];
    generator.coefficients(
        std::max(ode.edges[stretch],
                 std::min(time, end * (1 - 32 * std::numeric_limits<double>::epsilon()))),
        values);
    for (std::size_t k = 0; k < values.size(); ++k)
      values[k] *= amplitudes.amplitude(k, segments[stretch]);
  };
  Schedule closing = empty;
  // Without terms in t, the evaluation's own save points bound the work.
  double budget =
      generator.depends_on_time() ? std::max(kStepsPerCell, 10 * kBlockWork / step_work) : HUGE_VAL;
  while (!is_done() && budget > 0 && closing.pieces() == 0) {
    Cells ahead = cells_;
    Cell cell = ahead.next(HUGE_VAL);
    if (dynamics_->is_check && cell.lump.empty())
      cell.end = std::min(cell.end, cell.begin + 0.4 * cell.calm_length);
    Schedule trial = empty;
    if (cell.lump.empty()) steps_->append(trial, cell.segment, cell.begin, cell.end - cell.begin);
    const double length = cell.end - cell.begin;
    const double steps = kStepsPerCell * (1 + phases_of(trial, false)[0]);
    const double first = segments.empty() ? length : ode.edges[1] - ode.edges[0];
    if (length > kMostLengthRatio * first || kMostLengthRatio * length < cell.begin - ode.edges[0])
      break;
    cell = cells_.next(length * std::min(1.0, (budget + kStepsPerCell) / steps));
    const double taken = kStepsPerCell + steps * (cell.end - cell.begin) / length;
    budget -= taken;
    work_ += taken * step_work;
    count(taken / kStepsPerCell, 1);
    const bool is_sliver = length < 1e-12 * cell.end;
    if (!cell.lump.empty() || is_sliver) {
      Block unused{cells_, empty, empty};
      append(cell, 1, 0, closing, unused);
      continue;
    }
    segments.push_back(cell.segment);
    ode.edges.push_back(cell.end);
    for (const Generator::Kick& kick : cell.kicks) closing.append(cell.segment, kick);
  }
  for (RealJet& state : states_) {
    if (!segments.empty()) engine_->distributed->integrate(ode, state);
  }
  work_ += engine_->apply({closing, pulse_}, states_);
  further_noise_ = dynamics_->tolerance * kOdeStepShare;
}

}  // namespace qestim::detail
