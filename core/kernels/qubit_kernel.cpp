#include <algorithm>

#include "core/kernels/series_kernel.hpp"
#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/qubit_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/kernels/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

/// `near` plus a row of a matrix times the state; in two halves, as a lone run waits on this sum.
template <class P>
HWY_INLINE P row_sum(P near, const P (&entries)[4], const P (&in)[4]) {
  near.add_product(entries[0], in[0]);
  P far = entries[2].times(in[2]);
  near.add_product(entries[1], in[1]);
  far.add_product(entries[3], in[3]);
  near.add(far);
  return near;
}

// Both kernels sum plain powers, which keeps the factor 1/k! off the chain of products.

/// With a run in each lane. One order's whole series is taken before the next, so that its power
/// and its sum stay in registers.
template <class Real>
class QubitBatch {
 public:
  explicit QubitBatch(const SeriesSteps<Real>& steps)
      : steps_(steps), packed_(*steps.packed), size_(packed_.state_size() * P::kLanes) {}

  void forward(Real* state) {
    for (std::size_t step = 0; step < steps_.count; ++step) {
      if (steps_.history != nullptr) std::copy_n(state, size_, steps_.history + step * size_);
      prepare(step);
      advance<false, false>(state, 0);
      for (std::size_t order = 1; order < packed_.orders; ++order)
        advance<true, false>(state, order);
    }
  }

  void backward(Real* costate, Real* sensitivity) {
    for (std::size_t step = steps_.count; step-- > 0;) {
      prepare(step);
      for (std::size_t order = packed_.orders; order-- > 0;) retreat(costate, order);
      if (sensitivity == nullptr) continue;
      Real* const state = steps_.history + step * size_;
      advance<false, true>(state, 0);
      for (std::size_t order = 1; order < packed_.orders; ++order)
        advance<true, true>(state, order);
      contract(sensitivity + step * packed_.controlled.size() * P::kLanes);
    }
  }

 private:
  using P = AllLanes<Real>;
  using Rows = P[4][4];
  static constexpr std::size_t kMostOrders = PackedGenerator::kMaxBlockOrders;

  HWY_NOINLINE void prepare(std::size_t step) {
    const Real* drive = steps_.drive + step * (packed_.terms + 1) * P::kLanes;
    const Real* values = steps_.scratch;
    fill_slots<P>(packed_, drive, steps_.scratch);
    norms_ = P::load(drive, packed_.terms);
    terms_ = table_.terms(norms_.largest());
    for (int k = 1; k <= terms_; ++k) {
      factors_[k] = norms_.where_above(table_.needed_above[k], table_.inverse_factorial[k]);
    }
    for (std::size_t order = 0; order < packed_.orders; ++order) {
      const std::uint32_t* slots = packed_.qubit_slots.data() + 16 * order;
      for (std::size_t i = 0; i < 16; ++i)
        matrices_[order][i % 4][i / 4] = P::load(P::listed(values, slots[i]), 0);
    }
  }

  /// Most unknowns enter one of the four diagonals only.
  template <bool kTransposed, std::size_t kDiagonal = 0>
  static HWY_INLINE void add_slope(const Rows& slope, unsigned diagonals, const P (&in)[4],
                                   P (&sums)[4]) {
    if ((diagonals >> kDiagonal & 1U) != 0) {
      for (std::size_t i = 0; i < 4; ++i)
        sums[i].add_product(slope[kTransposed ? i ^ kDiagonal : i][kDiagonal], in[i ^ kDiagonal]);
    }
    if constexpr (kDiagonal < 3) add_slope<kTransposed, kDiagonal + 1>(slope, diagonals, in, sums);
  }

  /// Takes one order of the state through the step, or else only keeps its powers.
  template <bool kDerivative, bool kOnlyPowers>
  HWY_INLINE void advance(Real* state, std::size_t order) {
    const std::size_t orders = packed_.orders;
    const unsigned diagonals = packed_.qubit_diagonals[order];
    P power[4];
    P change[4];
    for (std::size_t i = 0; i < 4; ++i) {
      power[i] = P::load(state, i * orders + order);
      change[i] = P::all(0);
    }
    for (int k = 1, terms = terms_; k <= terms; ++k) {
      const P last[4] = {power[0], power[1], power[2], power[3]};
      for (P& row : power) row = P::all(0);
      if constexpr (kDerivative)
        add_slope<false>(matrices_[order], diagonals, powers_[0][k], power);
      if constexpr (kOnlyPowers || !kDerivative) {
        for (std::size_t i = 0; i < 4; ++i) powers_[order][k][i] = last[i];
      }
#pragma GCC unroll 4
      for (std::size_t i = 0; i < 4; ++i) {
        power[i] =
            row_sum(power[i], matrices_[0][i], {last[i], last[i ^ 1], last[i ^ 2], last[i ^ 3]});
        change[i].add_product(factors_[k], power[i]);
      }
    }
    for (std::size_t i = 0; i < 4 && !kOnlyPowers; ++i) {
      change[i].add(P::load(state, i * orders + order));
      change[i].store(state, i * orders + order);
    }
  }

