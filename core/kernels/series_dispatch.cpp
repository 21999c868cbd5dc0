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

template <class Real>
void copy_to_lane(const Real* source, std::size_t size, std::size_t lanes, Real* lane) {
  for (std::size_t i = 0; i < size; ++i) lane[i * lanes] = source[i];
}

/// A lone run without jet code. As in the jet kernel, only its costate goes back step by step, and
/// the sensitivities of several steps share the lanes.
template <class Real>
void backward_with_steps_in_lanes(const SeriesSteps<Real>& steps, Real* costate,
                                  Real* sensitivity) {
  const auto backward = std::get<SeriesPasses<Real>>(sparse_kernel()).backward;
  const std::size_t lanes = vector_lanes<Real>();
  if (sensitivity == nullptr || lanes == 1) return backward(steps, costate, sensitivity);
  const PackedGenerator& packed = *steps.packed;
  const std::size_t size = packed.state_size();
  const std::size_t drive_size = packed.terms + 1;
  const std::size_t controlled = packed.controlled.size();
  Real* states = steps.scratch;
  Real* costates = states + size * lanes;
  Real* drives = costates + size * lanes;
  Real* found = drives + drive_size * lanes;
  Real* scratch = found + controlled * lanes;
  std::fill(states, found, Real{0});
  for (std::size_t step = steps.count; step > 0;) {
    const std::size_t count = std::min(step, lanes);
    for (std::size_t lane = count; lane-- > 0;) {
      --step;
      const Real* drive = steps.drive + step * drive_size;
      copy_to_lane(steps.history + step * size, size, lanes, states + lane);
      copy_to_lane(drive, drive_size, lanes, drives + lane);
      copy_to_lane(costate, size, lanes, costates + lane);
      backward({&packed, 1, 1, drive, nullptr, scratch}, costate, nullptr);
    }
    backward({&packed, lanes, 1, drives, states, scratch}, costates, found);
    for (std::size_t i = 0; i < count * controlled; ++i) {
      sensitivity[step * controlled + i] = found[i % controlled * lanes + i / controlled];
    }
  }
}

}  // namespace

template <class Real>
std::size_t series_scratch_size(const PackedGenerator& packed, std::size_t lanes,
                                bool with_gradient) {
  const std::size_t all = vector_lanes<Real>();
  if (packed.keeps_trace) return (2 * packed.terms + 1) * kBlochVectors * all;
  if (takes_jet_kernel(packed, lanes)) return jet_scratch_size(packed, all, with_gradient);
  if (lanes > 1 || !with_gradient) return sparse_scratch_size(packed, lanes, with_gradient);
  return all * (2 * packed.state_size() + 2 * packed.terms + 1) +
         sparse_scratch_size(packed, all, true);
}

template <class Real>
SeriesPasses<Real> series_passes(const PackedGenerator& packed, std::size_t lanes) {
  using Passes = SeriesPasses<Real>;
  if (packed.keeps_trace) return std::get<Passes>(bloch_kernel());
  if (packed.is_qubit()) return std::get<Passes>(qubit_kernel());
  if (takes_jet_kernel(packed, lanes)) return std::get<Passes>(jet_kernel());
  const Passes sparse = std::get<Passes>(sparse_kernel());
  return lanes > 1 ? sparse : Passes{sparse.forward, backward_with_steps_in_lanes<Real>};
}

template std::size_t series_scratch_size<double>(const PackedGenerator&, std::size_t, bool);
template std::size_t series_scratch_size<float>(const PackedGenerator&, std::size_t, bool);
template SeriesPasses<double> series_passes(const PackedGenerator&, std::size_t);
template SeriesPasses<float> series_passes(const PackedGenerator&, std::size_t);

}  // namespace qestim::detail
