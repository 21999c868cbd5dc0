#include "core/noise/noise_memory.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "core/kernels/adaptive_kernel.hpp"
#include "core/kernels/phasor_kernel.hpp"
#include "core/numerics/legendre.hpp"
#include "core/numerics/products.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// The frequencies that are taken through all cells together, so that their sums stay in the cache.
constexpr Index kFrequenciesAtOnce = 256;

/// For y from 0 to 1, the integral of P_l(x) P_m(x - y) over y < x < 1, in Legendre polynomials of
/// y: a row for each l + nodes * m, and a column for each polynomial.
RealMatrix find_lag_overlaps(Index nodes) {
  const GaussRule& lags = gauss_legendre(2 * nodes);
  const GaussRule& times = gauss_legendre(nodes);
  RealMatrix overlaps = RealMatrix::Zero(nodes * nodes, 2 * nodes);
  std::vector<double> later(nodes);
  std::vector<double> earlier(nodes);
  std::vector<double> of_lag(2 * nodes);
  for (Index i = 0; i < 2 * nodes; ++i) {
    const double y = lags.nodes[i];
    RealVector at_lag = RealVector::Zero(nodes * nodes);
    for (Index j = 0; j < nodes; ++j) {
      legendre_polynomials(y + (1 - y) * times.nodes[j], later);
      legendre_polynomials((1 - y) * times.nodes[j], earlier);
      for (Index k = 0; k < at_lag.size(); ++k) {
        at_lag[k] += (1 - y) * times.weights[j] * later[k % nodes] * earlier[k / nodes];
      }
    }
    legendre_polynomials(y, of_lag);
    for (Index q = 0; q < 2 * nodes; ++q) {
      overlaps.col(q) += double(2 * q + 1) * lags.weights[i] * of_lag[q] * at_lag;
    }
  }
  return overlaps;
}

/// Row j and column l: the share of the value at Gauss point j in polynomial l.
RealMatrix find_transform(Index nodes) {
  const GaussRule& gauss = gauss_legendre(nodes);
  RealMatrix transform(nodes, nodes);
  std::vector<double> values(nodes);
  for (Index j = 0; j < nodes; ++j) {
    legendre_polynomials(gauss.nodes[j], values);
    for (Index l = 0; l < nodes; ++l) {
      transform(j, l) = double(2 * l + 1) * gauss.weights[j] * values[l];
    }
  }
  return transform;
}

template <RealMatrix (*kFind)(Index)>
const RealMatrix& table_for(Index nodes) {
  thread_local std::array<RealMatrix, kMostCellNodes + 1> tables;
  if (tables.at(nodes).size() == 0) tables[nodes] = kFind(nodes);
  return tables[nodes];
}

/// How one kind of cell answers to some frequencies, which have a row each.
struct CellWaves {
  SignalCell cell;
  /// Of half the cell's phase.
  RealVector cosines;
  RealVector sines;
  /// The integral of P_l exp(i w t) about the cell's middle: real for even l, and over i for odd.
  RealMatrix shapes;
  /// That of P_q(lag) cos(w lag), times the length.
  RealMatrix lags;
  /// For each column of the weights: `shapes` times those, and the moments that a cell gives
  /// itself.
  std::vector<RealMatrix> weighted = {};
  std::vector<RealMatrix> own = {};
};

CellWaves waves_of(SignalCell cell, const RealVector& frequencies, const RealMatrix& weights) {
  const Index count = frequencies.size();
  const Index nodes = cell.nodes;
  CellWaves waves{cell, RealVector(count), RealVector(count), RealMatrix(count, nodes),
                  RealMatrix(count, 2 * nodes)};
  std::vector<double> bessels(2 * nodes);
  for (Index n = 0; n < count; ++n) {
    const double half = frequencies[n] * cell.length / 2;
    waves.cosines[n] = std::cos(half);
    waves.sines[n] = std::sin(half);
    spherical_bessels(half, bessels);
    for (Index l = 0; l < 2 * nodes; ++l) {
      const double shape = (l % 4 < 2 ? 1 : -1) * cell.length * bessels[l];
      if (l < nodes) waves.shapes(n, l) = shape;
      waves.lags(n, l) = cell.length * shape * (l % 2 == 0 ? waves.cosines[n] : -waves.sines[n]);
    }
  }
  for (Index order = 0; order < weights.cols(); ++order) {
    waves.weighted.emplace_back(waves.shapes.array().colwise() * weights.col(order).array());
    waves.own.push_back(times(table_for<find_lag_overlaps>(nodes),
                              adjoint_times(waves.lags, weights.middleCols(order, 1))));
  }
  return waves;
}

