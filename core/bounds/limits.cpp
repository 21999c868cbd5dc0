#include "core/bounds/limits.hpp"

#include <fmt/format.h>

#include "core/bounds/checks.hpp"
#include "core/bounds/gauge.hpp"
#include "core/bounds/sdp.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// A stacks i dK_j, and beta is the Hermitian part of sum_j K_j' i dK_j.
GaugePair first_pair(const std::vector<KrausJet>& operators) {
  const Index rows = operators[0].value.rows();
  const Index d = operators[0].value.cols();
  GaugePair pair{Matrix::Zero(std::ssize(operators) * rows, d), Matrix::Zero(d, d)};
  for (Index j = 0; j < std::ssize(operators); ++j) {
    if (operators[j].derivatives.empty()) continue;
    const Matrix turned = Complex(0, 1) * operators[j].derivatives[0];
    const Matrix product = adjoint_times(operators[j].value, turned);
    pair.a.middleRows(j * rows, rows) = turned;
    pair.beta += (product + product.adjoint()) / 2;
  }
  return pair;
}

void append_values(const std::vector<KrausJet>& operators, std::vector<Matrix>& values) {
  for (const KrausJet& op : operators) values.push_back(op.value);
}

double half_spread(const Matrix& hermitian) {
  const RealVector values = hermitian_spectrum(hermitian).values;
  return (values[values.size() - 1] - values[0]) / 2;
}

}  // namespace

Certified unchecked_channel_limit(const std::vector<KrausJet>& channel, std::int64_t uses) {
  const auto n = static_cast<double>(uses);
  const GaugePair start = first_pair(channel);
  if (channel.size() == 1 && start.a.rows() == start.a.cols()) {
    return {std::pow(2 * n * half_spread(start.beta), 2), 0};
  }
  std::vector<Matrix> operators;
  append_values(channel, operators);
  const Certified cost = Gauge(start, mixing_changes(operators, 0)).minimise(n - 1, 2).cost;
  if (!(cost.gap <= kLargestGap * cost.value)) {
    throw RunError(
        fmt::format("the channel limit did not converge: it lies between {:.9g} and {:.9g}",
                    4 * n * std::max(0.0, cost.value - cost.gap), 4 * n * cost.value));
  }
  return {4 * n * cost.value, 4 * n * cost.gap};
}

/// Solves du/dt = 2 (alpha / u + beta) by inverting t(u), which has a closed form.
double ControlLimit::Stretch::root_at(double time) const {
  const double span = time - start;
  double low = 0;
  double high = 2 * beta * span + 2 * std::sqrt(alpha * span);
  if (alpha == 0) return root + high;
  const double rate = alpha + beta * root;
  for (int halving = 0; halving < 80; ++halving) {
    const double rise = (low + high) / 2;
    const double z = beta * rise / rate;
    const double bend = z < 1e-4 ? 0.5 - z / 3 + z * z / 4 : (1 - std::log1p(z) / z) / z;
    const double taken = rise * (root * (1 - z * bend) + rise * bend) / (2 * rate);
    (taken < span ? low : high) = rise;
  }
  return root + high;
}

void ControlLimit::extend(const LindbladJet& equation, double start, double end) {
  const double root = stretches_.empty() ? 0 : stretches_.back().root_at(start);
  if (equation.jumps.empty()) {
    stretches_.push_back({start, root, 0, half_spread(equation.hamiltonian_derivative)});
    return;
  }
  GaugePair pair = first_pair(equation.jumps);
  pair.beta += equation.hamiltonian_derivative;
  std::vector<Matrix> operators{Matrix::Identity(pair.beta.rows(), pair.beta.cols())};
  append_values(equation.jumps, operators);
  const Gauge gauge(pair, mixing_changes(operators, 1));

  // The best choice depends on sqrt F halfway through, which the last choice foretells.
  Stretch stretch{start, root, pair.a.squaredNorm(), half_spread(pair.beta)};
  const double middle = (start + end) / 2;
  double guess = root > 0 ? stretches_.back().root_at(middle) : stretch.root_at(middle);
  for (int round = 0; round < (root > 0 ? 1 : 4) && guess > 0; ++round) {
    const GaugeOptimum best = gauge.minimise(guess, 1);
    const Stretch rival{start, root, best.alpha, best.beta};
    if (rival.root_at(end) < stretch.root_at(end)) stretch = rival;
    guess = stretch.root_at(middle);
  }
  stretches_.push_back(stretch);
}

ControlLimit::ControlLimit(const LindbladJet& equation, double duration, Index stretches) {
  const auto count = static_cast<double>(equation.jumps.empty() ? 1 : stretches);
  // The best choice changes fastest at the beginning.
  const auto time = [&](Index k) { return duration * std::pow(static_cast<double>(k) / count, 2); };
  for (Index k = 0; k < static_cast<Index>(count); ++k) extend(equation, time(k), time(k + 1));
}

ControlLimit::ControlLimit(const std::function<LindbladJet(double)>& equation,
                           const std::vector<double>& cuts) {
  for (std::size_t k = 1; k < cuts.size(); ++k) {
    extend(equation((cuts[k - 1] + cuts[k]) / 2), cuts[k - 1], cuts[k]);
  }
}

double ControlLimit::at(double time) const {
  if (!(time > 0)) return 0;
  const auto after = std::ranges::lower_bound(stretches_, time, {}, &Stretch::start);
  return std::pow(std::prev(after)->root_at(time), 2);
}

}  // namespace qestim::detail

namespace qestim {

Certified channel_limit(const std::vector<KrausJet>& channel, std::int64_t uses) {
  detail::check_channel(channel);
  detail::require(channel[0].derivatives.size() == 1, "the channel limit takes one unknown");
  detail::require(uses >= 1, "the channel must be used at least once");
  return detail::unchecked_channel_limit(channel, uses);
}

double control_limit(const LindbladJet& equation, double duration) {
  const Matrix& generator = equation.hamiltonian_derivative;
  const auto fits = [&](const Matrix& op) {
    return op.rows() == generator.rows() && op.cols() == op.rows() && op.allFinite();
  };
  detail::require(
      generator.size() > 0 && fits(generator) &&
          (generator - generator.adjoint()).norm() <= detail::kInputTolerance * generator.norm(),
      "the derivative of the Hamiltonian must be a finite Hermitian matrix");
  for (const KrausJet& jump : equation.jumps) {
    detail::require(jump.derivatives.size() <= 1, "the control limit takes one unknown");
    detail::require(fits(jump.value) && std::ranges::all_of(jump.derivatives, fits),
                    "the jump operators must be finite and of the Hamiltonian's size");
  }
  detail::require(duration >= 0 && std::isfinite(duration),
                  "the duration must be finite and not negative");
  return detail::ControlLimit(equation, duration, detail::kControlLimitStretches).at(duration);
}

}  // namespace qestim
