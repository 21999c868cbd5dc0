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
class QubitBatch {
 public:
  explicit QubitBatch(const SeriesSteps& steps)
      : steps_(steps), packed_(*steps.packed), table_(*steps.table) {}

  void forward(double* state) {
    for (std::size_t step = 0; step < steps_.count; ++step) {
      const double* drive = steps_.drive + step * (packed_.terms + 1) * P::kLanes;
      const double* norms = drive + packed_.terms * P::kLanes;
      fill_slots<P>(packed_, drive, steps_.scratch);
      terms_ = table_.terms(*std::max_element(norms, norms + P::kLanes));
      for (int k = 1; k <= terms_; ++k) {
        factors_[k] =
            P::load(norms, 0).where_above(table_.needed_above[k], table_.inverse_factorial[k]);
      }
      read_matrix(0, generator_);
      advance<false>(state, 0);
      for (std::size_t order = 1; order < packed_.orders; ++order) {
        read_matrix(order, slope_);
        advance<true>(state, order);
      }
    }
  }

 private:
  using P = AllLanes;
  using Rows = P[4][4];

  HWY_INLINE void read_matrix(std::size_t order, Rows& rows) const {
    const std::uint32_t* slots = packed_.qubit_slots.data() + 16 * order;
    const double* values = steps_.scratch;
    for (std::size_t i = 0; i < 16; ++i)
      rows[i % 4][i / 4] = P::load(P::listed(values, slots[i]), 0);
  }

  /// Most unknowns enter one of the four diagonals only.
  template <std::size_t kDiagonal>
  HWY_INLINE void add_slope(unsigned diagonals, const P (&in)[4], P (&sums)[4]) const {
    if ((diagonals >> kDiagonal & 1U) != 0) {
      for (std::size_t i = 0; i < 4; ++i)
        sums[i].add_product(slope_[i][kDiagonal], in[i ^ kDiagonal]);
    }
    if constexpr (kDiagonal < 3) add_slope<kDiagonal + 1>(diagonals, in, sums);
  }

  template <bool kDerivative>
  HWY_INLINE void advance(double* state, std::size_t order) {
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
      if constexpr (kDerivative) {
        add_slope<0>(diagonals, powers_[k - 1], power);
      } else {
        for (std::size_t i = 0; i < 4; ++i) powers_[k - 1][i] = last[i];
      }
#pragma GCC unroll 4
      for (std::size_t i = 0; i < 4; ++i) {
        power[i] =
            row_sum(power[i], generator_[i], {last[i], last[i ^ 1], last[i ^ 2], last[i ^ 3]});
        change[i].add_product(factors_[k], power[i]);
      }
    }
    for (std::size_t i = 0; i < 4; ++i) {
      change[i].add(P::load(state, i * orders + order));
      change[i].store(state, i * orders + order);
    }
  }

  const SeriesSteps& steps_;
  const PackedGenerator& packed_;
  const SeriesTable& table_;
  int terms_ = 0;
  Rows generator_;
  Rows slope_;
  /// 1/k!, or zero in the lanes whose series has ended.
  P factors_[kMaxSeriesTerms + 1];
  P powers_[kMaxSeriesTerms][4];
};

template <std::size_t kOrders>
struct QubitJet {
  using Matrices = Quad[kOrders][4];

  Quad orders[kOrders];

  static HWY_INLINE QubitJet zero() {
    QubitJet jet;
    for (Quad& quad : jet.orders) quad = Quad::all(0);
    return jet;
  }

  static HWY_INLINE Quad plus_image(const Quad& start, const Quad (&matrix)[4], const Quad& in) {
    return row_sum(start, matrix, {in, in.shuffled<1>(), in.shuffled<2>(), in.shuffled<3>()});
  }

  static HWY_INLINE void add_slope(const Quad (&matrix)[4], const Quad& in, Quad& sum) {
    sum.add_product(matrix[0], in);
    sum.add_product(matrix[1], in.shuffled<1>());
    sum.add_product(matrix[2], in.shuffled<2>());
    sum.add_product(matrix[3], in.shuffled<3>());
  }

