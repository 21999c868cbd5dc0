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
class SeriesKernel {
 public:
  explicit SeriesKernel(const SeriesSteps& steps)
      : steps_(steps),
        packed_(*steps.packed),
        table_(*steps.table),
        size_(packed_.state_size() * P::kLanes),
        slots_(steps.scratch),
        spare_(slots_ + packed_.slot_ends.size() * P::kLanes) {}

  void forward(double* state) {
    for (std::size_t step = 0; step < steps_.count; ++step) {
      if (steps_.history != nullptr) std::copy_n(state, size_, steps_.history + step * size_);
      prepare(step);
      horner(packed_.product, state, nullptr);
    }
  }

  // With u_k = A^(k-1) x / k! and w_k the partial sums of Horner's rule for exp(A') on the
  // costate, the derivative of f by A is sum_k w_k u_k'.
  void backward(double* costate, double* sensitivity) {
    const std::size_t per_step = packed_.controlled.size() * P::kLanes;
    if (sensitivity != nullptr) std::fill_n(zeros(), size_, 0.0);
    for (std::size_t step = steps_.count; step-- > 0;) {
      prepare(step);
      if (sensitivity == nullptr) {
        horner(packed_.transposed_product, costate, nullptr);
        continue;
      }
      take_powers(step);
      std::fill_n(sensitivity + step * per_step, per_step, 0.0);
      horner(packed_.transposed_product, costate, sensitivity + step * per_step);
    }
  }

  void contract_partials(const double* partials, double* sensitivity) {
    std::fill_n(zeros(), size_, 0.0);
    prepare(0);
    take_powers(0);
    std::fill_n(sensitivity, packed_.controlled.size() * P::kLanes, 0.0);
    for (int k = terms_; k >= 1; --k) contract(partials + (k - 1) * size_, power(k), sensitivity);
  }

 private:
  /// The sums of two rows. Each function moves `code` past the list that it adds.
  template <std::size_t kOrders>
  struct PairSums {
    P of[2][kOrders];

    HWY_INLINE PairSums() {
      for (std::size_t i = 0; i < 2 * kOrders; ++i) of[i / kOrders][i % kOrders] = P::all(0);
    }

    HWY_INLINE void add_shared_list(const std::uint32_t*& code, const double* slots,
                                    const double* in) {
      const std::size_t length = *code++;
      for (const std::uint32_t* end = code + 3 * length; code != end; code += 3) {
        const P entries[2] = {P::load(P::listed(slots, code[0]), 0),
                              P::load(P::listed(slots, code[1]), 0)};
        const double* source = P::listed(in, code[2]);
        for (std::size_t order = 0; order < kOrders; ++order) {
          P input = P::load(source, order);
          input.keep_in_registers();
          for (int side = 0; side < 2; ++side) of[side][order].add_product(entries[side], input);
        }
      }
    }

    HWY_INLINE void add_list(const std::uint32_t*& code, const double* slots, const double* in) {
      const std::size_t length = *code++;
      for (const std::uint32_t* end = code + 4 * length; code != end; code += 4) {
        for (int side = 0; side < 2; ++side) {
          const P entry = P::load(P::listed(slots, code[2 * side]), 0);
          const double* source = P::listed(in, code[2 * side + 1]);
          for (std::size_t order = 0; order < kOrders; ++order) {
            of[side][order].add_product(entry, P::load(source, order));
          }
        }
      }
    }
  };

  /// Computes the entries of A, and the terms that the lanes need.
  HWY_INLINE void prepare(std::size_t step) {
    const double* drive = steps_.drive + step * (packed_.terms + 1) * P::kLanes;
    fill_slots<P>(packed_, drive, slots_);
    norms_ = drive + packed_.terms * P::kLanes;
    terms_ = table_.terms(*std::max_element(norms_, norms_ + P::kLanes));
  }

  /// 1/k, or zero in the lanes whose series has ended.
  [[nodiscard]] HWY_INLINE P reciprocal(int k) const {
    return P::load(norms_, 0).where_above(table_.needed_above[k], table_.reciprocal[k]);
  }

  [[nodiscard]] double* zeros() const { return spare_ + 2 * size_; }
  [[nodiscard]] double* power(int k) const { return spare_ + (2 + k) * size_; }

  HWY_INLINE void take_powers(std::size_t step) {
    std::copy_n(steps_.history + step * size_, size_, power(1));
    for (int k = 2; k <= terms_; ++k) {
      multiply(packed_.product, power(k - 1), zeros(), reciprocal(k), power(k));
    }
  }

  HWY_INLINE void horner(const PackedGenerator::Product& product, double* state,
                         double* sensitivity) {
    const double* partial = state;
    for (int k = terms_; k >= 1; --k) {
      if (sensitivity != nullptr) contract(partial, power(k), sensitivity);
      double* next = k == 1 ? state : spare_ + (k % 2) * size_;
      multiply(product, partial, state, reciprocal(k), next);
      partial = next;
    }
  }

