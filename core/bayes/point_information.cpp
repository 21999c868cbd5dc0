#include "core/bayes/point_information.hpp"

#include <fmt/format.h>

#include "core/numerics/error.hpp"

namespace qestim::detail {

PointInformation::PointInformation(const GridPass& pass, Fisher fisher)
    : pass_(pass), fisher_(fisher) {
  if (!pass.request.has_states_off_grid) return;
  pass.family.evaluate(pass.grid.ordinary_point(), beside_);
  ordinary_rank_ = measure(beside_[0], [&] { return pass.grid.ordinary_point(); });
}

Index PointInformation::measure(const StateJet& state, const std::function<RealVector()>& point) {
  if (fisher_ == Fisher::kSld) {
    finite_part_ = &quantum_.compute(state);
    return quantum_.rank(state);
  }
  const Detector& povm = pass_.request.povm;
  finite_part_ = povm.readout().follows_unknowns()
                     ? &classical_.compute(state, povm.at(point(), true))
                     : &classical_.compute(state, povm);
  Index vanishing = 0;
  for (Index y = 0; y < classical_.rows(); ++y) vanishing += classical_.probability(y) > 0 ? 0 : 1;
  return -vanishing;
}

void PointInformation::compute(Index point, const StateJet& state) {
  diverges_ = false;
  if (measure(state, [&] { return pass_.grid.point(point); }) < ordinary_rank_) take_limit(point);
}

void PointInformation::take_limit(Index point) {
  // Information that stays below this over a whole axis may be rounding.
  constexpr double kNegligible = 1e-6;
  const Grid& grid = pass_.grid;
  own_ = *finite_part_;
  RealMatrix points(grid.unknowns(), 2);
  points << grid.beside(point, 1), grid.beside(point, 2);
  pass_.family.evaluate(points, beside_);
  measure(beside_[0], [&] { return points.col(0); });
  near_ = *finite_part_;
  measure(beside_[1], [&] { return points.col(1); });
  bool jumps = false;
  for (Index a = 0; a < grid.unknowns(); ++a) {
    const double near = near_(a, a);
    const double far = (*finite_part_)(a, a);
    const double range = grid.axes()[a].to() - grid.axes()[a].from();
    jumps = jumps || near - own_(a, a) > 10 * std::abs(near - far) + kNegligible * near;
    diverges_ =
        diverges_ || (near > 1.3 * std::max(far, own_(a, a)) && near * range * range > kNegligible);
  }
  finite_part_ = jumps && !diverges_ ? &near_ : &own_;
}

void PointRldInformation::compute(Index point, const StateJet& state) {
  fisher_ = &information_.compute(state);
  if (information_.first_missing() < 0) return;
  throw InputError(fmt::format(
      "the RLD and LLD do not exist at {}, because the derivative by {} leaves the support of the "
      "state, as for any pure state that moves; the SLD has no such condition",
      grid_.describe(point), grid_.axes()[information_.first_missing()].name));
}

}  // namespace qestim::detail