/// For some frequencies and each row of a signal: B(t), the integral of v(s) exp(i w (t - s)) over
/// the past, as its real part and its negative imaginary part. Even polynomials meet the one, and
/// odd ones the other.
class Phasors {
 public:
  Phasors(const RealVector& frequencies, const RealMatrix& all_weights, Index first, Index rows)
      : used(std::min(kFrequenciesAtOnce, frequencies.size() - first)),
        count((used + kPhasorLanes - 1) / kPhasorLanes * kPhasorLanes),
        weights(RealMatrix::Zero(Index(count), all_weights.cols())),
        frequencies_(RealVector::Zero(Index(count))),
        parts_(RealMatrix::Zero(Index(count), 2 * rows)) {
    frequencies_.head(used) = frequencies.segment(first, used);
    weights.topRows(used) = all_weights.middleRows(first, used);
  }

  [[nodiscard]] double* part(Index row, Index l) { return &parts_(0, 2 * row + l % 2); }
  [[nodiscard]] double dot(const double* factors, Index row, Index l) {
    return expectation({factors, count}, part(row, l));
  }

  /// Calls `at_middle(waves, column)` in each cell, before its own signal is added, and
  /// `at_end(cell)` after it.
  void sweep(std::span<const SignalCell> cells, const RealMatrix& signal, const auto& at_middle,
             const auto& at_end) {
    double time = 0;
    Index column = 0;
    for (Index k = 0; k < std::ssize(cells); column += cells[k++].nodes) {
      const CellWaves& waves = waves_for(cells[k], time += cells[k].length);
      turn(waves);
      at_middle(waves, column);
      for (Index row = 0; row < signal.rows(); ++row) {
        for (Index l = 0; l < cells[k].nodes; ++l) {
          add_multiple(count, signal(row, column + l), &waves.shapes(0, l), part(row, l));
        }
      }
      turn(waves);
      at_end(k);
    }
  }

  const Index used;
  const std::size_t count;
  RealMatrix weights;

 private:
  /// Lengths that differ by the rounding of the time count as one.
  const CellWaves& waves_for(SignalCell cell, double time) {
    constexpr std::size_t kMostKinds = 32;
    const auto held = std::ranges::find_if(kinds_, [&](const CellWaves& kind) {
      return kind.cell.nodes == cell.nodes &&
             std::abs(kind.cell.length - cell.length) <=
                 std::min(4 * std::numeric_limits<double>::epsilon() * time, 1e-11 * cell.length);
    });
    if (held != kinds_.end()) return *held;
    if (kinds_.size() == kMostKinds) kinds_.pop_back();
    return kinds_.emplace_back(waves_of(cell, frequencies_, weights));
  }

  void turn(const CellWaves& waves) {
    for (Index row = 0; row < parts_.cols() / 2; ++row) {
      turn_phasors(count, waves.cosines.data(), waves.sines.data(), part(row, 0), part(row, 1));
    }
  }

  RealVector frequencies_;
  RealMatrix parts_;
  std::vector<CellWaves> kinds_;
};

/// The product rule: calls `visit(order of the weights, row of the signal, row of the memory)`.
void for_each_pairing(Index rows, Index orders, const auto& visit) {
  const Index rank = rows / orders;
  for (Index row = 0; row < rows; ++row) visit(0, row, row);
  for (Index row = rank; row < rows; ++row) visit(row / rank, row % rank, row);
}

/// The same signal, or its moments, with time running backwards.
RealMatrix mirrored(std::span<const SignalCell> cells, const RealMatrix& signal) {
  RealMatrix mirror(signal.rows(), signal.cols());
  Index column = 0;
  for (const SignalCell& cell : cells) {
    for (Index l = 0; l < cell.nodes; ++l) {
      mirror.col(signal.cols() - column - cell.nodes + l) =
          (l % 2 == 0 ? 1 : -1) * signal.col(column + l);
    }
    column += cell.nodes;
  }
  return mirror;
}

RealMatrix transformed(std::span<const SignalCell> cells, const RealMatrix& signal,
                       bool is_adjoint) {
  RealMatrix image = RealMatrix::Zero(signal.rows(), signal.cols());
  Index first = 0;
  for (const SignalCell& cell : cells) {
    const RealMatrix& transform = table_for<find_transform>(cell.nodes);
    for (Index from = 0; from < cell.nodes; ++from) {
      for (Index to = 0; to < cell.nodes; ++to) {
        image.col(first + to) +=
            (is_adjoint ? transform(to, from) : transform(from, to)) * signal.col(first + from);
      }
    }
    first += cell.nodes;
  }
  return image;
}

}  // namespace