  /// Horner's rule for one order of the costate. Order 0 needs the partial sums of the others.
  HWY_INLINE void retreat(Real* costate, std::size_t order) {
    const std::size_t orders = packed_.orders;
    const Rows& a = matrices_[0];
    P partial[4];
    for (std::size_t i = 0; i < 4; ++i) partial[i] = P::load(costate, i * orders + order);
    for (int k = terms_; k >= 1; --k) {
      const P last[4] = {partial[0], partial[1], partial[2], partial[3]};
      P moved[4] = {P::all(0), P::all(0), P::all(0), P::all(0)};
      for (std::size_t source = 1; order == 0 && source < orders; ++source) {
        add_slope<true>(matrices_[source], packed_.qubit_diagonals[source], partials_[source][k],
                        moved);
      }
      const P reciprocal = norms_.where_above(table_.needed_above[k], table_.reciprocal[k]);
#pragma GCC unroll 4
      for (std::size_t i = 0; i < 4; ++i) {
        partials_[order][k][i] = last[i];
        partial[i] = P::load(costate, i * orders + order);
        partial[i].add_product(reciprocal,
                               row_sum(moved[i], {a[i][0], a[i ^ 1][1], a[i ^ 2][2], a[i ^ 3][3]},
                                       {last[i], last[i ^ 1], last[i ^ 2], last[i ^ 3]}));
      }
    }
    for (std::size_t i = 0; i < 4; ++i) partial[i].store(costate, i * orders + order);
  }

  HWY_INLINE void contract(Real* sensitivity) const {
    P by_exponent[16];
    for (P& entry : by_exponent) entry = P::all(0);
    for (int k = 1; k <= terms_; ++k) {
      for (std::size_t order = 0; order < packed_.orders; ++order) {
#pragma GCC unroll 4
        for (std::size_t i = 0; i < 4; ++i) {
          const P w = partials_[order][k][i].times(factors_[k]);
          for (std::size_t m = 0; m < 4; ++m)
            by_exponent[4 * m + i].add_product(w, powers_[order][k][i ^ m]);
        }
      }
    }
    std::size_t index = 0;
    for (const PackedGenerator::ControlledTerm& term : packed_.controlled) {
      const auto& entries = packed_.qubit_matrices[0][term.term].entries.as<Real>();
      P sums[4] = {P::all(0), P::all(0), P::all(0), P::all(0)};
#pragma GCC unroll 16
      for (std::size_t i = 0; i < 16; ++i)
        sums[i % 4].add_product(P::all(entries[i]), by_exponent[i]);
      sums[0].add(sums[1]);
      sums[2].add(sums[3]);
      sums[0].add(sums[2]);
      sums[0].store(sensitivity, index++);
    }
  }

  Rows matrices_[kMostOrders];
  P norms_;
  /// 1/k!, or zero in the lanes whose series has ended.
  P factors_[kMaxSeriesTerms + 1];
  /// What term k multiplies, on the way forward and back.
  P powers_[kMostOrders][kMaxSeriesTerms + 1][4];
  P partials_[kMostOrders][kMaxSeriesTerms + 1][4];
  const SeriesSteps<Real>& steps_;
  const PackedGenerator& packed_;
  const SeriesTable<Real>& table_ = series_table<Real>();
  std::size_t size_;
  int terms_ = 0;
};

template <class Real, std::size_t kOrders>
struct QubitJet {
  using Quad = PackOf<Real, 4>;
  using Matrices = Quad[kOrders][4];

  Quad orders[kOrders];

  static HWY_INLINE QubitJet zero() {
    QubitJet jet;
    for (Quad& quad : jet.orders) quad = Quad::all(0);
    return jet;
  }

