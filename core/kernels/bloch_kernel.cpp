// A decaying qubit. Its coordinates are the two populations, 0 and 3, and the coherence between
// them. The trace is kept, so a change has only three numbers, on which A acts as a 3 x 3 matrix M:
//
//     exp(A) x = x + f(M) A x,    f(M) = sum_k M^(k-1) / k! = a + b M + c M^2
//
// by Cayley and Hamilton. The series is thus summed on three scalars, and apart from the state.
// Both populations are carried along, as either may be far smaller than the trace.

#include <algorithm>

#include "core/kernels/series_kernel.hpp"
#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/bloch_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/kernels/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

/// A number and its derivatives by the unknowns, or the costate of these.
template <class P, std::size_t kOrders>
struct Jet {
  P of[kOrders];

  /// Empty braces would leave NEON's vectors unset.
  static HWY_INLINE Jet zero() {
    Jet jet;
    for (P& order : jet.of) order = P::all(0);
    return jet;
  }

  static HWY_INLINE Jet constant(const P& value) {
    Jet jet = zero();
    jet.of[0] = value;
    return jet;
  }

  HWY_INLINE void add(const Jet& other) {
    for (std::size_t o = 0; o < kOrders; ++o) of[o].add(other.of[o]);
  }

  HWY_INLINE void subtract(const Jet& other) {
    for (std::size_t o = 0; o < kOrders; ++o) of[o].subtract(other.of[o]);
  }

  /// Adds the sum of a[j] x[j]. If x is a costate, the product rule runs the other way.
  template <bool kCostate = false, std::size_t kCount>
  HWY_INLINE void add_dot(const Jet (&a)[kCount], const Jet (&x)[kCount]) {
    // These come first, as their factors are the first to be known.
    for (std::size_t o = 1; o < kOrders; ++o) {
      for (std::size_t j = 0; j < kCount; ++j) {
        of[kCostate ? 0 : o].add_product(a[j].of[o], x[j].of[kCostate ? o : 0]);
      }
    }
    for (std::size_t o = 0; o < kOrders; ++o) {
      for (std::size_t j = 0; j < kCount; ++j) of[o].add_product(a[j].of[0], x[j].of[o]);
    }
  }

  HWY_INLINE void add_product(const Jet& a, const Jet& x) { add_dot({a}, {x}); }

  HWY_INLINE void subtract_product(const Jet& a, const Jet& x) {
    for (std::size_t o = 1; o < kOrders; ++o) of[o].subtract_product(a.of[o], x.of[0]);
    for (std::size_t o = 0; o < kOrders; ++o) of[o].subtract_product(a.of[0], x.of[o]);
  }
};

/// The numbers of a few steps, each as a row with the runs innermost. What does not depend on the
/// state is computed along whole rows, so that it fills the vectors for a lone run too.
template <class Real, std::size_t kOrders>
class StepTable {
 public:
  using Row = PackOf<Real, kBlochVectors * AllLanes<Real>::kLanes>;
  static constexpr std::size_t kWidth = Row::kLanes;

  // The rows: the first three of A, the first column of M, f(M), and scalars on its way.
  static constexpr std::size_t of_a(std::size_t i, std::size_t j) { return 4 * i + j; }
  static constexpr std::size_t of_m(std::size_t i, std::size_t j) {
    return j == 0 ? 12 + i : of_a(i, j);
  }
  static constexpr std::size_t of_f(std::size_t i, std::size_t j) { return 15 + 3 * i + j; }
  static constexpr std::size_t kInvariants = 24;
  static constexpr std::size_t kScalars = 27;
  // For the sensitivities: more scalars, the state before the step, and the costate of its change.
  static constexpr std::size_t kQuotient = 30;
  static constexpr std::size_t kState = 34;
  static constexpr std::size_t kCostate = 38;

  HWY_NOINLINE explicit StepTable(const SeriesSteps<Real>& steps)
      : packed_(*steps.packed), drive_(steps.scratch) {
    const PackedGenerator::SlotPart* parts = packed_.slot_parts.data();
#pragma GCC unroll 1
    for (std::size_t entry = 0; entry < 12 * kOrders; ++entry) {
      const std::size_t o = entry / 12;
      const std::size_t i = entry % 12 / 4;
      const std::uint32_t word = packed_.qubit_slots[16 * o + 4 * (i ^ (entry % 4)) + i];
      const std::uint32_t slot = word / PackedGenerator::kListScale;
      Real* const row = rows_[entry % 12][o];
      if (slot == PackedGenerator::kZero) {
        Row::all(0).store(row, 0);
      } else {
        entries_[entry_count_++] = {row, parts + packed_.slot_ends[slot - 1],
                                    parts + packed_.slot_ends[slot]};
      }
    }
  }

