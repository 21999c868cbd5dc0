#include <algorithm>

#include "core/kernels/series_kernel.hpp"

namespace qestim::detail {
namespace {

bool takes_jet_kernel(const PackedGenerator& packed, std::size_t lanes) {
  return lanes == 1 && packed.has_jet_code();
}

/// The slots, two partial sums, and for a gradient a state of zeros and the powers.
std::size_t sparse_scratch_size(const PackedGenerator& packed, std::size_t lanes,
                                bool with_gradient) {
  return lanes * (packed.slot_ends.size() +
                  packed.state_size() * (2 + (with_gradient ? 1 + kMaxSeriesTerms : 0)));
}

/// The entries and three states. For a gradient each lane has a step's partial sums, one of them
/// once more, its state, its drive and its sensitivities; the sparse kernel has the rest.
std::size_t jet_scratch_size(const PackedGenerator& packed, std::size_t lanes, bool with_gradient) {
  const std::size_t size = packed.product.jet.places.size();
  const std::size_t slots =
      std::max(packed.product.jet.slot_ends.size(), packed.transposed_product.jet.slot_ends.size());
  const std::size_t own = PackedGenerator::kJetLanes * slots + 3 * size;
  if (!with_gradient) return own;
  // One more for the alignment.
  return own + lanes * (1 + (2 + kMaxSeriesTerms) * size + 2 * packed.terms + 1) +
         sparse_scratch_size(packed, lanes, true);
}

SeriesKernel choose_kernel(const PackedGenerator& packed, std::size_t lanes) {
  if (packed.keeps_trace) return bloch_kernel();
  if (packed.is_qubit()) return qubit_kernel();
  return takes_jet_kernel(packed, lanes) ? jet_kernel() : sparse_kernel();
}

}  // namespace

template <class Real>
std::size_t series_scratch_size(const PackedGenerator& packed, std::size_t lanes,
                                bool with_gradient) {
  if (packed.keeps_trace) return (2 * packed.terms + 1) * kBlochVectors * vector_lanes<Real>();
  return takes_jet_kernel(packed, lanes)
             ? jet_scratch_size(packed, vector_lanes<Real>(), with_gradient)
             : sparse_scratch_size(packed, lanes, with_gradient);
}

template <class Real>
SeriesPasses<Real> series_passes(const PackedGenerator& packed, std::size_t lanes) {
  return std::get<SeriesPasses<Real>>(choose_kernel(packed, lanes));
}

template std::size_t series_scratch_size<double>(const PackedGenerator&, std::size_t, bool);
template std::size_t series_scratch_size<float>(const PackedGenerator&, std::size_t, bool);
template SeriesPasses<double> series_passes(const PackedGenerator&, std::size_t);
template SeriesPasses<float> series_passes(const PackedGenerator&, std::size_t);

}  // namespace qestim::detail
