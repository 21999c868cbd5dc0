#include "core/kernels/series_kernel.hpp"
#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/jet_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/kernels/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

/// Each coordinate is a quad: the state, and up to three derivatives.
template <bool kTransposed>
class JetKernel {
 public:
  explicit JetKernel(const SeriesSteps& steps)
      : steps_(steps),
        packed_(*steps.packed),
        size_(4 * std::size_t{packed_.rows}),
        state_(steps.scratch),
        entries_(state_ + 3 * size_),
        slots_(entries_ + 4 * packed_.jet_slots.size()) {}

  void run(double* state, double* partials) const {
    const SeriesTable& table = *steps_.table;
    widen(state);
    for (std::size_t taken = 0; taken < steps_.count; ++taken) {
      const std::size_t step = kTransposed ? steps_.count - 1 - taken : taken;
      if (!kTransposed && steps_.history != nullptr) {
        narrow(state_, steps_.history + step * packed_.state_size());
      }
      const double* drive = steps_.drive + step * (packed_.terms + 1);
      fill_entries(drive);
      const double* partial = state_;
      for (int k = table.terms(drive[packed_.terms]); k >= 1; --k) {
        if (kTransposed && partials != nullptr) {
          narrow<AllLanes::kLanes>(partial,
                                   partials + (k - 1) * packed_.state_size() * AllLanes::kLanes);
        }
        double* next = k == 1 ? state_ : state_ + (1 + k % 2) * size_;
        multiply(partial, Quad::all(table.reciprocal[k]), next);
        partial = next;
      }
    }
    narrow(state_, state);
  }

 private:
  void widen(const double* state) const {
    const std::size_t orders = packed_.orders;
    for (std::size_t i = 0; i < size_; ++i) {
      state_[i] = i % 4 < orders ? state[i / 4 * orders + i % 4] : 0;
    }
  }

  template <std::size_t kStride = 1>
  void narrow(const double* quads, double* state) const {
    const std::size_t orders = packed_.orders;
    for (const double* end = quads + size_; quads != end; quads += 4, state += orders * kStride) {
      for (std::size_t order = 0; order < 4; ++order) {
        if (order < orders) state[order * kStride] = quads[order];
      }
    }
  }

  HWY_INLINE void fill_entries(const double* drive) const {
    fill_slots<OneLane>(packed_, drive, slots_);
    double* entry = entries_;
    for (const auto& slots : packed_.jet_slots) {
      for (const std::uint32_t slot : slots) *entry++ = slots_[slot];
    }
  }

  /// out = state + factor * A in.
  HWY_INLINE void multiply(const double* in, const Quad& factor, double* out) const {
    const auto& packed = (kTransposed ? packed_.transposed_product : packed_.product).jet_code;
    const double* entries = entries_;
    const double* base = state_;
    const std::uint32_t* code = packed.data();
    for (const std::uint32_t* last = code + packed.size(); code != last;) {
      const std::size_t rows[2] = {code[0], code[1]};
      const std::size_t length = code[2];
      Quad sums[2] = {Quad::all(0), Quad::all(0)};
      Quad slopes[2] = {Quad::all(0), Quad::all(0)};
      code += 3;
      for (const std::uint32_t* end = code + 4 * length; code != end; code += 4) {
        for (int side = 0; side < 2; ++side) {
          const double* entry = Quad::listed(entries, code[2 * side]);
          const double* source = Quad::listed(in, code[2 * side + 1]);
          Quad input = Quad::load(source, 0);
          if constexpr (kTransposed) input.keep_in_registers();
          sums[side].add_product(Quad::all(entry[0]), input);
          slopes[side].add_product(Quad::load(entry, 0),
                                   kTransposed ? input : Quad::all(source[0]));
        }
      }
      Quad results[2];
      for (int side = 0; side < 2; ++side) {
        add_slopes(slopes[side], sums[side]);
        results[side] = Quad::load(base, rows[side]);
        results[side].add_product(factor, sums[side]);
      }
      for (int side = 0; side < 2; ++side) results[side].store(out, rows[side]);
    }
  }

  /// Lanes 1 to 3 hold the sums over dL. Each belongs to its own order, or if transposed to order
  /// 0.
  static HWY_INLINE void add_slopes(const Quad& slopes, Quad& sums) {
    static constexpr double kMask[4] = {kTransposed, !kTransposed, !kTransposed, !kTransposed};
    const Quad mask = Quad::load(kMask, 0);
    if constexpr (kTransposed) {
      sums.add_product(mask, slopes.template shuffled<1>());
      sums.add_product(mask, slopes.template shuffled<2>());
      sums.add_product(mask, slopes.template shuffled<3>());
    } else {
      sums.add_product(mask, slopes);
    }
  }

  const SeriesSteps& steps_;
  const PackedGenerator& packed_;
  std::size_t size_;
  /// Followed by two partial sums.
  double* state_;
  double* entries_;
  double* slots_;
};

void run_jet_forward(const SeriesSteps& steps, double* state) {
  JetKernel<false>(steps).run(state, nullptr);
}

void run_jet_backward(const SeriesSteps& steps, double* costate, double* partials) {
  JetKernel<true>(steps).run(costate, partials);
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(run_jet_forward);
HWY_EXPORT(run_jet_backward);

void jet_forward(const SeriesSteps& steps, double* state) {
  HWY_DYNAMIC_DISPATCH(run_jet_forward)(steps, state);
}

void jet_backward(const SeriesSteps& steps, double* costate, double* partials) {
  HWY_DYNAMIC_DISPATCH(run_jet_backward)(steps, costate, partials);
}

}  // namespace qestim::detail
#endif
