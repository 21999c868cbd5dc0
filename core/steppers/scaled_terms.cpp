#include "core/steppers/scaled_terms.hpp"

#include <algorithm>
#include <cmath>

namespace qestim::detail {
namespace {

/// The power of two that takes `size` to between 1 and 2, or 1 if there is none.
double scale_for(double size) { return std::isnormal(size) ? std::ldexp(1, -std::ilogb(size)) : 1; }

double largest_in_order(const RealJet& jet, std::size_t order) {
  double largest = 0;
  for (const double number : jet.row(Index(order))) largest = std::max(largest, std::abs(number));
  return largest;
}

}  // namespace

ScaledTerms::ScaledTerms(std::span<const RealTerm> terms, bool is_scaled)
    : terms_(terms), is_scaled_(is_scaled) {
  for (std::size_t term = 0; term < terms.size(); ++term) {
    is_scaled ? split(term) : origins_.push_back({term});
  }
}

void ScaledTerms::split(std::size_t term) {
  const RealTerm& whole = terms_[term];
  const RealSparseMatrix zero(whole.jet[0].rows(), whole.jet[0].cols());
  for (std::size_t order = 0; order < whole.jet.size(); ++order) {
    double largest = 0;
    for (const double entry : whole.jet[order].coeffs())
      largest = std::max(largest, std::abs(entry));
    // A generator needs a term, even if that is zero.
    if (largest == 0 && !parts_.empty()) continue;
    const double scale = scale_for(largest);
    RealTerm& part = parts_.emplace_back(RealTerm{
        whole.is_varied, std::vector(whole.jet.size(), zero), order == 0 ? scale * whole.norm : 0});
    part.jet[order] = whole.jet[order];
    for (double& entry : part.jet[order].coeffs()) entry *= scale;
    origins_.push_back({term, order, largest == 0 ? 0 : 1 / scale});
  }
}

void ScaledTerms::choose_scales(const Trajectory& run, RunScales& scales) const {
  scales.orders.resize(run.state.rows(), 1);
  scales.weights.resize(origins_.size(), 1);
  scales.amplitudes.resize(origins_.size(), 1);
  if (!is_scaled_) return;
  // The state itself is normalised. A derivative grows by no more than the sum of its exponents.
  scales.orders[0] = 1;
  for (std::size_t order = 1; order < scales.orders.size(); ++order) {
    double size = largest_in_order(run.state, order);
    for (const Origin& origin : origins_) {
      if (origin.order == order) size += run.coefficients.reach(origin.term, origin.size);
    }
    scales.orders[order] = scale_for(size);
  }
  for (std::size_t part = 0; part < origins_.size(); ++part) {
    const Origin& origin = origins_[part];
    const double reach = run.coefficients.schedule().reach()[origin.term];
    scales.weights[part] = scale_for(reach);
    scales.amplitudes[part] =
        reach == 0 ? 0 : origin.size / scales.weights[part] * scales.orders[origin.order];
  }
}

double ScaledTerms::costate_scale(const RealJet& costate, const RunScales& scales) const {
  if (!is_scaled_) return 1;
  double largest = 0;
  for (std::size_t order = 0; order < scales.orders.size(); ++order) {
    largest = std::max(largest, largest_in_order(costate, order) / scales.orders[order]);
  }
  return scale_for(largest);
}

}  // namespace qestim::detail