  void expect_sensitivities() { has_quotient_ = true; }

  /// Entry `at` of a row, counted in packs.
  template <class P>
  [[nodiscard]] HWY_INLINE Jet<P, kOrders> get(std::size_t row, std::size_t at) const {
    Jet<P, kOrders> jet;
    for (std::size_t o = 0; o < kOrders; ++o) jet.of[o] = P::load(rows_[row][o], at);
    return jet;
  }

  template <class P>
  HWY_INLINE void set(std::size_t row, std::size_t at, const Jet<P, kOrders>& jet) {
    for (std::size_t o = 0; o < kOrders; ++o) jet.of[o].store(rows_[row][o], at);
  }

  /// Takes up `count` steps of a drive with lanes P.
  template <class P>
  HWY_INLINE void fill(const Real* drive, std::size_t count) {
    const std::size_t size = packed_.terms + 1;
    for (std::size_t term = 0; term < size; ++term) {
      Real* row = drive_ + term * kWidth;
      if (count * P::kLanes < kWidth) Row::all(0).store(row, 0);
#pragma GCC unroll 8
      for (std::size_t step = 0; step < count; ++step) {
        P::load(drive, step * size + term).store(row, step);
      }
    }
    prepare((count * P::kLanes + V::kLanes - 1) / V::kLanes);
  }

  /// x = start + matrix x, or the same on a costate with the transposed matrix.
  template <auto kMatrix, bool kBack, class P>
  HWY_INLINE void multiply(std::size_t at, Jet<P, kOrders> (&x)[3],
                           Jet<P, kOrders> (&&start)[3]) const {
    const auto m = [&](std::size_t i, std::size_t j) {
      return get<P>(kBack ? kMatrix(j, i) : kMatrix(i, j), at);
    };
    for (std::size_t i = 0; i < 3; ++i) {
      start[i].template add_dot<kBack>({m(i, 0), m(i, 1), m(i, 2)}, x);
    }
    for (std::size_t i = 0; i < 3; ++i) x[i] = start[i];
  }

  template <auto kMatrix, bool kBack, class P>
  HWY_INLINE void multiply(std::size_t at, Jet<P, kOrders> (&x)[3]) const {
    const auto zero = Jet<P, kOrders>::zero();
    multiply<kMatrix, kBack>(at, x, {zero, zero, zero});
  }

  /// The first three coordinates of A x.
  template <class P>
  HWY_INLINE void take_rate(std::size_t at, const Jet<P, kOrders> (&x)[4],
                            Jet<P, kOrders> (&rate)[3]) const {
    for (std::size_t i = 0; i < 3; ++i) {
      const auto a = [&](std::size_t j) { return get<P>(of_a(i, j), at); };
      rate[i] = Jet<P, kOrders>::zero();
      rate[i].add_dot({a(0), a(1), a(2), a(3)}, x);
    }
  }

  /// Once the states and costates are in, gives a row for each controlled term.
  HWY_NOINLINE const Real* sensitivities() {
    Real* const found = drive_ + (packed_.terms + 1) * kWidth;
    for (std::size_t at = 0; at < vectors_; ++at) {
      V by_a[3][4];
      differentiate(at, by_a);
      Real* row = found;
      for (const PackedGenerator::ControlledTerm& term : packed_.controlled) {
        V sum = V::all(0);
        for (const PackedGenerator::Link& link : term.on_every_order) {
          if (link.output / kOrders == 3) continue;
          sum.add_product(V::all(link.coefficient.as<Real>()[0]),
                          by_a[link.output / kOrders][link.input / kOrders]);
        }
        sum.store(row, at);
        row += kWidth;
      }
    }
    return found;
  }

 private:
  using V = AllLanes<Real>;
  using Wide = Jet<V, kOrders>;

  struct Entry {
    Real* row;
    const PackedGenerator::SlotPart* first_part;
    const PackedGenerator::SlotPart* last_part;
  };

