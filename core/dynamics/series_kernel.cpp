#include "core/dynamics/series_kernel.hpp"

#include <algorithm>

#include "core/dynamics/qubit_kernel.hpp"
#include "core/dynamics/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/dynamics/series_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/dynamics/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

template <class P>
class SeriesKernel {
 public:
  explicit SeriesKernel(const SeriesSteps& steps)
      : steps_(steps),
        program_(*steps.program),
        table_(series_table()),
        size_(program_.state_size() * P::kLanes),
        slots_(steps.scratch),
        spare_(slots_ + program_.slot_ends.size() * P::kLanes) {}

  void forward(double* state) {
    for (std::size_t step = 0; step < steps_.count; ++step) {
      if (steps_.history != nullptr) std::copy_n(state, size_, steps_.history + step * size_);
      prepare(step);
      horner(program_.product, state, nullptr);
    }
  }

  // With u_k = A^(k-1) x / k! and w_k the partial sums of Horner's rule for exp(A') on the
  // costate, the derivative of f by A is sum_k w_k u_k'.
  void backward(double* costate, double* sensitivity) {
    const std::size_t per_step = program_.controlled.size() * P::kLanes;
    for (std::size_t step = steps_.count; step-- > 0;) {
      prepare(step);
      if (sensitivity == nullptr) {
        horner(program_.transposed_product, costate, nullptr);
        continue;
      }
      std::copy_n(steps_.history + step * size_, size_, power(1));
      for (int k = 2; k <= terms_; ++k) {
        multiply<false>(program_.product, power(k - 1), nullptr, reciprocal(k), power(k));
      }
      std::fill_n(sensitivity + step * per_step, per_step, 0.0);
      horner(program_.transposed_product, costate, sensitivity + step * per_step);
    }
  }

 private:
  /// Computes the entries of A, and the terms that the lanes need.
  HWY_INLINE void prepare(std::size_t step) {
    const double* drive = steps_.drive + step * (program_.terms + 1) * P::kLanes;
    const Program::SlotPart* parts = program_.slot_parts.data();
    std::size_t part = 0;
    std::size_t slot = 0;
    for (const std::uint32_t end : program_.slot_ends) {
      P sum = P::all(0);
      for (; part < end; ++part) {
        sum.add_product(P::all(parts[part].coefficient), P::load(drive, parts[part].term));
      }
      sum.store(slots_, slot++);
    }
    norms_ = drive + program_.terms * P::kLanes;
    terms_ = table_.terms(*std::max_element(norms_, norms_ + P::kLanes));
  }

  /// 1/k, or zero in the lanes whose series has ended.
  [[nodiscard]] HWY_INLINE P reciprocal(int k) const {
    return P::load(norms_, 0).where_above(table_.needed_above[k], table_.reciprocal[k]);
  }

  [[nodiscard]] double* power(int k) const { return spare_ + (1 + k) * size_; }

  HWY_INLINE void horner(const std::vector<Program::Block>& product, double* state,
                         double* sensitivity) {
    const double* partial = state;
    for (int k = terms_; k >= 1; --k) {
      if (sensitivity != nullptr) contract(partial, power(k), sensitivity);
      double* next = k == 1 ? state : spare_ + (k % 2) * size_;
      multiply<true>(product, partial, state, reciprocal(k), next);
      partial = next;
    }
  }

  /// out = base + factor * A in. `out` may be `base`.
  template <bool kWithBase>
  HWY_INLINE void multiply(const std::vector<Program::Block>& product, const double* in,
                           const double* base, const P& factor, double* out) const {
    static_assert(Program::kMaxBlockOrders == 4);
    for (const Program::Block& block : product) {
      if (block.orders == 2) {
        multiply_block<kWithBase, 2>(block, in, base, factor, out);
      } else if (block.orders == 4) {
        multiply_block<kWithBase, 4>(block, in, base, factor, out);
      } else if (block.orders == 3) {
        multiply_block<kWithBase, 3>(block, in, base, factor, out);
      } else {
        multiply_block<kWithBase, 1>(block, in, base, factor, out);
      }
    }
  }