  /// out = base + factor * A in. `out` may be `base`.
  HWY_INLINE void multiply(const PackedGenerator::Product& product, const double* in,
                           const double* base, const P& factor, double* out) const {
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
  HWY_NOINLINE void multiply_block(const PackedGenerator::Block& block, const double* in,
                                   const double* base, const P factor, double* out) const {
    const std::uint32_t* code = block.code.data();
    const double* slots = slots_;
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
  HWY_INLINE void contract(const double* w, const double* u, double* sensitivity) const {
    const std::size_t orders = packed_.orders;
    std::size_t index = 0;
    for (const PackedGenerator::ControlledTerm& term : packed_.controlled) {
      P sum = P::load(sensitivity, index);
      for (const PackedGenerator::Link& link : term.on_every_order) {
        P overlap = P::load(w, link.output).times(P::load(u, link.input));
        for (std::size_t order = 1; order < orders; ++order) {
          overlap.add_product(P::load(w, link.output + order), P::load(u, link.input + order));
        }
        sum.add_product(P::all(link.coefficient), overlap);
      }
      for (const PackedGenerator::Link& link : term.on_one_order) {
        sum.add_product(P::all(link.coefficient),
                        P::load(w, link.output).times(P::load(u, link.input)));
      }
      sum.store(sensitivity, index++);
    }
  }

  const SeriesSteps& steps_;
  const PackedGenerator& packed_;
  const SeriesTable& table_;
  std::size_t size_;
  double* slots_;
  /// Two partial sums, a state of zeros, then the powers.
  double* spare_;
  const double* norms_ = nullptr;
  int terms_ = 0;
};

template <class P>
double weigh(const SeriesSteps& steps, const double* weights, double* drive) {
  const std::span<const PackedGenerator::Term> terms = steps.packed->term_list;
  P largest = P::all(0);
  for (std::size_t left = steps.count; left > 0; --left, drive += P::kLanes) {
    P norm = P::all(0);
    for (const PackedGenerator::Term& term : terms) {
      P coefficient = P::all(*weights++);
      if (term.is_controlled) coefficient = coefficient.times(P::load(drive, 0));
      coefficient.store(drive, 0);
      drive += P::kLanes;
      norm.add(P{hn::Abs(coefficient.parts[0])}.times(P::all(term.norm)));
    }
    norm.store(drive, 0);
    largest.parts[0] = hn::Max(largest.parts[0], norm.parts[0]);
  }
  double lanes[P::kLanes];
  largest.store(lanes, 0);
  return *std::max_element(lanes, lanes + P::kLanes);
}

double run_weigh(const SeriesSteps& steps, const double* weights, double* drive) {
  return (steps.lanes == 1 ? weigh<OneLane> : weigh<AllLanes>)(steps, weights, drive);
}

std::size_t lanes_per_vector() { return AllLanes::kLanes; }

void run_forward(const SeriesSteps& steps, double* state) {
  if (steps.lanes == 1) return SeriesKernel<OneLane>(steps).forward(state);
  SeriesKernel<AllLanes>(steps).forward(state);
}

void run_backward(const SeriesSteps& steps, double* costate, double* sensitivity) {
  if (steps.lanes == 1) return SeriesKernel<OneLane>(steps).backward(costate, sensitivity);
  SeriesKernel<AllLanes>(steps).backward(costate, sensitivity);
}

void run_contract(const SeriesSteps& steps, const double* partials, double* sensitivity) {
  SeriesKernel<AllLanes>(steps).contract_partials(partials, sensitivity);
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(lanes_per_vector);
HWY_EXPORT(run_weigh);
HWY_EXPORT(run_forward);
HWY_EXPORT(run_backward);
HWY_EXPORT(run_contract);

std::size_t vector_lanes() { return HWY_DYNAMIC_DISPATCH(lanes_per_vector)(); }

double weigh_drive(const SeriesSteps& steps, const double* weights, double* drive) {
  return HWY_DYNAMIC_DISPATCH(run_weigh)(steps, weights, drive);
}

void sparse_forward(const SeriesSteps& steps, double* state) {
  HWY_DYNAMIC_DISPATCH(run_forward)(steps, state);
}

void sparse_backward(const SeriesSteps& steps, double* costate, double* sensitivity) {
  HWY_DYNAMIC_DISPATCH(run_backward)(steps, costate, sensitivity);
}

void sparse_contract(const SeriesSteps& steps, const double* partials, double* sensitivity) {
  HWY_DYNAMIC_DISPATCH(run_contract)(steps, partials, sensitivity);
}

}  // namespace qestim::detail
#endif
