// Both bounds minimise Tr Q subject to [[Q, B'], [B, I]] >= 0, where B = (B_1, B_2, ...) and
// B_a = Y_a sqrt(rho), and the blocks Q_ab = Q_ba are Hermitian. For the Nagaoka-Hayashi bound each
// B_a stays a matrix; for the Holevo bound it is flattened to one column.

#include <fmt/format.h>

#include <utility>
#include "core/bounds/estimator_problem.hpp"
#include "core/information/gram_schmidt.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// The solver's dense matrix then takes half a gigabyte, and the solve some minutes.
constexpr Index kMostSdpVariables = 8000;

using SparseModes = std::vector<std::pair<Index, Complex>>;

/// A sparse basis of the changes that keep an observable unbiased, by elimination with full
/// pivoting. Real coordinate 2k is the real part of mode k, and 2k + 1 its imaginary part.
std::vector<SparseModes> unbiased_changes(const EstimatorProblem& problem) {
  const Matrix& slopes = problem.slopes();
  RealMatrix reduced =
      Eigen::Map<const RealMatrix>(real_view(slopes).data(), 2 * slopes.rows(), slopes.cols());
  std::vector<Index> pivots(reduced.cols());
  for (Index b = 0; b < reduced.cols(); ++b) {
    Index column = 0;
    reduced.rightCols(reduced.cols() - b).cwiseAbs().maxCoeff(&pivots[b], &column);
    reduced.col(b).swap(reduced.col(b + column));
    reduced.col(b) /= double{reduced(pivots[b], b)};
    for (Index c = 0; c < reduced.cols(); ++c) {
      if (c != b) reduced.col(c) -= double{reduced(pivots[b], c)} * reduced.col(b);
    }
  }
  const auto entry = [](Index coordinate, double size) {
    return std::pair{coordinate / 2, coordinate % 2 == 0 ? Complex(size, 0) : Complex(0, size)};
  };
  std::vector<SparseModes> changes;
  for (Index j = 0; j < reduced.rows(); ++j) {
    const auto& mode = problem.modes()[j / 2];
    if ((j % 2 == 1 && mode.row == mode.column) || std::ranges::count(pivots, j) > 0) continue;
    SparseModes& change = changes.emplace_back(SparseModes{entry(j, 1)});
    for (Index b = 0; b < reduced.cols(); ++b) change.push_back(entry(pivots[b], -reduced(j, b)));
  }
  return changes;
}

class EstimatorSdp {
 public:
  /// `width` is the number of columns that each B_a is given: 1, or the state's rank.
  EstimatorSdp(const EstimatorProblem& problem, Index width)
      : problem_(problem), count_(problem.targets().rows()), width_(width) {
    for (const Eigenframe& frame : problem.frames()) {
      corners_.emplace_back(std::exchange(size_, size_ + frame.size()),
                            std::exchange(rank_, rank_ + frame.rank()));
    }
  }

  Estimators solve() {
    const Index variables = count_ * (count_ + 1) / 2 * width_ * width_ +
                            count_ * (2 * problem_.slopes().rows() - rank_);
    if (variables > kMostSdpVariables) {
      throw RunError(fmt::format(
          "the bound's semidefinite programme has {} variables for this state of rank {}; at most "
          "{} can be solved",
          variables, rank_, kMostSdpVariables));
    }
    const Index top = count_ * width_;
    const Index bottom = size_ * rank_ / width_;
    sdp_.add_block(top + bottom);
    sdp_.add_identity(Sdp::kConstant, 0, top, bottom);

    Matrix modes = times(problem_.slopes(), Matrix(problem_.targets().transpose().cast<Complex>()));
    const std::vector<SparseModes> changes = unbiased_changes(problem_);
    for (Index a = 0; a < count_; ++a) {
      for (Index k = 0; k < modes.rows(); ++k) add_mode(Sdp::kConstant, a, k, modes(k, a));
      for (const SparseModes& change : changes) {
        const Index variable = sdp_.add_variable(0, 0);
        for (const auto& [k, value] : change) add_mode(variable, a, k, value);
      }
    }
    for (Index a = 0; a < count_; ++a) {
      for (Index b = 0; b <= a; ++b) add_moments(a, b);
    }

    const SdpSolution solution = sdp_.solve();
    if (!std::isfinite(solution.upper)) return {};
    for (Index a = 0, variable = 0; a < count_; ++a) {
      for (const SparseModes& change : changes) {
        for (const auto& [k, value] : change) modes(k, a) += solution.point[variable] * value;
        ++variable;
      }
    }
    return {modes, solution.multipliers[0].topLeftCorner(top, top), solution.lower, solution.upper};
  }

 private:
  /// Adds to entry (i, j) of observable a in one frame.
  void add_entry(Index variable, Index a, std::size_t k, Index i, Index j, Complex value) {
    const Eigenframe& frame = problem_.frames()[k];
    const Index kernel = frame.size() - frame.rank();
    if (j < kernel) return;
    const Index column = corners_[k].second + j - kernel;
    sdp_.add(variable, 0, count_ * width_ + column / width_ * size_ + corners_[k].first + i,
             a * width_ + column % width_, value * std::sqrt(frame.values[j]));
  }

  void add_mode(Index variable, Index a, Index k, Complex value) {
    const auto [frame, i, j, unit] = problem_.modes()[k];
    add_entry(variable, a, frame, i, j, unit * value);
    if (i != j) add_entry(variable, a, frame, j, i, unit * std::conj(value));
  }

  /// The variables of block Q_ab. The first B has norm 1, so Q = 2 is strictly feasible.
  void add_moments(Index a, Index b) {
    for (Index i = 0; i < width_; ++i) {
      const bool on_diagonal = a == b;
      sdp_.add(sdp_.add_variable(on_diagonal ? 1 : 0, on_diagonal ? 2 : 0), 0, a * width_ + i,
               b * width_ + i, 1);
      for (Index j = 0; j < i; ++j) {
        for (const Complex value : {Complex(1, 0), Complex(0, 1)}) {
          const Index variable = sdp_.add_variable(0, 0);
          sdp_.add(variable, 0, a * width_ + i, b * width_ + j, value);
          if (a != b) sdp_.add(variable, 0, a * width_ + j, b * width_ + i, std::conj(value));
        }
      }
    }
  }

  const EstimatorProblem& problem_;
  /// Of B, and the row and the column at which the block of each frame begins.
  Index size_ = 0;
  Index rank_ = 0;
  std::vector<std::pair<Index, Index>> corners_;
  Index count_;
  Index width_;
  Sdp sdp_;
};

}  // namespace

Estimators holevo_by_sdp(const EstimatorProblem& problem) {
  return EstimatorSdp(problem, 1).solve();
}

Estimators nagaoka_hayashi_by_sdp(const EstimatorProblem& problem) {
  return EstimatorSdp(problem, problem.rank()).solve();
}

}  // namespace qestim::detail