  static HWY_INLINE Quad plus_image(const Quad& start, const Quad (&matrix)[4], const Quad& in) {
    return row_sum(
        start, matrix,
        {in, in.template shuffled<1>(), in.template shuffled<2>(), in.template shuffled<3>()});
  }

  static HWY_INLINE void add_slope(const Quad (&matrix)[4], const Quad& in, Quad& sum) {
    sum.add_product(matrix[0], in);
    sum.add_product(matrix[1], in.template shuffled<1>());
    sum.add_product(matrix[2], in.template shuffled<2>());
    sum.add_product(matrix[3], in.template shuffled<3>());
  }

  HWY_INLINE void add_product(Real factor, const QubitJet& other) {
    for (std::size_t o = 0; o < kOrders; ++o)
      orders[o].add_product(Quad::all(factor), other.orders[o]);
  }

  /// The block generator times this jet. The transposed one is given with its matrices transposed.
  template <bool kTransposed>
  [[nodiscard]] HWY_INLINE QubitJet multiplied(const Matrices& a) const {
    QubitJet out = zero();
    for (std::size_t o = 1; o < kOrders; ++o) {
      add_slope(a[o], orders[kTransposed ? o : 0], out.orders[kTransposed ? 0 : o]);
    }
    for (std::size_t o = 0; o < kOrders; ++o)
      out.orders[o] = plus_image(out.orders[o], a[0], orders[o]);
    return out;
  }
};

template <class Real, std::size_t kOrders>
class LoneQubit {
 public:
  explicit LoneQubit(const SeriesSteps<Real>& steps) : steps_(steps), packed_(*steps.packed) {}

  void forward(Real* state) const {
    Jet x = gather(state);
    for (std::size_t step = 0; step < steps_.count; ++step) {
      if (steps_.history != nullptr) store(x, steps_.history + step * kJetSize);
      const Exponent a = exponent(step);
      Jet power = x;
      Jet change = Jet::zero();
      for (int k = 1, count = terms(step); k <= count; ++k) {
        power = power.template multiplied<false>(a.matrices);
        change.add_product(table_.inverse_factorial[k], power);
      }
      x.add_product(1, change);
    }
    scatter(x, state);
  }

  // The mathematics is that of the sparse kernel. Its two series run side by side here, as each
  // alone would wait on its own results.
  void backward(Real* costate, Real* sensitivity) const {
    Jet lambda = gather(costate);
    Jet partials[kMaxSeriesTerms + 1];
    Jet powers[kMaxSeriesTerms + 1];
    for (std::size_t step = steps_.count; step-- > 0;) {
      const Exponent a = exponent(step);
      const Exponent transpose = transposed(a);
      const int count = terms(step);
      Jet partial = lambda;
      Jet power = sensitivity != nullptr ? load(steps_.history + step * kJetSize) : Jet::zero();
      for (int k = 1; k <= count; ++k) {
        partials[count + 1 - k] = partial;
        powers[k] = power;
        const Jet moved = partial.template multiplied<true>(transpose.matrices);
        partial = lambda;
        partial.add_product(table_.reciprocal[count + 1 - k], moved);
        if (k < count) power = power.template multiplied<false>(a.matrices);
      }
      lambda = partial;
      if (sensitivity == nullptr) continue;
      contract(partials, powers, count, sensitivity + step * packed_.controlled.size());
    }
    scatter(lambda, costate);
  }

 private:
  static constexpr std::size_t kJetSize = 4 * kOrders;
  using Jet = QubitJet<Real, kOrders>;
  using Quad = typename Jet::Quad;

  struct Exponent {
    typename Jet::Matrices matrices;
  };

  static HWY_INLINE Jet load(const Real* source) {
    Jet jet;
    for (std::size_t o = 0; o < kOrders; ++o) jet.orders[o] = Quad::load(source, o);
    return jet;
  }

  static HWY_INLINE void store(const Jet& jet, Real* target) {
    for (std::size_t o = 0; o < kOrders; ++o) jet.orders[o].store(target, o);
  }

  static HWY_INLINE Jet gather(const Real* state) {
    Real flat[kJetSize];
    for (std::size_t i = 0; i < kJetSize; ++i) flat[i] = state[i % 4 * kOrders + i / 4];
    return load(flat);
  }