  HWY_INLINE void add_product(double factor, const QubitJet& other) {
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

template <std::size_t kOrders>
class LoneQubit {
 public:
  explicit LoneQubit(const SeriesSteps& steps)
      : steps_(steps), packed_(*steps.packed), table_(*steps.table) {}

  void forward(double* state) const {
    Jet x = gather(state);
    for (std::size_t step = 0; step < steps_.count; ++step) {
      if (steps_.history != nullptr) store(x, steps_.history + step * kJetSize);
      const Exponent a = exponent(step, &PackedGenerator::QubitMatrix::plain);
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
  void backward(double* costate, double* sensitivity) const {
    Jet lambda = gather(costate);
    Jet partials[kMaxSeriesTerms + 1];
    Jet powers[kMaxSeriesTerms + 1];
    for (std::size_t step = steps_.count; step-- > 0;) {
      const Exponent a = exponent(step, &PackedGenerator::QubitMatrix::plain);
      const Exponent transpose = exponent(step, &PackedGenerator::QubitMatrix::transposed);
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
  using Jet = QubitJet<kOrders>;

  struct Exponent {
    typename Jet::Matrices matrices;
  };

  static HWY_INLINE Jet load(const double* source) {
    Jet jet;
    for (std::size_t o = 0; o < kOrders; ++o) jet.orders[o] = Quad::load(source, o);
    return jet;
  }

  static HWY_INLINE void store(const Jet& jet, double* target) {
    for (std::size_t o = 0; o < kOrders; ++o) jet.orders[o].store(target, o);
  }

  static HWY_INLINE Jet gather(const double* state) {
    double flat[kJetSize];
    for (std::size_t i = 0; i < kJetSize; ++i) flat[i] = state[i % 4 * kOrders + i / 4];
    return load(flat);
  }

  static HWY_INLINE void scatter(const Jet& jet, double* state) {
    double flat[kJetSize];
    store(jet, flat);
    for (std::size_t i = 0; i < kJetSize; ++i) state[i % 4 * kOrders + i / 4] = flat[i];
  }

  [[nodiscard]] HWY_INLINE const double* drive(std::size_t step) const {
    return steps_.drive + step * (packed_.terms + 1);
  }

  [[nodiscard]] HWY_INLINE int terms(std::size_t step) const {
    return table_.terms(drive(step)[packed_.terms]);
  }

  template <class Layout>
  [[nodiscard]] HWY_INLINE Exponent exponent(std::size_t step, Layout layout) const {
    Exponent sum;
#pragma GCC unroll 4
    for (std::size_t order = 0; order < kOrders; ++order) {
      for (Quad& quad : sum.matrices[order]) quad = Quad::all(0);
      for (const PackedGenerator::QubitMatrix& matrix : packed_.qubit_matrices[order]) {
        const Quad coefficient = Quad::all(drive(step)[matrix.term]);
        for (std::size_t m = 0; m < 4; ++m) {
          sum.matrices[order][m].add_product(Quad::load((matrix.*layout).data(), m), coefficient);
        }
      }
    }
    return sum;
  }

  HWY_INLINE void contract(const Jet* partials, const Jet* powers, int count,
                           double* sensitivity) const {
    Quad by_exponent[4];
    for (Quad& quad : by_exponent) quad = Quad::all(0);
    for (int k = 1; k <= count; ++k) {
      for (std::size_t o = 0; o < kOrders; ++o) {
        const Quad w = partials[k].orders[o].times(Quad::all(table_.inverse_factorial[k]));
        const Quad& u = powers[k].orders[o];
        by_exponent[0].add_product(w, u);
        by_exponent[1].add_product(w, u.shuffled<1>());
        by_exponent[2].add_product(w, u.shuffled<2>());
        by_exponent[3].add_product(w, u.shuffled<3>());
      }
    }
    for (const PackedGenerator::ControlledTerm& term : packed_.controlled) {
      const double* matrix = packed_.qubit_matrices[0][term.term].plain.data();
      Quad sum = Quad::all(0);
      for (std::size_t m = 0; m < 4; ++m) sum.add_product(Quad::load(matrix, m), by_exponent[m]);
      double parts[4];
      sum.store(parts, 0);
      *sensitivity++ = (parts[0] + parts[1]) + (parts[2] + parts[3]);
    }
  }

  const SeriesSteps& steps_;
  const PackedGenerator& packed_;
  const SeriesTable& table_;
};

void run_qubit_forward(const SeriesSteps& steps, double* state) {
  if (steps.lanes > 1) return QubitBatch(steps).forward(state);
  if (steps.packed->orders == 2) return LoneQubit<2>(steps).forward(state);
  if (steps.packed->orders == 3) return LoneQubit<3>(steps).forward(state);
  LoneQubit<4>(steps).forward(state);
}

void run_qubit_backward(const SeriesSteps& steps, double* costate, double* sensitivity) {
  if (steps.packed->orders == 2) return LoneQubit<2>(steps).backward(costate, sensitivity);
  if (steps.packed->orders == 3) return LoneQubit<3>(steps).backward(costate, sensitivity);
  LoneQubit<4>(steps).backward(costate, sensitivity);
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(run_qubit_forward);
HWY_EXPORT(run_qubit_backward);

void qubit_forward(const SeriesSteps& steps, double* state) {
  HWY_DYNAMIC_DISPATCH(run_qubit_forward)(steps, state);
}

void qubit_backward(const SeriesSteps& steps, double* costate, double* sensitivity) {
  HWY_DYNAMIC_DISPATCH(run_qubit_backward)(steps, costate, sensitivity);
}

}  // namespace qestim::detail
#endif