  HWY_NOINLINE void prepare(std::size_t vectors) {
    vectors_ = vectors;
    const Real* const drive = drive_;
    for (const Entry& entry : std::span(entries_, entry_count_)) {
      sum_parts<Row>(entry.first_part, entry.last_part, drive).store(entry.row, 0);
    }
    terms_ = series_.terms(Row::load(drive_, packed_.terms).largest());
    // Short loops, so that the processor can overlap their rounds.
    for (std::size_t at = 0; at < vectors; ++at) find_invariants(at);
    for (std::size_t at = 0; at < vectors && has_quotient_; ++at) sum_series<true>(at);
    for (std::size_t at = 0; at < vectors && !has_quotient_; ++at) sum_series<false>(at);
    for (std::size_t at = 0; at < vectors; ++at) assemble_series(at);
  }

  [[nodiscard]] HWY_INLINE V norms(std::size_t at) const {
    return V::load(drive_ + packed_.terms * kWidth, at);
  }

  /// 1/k!, or zero in the lanes whose series has ended.
  [[nodiscard]] HWY_INLINE V factor(std::size_t at, int k) const {
    return norms(at).where_above(series_.needed_above[k], series_.inverse_factorial[k]);
  }

  /// Those of M^3 = trace M^2 - minors M + determinant. The adjugate goes where f(M) will be.
  HWY_INLINE void find_invariants(std::size_t at) {
    for (std::size_t i = 0; i < 3; ++i) {
      Wide entry = get<V>(of_a(i, 0), at);
      entry.subtract(get<V>(of_a(i, 3), at));
      set(of_m(i, 0), at, entry);
    }
    const auto m = [&](std::size_t i, std::size_t j) { return get<V>(of_m(i % 3, j % 3), at); };
    Wide trace = m(0, 0);
    trace.add(m(1, 1));
    trace.add(m(2, 2));
    Wide minors = Wide::zero();
    Wide determinant = Wide::zero();
#pragma GCC unroll 9
    for (std::size_t entry = 0; entry < 9; ++entry) {
      const std::size_t i = entry % 3;
      const std::size_t j = entry / 3;
      Wide adjugate = Wide::zero();
      adjugate.add_product(m(j + 1, i + 1), m(j + 2, i + 2));
      adjugate.subtract_product(m(j + 1, i + 2), m(j + 2, i + 1));
      set(of_f(i, j), at, adjugate);
      if (i == j) minors.add(adjugate);
      if (j == 0) determinant.add_product(m(0, i), adjugate);
    }
    set(kInvariants, at, trace);
    set(kInvariants + 1, at, minors);
    set(kInvariants + 2, at, determinant);
  }

  /// By Horner's rule, which divides f by the characteristic polynomial. The quotient is reduced
  /// likewise. The adjugate, which is M^2 - trace M + minors, then stands in for the square.
  template <bool kWithQuotient>
  HWY_INLINE void sum_series(std::size_t at) {
    const Wide trace = get<V>(kInvariants, at);
    const Wide minors = get<V>(kInvariants + 1, at);
    const Wide determinant = get<V>(kInvariants + 2, at);
    const auto times_m_plus = [&](Wide next, Wide& one, Wide& linear, Wide& square) {
      next.add_product(determinant, square);
      one.subtract_product(minors, square);
      linear.add_product(trace, square);
      square = linear;
      linear = one;
      one = next;
    };
    Wide a = Wide::constant(factor(at, terms_ - 2));
    Wide b = Wide::constant(factor(at, terms_ - 1));
    Wide c = Wide::constant(factor(at, terms_));
    Wide quotient[3] = {Wide::zero(), Wide::zero(), Wide::zero()};
    for (int k = terms_ - 3; k >= 1; --k) {
      if constexpr (kWithQuotient) times_m_plus(c, quotient[0], quotient[1], quotient[2]);
      times_m_plus(Wide::constant(factor(at, k)), a, b, c);
    }
    if constexpr (kWithQuotient) {
      for (std::size_t i = 0; i < 3; ++i) set(kQuotient + i, at, quotient[i]);
      set(kQuotient + 3, at, b);
    }
    a.subtract_product(minors, c);
    b.add_product(trace, c);
    set(kScalars, at, a);
    set(kScalars + 1, at, b);
    set(kScalars + 2, at, c);
  }

  HWY_INLINE void assemble_series(std::size_t at) {
    const Wide weights[2] = {get<V>(kScalars + 2, at), get<V>(kScalars + 1, at)};
#pragma GCC unroll 9
    for (std::size_t entry = 0; entry < 9; ++entry) {
      const std::size_t i = entry / 3;
      const std::size_t j = entry % 3;
      Wide sum = i == j ? get<V>(kScalars, at) : Wide::zero();
      sum.add_dot(weights, {get<V>(of_f(i, j), at), get<V>(of_m(i, j), at)});
      set(of_f(i, j), at, sum);
    }
  }

