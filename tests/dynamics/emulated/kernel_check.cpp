// Checks every kernel against plain loops. It needs no library, so it can be built for another
// processor: see test_emulated_kernels.py.

#include <complex>
#include <cstdio>
#include <numeric>
#include <random>
#include <stdexcept>
#include <utility>

#include "core/generator/generator.hpp"
#include "core/kernels/adaptive_kernel.hpp"
#include "core/kernels/band_kernel.hpp"
#include "core/kernels/chunk_kernel.hpp"
#include "core/kernels/drive_kernel.hpp"
#include "core/kernels/panel_kernel.hpp"
#include "core/kernels/phasor_kernel.hpp"
#include "core/kernels/targets.hpp"

namespace qestim::detail {
namespace {

using Numbers = std::vector<double>;

Numbers random_numbers(std::size_t count) {
  static std::mt19937_64 engine(1);
  Numbers numbers(count);
  for (double& number : numbers) number = std::uniform_real_distribution(-1.0, 1.0)(engine);
  return numbers;
}

void require(bool holds, const std::string& what) {
  if (!holds) throw std::runtime_error(what + " is wrong");
}

void require_near(double found, double expected, double tolerance, const std::string& what) {
  require(std::abs(found - expected) <= tolerance * (1 + std::abs(expected)), what);
}

struct Shape {
  std::size_t rows;
  std::size_t orders;
  bool keeps_trace = false;
};

/// A drift and two controls, with a third of the entries left out.
std::vector<RealTerm> random_terms(const Shape& shape) {
  std::vector<RealTerm> terms{{false, {}, 1}, {true, {}, 1}, {true, {}, 1}};
  const auto rows = Index(shape.rows);
  for (RealTerm& term : terms) {
    for (std::size_t order = 0; order < shape.orders; ++order) {
      RealMatrix dense = RealMatrix::Map(random_numbers(rows * rows).data(), rows, rows);
      for (double& entry : dense.reshaped())
        entry = std::abs(entry) < 0.33 ? 0 : entry / double(rows);
      if (shape.keeps_trace) dense.row(3) = -dense.row(0);
      // The kernels for two levels take no unknowns in a control.
      if (term.is_varied && order > 0 && rows == 4) dense.setZero();
      term.jet.emplace_back(dense.sparseView());
    }
  }
  return terms;
}

/// More than any vector has lanes.
constexpr std::size_t kSteps = 19;
constexpr std::size_t kControls = 2;

struct Run {
  Numbers state;
  Numbers costate;
  /// Control by control.
  Numbers pulse;
  Numbers by_pulse = Numbers(kControls * kSteps);

