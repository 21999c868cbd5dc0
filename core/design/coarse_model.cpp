#include "core/design/coarse_model.hpp"

#include <algorithm>
#include <cmath>

#include "core/generator/layout.hpp"
#include "core/model/inspection.hpp"

namespace qestim::detail {
namespace {

bool states_are_close(const StateJet& one, const StateJet& other) {
  constexpr double kClose = 1e-2;
  const auto close = [](const Matrix& a, const Matrix& b) {
    return (a - b).norm() <= kClose * b.norm();
  };
  return close(one.rho, other.rho) && std::ranges::equal(one.drho, other.drho, close);
}

}  // namespace

Index coarse_segments(const Model& model, const SolverOptions& solver, const Design& design) {
  const Shot shot{amplitudes(design.pulse), &design.probe};
  // The best pulse may have to follow a drive, however weak that is.
  const double drive = pace_of(model, std::vector<double>(model.control_count())).drive;
  // A ket turns by half the spread of the levels, and a resonant drive by all of it.
  const double turns = Layout::of(model, design.probe).ket ? 2 : 1;
  const double phase =
      turns * propagation_cost(model, solver, shot, false).phase + drive * model.duration;
  const double wanted = std::max(64.0, 0.6 * phase);
  if (!(2 * wanted <= static_cast<double>(model.segments))) return model.segments;
  const auto least = static_cast<Index>(std::ceil(wanted));
  for (Index segments = least; segments <= 2 * least; ++segments) {
    if (model.segments % segments == 0 && segments < model.segments) return segments;
  }
  return least;
}

Index coarse_steps(const Model& model, const SolverOptions& solver, const Design& design,
                   Index segments) {
  if (!model.depends_on_time()) return segments;
  Design coarse_design = design;
  coarse_design.values.clear();
  coarse_design.pulse = resample(design.pulse, segments);
  const auto final_state = [&](Index steps) {
    const Model coarse = model.with_grid(segments, steps);
    return make_propagator(coarse, solver)->final_state(coarse_design);
  };
  const Index most = (model.steps + segments - 1) / segments * segments;
  const StateJet reference = final_state(most);
  for (Index steps = segments; steps < most; steps *= 2) {
    if (states_are_close(final_state(steps), reference)) return steps;
  }
  return most;
}

}  // namespace qestim::detail