  template <std::size_t kColumns>
  static HWY_INLINE void add_outer(const Wide (&left)[3], const Wide (&right)[kColumns],
                                   V (&sums)[3][4]) {
    for (std::size_t i = 0; i < 3; ++i) {
      for (std::size_t j = 0; j < kColumns; ++j) {
        for (std::size_t o = 0; o < kOrders; ++o)
          sums[i][j].add_product(left[i].of[o], right[j].of[o]);
      }
    }
  }

  /// Of a number and a costate.
  HWY_INLINE void add_multiple(std::size_t row, std::size_t at, const Wide (&costate)[3],
                               Wide (&sum)[3]) const {
    const Wide number = get<V>(row, at);
    for (std::size_t i = 0; i < 3; ++i) sum[i].template add_dot<true>({number}, {costate[i]});
  }

  // The derivative of l' f(M) A x is (f(M') l)' dA x + sum_j u_j' dM M^j A x. With q the quotient,
  // the divided difference of f gives
  //
  //     u_2 = q(M') l,    u_1 = (M' - trace) u_2 + c l,    u_0 = M' u_1 + minors u_2 + b l.
  HWY_INLINE void differentiate(std::size_t at, V (&by_a)[3][4]) const {
    const Wide zero = Wide::zero();
    Wide x[4];
    for (std::size_t i = 0; i < 4; ++i) x[i] = get<V>(kState + i, at);
    Wide costate[3];
    for (std::size_t i = 0; i < 3; ++i) costate[i] = get<V>(kCostate + i, at);
    Wide u[3][3] = {{zero, zero, zero}, {zero, zero, zero}, {zero, zero, zero}};
    for (std::size_t k = 3; k-- > 0;) {
      if (k < 2) multiply<of_m, true>(at, u[2]);
      add_multiple(kQuotient + k, at, costate, u[2]);
    }
    Wide traced[3] = {zero, zero, zero};
    add_multiple(kInvariants, at, u[2], traced);
    std::copy_n(u[2], 3, u[1]);
    multiply<of_m, true>(at, u[1]);
    for (std::size_t i = 0; i < 3; ++i) u[1][i].subtract(traced[i]);
    add_multiple(kScalars + 2, at, costate, u[1]);
    std::copy_n(u[1], 3, u[0]);
    multiply<of_m, true>(at, u[0]);
    add_multiple(kInvariants + 1, at, u[2], u[0]);
    add_multiple(kQuotient + 3, at, costate, u[0]);

    for (auto& row : by_a) std::fill_n(row, 4, V::all(0));
    Wide power[3];
    take_rate(at, x, power);
    for (std::size_t j = 0; j < 3; ++j) {
      if (j > 0) multiply<of_m, false>(at, power);
      add_outer(u[j], power, by_a);
    }
    for (auto& row : by_a) row[3].subtract(row[0]);
    multiply<of_f, true>(at, costate);
    add_outer(costate, x, by_a);
  }

  const PackedGenerator& packed_;
  const SeriesTable<Real>& series_ = series_table<Real>();
  /// A row for each term, one for the norms, and then the sensitivities.
  Real* drive_;
  std::size_t vectors_ = 0;
  int terms_ = 0;
  bool has_quotient_ = false;
  /// The entries of A that are not always zero.
  Entry entries_[12 * kOrders];
  std::size_t entry_count_ = 0;
  /// Padded, or the same place in all rows would share a few sets and banks of the cache.
  HWY_ALIGN Real rows_[kCostate + 3][kOrders][kWidth + V::kLanes];
};

template <class P, std::size_t kOrders>
class BlochKernel {
 public:
  using Real = typename P::Real;

  explicit BlochKernel(const SeriesSteps<Real>& steps) : steps_(steps), table_(steps) {}

  void forward(Real* state) {
    J x[4];
    load(state, x);
    for (std::size_t first = 0; first < steps_.count; first += kSteps) {
      for (std::size_t at = 0, count = take_steps(first); at < count; ++at) {
        if (steps_.history != nullptr) store(x, steps_.history + (first + at) * kStateSize);
        J change[3];
        table_.take_rate(at, x, change);
        table_.template multiply<Table::of_f, false>(at, change);
        for (std::size_t i = 0; i < 3; ++i) x[i].add(change[i]);
        x[3].subtract(change[0]);
      }
    }
    store(x, state);
  }