Memory memory_of_past(std::span<const SignalCell> cells, const FrequencyRule& rule,
                      const RealMatrix& signal) {
  const Index rows = signal.rows();
  Memory memory{RealMatrix::Zero(rows, signal.cols()),
                RealMatrix::Zero(rows, std::ssize(cells) + 1)};
  std::vector<std::array<Index, 3>> pairings;
  for_each_pairing(rows, rule.weights.cols(), [&](Index order, Index from, Index to) {
    if (!rule.weights.col(order).isZero(0)) pairings.push_back({order, from, to});
  });
  for (Index first = 0; first < rule.frequencies.size(); first += kFrequenciesAtOnce) {
    Progress::reach(double(first) / double(rule.frequencies.size()));
    Phasors sums(rule.frequencies, rule.weights, first, rows);
    const auto at_middle = [&](const CellWaves& waves, Index column) {
      const Index nodes = waves.cell.nodes;
      for (const auto& [order, from, to] : pairings) {
        for (Index l = 0; l < nodes; ++l) {
          double moment = sums.dot(&waves.weighted[order](0, l), from, l);
          for (Index m = 0; m < nodes; ++m) {
            moment += waves.own[order](l + nodes * m) * signal(from, column + m);
          }
          memory.moments(to, column + l) += moment;
        }
      }
    };
    sums.sweep(cells, signal, at_middle, [&](Index cell) {
      for (const auto& [order, from, to] : pairings) {
        memory.at_edges(to, cell + 1) += sums.dot(&sums.weights(0, order), from, 0);
      }
    });
  }
  return memory;
}

Memory memory_of_future(std::span<const SignalCell> cells, const FrequencyRule& rule,
                        const RealMatrix& signal) {
  const std::vector<SignalCell> backwards(cells.rbegin(), cells.rend());
  const Memory mirror = memory_of_past(backwards, rule, mirrored(cells, signal));
  return {mirrored(backwards, mirror.moments), mirror.at_edges.rowwise().reverse()};
}

RealMatrix slopes_by_weights(std::span<const SignalCell> cells, const FrequencyRule& rule,
                             const RealMatrix& signal, const RealMatrix& by_moments) {
  const Index orders = rule.weights.cols();
  RealMatrix slopes = RealMatrix::Zero(rule.frequencies.size(), orders);
  for (Index first = 0; first < rule.frequencies.size(); first += kFrequenciesAtOnce) {
    Phasors sums(rule.frequencies, RealMatrix(rule.frequencies.size(), 0), first, signal.rows());
    const auto at_middle = [&](const CellWaves& waves, Index column) {
      const Index nodes = waves.cell.nodes;
      RealMatrix pairs = RealMatrix::Zero(nodes * nodes, orders);
      for_each_pairing(signal.rows(), orders, [&](Index order, Index from, Index to) {
        for (Index l = 0; l < nodes; ++l) {
          const double slope = by_moments(to, column + l);
          const double* const past = sums.part(from, l);
          for (Index n = 0; n < sums.used; ++n) {
            slopes(first + n, order) += slope * waves.shapes(n, l) * past[n];
          }
          for (Index m = 0; m < nodes; ++m) {
            pairs(l + nodes * m, order) += slope * signal(from, column + m);
          }
        }
      });
      slopes.middleRows(first, sums.used) += times(
          waves.lags.topRows(sums.used), adjoint_times(table_for<find_lag_overlaps>(nodes), pairs));
    };
    sums.sweep(cells, signal, at_middle, [](Index) {});
  }
  return slopes;
}

RealVector fourier_power(std::span<const SignalCell> cells, const RealVector& frequencies,
                         const RealMatrix& signal) {
  RealVector power = RealVector::Zero(frequencies.size());
  for (Index first = 0; first < frequencies.size(); first += kFrequenciesAtOnce) {
    Phasors sums(frequencies, RealMatrix(frequencies.size(), 0), first, signal.rows());
    sums.sweep(
        cells, signal, [](const CellWaves&, Index) {}, [](Index) {});
    for (Index part = 0; part < 2 * signal.rows(); ++part) {
      power.segment(first, sums.used) +=
          Eigen::Map<const RealVector>(sums.part(part / 2, part), sums.used).cwiseAbs2();
    }
  }
  return power;
}

RealMatrix to_polynomials(std::span<const SignalCell> cells, const RealMatrix& values) {
  return transformed(cells, values, false);
}

RealMatrix from_moments(std::span<const SignalCell> cells, const RealMatrix& moments) {
  return transformed(cells, moments, true);
}

}  // namespace qestim::detail