  template <bool kWithBase, std::size_t kOrders>
  HWY_INLINE void multiply_block(const Program::Block& block, const double* in, const double* base,
                                 const P& factor, double* out) const {
    const std::uint32_t* code = block.code.data();
    const double* slots = slots_;
    const std::size_t stride = program_.orders;
    const std::size_t end = program_.state_size();
    for (std::size_t offset = block.first_order; offset < end; offset += stride) {
      P sums[kOrders];
#pragma GCC unroll 4
      for (P& sum : sums) {
        sum = P::all(0);
        for (std::uint32_t left = *code++; left > 0; --left, code += 2) {
          sum.add_product(P::load(slots, code[0]), P::load(in, code[1]));
        }
      }
      for (std::uint32_t left = *code++; left > 0; --left, code += 2) {
        const P entry = P::load(slots, code[0]);
        const double* source = in + std::size_t{code[1]} * P::kLanes;
        for (std::size_t order = 0; order < kOrders; ++order) {
          sums[order].add_product(entry, P::load(source, order));
        }
      }
      for (std::size_t order = 0; order < kOrders; ++order) {
        if constexpr (kWithBase) {
          P result = P::load(base, offset + order);
          result.add_product(factor, sums[order]);
          result.store(out, offset + order);
        } else {
          factor.times(sums[order]).store(out, offset + order);
        }
      }
    }
  }

  /// Adds w' L_k u for each controlled term.
  HWY_INLINE void contract(const double* w, const double* u, double* sensitivity) const {
    const std::size_t orders = program_.orders;
    std::size_t index = 0;
    for (const Program::ControlledTerm& term : program_.controlled) {
      P sum = P::load(sensitivity, index);
      for (const Program::Link& link : term.on_every_order) {
        P overlap = P::load(w, link.output).times(P::load(u, link.input));
        for (std::size_t order = 1; order < orders; ++order) {
          overlap.add_product(P::load(w, link.output + order), P::load(u, link.input + order));
        }
        sum.add_product(P::all(link.coefficient), overlap);
      }
      for (const Program::Link& link : term.on_one_order) {
        sum.add_product(P::all(link.coefficient),
                        P::load(w, link.output).times(P::load(u, link.input)));
      }
      sum.store(sensitivity, index++);
    }
  }

  const SeriesSteps& steps_;
  const Program& program_;
  const SeriesTable& table_;
  std::size_t size_;
  double* slots_;
  /// Two partial sums, then the powers.
  double* spare_;
  const double* norms_ = nullptr;
  int terms_ = 0;
};

using OneLane = Pack<hn::CappedTag<double, 1>, 1>;
using OneVector = Pack<hn::ScalableTag<double>, 1>;
using TwoVectors = Pack<hn::ScalableTag<double>, 2>;

std::size_t lanes_per_vector() { return OneVector::kLanes; }

void run_forward(const SeriesSteps& steps, double* state) {
  if (steps.lanes == 1) return SeriesKernel<OneLane>(steps).forward(state);
  if (steps.lanes == OneVector::kLanes) return SeriesKernel<OneVector>(steps).forward(state);
  SeriesKernel<TwoVectors>(steps).forward(state);
}

void run_backward(const SeriesSteps& steps, double* costate, double* sensitivity) {
  if (steps.lanes == 1) return SeriesKernel<OneLane>(steps).backward(costate, sensitivity);
  if (steps.lanes == OneVector::kLanes) {
    return SeriesKernel<OneVector>(steps).backward(costate, sensitivity);
  }
  SeriesKernel<TwoVectors>(steps).backward(costate, sensitivity);
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(lanes_per_vector);
HWY_EXPORT(run_forward);
HWY_EXPORT(run_backward);

std::size_t vector_lanes() { return HWY_DYNAMIC_DISPATCH(lanes_per_vector)(); }

std::size_t series_scratch_size(const Program& program, bool with_gradient) {
  return program.slot_ends.size() +
         program.state_size() * (2 + (with_gradient ? kMaxSeriesTerms : 0));
}

void series_forward(const SeriesSteps& steps, double* state) {
  if (takes_qubit_kernel(steps)) return qubit_forward(steps, state);
  HWY_DYNAMIC_DISPATCH(run_forward)(steps, state);
}

void series_backward(const SeriesSteps& steps, double* costate, double* sensitivity) {
  if (takes_qubit_kernel(steps)) return qubit_backward(steps, costate, sensitivity);
  HWY_DYNAMIC_DISPATCH(run_backward)(steps, costate, sensitivity);
}

}  // namespace qestim::detail
#endif
