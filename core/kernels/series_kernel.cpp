#include "core/kernels/series_kernel.hpp"

#include <algorithm>

#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/series_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/kernels/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

template <class P>
class SparseKernel {
 public:
  using Real = typename P::Real;

  explicit SparseKernel(const SeriesSteps<Real>& steps)
      : steps_(steps),
        packed_(*steps.packed),
        table_(series_table<Real>()),
        size_(packed_.state_size() * P::kLanes),
        slots_(steps.scratch),
        spare_(slots_ + packed_.slot_ends.size() * P::kLanes) {}

  void forward(Real* state) {
    for (std::size_t step = 0; step < steps_.count; ++step) {
      if (steps_.history != nullptr) std::copy_n(state, size_, steps_.history + step * size_);
      prepare(step);
      horner(packed_.product, state, nullptr);
    }
  }

  // With u_k = A^(k-1) x / k! and w_k the partial sums of Horner's rule for exp(A') on the
  // costate, the derivative of f by A is sum_k w_k u_k'.
  void backward(Real* costate, Real* sensitivity) {
    const std::size_t per_step = packed_.controlled.size() * P::kLanes;
    if (sensitivity != nullptr) std::fill_n(zeros(), size_, Real{0});
    for (std::size_t step = steps_.count; step-- > 0;) {
      prepare(step);
      if (sensitivity == nullptr) {
        horner(packed_.transposed_product, costate, nullptr);
        continue;
      }
      take_powers(step);
      std::fill_n(sensitivity + step * per_step, per_step, Real{0});
      horner(packed_.transposed_product, costate, sensitivity + step * per_step);
    }
  }

  void contract_partials(const std::function<const Real*(int)>& partial_sum, Real* sensitivity) {
    std::fill_n(zeros(), size_, Real{0});
    prepare(0);
    take_powers(0);
    std::fill_n(sensitivity, packed_.controlled.size() * P::kLanes, Real{0});
    for (int k = terms_; k >= 1; --k) contract(partial_sum(k), power(k), sensitivity);
  }

 private:
  /// The sums of two rows. Each function moves `code` past the list that it adds.
  template <std::size_t kOrders>
  struct PairSums {
    P of[2][kOrders];

    HWY_INLINE PairSums() {
      for (std::size_t i = 0; i < 2 * kOrders; ++i) of[i / kOrders][i % kOrders] = P::all(0);
    }

    HWY_INLINE void add_shared_list(const std::uint32_t*& code, const Real* slots, const Real* in) {
      const std::size_t length = *code++;
      for (const std::uint32_t* end = code + 3 * length; code != end; code += 3) {
        const P entries[2] = {P::load(P::listed(slots, code[0]), 0),
                              P::load(P::listed(slots, code[1]), 0)};
        const Real* source = P::listed(in, code[2]);
        for (std::size_t order = 0; order < kOrders; ++order) {
          P input = P::load(source, order);
          input.keep_in_registers();
          for (int side = 0; side < 2; ++side) of[side][order].add_product(entries[side], input);
        }
      }
    }

    HWY_INLINE void add_list(const std::uint32_t*& code, const Real* slots, const Real* in) {
      const std::size_t length = *code++;
      for (const std::uint32_t* end = code + 4 * length; code != end; code += 4) {
        for (int side = 0; side < 2; ++side) {
          const P entry = P::load(P::listed(slots, code[2 * side]), 0);
          const Real* source = P::listed(in, code[2 * side + 1]);
          for (std::size_t order = 0; order < kOrders; ++order) {
            of[side][order].add_product(entry, P::load(source, order));
          }
        }
      }
    }
  };

  /// Computes the entries of A, and the terms that the lanes need.
  HWY_NOINLINE void prepare(std::size_t step) {
    const Real* drive = steps_.drive + step * (packed_.terms + 1) * P::kLanes;
    fill_slots<P>(packed_, drive, slots_);
    norms_ = drive + packed_.terms * P::kLanes;
    terms_ = table_.terms(P::load(norms_, 0).largest());
  }

  /// 1/k, or zero in the lanes whose series has ended.
  [[nodiscard]] HWY_INLINE P reciprocal(int k) const {
    return P::load(norms_, 0).where_above(table_.needed_above[k], table_.reciprocal[k]);
  }

  [[nodiscard]] Real* zeros() const { return spare_ + 2 * size_; }
  [[nodiscard]] Real* power(int k) const { return spare_ + (2 + k) * size_; }

  HWY_INLINE void take_powers(std::size_t step) {
    std::copy_n(steps_.history + step * size_, size_, power(1));
    for (int k = 2; k <= terms_; ++k) {
      multiply(packed_.product, power(k - 1), zeros(), reciprocal(k), power(k));
    }
  }

  HWY_INLINE void horner(const PackedGenerator::Product& product, Real* state, Real* sensitivity) {
    const Real* partial = state;
    for (int k = terms_; k >= 1; --k) {
      if (sensitivity != nullptr) contract(partial, power(k), sensitivity);
      Real* next = k == 1 ? state : spare_ + (k % 2) * size_;
      multiply(product, partial, state, reciprocal(k), next);
      partial = next;
    }
  }

