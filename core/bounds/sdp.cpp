#include "core/bounds/sdp.hpp"

#include <dsdp5.h>
#include <fmt/format.h>

#include <deque>
#include <memory>
#include <mutex>

#include "core/numerics/error.hpp"
#include "core/numerics/linalg.hpp"

namespace qestim::detail {
namespace {

void check_dsdp(int code) {
  if (code != 0) throw RunError(fmt::format("the SDP solver DSDP failed with code {}", code));
}

int packed_index(Index row, Index column) {
  if (row < column) std::swap(row, column);
  return static_cast<int>(row * (row + 1) / 2 + column);
}

/// The Hermitian matrix whose real form is nearest to a packed symmetric one, times two.
Matrix fold_real_form(const std::vector<double>& packed, Index n) {
  const auto at = [&](Index row, Index column) { return packed[packed_index(row, column)]; };
  Matrix folded(n, n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) {
      folded(i, j) = {at(i, j) + at(n + i, n + j), at(n + i, j) - at(i, n + j)};
    }
  }
  return folded;
}

/// How far the matrix is from positive, relative to its largest eigenvalue.
double negativity(const Matrix& matrix) {
  const RealVector values = hermitian_spectrum(matrix).values;
  return -values[0] / values.cwiseAbs().maxCoeff();
}

}  // namespace

Index Sdp::add_block(Index size) {
  blocks_.push_back({size, {}});
  return std::ssize(blocks_) - 1;
}

Index Sdp::add_variable(double cost, double start) {
  costs_.push_back(cost);
  starts_.push_back(start);
  return std::ssize(costs_) - 1;
}

void Sdp::add(Index variable, Index block, Index row, Index column, Complex value) {
  const Index n = blocks_[block].size;
  const auto put = [&](Index i, Index j, double part) {
    if (part != 0) blocks_[block].matrices[variable][packed_index(i, j)] += part;
  };
  put(row, column, value.real());
  put(n + row, n + column, value.real());
  if (row == column) return;
  put(n + row, column, value.imag());
  put(n + column, row, -value.imag());
}

void Sdp::add_below(Index variable, Index block, Index row, const Matrix& values) {
  for (Index j = 0; j < values.cols(); ++j) {
    for (Index i = 0; i < values.rows(); ++i) add(variable, block, row + i, j, values(i, j));
  }
}

void Sdp::add_identity(Index variable, Index block, Index first, Index count) {
  for (Index i = first; i < first + count; ++i) add(variable, block, i, i, 1);
}

/// For a positive multiplier X, c.y >= -Tr F_0 X + sum_i y_i (c_i - Tr F_i X) at any feasible y.
void Sdp::certify(const std::vector<std::vector<double>>& packed, SdpSolution& solution) const {
  const Eigen::Map<const RealVector> costs(costs_.data(), std::ssize(costs_));
  RealVector residuals = costs;
  double lower = 0;
  for (std::size_t k = 0; k < blocks_.size(); ++k) {
    const Index n = blocks_[k].size;
    std::vector<double> doubled = packed[k];
    for (double& entry : doubled) entry *= 2;
    for (Index i = 0; i < 2 * n; ++i) doubled[packed_index(i, i)] /= 2;
    std::vector<double> slack(doubled.size());
    for (const auto& [variable, entries] : blocks_[k].matrices) {
      for (const auto& [index, value] : entries) {
        (variable == kConstant ? lower : residuals[variable]) -= value * doubled[index];
        slack[index] += variable == kConstant ? value : value * solution.point[variable];
      }
    }
    const Matrix& multiplier = solution.multipliers.emplace_back(fold_real_form(packed[k], n));
    const Matrix block = fold_real_form(slack, n) / 2;
    if (!multiplier.allFinite() || !block.allFinite() || negativity(block) > 1e-12) return;
    lower -= std::max(0.0, -hermitian_spectrum(multiplier).values[0]) * block.trace().real();
  }
  solution.upper = costs.dot(solution.point);
  solution.lower =
      std::min(lower, solution.upper) - residuals.cwiseProduct(solution.point).cwiseAbs().sum();
}

