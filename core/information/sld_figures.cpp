#include "core/information/sld_figures.hpp"

#include <numeric>

#include "core/blocks/block_state.hpp"
#include "core/information/information.hpp"
#include "core/information/inverse.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// The trace of a derivative is zero. What it has beyond the rounding of its entries is left from
/// far larger terms that have cancelled, as the ground state's do in a cold Gibbs state.
double trace_defect(const StateJet& state, Index unknown) {
  const Matrix& derivative = state.drho[unknown];
  const double defect = std::abs(diagonal_of(state, derivative).sum());
  const double blur = (state.noise + kRounding) * static_cast<double>(dimension_of(state));
  return defect > blur * derivative.norm() ? defect : 0;
}

SldSums sums_by_block(const StateJet& state, const RealVector& rounding) {
  SldSums sums(rounding.size());
  const Index count = state.blocks->count();
  for (Index block = 0; block < count; ++block) {
    if (!has_weight(state, block)) continue;
    const Progress part(double(block), double(block + 1), double(count));
    add_sums(sld_sums_of(trimmed_block(state, block), rounding), sums);
  }
  return sums;
}

/// For a combination of the unknowns.
double doubt_along(const SldSums& sums, const RealVector& defects, const RealVector& direction) {
  double doubt = 0;
  for (Index a = 0; a < direction.size(); ++a) {
    for (Index b = 0; b < direction.size(); ++b) {
      if (direction[a] != 0 && direction[b] != 0)
        doubt += direction[a] * sums.doubts(a, b) * direction[b];
    }
  }
  const double defect = direction.cwiseAbs().dot(defects);
  return defect > 0 ? doubt + defect * (defect * sums.doubt_of_defect) : doubt;
}

}  // namespace

bool is_derivative_rough(const StateJet& state) {
  if (state.is_ket()) return false;
  for (Index a = 0; a < std::ssize(state.drho); ++a) {
    if (matters(trace_defect(state, a), state.drho[a].norm(), state.noise)) return true;
  }
  return false;
}

StateJet trimmed_block(const StateJet& state, Index block) {
  StateJet part = block_of(state, block);
  const auto is_empty = [&](Index level) {
    const auto is_zero = [&](const Matrix& matrix) { return matrix.col(level).isZero(0); };
    return is_zero(part.rho) && std::ranges::all_of(part.drho, is_zero);
  };
  Index first = 0;
  Index end = part.rho.rows();
  while (first + 1 < end && is_empty(first)) ++first;
  while (first + 1 < end && is_empty(end - 1)) --end;
  for (Index order = 0; order <= std::ssize(part.drho); ++order) {
    Matrix& matrix = part_of(part, order);
    matrix = matrix.block(first, first, end - first, end - first).eval();
  }
  return part;
}

void add_sums(const SldSums& part, SldSums& sums) {
  sums.fisher += part.fisher;
  sums.doubts += part.doubts;
  sums.rank += part.rank;
  sums.doubt_of_defect = std::max(sums.doubt_of_defect, part.doubt_of_defect);
}

// An error in a derivative is spread over the eigenvalues as their own errors are.
void add_eigenvalues(const Eigenframe& frame, SldSums& sums) {
  sums.rank += static_cast<double>(frame.rank());
  const double largest = frame.errors.maxCoeff();
  for (Index k = 0; k < frame.size(); ++k) {
    const double share = frame.errors[k] / largest;
    if (!(share > 0)) continue;
    sums.doubt_of_defect = std::max(sums.doubt_of_defect,
                                    share * (share / std::max(frame.values[k], frame.errors[k])));
  }
}

void add_pairs(const Eigenframe& frame, std::span<const Index> rows, std::span<const Index> columns,
               const RealVector& rounding, SldSums& sums) {
  const Index count = std::ssize(rows);
  RealVector factors(count);
  RealVector risks(count);
  for (Index j = 0; j < std::ssize(columns); ++j) {
    for (Index i = 0; i < count; ++i) {
      const double sum = frame.values[rows[i]] + frame.values[columns[j]];
      const double error = frame.errors[rows[i]] + frame.errors[columns[j]];
      factors[i] = sum > 0 ? 2 / divisor(sum, error, Division::kPlain) : 0;
      risks[i] = sum > 0 ? factors[i] * (factors[i] * error / 2) : 2 / error;
    }
    for (Index a = 0; a < rounding.size(); ++a) {
      for (Index b = 0; b <= a; ++b) {
        double information = 0;
        double doubt = 0;
        for (Index i = 0; i < count; ++i) {
          const Complex x = frame.derivatives[a](i, j);
          const Complex y = frame.derivatives[b](i, j);
          // A cold state's derivative may be so small that its square would vanish.
          information += x.real() * factors[i] * y.real() + x.imag() * factors[i] * y.imag();
          if (std::norm(x) > rounding[a] * rounding[a] && std::norm(y) > rounding[b] * rounding[b])
            doubt += (x.real() * y.real() + x.imag() * y.imag()) * risks[i];
        }
        sums.fisher(b, a) = sums.fisher(a, b) += information;
        sums.doubts(b, a) = sums.doubts(a, b) += doubt;
      }
    }
  }
}

SldSums sld_sums_of(const StateJet& state, const RealVector& rounding) {
  Eigenframe frame;
  frame.assign_density(state);
  std::vector<Index> all(frame.size());
  std::iota(all.begin(), all.end(), 0);
  SldSums sums(rounding.size());
  add_eigenvalues(frame, sums);
  add_pairs(frame, all, all, rounding, sums);
  return sums;
}

SldFigures sld_figures(const StateJet& state, SldBackend* backend) {
  const Index unknowns = std::ssize(state.drho);
  SldFigures figures{{}, RealVector::Zero(unknowns), RealVector::Zero(unknowns)};
  if (state.is_ket()) {
    figures.fisher = SldInformation(Division::kPlain).compute(state);
    return figures;
  }
  const double blur = blur_of(state);
  RealVector rounding(unknowns);
  RealVector defects(unknowns);
  for (Index a = 0; a < unknowns; ++a) {
    rounding[a] = blur * state.drho[a].norm();
    defects[a] = trace_defect(state, a);
  }
  std::optional<SldSums> sums = backend ? backend->sld_sums(state, rounding) : std::nullopt;
  if (!sums) sums = state.blocks ? sums_by_block(state, rounding) : sld_sums_of(state, rounding);
  figures.fisher = sums->fisher;
  for (Index a = 0; a < unknowns; ++a) drop_if_noise(figures.fisher, a, rounding[a]);
  figures.doubts = sums->doubts.diagonal();
  figures.has_kernel = sums->rank < static_cast<double>(dimension_of(state));

  FisherInverse<double> inverse;
  inverse.assign(figures.fisher);
  for (Index a = 0; a < unknowns; ++a) {
    double& share = figures.doubtful_shares[a];
    const double alone = doubt_along(*sums, defects, RealVector::Unit(unknowns, a));
    if (alone > 0) share = alone / figures.fisher(a, a);
    // This combination decides the variance of the unknown, and has that as its information.
    const double variance = inverse.inverse()(a, a);
    if (unknowns == 1 || !(variance > 0)) continue;
    share = std::max(share,
                     doubt_along(*sums, defects, inverse.inverse().col(a) / std::sqrt(variance)));
  }
  return figures;
}

}  // namespace qestim::detail