  void backward(Real* costate, Real* sensitivity) {
    J lambda[4];
    load(costate, lambda);
    if (sensitivity != nullptr) table_.expect_sensitivities();
    for (std::size_t left = (steps_.count + kSteps - 1) / kSteps; left-- > 0;) {
      const std::size_t first = left * kSteps;
      const std::size_t count = take_steps(first);
      for (std::size_t at = count; at-- > 0;) {
        if (sensitivity != nullptr) recall_state(at, steps_.history + (first + at) * kStateSize);
        step_back(at, lambda);
      }
      if (sensitivity != nullptr) write_sensitivities(first, count, sensitivity);
    }
    store(lambda, costate);
  }

 private:
  using J = Jet<P, kOrders>;
  using Table = StepTable<Real, kOrders>;
  static constexpr std::size_t kSteps = Table::kWidth / P::kLanes;
  static constexpr std::size_t kStateSize = 4 * kOrders * P::kLanes;

  static HWY_INLINE void load(const Real* state, J (&x)[4]) {
    for (std::size_t i = 0; i < 4 * kOrders; ++i)
      x[i / kOrders].of[i % kOrders] = P::load(state, i);
  }

  static HWY_INLINE void store(const J (&x)[4], Real* state) {
    for (std::size_t i = 0; i < 4 * kOrders; ++i) x[i / kOrders].of[i % kOrders].store(state, i);
  }

  HWY_NOINLINE std::size_t take_steps(std::size_t first) {
    const std::size_t count = std::min(kSteps, steps_.count - first);
    table_.template fill<P>(steps_.drive + first * (steps_.packed->terms + 1) * P::kLanes, count);
    return count;
  }

  HWY_INLINE void recall_state(std::size_t at, const Real* state) {
    J x[4];
    load(state, x);
    for (std::size_t i = 0; i < 4; ++i) table_.set(Table::kState + i, at, x[i]);
  }

  HWY_INLINE void step_back(std::size_t at, J (&lambda)[4]) {
    J change[3] = {lambda[0], lambda[1], lambda[2]};
    change[0].subtract(lambda[3]);
    for (std::size_t i = 0; i < 3; ++i) table_.set(Table::kCostate + i, at, change[i]);
    table_.template multiply<Table::of_f, true>(at, change);
    for (std::size_t j = 0; j < 4; ++j) {
      const auto a = [&](std::size_t i) { return table_.template get<P>(Table::of_a(i, j), at); };
      J sum = J::zero();
      sum.template add_dot<true>({a(0), a(1), a(2)}, change);
      lambda[j].add(sum);
    }
  }

  HWY_NOINLINE void write_sensitivities(std::size_t first, std::size_t count, Real* sensitivity) {
    for (std::size_t at = count; at < kSteps; ++at) {
      for (std::size_t row = Table::kState; row < Table::kCostate + 3; ++row)
        table_.set(row, at, J::zero());
    }
    const Real* found = table_.sensitivities();
    const std::size_t controlled = steps_.packed->controlled.size();
    for (std::size_t c = 0; c < controlled; ++c) {
      for (std::size_t at = 0; at < count; ++at) {
        P::load(found + c * Table::kWidth, at).store(sensitivity, (first + at) * controlled + c);
      }
    }
  }

  const SeriesSteps<Real>& steps_;
  Table table_;
};

template <class Real, class Work>
void with_kernel(const SeriesSteps<Real>& steps, const Work& work) {
  const auto in_lanes = [&]<class P>() {
    if (steps.packed->orders == 2) return work(BlochKernel<P, 2>(steps));
    if (steps.packed->orders == 3) return work(BlochKernel<P, 3>(steps));
    work(BlochKernel<P, 4>(steps));
  };
  if (steps.lanes == 1) return in_lanes.template operator()<OneLane<Real>>();
  in_lanes.template operator()<AllLanes<Real>>();
}

template <class Real>
void bloch_forward(const SeriesSteps<Real>& steps, Real* state) {
  with_kernel(steps, [&](auto&& kernel) { kernel.forward(state); });
}

template <class Real>
void bloch_backward(const SeriesSteps<Real>& steps, Real* costate, Real* sensitivity) {
  with_kernel(steps, [&](auto&& kernel) { kernel.backward(costate, sensitivity); });
}

SeriesKernel bloch_passes() {
  return {{bloch_forward<double>, bloch_backward<double>},
          {bloch_forward<float>, bloch_backward<float>}};
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(bloch_passes);

SeriesKernel bloch_kernel() { return HWY_DYNAMIC_DISPATCH(bloch_passes)(); }

}  // namespace qestim::detail
#endif
