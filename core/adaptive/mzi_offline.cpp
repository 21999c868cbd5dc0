#include "core/adaptive/mzi_offline.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/kernels/adaptive_kernel.hpp"
#include "core/numerics/products.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

constexpr double kHalfTurn = std::numbers::pi;

/// The probe's amplitudes over sqrt(2^N binomial(N, m)), which the detections bring.
Matrix detected_kets(const MziProbe& probe) {
  const Index photons = probe.photons();
  Matrix kets = probe.kets;
  double count = std::exp2(double(photons));
  for (Index m = 0; m <= photons; ++m) {
    kets.row(m) /= std::sqrt(count);
    count = count * double(photons - m) / double(m + 1);
  }
  return kets;
}

Matrix sharpness_form(const Matrix& kets, const PhaseRule& prior) {
  Matrix form = times_adjoint(kets, kets);
  for (Index gap = 1 - form.rows(); gap < form.rows(); ++gap) {
    form.diagonal(gap) *= prior.moment(1 - gap);
  }
  return form;
}

Matrix amplitude_map(const Vector& ket, const RealVector& points) {
  return Matrix::NullaryExpr(ket.size(), points.size(), [&](Index m, Index j) {
    return ket[m] * std::polar(1.0, double(m) * points[j]);
  });
}

/// Whether the rule is `flat_circle` of an even size, which x -> pi - x maps to itself.
bool is_even_circle(const PhaseRule& rule) {
  const PhaseRule flat = flat_circle(rule.points.size());
  return rule.points.size() % 2 == 0 && rule.points == flat.points && rule.weights == flat.weights;
}

/// Few points on the circle that have the low harmonics of `prior`. Their weights may be negative.
PhaseRule coarse_rule(const PhaseRule& prior, Index photons) {
  if (is_even_circle(prior)) return flat_circle(4 * (photons + 1));
  PhaseRule rule = flat_circle(8 * (photons + 1));
  const Index count = rule.points.size();
  if (prior.points.size() <= count) return prior;
  for (Index order = 1; order < count / 2; ++order) {
    const Complex moment = prior.moment(order);
    rule.weights += rule.points.unaryExpr([&](double x) {
      return 2 * (moment * std::polar(1.0, -double(order) * x)).real() / double(count);
    });
  }
  return rule;
}

}  // namespace

MziTree::MziTree(const MziProbe& probe, const PhaseRule& prior, MziTarget target,
                 double first_phase)
    : photons_(probe.photons()),
      target_(target),
      first_phase_(first_phase),
      mirrored_(first_phase == 0 && probe.kets.imag().isZero(0) && is_even_circle(prior)),
      weights_(prior.weights) {
  const Matrix kets = detected_kets(probe);
  if (target == MziTarget::kSharpness) {
    maps_.push_back(sharpness_form(kets, prior));
  } else {
    for (const auto& ket : kets.colwise()) maps_.push_back(amplitude_map(ket, prior.points));
  }
  // A batch and its images should stay in the processor's cache.
  const auto fitting = Index(std::log2(std::max(2.0, 16384 / double(maps_[0].cols()))));
  batch_photons_ = std::min({photons_ - 1, fitting, Index{7}});
  coefficients_.resize(std::max<Index>(2, Index{1} << batch_photons_), photons_ + 1);
  rotors_.resize(coefficients_.rows());
  raised_.resize(coefficients_.rows());
}

/// Extends the first `strings` rows by outcome 0, and copies of them, below, by outcome 1.
void MziTree::branch(Index strings, Index photon, std::span<const double> steps) {
  coefficients_.col(photon + 1).head(strings).setZero();
  auto raised = raised_.head(strings);
  for (Index m = photon + 1; m > 0; --m) {
    auto column = coefficients_.col(m);
    raised = coefficients_.col(m - 1).head(strings).cwiseProduct(rotors_.head(strings));
    column.segment(strings, strings) = column.head(strings) - raised;
    column.head(strings) += raised;
  }
  if (photon + 1 == photons_) return;
  const Complex turn = std::polar(1.0, steps[photon]);
  rotors_.segment(strings, strings) = rotors_.head(strings) * std::conj(turn);
  rotors_.head(strings) *= turn;
}

