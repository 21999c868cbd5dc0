#include "core/solvers/magnus.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace qestim::detail {
namespace {

constexpr std::size_t kGaussPoints = 4;
using PerGaussPoint = std::array<double, kGaussPoints>;

/// On [-1, 1]. The weights sum to 1.
constexpr PerGaussPoint kGaussNodes{-0.86113631159405257522, -0.33998104358485626480,
                                    0.33998104358485626480, 0.86113631159405257522};
constexpr PerGaussPoint kGaussWeights{0.17392742256872692869, 0.32607257743127307131,
                                      0.32607257743127307131, 0.17392742256872692869};

/// Turns an exponential's shares f of the moments into its shares of the samples. `side` is -1 for
/// its mirror image in the first half of the step.
constexpr PerGaussPoint shares_of_samples(PerGaussPoint f, double side) {
  PerGaussPoint shares{};
  for (std::size_t q = 0; q < kGaussPoints; ++q) {
    const double x = side * kGaussNodes[q];
    shares[q] = kGaussWeights[q] * (f[0] + 3 * f[1] * x + 5 * f[2] * (3 * x * x - 1) / 2 +
                                    7 * f[3] * x * (5 * x * x - 3) / 2);
  }
  return shares;
}

/// Their method CF6:5Opt.
constexpr PerGaussPoint kOuter{0.1714, 0.15409059414309687213, 0.11947178242929061641, 0.07195};
constexpr PerGaussPoint kInner{0.37496374319946236513, 0.13813675394387646682,
                               -0.13090674649282935743, -0.21123356253315514306};
constexpr PerGaussPoint kCentre{1 - 2 * (kOuter[0] + kInner[0]), 0, -2 * (kOuter[2] + kInner[2]),
                                0};
constexpr std::array kSixthOrder{shares_of_samples(kOuter, -1), shares_of_samples(kInner, -1),
                                 shares_of_samples(kCentre, 1), shares_of_samples(kInner, 1),
                                 shares_of_samples(kOuter, 1)};
constexpr std::array kFourthOrder{shares_of_samples({0.5, 1.0 / 3, 0, 0}, -1),
                                  shares_of_samples({0.5, 1.0 / 3, 0, 0}, 1)};

template <std::size_t kRows>
constexpr auto row_after_row(const std::array<PerGaussPoint, kRows>& rows) {
  std::array<double, kRows * kGaussPoints> flat{};
  for (std::size_t k = 0; k < flat.size(); ++k) flat[k] = rows[k / kGaussPoints][k % kGaussPoints];
  return flat;
}

constexpr PerGaussPoint kUnitNodes{(1 + kGaussNodes[0]) / 2, (1 + kGaussNodes[1]) / 2,
                                   (1 + kGaussNodes[2]) / 2, (1 + kGaussNodes[3]) / 2};
constexpr auto kSixthOrderShares = row_after_row(kSixthOrder);
constexpr auto kFourthOrderShares = row_after_row(kFourthOrder);
constexpr StepRule kSixthOrderRule{kUnitNodes, kSixthOrderShares};
constexpr StepRule kFourthOrderRule{kUnitNodes, kFourthOrderShares};
constexpr StepRule kIntegralRule{kUnitNodes, kGaussWeights};

/// As block generators, so with their derivatives.
bool jets_commute(const RealTerm& one, const RealTerm& other) {
  for (std::size_t order = 0; order < one.jet.size(); ++order) {
    RealSparseMatrix forth = one.jet[order] * other.jet[0];
    RealSparseMatrix back = other.jet[0] * one.jet[order];
    if (order > 0) {
      forth += RealSparseMatrix(one.jet[0] * other.jet[order]);
      back += RealSparseMatrix(other.jet[order] * one.jet[0]);
    }
    // Entry by entry, as a fast decay must not hide a slow drive.
    const RealSparseMatrix excess = (forth - back).cwiseAbs() - 1e-15 * forth.cwiseAbs();
    if ((excess.coeffs() > 0).any()) return false;
  }
  return true;
}

}  // namespace

MagnusSteps::MagnusSteps(const Generator& generator)
    : generator_(generator),
      samples_(kGaussPoints * generator.terms().size()),
      weights_(generator.terms().size()) {
  for (const Generator::Term& term : generator.terms()) {
    Superoperator jumps = term.jet[0];
    std::erase_if(jumps, [](const Sandwich& part) { return part.right.rows() == 0; });
    damping_.push_back(jumps.empty() ? 0 : 2 * norm_bound(jumps, generator.layout()));
  }
}

void MagnusSteps::look_for_commuting(std::span<const RealTerm> terms) {
  constexpr std::size_t kMostTerms = 32;
  if (terms.size() > kMostTerms || terms[0].jet.empty()) return;
  for (std::size_t k = 0; k < terms.size(); ++k) {
    for (std::size_t other = 0; other < k; ++other) {
      const bool is_timed = generator_.terms()[k].is_timed || generator_.terms()[other].is_timed;
      if (is_timed && !jets_commute(terms[k], terms[other])) return;
    }
  }
  commutes_ = true;
}

double MagnusSteps::damping_of(std::span<const double> weights) const {
  double sum = 0;
  for (std::size_t k = 0; k < weights.size(); ++k) sum += damping_[k] * std::abs(weights[k]);
  return sum;
}

double MagnusSteps::append(Schedule& schedule, Index segment, double from, double length,
                           double stretch) {
  const std::size_t terms = weights_.size();
  double damping = 0;
  for (std::size_t q = 0; q < kGaussPoints; ++q) {
    const std::span sample(&samples_[q * terms], terms);
    generator_.coefficients(from + length * (1 + kGaussNodes[q]) / 2, sample);
    damping = std::max(damping, length * damping_of(sample));
  }
  if (commutes_) damping = 0;
  const StepRule& rule = commutes_          ? kIntegralRule
                         : damping > kStiff ? kFourthOrderRule
                                            : kSixthOrderRule;
  schedule.begin_step(rule, from, from + length);
  for (auto shares = rule.shares; !shares.empty(); shares = shares.subspan(kGaussPoints)) {
    for (std::size_t k = 0; k < terms; ++k) {
      double sum = 0;
      for (std::size_t q = 0; q < kGaussPoints; ++q) sum += shares[q] * samples_[q * terms + k];
      weights_[k] = stretch * length * sum;
    }
    schedule.append(segment, weights_);
  }
  return damping;
}

}  // namespace qestim::detail