  /// out = base + factor * A in. `out` may be `base`.
  HWY_NOINLINE void multiply(const PackedGenerator::Product& product, const Real* in,
                             const Real* base, const P& factor, Real* out) const {
    static_assert(PackedGenerator::kMaxBlockOrders == 4);
    for (const PackedGenerator::Block& block : product.blocks) {
      if (block.orders == 2) {
        multiply_block<2>(block, in, base, factor, out);
      } else if (block.orders == 4) {
        multiply_block<4>(block, in, base, factor, out);
      } else if (block.orders == 3) {
        multiply_block<3>(block, in, base, factor, out);
      } else {
        multiply_block<1>(block, in, base, factor, out);
      }
    }
  }

  template <std::size_t kOrders>
  HWY_NOINLINE void multiply_block(const PackedGenerator::Block& block, const Real* in,
                                   const Real* base, const P factor, Real* out) const {
    const std::uint32_t* code = block.code.data();
    const Real* slots = slots_;
    for (const std::uint32_t* end = code + block.code.size(); code != end;) {
      const std::size_t rows[2] = {code[0], code[1]};
      code += 2;
      PairSums<kOrders> sums;
      sums.add_shared_list(code, slots, in);
      sums.add_list(code, slots, in);
#pragma GCC unroll 4
      for (std::size_t order = 0; order < kOrders; ++order) {
        for (std::uint32_t lists = *code++; lists > 0; --lists) {
          PairSums<1> slopes;
          slopes.add_list(code, slots, in);
          for (int side = 0; side < 2; ++side) sums.of[side][order].add(slopes.of[side][0]);
        }
        // Both are read before either is written, as an odd row is paired with itself.
        P results[2];
        for (int side = 0; side < 2; ++side) {
          results[side] = P::load(base, rows[side] + order);
          results[side].add_product(factor, sums.of[side][order]);
        }
        for (int side = 0; side < 2; ++side) results[side].store(out, rows[side] + order);
      }
    }
  }

  /// Adds w' L_k u for each controlled term.
  HWY_NOINLINE void contract(const Real* w, const Real* u, Real* sensitivity) const {
    const std::size_t orders = packed_.orders;
    std::size_t index = 0;
    for (const PackedGenerator::ControlledTerm& term : packed_.controlled) {
      P sum = P::load(sensitivity, index);
      for (const PackedGenerator::Link& link : term.on_every_order) {
        P overlap = P::load(w, link.output).times(P::load(u, link.input));
        for (std::size_t order = 1; order < orders; ++order) {
          overlap.add_product(P::load(w, link.output + order), P::load(u, link.input + order));
        }
        sum.add_product(P::all(link.coefficient.as<Real>()[0]), overlap);
      }
      for (const PackedGenerator::Link& link : term.on_one_order) {
        sum.add_product(P::all(link.coefficient.as<Real>()[0]),
                        P::load(w, link.output).times(P::load(u, link.input)));
      }
      sum.store(sensitivity, index++);
    }
  }

  const SeriesSteps<Real>& steps_;
  const PackedGenerator& packed_;
  const SeriesTable<Real>& table_;
  std::size_t size_;
  Real* slots_;
  /// Two partial sums, a state of zeros, then the powers.
  Real* spare_;
  const Real* norms_ = nullptr;
  int terms_ = 0;
};

template <class Real>
void sparse_contract(const SeriesSteps<Real>& steps,
                     const std::function<const Real*(int)>& partial_sum, Real* sensitivity) {
  SparseKernel<AllLanes<Real>>(steps).contract_partials(partial_sum, sensitivity);
}

template <class Real>
void sparse_forward(const SeriesSteps<Real>& steps, Real* state) {
  if (steps.lanes == 1) return SparseKernel<OneLane<Real>>(steps).forward(state);
  SparseKernel<AllLanes<Real>>(steps).forward(state);
}

template <class Real>
void sparse_backward(const SeriesSteps<Real>& steps, Real* costate, Real* sensitivity) {
  if (steps.lanes == 1) return SparseKernel<OneLane<Real>>(steps).backward(costate, sensitivity);
  SparseKernel<AllLanes<Real>>(steps).backward(costate, sensitivity);
}

SeriesKernel sparse_passes() {
  return {{sparse_forward<double>, sparse_backward<double>},
          {sparse_forward<float>, sparse_backward<float>}};
}

std::tuple<Contraction<double>, Contraction<float>> contractions() {
  return {sparse_contract<double>, sparse_contract<float>};
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(sparse_passes);
HWY_EXPORT(contractions);

SeriesKernel sparse_kernel() { return HWY_DYNAMIC_DISPATCH(sparse_passes)(); }

template <class Real>
Contraction<Real> sparse_contraction() {
  return std::get<Contraction<Real>>(HWY_DYNAMIC_DISPATCH(contractions)());
}

template Contraction<double> sparse_contraction();
template Contraction<float> sparse_contraction();

}  // namespace qestim::detail
#endif
