#include "core/dynamics/qubit_kernel.hpp"

#include "core/dynamics/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/dynamics/qubit_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/dynamics/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

template <std::size_t kOrders>
class QubitKernel {
 public:
  explicit QubitKernel(const SeriesSteps& steps)
      : steps_(steps), program_(*steps.program), table_(series_table()) {}

  void forward(double* state) const {
    Jet x = gather(state);
    for (std::size_t step = 0; step < steps_.count; ++step) {
      if (steps_.history != nullptr) x.store(steps_.history + step * kJetSize);
      const Exponent a = exponent(step, &Program::QubitMatrix::by_columns);
      Jet partial = x;
      for (int k = terms(step); k >= 1; --k) partial = multiply<false>(a, partial, k, x);
      x = partial;
    }
    scatter(x, state);
  }

  // The mathematics is that of the general kernel. Its two series run side by side here, as each
  // alone would wait on its own results.
  void backward(double* costate, double* sensitivity) const {
    Jet lambda = gather(costate);
    double partials[kMaxSeriesTerms + 1][kJetSize];
    double powers[kMaxSeriesTerms + 1][kJetSize];
    for (std::size_t step = steps_.count; step-- > 0;) {
      const Exponent a = exponent(step, &Program::QubitMatrix::by_columns);
      const Exponent transpose = exponent(step, &Program::QubitMatrix::by_rows);
      const int count = terms(step);
      Jet partial = lambda;
      Jet power =
          sensitivity != nullptr ? Jet::load(steps_.history + step * kJetSize) : Jet::zero();
      for (int k = 1; k <= count; ++k) {
        partial.store(partials[count + 1 - k]);
        power.store(powers[k]);
        partial = multiply<true>(transpose, partial, count + 1 - k, lambda);
        if (k < count) power = multiply<false>(a, power, k + 1, Jet::zero());
      }
      lambda = partial;
      if (sensitivity == nullptr) continue;
      contract(partials, powers, count, sensitivity + step * program_.controlled.size());
    }
    scatter(lambda, costate);
  }

 private:
  static constexpr std::size_t kJetSize = 4 * kOrders;

  struct Jet {
    Quad orders[kOrders];

    static HWY_INLINE Jet zero() {
      Jet jet;
      for (Quad& quad : jet.orders) quad = Quad::all(0);
      return jet;
    }
    static HWY_INLINE Jet load(const double* source) {
      Jet jet;
      for (std::size_t order = 0; order < kOrders; ++order) {
        jet.orders[order] = Quad::load(source, order);
      }
      return jet;
    }
    HWY_INLINE void store(double* target) const {
      for (std::size_t order = 0; order < kOrders; ++order) orders[order].store(target, order);
    }
  };

  struct Exponent {
    Quad columns[kOrders][4];
  };

  static Jet gather(const double* state) {
    double flat[kJetSize];
    for (std::size_t i = 0; i < kJetSize; ++i) flat[i] = state[i % 4 * kOrders + i / 4];
    return Jet::load(flat);
  }

  static void scatter(const Jet& jet, double* state) {
    double flat[kJetSize];
    jet.store(flat);
    for (std::size_t i = 0; i < kJetSize; ++i) state[i % 4 * kOrders + i / 4] = flat[i];
  }

  [[nodiscard]] HWY_INLINE const double* drive(std::size_t step) const {
    return steps_.drive + step * (program_.terms + 1);
  }

  [[nodiscard]] HWY_INLINE int terms(std::size_t step) const {
    return table_.terms(drive(step)[program_.terms]);
  }

  template <class Layout>
  [[nodiscard]] HWY_INLINE Exponent exponent(std::size_t step, Layout layout) const {
    Exponent sum;
#pragma GCC unroll 4
    for (std::size_t order = 0; order < kOrders; ++order) {
      for (Quad& column : sum.columns[order]) column = Quad::all(0);
      for (const Program::QubitMatrix& matrix : program_.qubit_matrices[order]) {
        const Quad coefficient = Quad::all(drive(step)[matrix.term]);
        for (std::size_t j = 0; j < 4; ++j) {
          sum.columns[order][j].add_product(Quad::load((matrix.*layout).data(), j), coefficient);
        }
      }
    }
    return sum;
  }

  static HWY_INLINE void add_image(const Quad (&columns)[4], const double* in, Quad& sum) {
    for (std::size_t j = 0; j < 4; ++j) sum.add_product(columns[j], Quad::all(in[j]));
  }

  /// base + A in / k.
  template <bool kTransposed>
  [[nodiscard]] HWY_INLINE Jet multiply(const Exponent& a, const Jet& in, int k, Jet base) const {
    double flat[kJetSize];
    in.store(flat);
    Jet sum = Jet::zero();
    for (std::size_t order = 1; order < kOrders; ++order) {
      add_image(a.columns[order], flat + (kTransposed ? 4 * order : 0),
                sum.orders[kTransposed ? 0 : order]);
    }
    for (std::size_t order = 0; order < kOrders; ++order) {
      add_image(a.columns[0], flat + 4 * order, sum.orders[order]);
      base.orders[order].add_product(Quad::all(table_.reciprocal[k]), sum.orders[order]);
    }
    return base;
  }

  HWY_INLINE void contract(const double (*partials)[kJetSize], const double (*powers)[kJetSize],
                           int count, double* sensitivity) const {
    Quad by_exponent[4];
    for (Quad& column : by_exponent) column = Quad::all(0);
    for (int k = 1; k <= count; ++k) {
      for (std::size_t i = 0; i < kJetSize; ++i) {
        by_exponent[i % 4].add_product(Quad::load(partials[k], i / 4), Quad::all(powers[k][i]));
      }
    }
    for (const Program::ControlledTerm& term : program_.controlled) {
      const double* columns = program_.qubit_matrices[0][term.term].by_columns.data();
      Quad sum = Quad::all(0);
      for (std::size_t j = 0; j < 4; ++j) sum.add_product(Quad::load(columns, j), by_exponent[j]);
      double parts[4];
      sum.store(parts, 0);
      *sensitivity++ = (parts[0] + parts[1]) + (parts[2] + parts[3]);
    }
  }

  const SeriesSteps& steps_;
  const Program& program_;
  const SeriesTable& table_;
};

void run_qubit_forward(const SeriesSteps& steps, double* state) {
  if (steps.program->orders == 2) return QubitKernel<2>(steps).forward(state);
  if (steps.program->orders == 3) return QubitKernel<3>(steps).forward(state);
  QubitKernel<4>(steps).forward(state);
}

void run_qubit_backward(const SeriesSteps& steps, double* costate, double* sensitivity) {
  if (steps.program->orders == 2) return QubitKernel<2>(steps).backward(costate, sensitivity);
  if (steps.program->orders == 3) return QubitKernel<3>(steps).backward(costate, sensitivity);
  QubitKernel<4>(steps).backward(costate, sensitivity);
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