double MziTree::merit(std::span<const double> steps) {
  const Index stem_photons = photons_ - batch_photons_;
  const std::uint64_t stems = std::uint64_t{1} << (stem_photons - (mirrored_ ? 1 : 0));
  coefficients_.col(0).setOnes();
  double sum = 0;
  for (std::uint64_t stem = 0; stem < stems; ++stem) {
    Progress::reach(double(stem) / double(stems));
    rotors_[0] = std::polar(1.0, -first_phase_);
    for (Index photon = 0; photon < stem_photons; ++photon) {
      branch(1, photon, steps);
      if ((stem >> (stem_photons - 1 - photon)) % 2 == 0) continue;
      coefficients_.row(0).head(photon + 2) = coefficients_.row(1).head(photon + 2);
      rotors_[0] = rotors_[1];
    }
    for (Index k = 0; k < batch_photons_; ++k) branch(Index{1} << k, stem_photons + k, steps);
    sum += target_ == MziTarget::kSharpness ? sharpness_of_batch() : information_of_batch();
  }
  return std::max(0.0, mirrored_ ? 2 * sum : sum);
}

double MziTree::sharpness_of_batch() {
  const auto batch = coefficients_.topRows(Index{1} << batch_photons_);
  images_ = times(batch, maps_[0]);
  auto moments = raised_.head(batch.rows());
  moments.setZero();
  for (Index m = 0; m <= photons_; ++m) {
    moments += images_.col(m).cwiseProduct(batch.col(m).conjugate());
  }
  return moments.cwiseAbs2().cwiseSqrt().sum();
}

double MziTree::information_of_batch() {
  const auto batch = coefficients_.topRows(Index{1} << batch_photons_);
  probabilities_.setZero(batch.rows(), weights_.size());
  for (const Matrix& map : maps_) {
    images_ = times(batch, map);
    probabilities_ += images_.cwiseAbs2();
  }
  RealVector overall = probabilities_ * weights_;
  to_entropy_terms({overall.data(), std::size_t(overall.size())});
  to_entropy_terms({probabilities_.data(), std::size_t(probabilities_.size())});
  return overall.sum() - (probabilities_ * weights_).sum();
}

MziPolicyProblem::MziPolicyProblem(const MziProbe& probe, const PhaseRule& prior, MziTarget target,
                                   double first_phase, const std::optional<Point>& guess)
    : tree_(probe, target == MziTarget::kSharpness ? prior : coarse_rule(prior, probe.photons()),
            target, first_phase) {
  const std::size_t count = probe.photons() - 1;
  space_.lower.assign(count, -kHalfTurn);
  space_.upper.assign(count, kHalfTurn);
  space_.scale.assign(count, 1);
  if (guess) {
    Point& steps = space_.guesses.emplace_back(count);
    for (std::size_t n = 0; n < count; ++n) steps[n] = std::remainder((*guess)[n], 2 * kHalfTurn);
  }
  Point& shrinking = space_.guesses.emplace_back(count);
  for (std::size_t n = 0; n < count; ++n)
    shrinking[n] = kHalfTurn / 2 / std::pow(double(n + 1), 0.75);
}

void MziPolicyProblem::evaluate(std::span<const std::span<const double>> points,
                                std::span<double> losses,
                                std::span<const std::span<double>> gradients) {
  if (!gradients.empty()) throw InputError("the merit of a phase policy has no gradient");
  for (std::size_t k = 0; k < points.size(); ++k) losses[k] = -tree_.merit(points[k]);
}

void MziPolicyProblem::draw(Random& random, double spread, std::span<double> point) const {
  for (std::size_t n = 0; n < point.size(); ++n) {
    const double move = spread * kHalfTurn * (2 * random.uniform() - 1);
    point[n] = std::remainder(space_.guesses[0][n] + move, 2 * kHalfTurn);
  }
}

}  // namespace qestim::detail