SdpSolution Sdp::solve() const {
  SdpSolution best = attempt(1e-10, false);
  // Pressed too far, DSDP may lose the accuracy of its multipliers; a shorter run then keeps it.
  for (const double tolerance : {1e-10, 1e-9, 1e-8, 1e-7}) {
    if (best.upper - best.lower <= kLargestGap / 10 * std::abs(best.lower) &&
        std::isfinite(best.lower)) {
      break;
    }
    SdpSolution next = attempt(tolerance, true);
    if (next.lower > best.lower) {
      best.lower = next.lower;
      best.multipliers = std::move(next.multipliers);
    }
    if (next.upper < best.upper) {
      best.upper = next.upper;
      best.point = std::move(next.point);
    }
  }
  best.lower = std::min(best.lower, best.upper);
  return best;
}

SdpSolution Sdp::attempt(double tolerance, bool careful) const {
  // DSDP rewrites static tables of functions for every problem, so threads must take turns.
  static std::mutex solver;
  const std::scoped_lock turn(solver);
  const auto variables = static_cast<int>(costs_.size());
  // DSDP keeps pointers to the data, so they are declared first and outlive it.
  std::deque<std::pair<std::vector<int>, std::vector<double>>> data;
  std::vector<std::vector<double>> packed(blocks_.size());
  DSDP dsdp = nullptr;
  check_dsdp(DSDPCreate(variables, &dsdp));
  const std::unique_ptr<DSDP_C, int (*)(DSDP)> owner(dsdp, DSDPDestroy);
  SDPCone cone = nullptr;
  check_dsdp(DSDPCreateSDPCone(dsdp, static_cast<int>(blocks_.size()), &cone));

  // Its form is: maximise b.y while C - sum_i y_i A_i is positive, with i counted from 1.
  for (int i = 0; i < variables; ++i) {
    check_dsdp(DSDPSetDualObjective(dsdp, i + 1, -costs_[i]));
    check_dsdp(DSDPSetY0(dsdp, i + 1, starts_[i]));
  }
  for (int k = 0; k < std::ssize(blocks_); ++k) {
    const auto n = static_cast<int>(2 * blocks_[k].size);
    check_dsdp(SDPConeSetBlockSize(cone, k, n));
    packed[k].resize(packed_index(n, 0));
    check_dsdp(SDPConeSetXArray(cone, k, n, packed[k].data(), packed_index(n, 0)));
    for (const auto& [variable, entries] : blocks_[k].matrices) {
      auto& [indices, values] = data.emplace_back();
      for (const auto& [index, value] : entries) {
        indices.push_back(index);
        values.push_back(variable == kConstant ? value : -value);
      }
      check_dsdp(SDPConeSetASparseVecMat(cone, k, static_cast<int>(variable + 1), n, 1.0, 0,
                                         indices.data(), values.data(),
                                         static_cast<int>(indices.size())));
    }
  }
  check_dsdp(DSDPSetR0(dsdp, 0));
  check_dsdp(DSDPSetGapTolerance(dsdp, tolerance));
  if (careful) {
    check_dsdp(DSDPReuseMatrix(dsdp, 0));
    check_dsdp(DSDPSetPNormTolerance(dsdp, 1));
  }
  check_dsdp(DSDPSetMaxIts(dsdp, 300));
  check_dsdp(DSDPSetup(dsdp));
  check_dsdp(DSDPSolve(dsdp));
  check_dsdp(DSDPComputeX(dsdp));

  constexpr double kInfinity = std::numeric_limits<double>::infinity();
  SdpSolution solution{RealVector(variables), -kInfinity, kInfinity, {}};
  check_dsdp(DSDPGetY(dsdp, solution.point.data(), variables));
  certify(packed, solution);
  return solution;
}

}  // namespace qestim::detail
