#include "core/optimizers/reverse_iteration.hpp"

#include "core/numerics/archive.hpp"
#include "core/optimizers/points.hpp"

namespace qestim::detail {

ReverseIteration::ReverseIteration(Problem& problem, const SearchOptions& options, Point start,
                                   Nudges nudges)
    : problem_(problem), tolerance_(options.tolerance), next_(start.size()) {
  state_.point = std::move(start);
  state_.nudges = nudges;
}

LocalSearch::Status ReverseIteration::tell(double loss, std::span<const double> /*gradient*/) {
  const std::int64_t steps = state_.recent.steps;
  const bool no_value = !std::isfinite(loss) || loss == 0;
  const bool at_rest = steps > 0 && relative_gain(state_.loss, loss) < 1e-3 * tolerance_;
  // A guess that is already a fixed point may be so by symmetry alone.
  if (no_value || (at_rest && steps == 1 && state_.nudges.tries == 0)) {
    if (state_.nudges.exhausted()) return Status::Flat;
    state_.nudges.apply(problem_, state_.point);
    state_.recent = {};
    return Status::Running;
  }
  if (at_rest || state_.recent.add_and_check(loss, tolerance_)) return Status::Converged;
  state_.loss = loss;
  problem_.iterate(state_.point, next_);
  state_.point.swap(next_);
  return Status::Running;
}

void ReverseIteration::keep(const Archive& archive) {
  archive.keep("point", state_.point);
  archive.keep("loss", state_.loss);
  archive.keep("nudges", state_.nudges.tries);
  state_.recent.keep(archive);
}

}  // namespace qestim::detail
