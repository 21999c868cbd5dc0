#include "core/expressions/exponential.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"
#include "core/operators/coupled_levels.hpp"

namespace qestim::detail::formula {
namespace {

/// The exponential of a block that contains t is a function of time for each of its entries.
constexpr Index kLargestTimedBlock = 32;
/// Movable values are followed entry by entry through the exponential of such small blocks, in an
/// operator of at most so many levels. Elsewhere it is taken anew at each point.
constexpr Index kLargestFollowedBlock = 4;
constexpr Index kMostFollowedLevels = 128;

struct DenseJet {
  Matrix value;
  std::vector<Matrix> derivatives;
};

DenseJet dense_product(const DenseJet& a, const DenseJet& b) {
  DenseJet result{times(a.value, b.value), {}};
  for (std::size_t k = 0; k < a.derivatives.size(); ++k) {
    result.derivatives.emplace_back(times(a.derivatives[k], b.value) +
                                    times(a.value, b.derivatives[k]));
  }
  return result;
}

void rescale(DenseJet& jet, double factor) {
  jet.value *= factor;
  for (Matrix& derivative : jet.derivatives) derivative *= factor;
}

/// Scaling and squaring of the Taylor series, with the product rule at every step.
DenseJet exp_by_series(DenseJet a, double norm) {
  constexpr int kDegree = 16;  // The remainder is below rounding for a norm of up to 1/2.
  const int squarings = norm > 0.5 ? std::ilogb(norm) + 2 : 0;
  rescale(a, std::ldexp(1.0, -squarings));
  DenseJet result = a;
  for (int k = kDegree; k > 0; --k) {
    if (k < kDegree) result = dense_product(a, result);
    rescale(result, 1.0 / k);
    result.value.diagonal().array() += 1;
  }
  for (int k = 0; k < squarings; ++k) result = dense_product(result, result);
  return result;
}

/// (e^x - e^y) / (x - y), without cancellation where the two are close.
Complex divided_exp(Complex x, Complex y) {
  const Complex half = (x - y) / 2.0;
  if (std::abs(half) > 1) return (std::exp(x) - std::exp(y)) / (x - y);
  return std::exp(y + half) * (half == 0.0 ? 1.0 : std::sinh(half) / half);
}

/// For a.value = phase * Hermitian, by the formula of Daleckii and Krein.
DenseJet exp_by_spectrum(const DenseJet& a, Complex phase) {
  const auto [values, vectors] = hermitian_spectrum(std::conj(phase) * a.value);
  const Vector exponents = phase * values;
  const Matrix weighted = vectors * exponents.array().exp().matrix().asDiagonal();
  DenseJet result{times_adjoint(weighted, vectors), {}};
  for (const Matrix& derivative : a.derivatives) {
    Matrix inner = times(adjoint_times(vectors, derivative), vectors);
    for (Index col = 0; col < inner.cols(); ++col) {
      for (Index row = 0; row < inner.rows(); ++row) {
        inner(row, col) *= divided_exp(exponents[row], exponents[col]);
      }
    }
    result.derivatives.push_back(times_adjoint(times(vectors, inner), vectors));
  }
  return result;
}

DenseJet dense_exp(const DenseJet& a) {
  const double norm = a.value.cwiseAbs().colwise().sum().maxCoeff();
  // The series keeps small entries accurate; the spectrum is cheaper and stays unitary.
  if (norm > 8) {
    for (const Complex phase : {Complex(1, 0), Complex(0, 1)}) {
      const Matrix turned = std::conj(phase) * a.value;
      if ((turned - turned.adjoint()).cwiseAbs().maxCoeff() <= 1e-15 * norm) {
        return exp_by_spectrum(a, phase);
      }
    }
  }
  return exp_by_series(a, std::min(norm, 1e300));
}

/// The slope of exp(A) along a direction, and the derivatives of that: the upper right block of the
/// exponential of [[A, direction], [0, A]].
DenseJet exp_slope(const DenseJet& a, const DenseJet& direction) {
  const Index size = a.value.rows();
  const std::size_t count = std::max(a.derivatives.size(), direction.derivatives.size());
  if (count == 0) return {dense_exp({a.value, {direction.value}}).derivatives[0], {}};
  // The direction has its own unit, and is not to set the number of squarings.
  const double largest = direction.value.cwiseAbs().maxCoeff();
  const double unit = largest > 0 ? std::ldexp(1.0, std::ilogb(largest * double(size)) + 4) : 1;
  const auto doubled = [&](const Matrix* diagonal, const Matrix* corner) {
    Matrix matrix = Matrix::Zero(2 * size, 2 * size);
    if (diagonal)
      matrix.topLeftCorner(size, size) = matrix.bottomRightCorner(size, size) = *diagonal;
    if (corner) matrix.topRightCorner(size, size) = *corner / unit;
    return matrix;
  };
  const auto derivative = [](const DenseJet& jet, std::size_t k) {
    return k < jet.derivatives.size() ? &jet.derivatives[k] : nullptr;
  };
  DenseJet wide{doubled(&a.value, &direction.value), {}};
  for (std::size_t k = 0; k < count; ++k) {
    wide.derivatives.push_back(doubled(derivative(a, k), derivative(direction, k)));
  }
  wide = dense_exp(wide);
  DenseJet slope{unit * wide.value.topRightCorner(size, size), {}};
  for (const Matrix& d : wide.derivatives) {
    slope.derivatives.emplace_back(unit * d.topRightCorner(size, size));
  }
  return slope;
}

/// Levels that are coupled with each other and with no others. Cells count within the block.
struct Block {
  std::vector<Index> levels;
  std::vector<Cell> cells;
};

std::vector<Block> blocks_of(Index size, std::vector<Cell> cells) {
  Couplings couplings(size);
  for (const Cell& cell : cells) couplings.couple(cell.row, cell.col);
  std::vector<Block> blocks;
  // Of each level: its block, and its place there.
  std::vector<std::pair<std::size_t, Index>> places(size);
  for (std::vector<Index>& levels : couplings.groups()) {
    for (Index k = 0; k < std::ssize(levels); ++k) places[levels[k]] = {blocks.size(), k};
    blocks.push_back({std::move(levels), {}});
  }
  for (Cell& cell : cells) {
    blocks[places[cell.row].first].cells.push_back(
        {places[cell.row].second, places[cell.col].second, std::move(cell.number)});
  }
  return blocks;
}

DenseJet dense_jet(const Block& block) {
  const auto size = Index(block.levels.size());
  DenseJet jet{Matrix::Zero(size, size), {}};
  for (const auto& [row, col, number] : block.cells) {
    jet.value(row, col) = number.value;
    for (std::size_t k = 0; k < number.derivatives.size(); ++k) {
      if (k == jet.derivatives.size()) jet.derivatives.emplace_back(Matrix::Zero(size, size));
      jet.derivatives[k](row, col) = number.derivatives[k];
    }
  }
  return jet;
}

/// The part of one term on some rising levels, which it couples with no others.
DenseJet dense_part(const SparseJet& term, const std::vector<Index>& levels) {
  DenseJet jet{dense_block(term.value, levels), {}};
  for (const SparseMatrix& derivative : term.derivatives)
    jet.derivatives.push_back(dense_block(derivative, levels));
  return jet;
}

/// The terms of an array that have a factor.
using FactorTerms = std::map<Tape::Step, SparseJet>;

FactorTerms factor_terms(const Array& a) {
  FactorTerms terms;
  for (const auto& [factor, term] : a.terms) {
    if (factor != Tape::kNone) terms.emplace(factor, term.whole());
  }
  return terms;
}

bool is_zero_jet(const DenseJet& jet) {
  const auto is_zero = [](const Matrix& matrix) { return matrix.isZero(0); };
  return is_zero(jet.value) && std::ranges::all_of(jet.derivatives, is_zero);
}

ScalarJet entry_of(const DenseJet& jet, Index row, Index col) {
  ScalarJet entry{jet.value(row, col), {}};
  for (const Matrix& derivative : jet.derivatives)
    entry.derivatives.push_back(derivative(row, col));
  return entry;
}

/// The exponential of a block at the time last asked for, shared by the functions of its entries.
class TimedExponential {
 public:
  TimedExponential(Block block, const FactorTerms& terms, NumberAlgebra& numbers,
                   const Position& position)
      : block_(std::move(block)), point_(numbers.tape().point()) {
    for (const Cell& cell : block_.cells) {
      functions_.push_back(numbers.tape().compile(numbers.record(cell.number), position));
    }
    for (const auto& [factor, term] : terms) {
      DenseJet direction = dense_part(term, block_.levels);
      if (is_zero_jet(direction)) continue;
      inputs_.push_back(factor);
      directions_.push_back(std::move(direction));
    }
  }