  bool operator==(const Run&) const = default;
};

/// The weights of the drift and the controls in a step.
double weight_in(std::size_t step) { return 0.05 * double(1 + step); }

/// Takes the states forward and the costates back.
template <class Real>
void run_kernels(const PackedGenerator& packed, std::span<Run> runs) {
  const std::size_t lanes = runs.size();
  const std::size_t size = packed.state_size();
  std::vector<Real> drive(kSteps * (packed.terms + 1) * lanes);
  std::vector<Real> history(kSteps * size * lanes);
  std::vector<Real> scratch(series_scratch_size<Real>(packed, lanes, true));
  const SeriesSteps<Real> steps{&packed,      lanes,          kSteps,
                                drive.data(), history.data(), scratch.data()};

  const DriveRoutines<Real> routines = drive_routines<Real>();
  const auto in_lanes = [&](Numbers Run::*member, std::size_t first, std::size_t count) {
    std::vector<ScaledNumbers> sources;
    for (const Run& run : runs) sources.push_back({&(run.*member)[first], 1});
    std::vector<Real> gathered(count * lanes);
    routines.gather(sources, count, gathered.data());
    return gathered;
  };
  Numbers weights;
  std::vector<std::ptrdiff_t> segments;
  for (std::size_t step = 0; step < kSteps; ++step) {
    weights.push_back(weight_in(step));
    segments.push_back(std::ptrdiff_t(step));
  }
  const std::vector<Real> amplitudes[] = {std::vector<Real>(lanes, 1),
                                          in_lanes(&Run::pulse, 0, kSteps),
                                          in_lanes(&Run::pulse, kSteps, kSteps)};
  std::vector<DriveTerm<Real>> terms;
  for (const auto& own : amplitudes) terms.push_back({{weights.data(), 1}, 1, own.data()});
  require(routines.weigh(steps, terms.data(), segments.data(), drive.data()) < kMaxStepNorm,
          "the largest norm");

  std::vector<Real> state = in_lanes(&Run::state, 0, size);
  std::vector<Real> costate = in_lanes(&Run::costate, 0, size);
  std::vector<Real> sensitivity(kSteps * kControls * lanes);
  const SeriesPasses<Real> passes = series_passes<Real>(packed, lanes);
  passes.forward(steps, state.data());
  passes.backward(steps, costate.data(), sensitivity.data());
  for (std::size_t lane = 0; lane < lanes; ++lane) {
    for (std::size_t i = 0; i < size; ++i) {
      runs[lane].state[i] = state[i * lanes + lane];
      runs[lane].costate[i] = costate[i * lanes + lane];
    }
    for (std::size_t i = 0; i < kSteps * kControls; ++i) {
      const std::size_t step = i / kControls;
      runs[lane].by_pulse[i % kControls * kSteps + step] =
          weight_in(step) * sensitivity[i * lanes + lane];
    }
  }
}

/// Small enough for the imaginary parts to be exact derivatives.
constexpr double kComplexStep = 1e-30;

/// The final state of `run` plus i kComplexStep `change`.
std::vector<Complex> plain_series(std::span<const RealTerm> terms, const Run& run,
                                  const Run& change) {
  const std::size_t orders = terms[0].jet.size();
  std::vector<Complex> state(run.state.size());
  for (std::size_t i = 0; i < run.state.size(); ++i)
    state[i] = {run.state[i], kComplexStep * change.state[i]};
  for (std::size_t step = 0; step < kSteps; ++step) {
    std::vector<Complex> power = state;
    for (int k = 1; k <= kMaxSeriesTerms; ++k) {
      const std::vector<Complex> last = std::exchange(power, std::vector<Complex>(state.size()));
      for (std::size_t term = 0; term < terms.size(); ++term) {
        const std::size_t at = (term - 1) * kSteps + step;
        const Complex factor =
            weight_in(step) / k *
            (term == 0 ? 1 : Complex(run.pulse[at], kComplexStep * change.pulse[at]));
        const auto add = [&](const RealSparseMatrix& matrix, std::size_t from, std::size_t to) {
          for (Index row = 0; row < matrix.rows(); ++row) {
            for (RealSparseMatrix::InnerIterator entry(matrix, row); entry; ++entry)
              power[row * orders + to] +=
                  factor * entry.value() * last[entry.col() * orders + from];
          }
        };
        for (std::size_t order = 0; order < orders; ++order) {
          add(terms[term].jet[0], order, order);
          if (order > 0) add(terms[term].jet[order], 0, order);
        }
      }
      for (std::size_t i = 0; i < state.size(); ++i) state[i] += power[i];
    }
  }
  return state;
}

template <class Real>
void check_series(const Shape& shape, double tolerance) {
  const std::string name =
      " of " + std::to_string(shape.rows) + " rows and " + std::to_string(shape.orders) + " orders";
  const std::vector<RealTerm> terms = random_terms(shape);
  const PackedGenerator packed(terms);
  require(packed.keeps_trace == shape.keeps_trace && packed.is_qubit() == (shape.rows == 4),
          "the kernel" + name);
  const std::size_t size = packed.state_size();
  const auto random_run = [&] {
    return Run{random_numbers(size), random_numbers(size), random_numbers(kControls * kSteps)};
  };
  std::vector<Run> before(vector_lanes<Real>());
  std::ranges::generate(before, random_run);
  std::vector<Run> after = before;
  run_kernels<Real>(packed, after);
  for (std::size_t lane = 0; lane < before.size(); ++lane) {
    Run alone = before[lane];
    run_kernels<Real>(packed, {&alone, 1});
    require(alone == after[lane], "a lone run" + name);

    const Run change = random_run();
    const std::vector<Complex> expected = plain_series(terms, before[lane], change);
    double slope = 0;
    double expected_slope = 0;
    double magnitude = 0;
    for (std::size_t i = 0; i < size; ++i) magnitude = std::max(magnitude, std::abs(expected[i]));
    for (std::size_t i = 0; i < size; ++i) {
      require_near(alone.state[i] / magnitude, expected[i].real() / magnitude, tolerance,
                   "the state" + name);
      slope += alone.costate[i] * change.state[i];
      expected_slope += before[lane].costate[i] * expected[i].imag() / kComplexStep;
    }
    for (std::size_t i = 0; i < change.pulse.size(); ++i)
      slope += alone.by_pulse[i] * change.pulse[i];
    require_near(slope / magnitude, expected_slope / magnitude, 10 * tolerance,
                 "the gradient" + name);
  }
}

/// One chunk, in which L and each dL have one entry, at the coordinates from 1 on.
void check_chunks(std::size_t orders, bool transposed) {
  constexpr std::size_t kStride = 5;
  std::vector<std::uint32_t> code;
  for (std::uint32_t order = 0; order < orders; ++order) code.insert(code.end(), {1, 4 * order, 1});
  const Numbers values = random_numbers(4 * orders);
  const Numbers in = random_numbers(kStride * orders);
  const Numbers older = random_numbers(in.size());
  const Numbers base = random_numbers(in.size());
  Numbers out(in.size());
  Numbers by_slots(values.size());
  const ChunkView view{code.data(), values.data(), 1, orders, 0, kStride, transposed};
  chunk_recur(view, {{2, 3, 5, 7}, in.data(), older.data(), base.data(), out.data()});
  chunk_contract(view, older.data(), kStride, in.data(), by_slots.data());
  for (std::size_t row = 0; row < 4; ++row) {
    const auto input = [&](std::size_t order) { return in[order * kStride + 1 + row]; };
    Numbers image(orders);
    Numbers slopes(orders);
    for (std::size_t order = 0; order < orders; ++order) {
      image[order] += values[row] * input(order);
      slopes[0] += older[order * kStride + row] * input(order);
      if (order == 0) continue;
      image[transposed ? 0 : order] += values[4 * order + row] * input(transposed ? order : 0);
      slopes[order] = older[order * kStride + row] * input(0);
    }
    for (std::size_t order = 0; order < orders; ++order) {
      const std::size_t at = order * kStride + row;
      require_near(out[at], 2 * image[order] + 3 * in[at] + 5 * older[at] + 7 * base[at], 1e-14,
                   "a chunk's product");
      require_near(by_slots[4 * order + row], slopes[order], 1e-14, "a chunk's derivative");
    }
  }
}

/// One row of a block, with a tap of each kind that reads the next row one column on.
void check_bands(int orders) {
  constexpr int kColumns = 3 * kBandLanes;
  constexpr int kWidth = kColumns + kBandLanes;
  const std::ptrdiff_t row_size = std::ptrdiff_t(2) * orders * kWidth;
  const BandRow rows[] = {{0, kWidth, 0, 0, kColumns}, {row_size, kWidth}};
  const int starts[] = {0, kWidth};
  const int own[] = {0};
  const Numbers ones(kWidth, 1);
  const Numbers zeros(kWidth);
  const Numbers real = random_numbers(kWidth);
  const Numbers imaginary = random_numbers(kWidth);
  const BandFactors both{real.data(), imaginary.data()};
  const BandTap taps[] = {{0, 1, 1, 2, {}, {real.data()}},
                          {0, 1, 1, 3, {}, {nullptr, imaginary.data()}},
                          {0, 1, 1, {5, 7}, both, both},
                          {0, 1, 1, 1, both, both, true}};
  const std::vector<std::span<const BandTap>> maps(orders, taps);
  const Numbers in = random_numbers(2 * row_size);
  const Numbers older = random_numbers(in.size());
  Numbers out(in.size());
  band_recur({rows, starts, own, ones.data(), zeros.data()}, maps, false,
             {{2, 3, 5, 0}, in.data(), older.data(), in.data(), out.data()});
  for (std::ptrdiff_t order = 0; order < orders; ++order) {
    for (int j = 0; j < kColumns; ++j) {
      const auto entry = [&](const Numbers& numbers, std::ptrdiff_t own_order, std::ptrdiff_t at) {
        at += 2 * own_order * kWidth + j;
        return Complex(numbers[at], numbers[at + kWidth]);
      };
      const Complex left(real[0], imaginary[0]);
      const Complex right(real[j], -imaginary[j]);
      const Complex factor =
          Complex(2 * real[j], -3 * imaginary[j]) + Complex(5, 7) * left * right + left + right;
      const Complex read =
          entry(in, order, row_size + 1) + (order > 0 ? entry(in, 0, row_size + 1) : 0);
      const Complex expected =
          2.0 * factor * read + 3.0 * entry(in, order, 0) + 5.0 * entry(older, order, 0);
      require_near(std::abs(entry(out, order, 0) - expected), 0, 1e-13, "a band's product");
    }
  }
}

void check_panels() {
  constexpr std::size_t kSide = 35;
  constexpr std::size_t kVectors = 15;
  const Numbers entries = random_numbers(kSide * kSide);
  Numbers panels(PanelMatrix::padded(kSide) * kSide);
  const PanelMatrix matrix(panels.data(), kSide, kSide);
  for (std::size_t i = 0; i < entries.size(); ++i) matrix(i / kSide, i % kSide) = entries[i];
  const Numbers in = random_numbers(kVectors * kSide);
  Numbers out(in.size());
  std::vector<const double*> inputs;
  std::vector<double*> outputs;
  for (std::size_t v = 0; v < kVectors; ++v) {
    inputs.push_back(&in[v * kSide]);
    outputs.push_back(&out[v * kSide]);
  }
  matrix.add_products(inputs, outputs);
  for (std::size_t i = 0; i < out.size(); ++i) {
    const double* const row = &entries[i % kSide * kSide];
    require_near(out[i], std::inner_product(row, row + kSide, inputs[i / kSide], 0.0), 1e-14,
                 "a panel's product");
  }
}

void check_entropies() {
  const Numbers masses = random_numbers(23);
  Numbers terms = masses;
  to_entropy_terms(terms);
  double sum = 0;
  for (std::size_t i = 0; i < masses.size(); ++i) {
    require_near(terms[i], masses[i] > 0 ? -masses[i] * std::log2(masses[i]) : 0, 1e-14,
                 "an entropy");
    sum += masses[i] * terms[i];
  }
  require_near(expectation(masses, terms.data()), sum, 1e-14, "an expectation");
}

void check_phasors() {
  constexpr std::size_t kCount = 3 * kPhasorLanes;
  const Numbers all = random_numbers(4 * kCount);
  Numbers x(all.begin(), all.begin() + kCount);
  Numbers y(all.begin() + kCount, all.begin() + 2 * kCount);
  const double* const cosines = &all[2 * kCount];
  const double* const sines = &all[3 * kCount];
  turn_phasors(kCount, cosines, sines, x.data(), y.data());
  add_multiple(kCount, 3, sines, y.data());
  for (std::size_t i = 0; i < kCount; ++i) {
    require_near(x[i], all[i] * cosines[i] + all[kCount + i] * sines[i], 1e-14, "a turned phasor");
    require_near(y[i], all[kCount + i] * cosines[i] + (3 - all[i]) * sines[i], 1e-14,
                 "a fed phasor");
  }
}

void check_all() {
  std::vector<Shape> shapes{{5, 1}, {5, 6}};
  for (std::size_t orders = 2; orders <= 4; ++orders) {
    shapes.insert(shapes.end(), {{4, orders, true}, {4, orders}, {5 + orders, orders}});
    for (const bool transposed : {false, true}) check_chunks(orders, transposed);
  }
  for (const Shape& shape : shapes) {
    check_series<double>(shape, 1e-13);
    check_series<float>(shape, 3e-6);
  }
  for (int orders = 1; orders <= 4; ++orders) check_bands(orders);
  check_panels();
  check_entropies();
  check_phasors();
}

}  // namespace
}  // namespace qestim::detail

int main() try {
  using namespace qestim::detail;
  check_all();
  std::printf("%s, %zu doubles, %zu floats\n", hwy::TargetName(HWY_STATIC_TARGET),
              vector_lanes<double>(), vector_lanes<float>());
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