  static HWY_INLINE void scatter(const Jet& jet, Real* state) {
    Real flat[kJetSize];
    store(jet, flat);
    for (std::size_t i = 0; i < kJetSize; ++i) state[i % 4 * kOrders + i / 4] = flat[i];
  }

  [[nodiscard]] HWY_INLINE const Real* drive(std::size_t step) const {
    return steps_.drive + step * (packed_.terms + 1);
  }

  [[nodiscard]] HWY_INLINE int terms(std::size_t step) const {
    return table_.terms(drive(step)[packed_.terms]);
  }

  [[nodiscard]] HWY_INLINE Exponent exponent(std::size_t step) const {
    Exponent sum;
#pragma GCC unroll 4
    for (std::size_t order = 0; order < kOrders; ++order) {
      for (Quad& quad : sum.matrices[order]) quad = Quad::all(0);
      for (const PackedGenerator::QubitMatrix& matrix : packed_.qubit_matrices[order]) {
        const Quad coefficient = Quad::all(drive(step)[matrix.term]);
        for (std::size_t m = 0; m < 4; ++m) {
          sum.matrices[order][m].add_product(Quad::load(matrix.entries.as<Real>().data(), m),
                                             coefficient);
        }
      }
    }
    return sum;
  }

  static HWY_INLINE Exponent transposed(const Exponent& a) {
    Exponent result;
    for (std::size_t o = 0; o < kOrders; ++o) {
      result.matrices[o][0] = a.matrices[o][0];
      result.matrices[o][1] = a.matrices[o][1].template shuffled<1>();
      result.matrices[o][2] = a.matrices[o][2].template shuffled<2>();
      result.matrices[o][3] = a.matrices[o][3].template shuffled<3>();
    }
    return result;
  }

  HWY_INLINE void contract(const Jet* partials, const Jet* powers, int count,
                           Real* sensitivity) const {
    Quad by_exponent[4];
    for (Quad& quad : by_exponent) quad = Quad::all(0);
    for (int k = 1; k <= count; ++k) {
      for (std::size_t o = 0; o < kOrders; ++o) {
        const Quad w = partials[k].orders[o].times(Quad::all(table_.inverse_factorial[k]));
        const Quad& u = powers[k].orders[o];
        by_exponent[0].add_product(w, u);
        by_exponent[1].add_product(w, u.template shuffled<1>());
        by_exponent[2].add_product(w, u.template shuffled<2>());
        by_exponent[3].add_product(w, u.template shuffled<3>());
      }
    }
    for (const PackedGenerator::ControlledTerm& term : packed_.controlled) {
      const Real* matrix = packed_.qubit_matrices[0][term.term].entries.as<Real>().data();
      Quad sum = Quad::all(0);
      for (std::size_t m = 0; m < 4; ++m) sum.add_product(Quad::load(matrix, m), by_exponent[m]);
      Real parts[4];
      sum.store(parts, 0);
      *sensitivity++ = (parts[0] + parts[1]) + (parts[2] + parts[3]);
    }
  }

  const SeriesSteps<Real>& steps_;
  const PackedGenerator& packed_;
  const SeriesTable<Real>& table_ = series_table<Real>();
};

template <class Real>
void qubit_forward(const SeriesSteps<Real>& steps, Real* state) {
  if (steps.lanes > 1) return QubitBatch<Real>(steps).forward(state);
  if (steps.packed->orders == 2) return LoneQubit<Real, 2>(steps).forward(state);
  if (steps.packed->orders == 3) return LoneQubit<Real, 3>(steps).forward(state);
  LoneQubit<Real, 4>(steps).forward(state);
}

template <class Real>
void qubit_backward(const SeriesSteps<Real>& steps, Real* costate, Real* sensitivity) {
  if (steps.lanes > 1) return QubitBatch<Real>(steps).backward(costate, sensitivity);
  if (steps.packed->orders == 2) return LoneQubit<Real, 2>(steps).backward(costate, sensitivity);
  if (steps.packed->orders == 3) return LoneQubit<Real, 3>(steps).backward(costate, sensitivity);
  LoneQubit<Real, 4>(steps).backward(costate, sensitivity);
}

SeriesKernel qubit_passes() {
  return {{qubit_forward<double>, qubit_backward<double>},
          {qubit_forward<float>, qubit_backward<float>}};
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(qubit_passes);

SeriesKernel qubit_kernel() { return HWY_DYNAMIC_DISPATCH(qubit_passes)(); }

}  // namespace qestim::detail
#endif