  /// The factors of the terms, and the slope by one of them.
  [[nodiscard]] const std::vector<Tape::Step>& inputs() const { return inputs_; }
  const DenseJet& slope(double time, std::size_t input) {
    (void)at(time);
    std::optional<DenseJet>& known = slopes_[input];
    return known ? *known : known.emplace(exp_slope(dense_jet(block_), directions_[input]));
  }

  const DenseJet& at(double time) {
    if (time == time_ && *point_ == last_point_) return result_;
    for (std::size_t k = 0; k < functions_.size(); ++k) {
      ScalarJet jet = functions_[k](time);
      block_.cells[k].number = {jet.value, std::move(jet.derivatives)};
    }
    result_ = dense_exp(dense_jet(block_));
    slopes_.assign(inputs_.size(), std::nullopt);
    time_ = time;
    last_point_ = *point_;
    return result_;
  }

 private:
  Block block_;
  std::vector<TimeFunction> functions_;
  SharedPoint point_;
  std::vector<double> last_point_;
  double time_ = NAN;
  DenseJet result_;
  std::vector<Tape::Step> inputs_;
  std::vector<DenseJet> directions_;
  std::vector<std::optional<DenseJet>> slopes_;
};

/// exp(f A) in closed form, where A is a fixed, traceless, anti-Hermitian 2 x 2 block: a rotation
/// about one axis. Nothing for any other block.
std::function<Number(Index, Index)> rotation_exp(const Block& block, NumberAlgebra& numbers) {
  const Tape::Step factor = block.cells[0].number.factor;
  const auto shares_factor = [&](const Cell& cell) {
    return cell.number.factor == factor && cell.number.derivatives.empty();
  };
  if (block.levels.size() != 2 || !std::ranges::all_of(block.cells, shares_factor)) return {};
  const Matrix a = dense_jet(block).value;
  if (a != -a.adjoint() || a.trace() != 0.0) return {};
  const double rate = std::hypot(std::abs(a(0, 0)), std::abs(a(0, 1)));
  const Number angle{rate, {}, factor};
  return [axis = Matrix(a * (1 / rate)), cosine = numbers.apply(Operation::kCos, angle),
          sine = numbers.apply(Operation::kSin, angle), &numbers](Index row, Index col) {
    return numbers.add(row == col ? cosine : Number{}, numbers.multiply({axis(row, col)}, sine));
  };
}

/// Returns the entries of a block's exponential by their row and column.
std::function<Number(Index, Index)> block_exp(const Block& block, const FactorTerms& terms,
                                              NumberAlgebra& numbers, const Position& position) {
  if (std::ranges::none_of(block.cells, [](const Cell& cell) { return cell.number.is_timed(); })) {
    return [jet = dense_exp(dense_jet(block))](Index row, Index col) {
      ScalarJet entry = entry_of(jet, row, col);
      return Number{entry.value, std::move(entry.derivatives)};
    };
  }
  if (auto rotation = rotation_exp(block, numbers)) return rotation;
  if (std::ssize(block.levels) > kLargestTimedBlock) {
    throw Fault(
        fmt::format("exp of an operator that contains t couples {} levels", block.levels.size()),
        fmt::format("; at most {} are possible", kLargestTimedBlock));
  }
  const auto shared = std::make_shared<TimedExponential>(block, terms, numbers, position);
  // The entries turn as fast as the whole block does, which these sines stand for.
  std::map<Tape::Step, double> sizes;
  for (const Cell& cell : block.cells) {
    sizes[cell.number.factor] += std::norm(cell.number.value);
  }
  Number pace;
  for (const auto& [factor, size] : sizes) {
    pace = numbers.add(pace, numbers.apply(Operation::kSin, {std::sqrt(size), {}, factor}));
  }
  return [shared, step = numbers.record(pace), &numbers](Index row, Index col) {
    const auto entry = [shared, row, col](double time, ScalarJet& jet) {
      jet = entry_of(shared->at(time), row, col);
    };
    const auto slope = [shared, row, col](double time, std::size_t input) {
      return entry_of(shared->slope(time, input), row, col);
    };
    return Number{1, {}, numbers.tape().external({entry, {}}, step, {shared->inputs(), slope})};
  };
}

bool is_exp_local(const Array& a, const std::vector<Block>& blocks, ArrayAlgebra& algebra) {
  const Tape& tape = algebra.numbers().tape();
  const auto is_timed = [&](const auto& term) { return tape.needs_time(term.first); };
  const auto is_large = [](const Block& block) {
    return std::ssize(block.levels) > kLargestFollowedBlock;
  };
  return algebra.has_steady_terms(a) && std::ranges::none_of(a.terms, is_timed) &&
         (tape.is_local() || a.rows > kMostFollowedLevels || std::ranges::any_of(blocks, is_large));
}

/// exp(A + sum_k s_k A_k) to first order in the shifts s_k.
Array local_exp(const Array& a, const std::vector<Block>& blocks, ArrayAlgebra& algebra) {
  Array local = algebra.localised(a);
  const SparseJet fixed =
      local.terms.try_emplace(Tape::kNone, Operator(a.rows, a.rows), std::vector<Operator>())
          .first->second.whole();
  const FactorTerms shifts = factor_terms(local);
  std::vector<Cell> cells;
  for (const Block& block : blocks) {
    const auto add = [&](const DenseJet& jet, Tape::Step factor) {
      for (Index k = 0; k < jet.value.size(); ++k) {
        const Index row = k / jet.value.rows();
        const Index col = k % jet.value.rows();
        ScalarJet entry = entry_of(jet, row, col);
        cells.push_back({block.levels[row], block.levels[col],
                         Number{entry.value, std::move(entry.derivatives), factor}});
      }
    };
    const DenseJet here = dense_part(fixed, block.levels);
    add(dense_exp(here), Tape::kNone);
    for (const auto& [shift, term] : shifts) {
      const DenseJet direction = dense_part(term, block.levels);
      if (!is_zero_jet(direction)) add(exp_slope(here, direction), shift);
    }
  }
  return algebra.from_cells(a.rows, a.cols, cells);
}

/// sin and cos, from exp(iA) and exp(-iA).
Array circular_function(Operation operation, const Array& a, ArrayAlgebra& algebra,
                        const Position& position) {
  Array result{a.rows, a.cols};
  for (const double sign : {1.0, -1.0}) {
    const Array turn =
        matrix_function(Operation::kExp, algebra.scale({Complex(0, sign)}, a), algebra, position);
    const Complex weight = operation == Operation::kCos ? 0.5 : Complex(0, -sign / 2);
    algebra.add_to(result, algebra.scale({weight}, turn));
  }
  return result;
}

}  // namespace

Array matrix_function(Operation operation, const Array& a, ArrayAlgebra& algebra,
                      const Position& position) {
  if (a.rows != a.cols) throw Fault(fmt::format("cannot take a function of {}", a.shape()));
  const std::vector<Block> blocks = blocks_of(a.rows, algebra.cells_of(a));
  if (std::ssize(blocks) < a.rows && operation != Operation::kExp) {
    if (operation == Operation::kSin || operation == Operation::kCos) {
      return circular_function(operation, a, algebra, position);
    }
    throw Fault("this function needs a number or a diagonal operator");
  }
  double entries = 0;
  for (const Block& block : blocks) entries += std::pow(double(block.levels.size()), 2);
  algebra.require_memory(4 * entries);  // A cell takes the room of several stored entries.
  if (operation == Operation::kExp && is_exp_local(a, blocks, algebra)) {
    return local_exp(a, blocks, algebra);
  }
  const FactorTerms terms =
      algebra.numbers().tape().allows_movables() ? factor_terms(a) : FactorTerms();
  std::vector<Cell> cells;
  for (const Block& block : blocks) {
    const std::vector<Index>& levels = block.levels;
    if (levels.size() == 1) {
      const Number entry = block.cells.empty() ? Number{} : block.cells[0].number;
      cells.push_back({levels[0], levels[0], algebra.numbers().apply(operation, entry)});
      continue;
    }
    const auto entry = block_exp(block, terms, algebra.numbers(), position);
    for (Index row = 0; row < std::ssize(levels); ++row) {
      for (Index col = 0; col < std::ssize(levels); ++col) {
        cells.push_back({levels[row], levels[col], entry(row, col)});
      }
    }
  }
  return algebra.from_cells(a.rows, a.cols, cells);
}

}  // namespace qestim::detail::formula
