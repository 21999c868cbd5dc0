#include "core/dynamics/noise_error.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "core/model/scales.hpp"
#include "core/noise/spectrum_stage.hpp"
#include "core/numerics/products.hpp"
#include "core/numerics/progress.hpp"
#include "core/numerics/random.hpp"
#include "core/sequences/sequence_stage.hpp"

// Let P[b] be the evolution with a sample b of the noise, and let the share s of its variance be
// sampled and the rest be left to the cumulant K. The state E P[sqrt(s) b] exp((1 - s) K) rho goes
// from the approximation at s = 0 to the truth at s = 1. By Stein's lemma its slope is the mean of
//
//   (1/2) d^2/de^2 (P[sqrt(s) b + e n] - P[sqrt(s) b] U' U[e n]) exp((1 - s) K) rho
//
// over b and a second sample n, with U the toggling frame. The bracket is zero for every sample
// wherever the cumulant is exact. Elsewhere each sample is of the size of what was dropped, so a
// few tell that size, however small it is beside the noise itself.

namespace qestim::detail {
namespace {

constexpr double kSecondDifference = 0.25;
constexpr double kMostSamples = 24;
/// Each takes ten propagations.
constexpr double kSamplingWork = 2e9;

void make_spectra_controls(MasterEquation& equation) {
  for (NoiseSpectrum& spectrum : equation.spectra) {
    equation.controls.push_back(std::move(spectrum.coupling));
  }
  equation.spectra.clear();
}

/// The model in which a pulse gives the noise, on so many segments.
Model with_sampled_noise(const Model& model, Index segments) {
  Model sampled = model.with_grid(segments, (model.steps + segments - 1) / segments * segments);
  make_spectra_controls(sampled.edit_equation());
  if (!model.movable || !model.movable->equation) return sampled;
  auto movable = std::make_shared<Movable>(*model.movable);
  movable->equation = [read = model.movable->equation](std::span<const double> values) {
    MovableEquation found = read(values);
    make_spectra_controls(found.equation);
    return found;
  };
  sampled.movable = std::move(movable);
  return sampled;
}

/// The means over equal segments of one sample. Each narrow band is one wave of a random frequency.
RealVector sample_noise(const FrequencyRule& rule, double duration, Index segments,
                        Random& random) {
  constexpr double kBandRatio = 1.06;
  const double length = duration / static_cast<double>(segments);
  RealVector means = RealVector::Zero(segments);
  for (Index n = 0; n < rule.frequencies.size() && rule.frequencies[n] * length < 100;) {
    const double end = std::max(0.1 / duration, kBandRatio * rule.frequencies[n]);
    double variance = 0;
    double w = 0;
    for (; n < rule.frequencies.size() && rule.frequencies[n] <= end; ++n) {
      variance += rule.weights(n, 0);
      if (random.uniform() * variance <= rule.weights(n, 0)) w = rule.frequencies[n];
    }
    const double half = w * length / 2;
    const double in_phase = random.normal();
    Complex wave = std::sqrt(std::max(variance, 0.0)) * (half > 0 ? std::sin(half) / half : 1) *
                   Complex(in_phase, random.normal());
    const Complex turn = std::polar(1.0, 2 * half);
    for (double& mean : means) mean += std::exchange(wave, wave * turn).real();
  }
  return means;
}

/// The orders of a density matrix, side by side.
Matrix side_by_side(const StateJet& state) {
  const StateJet density = density_jet(state);
  const Index d = density.rho.rows();
  Matrix all(d * d, 1 + std::ssize(density.drho));
  all.col(0) = density.rho.reshaped();
  for (Index a = 1; a < all.cols(); ++a) all.col(a) = density.drho[a - 1].reshaped();
  return all;
}

class DroppedTerms {
 public:
  DroppedTerms(const Model& model, const SolverOptions& solver, const Shot& shot,
               const Cumulant& cumulant, std::span<const FrequencyRule> rules)
      : shot_(shot),
        cumulant_(cumulant),
        rules_(rules),
        model_(with_sampled_noise(model, segments_for(model, cumulant.path()))),
        moved_(MovedModel::of(model_)),
        frame_(moved_ ? moved_->model() : model_, moved_.get(), solver),
        propagator_(make_propagator(model_, solver)),
        pulse_(Pulse::Zero(Index(model_.control_count()), model_.segments)) {
    if (moved_) moved_->move_to(shot.values);
    for (Index k = 0; k < std::ssize(shot.pulse) / model.segments * model_.segments; ++k) {
      pulse_.data()[k] = shot.pulse[k / (model_.segments / model.segments)];
    }
    turn_ = frame_.whole_turn(amplitudes(pulse_));
    const double work =
        propagation_cost(model_, solver, {amplitudes(pulse_), shot.probe}, false).multiply_adds;
    samples = static_cast<int>(std::clamp(kSamplingWork / (10 * work), 4.0, kMostSamples));
  }

  [[nodiscard]] Matrix without_noise() { return state_under(pulse_, density_jet(*shot_.probe)); }

  [[nodiscard]] Matrix sample(int number) {
    Random random(0, 0, number);
    const double share = std::fmod(0.5 + number * std::numbers::phi, 1);
    const Pulse field = std::sqrt(share) * noise(random);
    const Pulse push = kSecondDifference * noise(random);
    const StateJet start = cumulant_.apply(*shot_.probe, 1 - share);
    Matrix sum = Matrix::Zero(start.rho.size(), 1 + std::ssize(start.drho));
    for (const double way : {-1.0, 1.0}) {
      const Channel frame = frame_under(pulse_ + way * push);
      const StateJet pushed = ChannelMap(frame).apply(start);
      for (const double sign : {-1.0, 1.0}) {
        sum += state_under(pulse_ + sign * field + way * push, start) -
               state_under(pulse_ + sign * field, pushed);
      }
    }
    return sum / (4 * kSecondDifference * kSecondDifference);
  }

  int samples;

 private:
  /// Enough to follow the frequencies that the filter passes.
  static Index segments_for(const Model& model, const FramePath& path) {
    const Index wanted = std::clamp<Index>(path.points + 4 * std::ssize(path.waits), 64, 50'000);
    return (wanted + model.segments - 1) / model.segments * model.segments;
  }

  [[nodiscard]] Pulse noise(Random& random) const {
    Pulse rows = Pulse::Zero(pulse_.rows(), pulse_.cols());
    for (Index k = 0; k < std::ssize(rules_); ++k) {
      rows.row(rows.rows() - std::ssize(rules_) + k) =
          sample_noise(rules_[k], cumulant_.path().duration, rows.cols(), random);
    }
    return rows;
  }

  [[nodiscard]] Matrix state_under(const Pulse& pulse, const StateJet& probe) {
    const Shot shot{amplitudes(pulse), &probe, shot_.values};
    return side_by_side(propagator_->propagate({&shot, 1}).front());
  }

  /// U' U[noise].
  [[nodiscard]] Channel frame_under(const Pulse& pulse) {
    const ArrayJet other = frame_.whole_turn(amplitudes(pulse));
    ArrayJet relative{adjoint_times(turn_.rho, other.rho), {}};
    for (std::size_t a = 0; a < other.drho.size(); ++a) {
      relative.drho.emplace_back(adjoint_times(turn_.drho[a], other.rho) +
                                 adjoint_times(turn_.rho, other.drho[a]));
    }
    return sparse_channel({&relative, 1});
  }

  const Shot& shot_;
  const Cumulant& cumulant_;
  std::span<const FrequencyRule> rules_;
  Model model_;
  std::unique_ptr<MovedModel> moved_;
  TogglingFrame frame_;
  std::unique_ptr<Propagator> propagator_;
  Pulse pulse_;
  ArrayJet turn_;
};

/// The largest of the errors of each order over its size. `floors` are sizes that are only
/// rounding.
double largest_share(const RealVector& errors, const Matrix& state, const RealVector& floors) {
  double share = 0;
  for (Index order = 0; order < errors.size(); ++order) {
    const double size = std::max(state.col(order).stableNorm(), errors[order]);
    if (size > floors[order]) share = std::max(share, errors[order] / size);
  }
  return share;
}

double dropped_share(DroppedTerms& terms, const Matrix& state, const RealVector& floors,
                     std::span<const FrequencyRule> rules) {
  // The samples keep their size when an unknown changes the spectrum. The dropped terms go as its
  // square, where the effect of the noise is linear in it.
  const double effect = (state.col(0) - terms.without_noise().col(0)).norm();
  RealVector gains = RealVector::Zero(state.cols());
  for (Index order = 1; order < state.cols() && effect > floors[0]; ++order) {
    const auto follows = [&](const FrequencyRule& rule) {
      return !rule.weights.col(order).isZero(0);
    };
    if (std::ranges::any_of(rules, follows))
      gains[order] = 2 * state.col(order).stableNorm() / effect;
  }
  Matrix sum = Matrix::Zero(state.rows(), state.cols());
  RealVector squares = RealVector::Zero(state.cols());
  double share = 0;
  for (int count = 1; count <= terms.samples; ++count) {
    const Progress part(count - 1, count, terms.samples);
    const Matrix sample = terms.sample(count);
    sum += sample;
    squares += sample.colwise().squaredNorm().transpose();
    const RealVector means = sum.colwise().norm().transpose() / count;
    const RealVector spread =
        (squares / count - means.cwiseAbs2()).cwiseMax(0) / std::max(count - 1, 1);
    const RealVector errors = means + spread.cwiseSqrt();
    share = largest_share(errors + errors[0] * gains, state, floors);
    constexpr double kExact = 1e-8;
    if (count >= 2 && share < kExact) break;
  }
  return share;
}

}  // namespace

void NoiseErrors::take_worst(const NoiseErrors& other) {
  if (other.tiers > tiers) depths = other.depths;
  tiers = std::max(tiers, other.tiers);
  hierarchy = std::max(hierarchy, other.hierarchy);
  frequencies = std::max(frequencies, other.frequencies);
  quadrature = std::max(quadrature, other.quadrature);
  cumulant = std::max(cumulant, other.cumulant);
}

NoiseErrors noise_errors(const Model& whole, const SolverOptions& solver, const Shot& shot,
                         const Stage* solved) {
  const auto of_hierarchy = [](const DepthLadder& ladder, const SequenceStage::Converged& found) {
    return NoiseErrors{ladder.depths(found.rung), ladder.tiers(found.rung), found.error};
  };
  if (const auto* stage = dynamic_cast<const SequenceStage*>(solved); stage && stage->last()) {
    return of_hierarchy(stage->ladder(), *stage->last());
  }
  const Model model = whole.of_one_member();
  NoiseErrors errors;
  CumulantSource cumulants(model, solver);
  const Cumulant* const cumulant = model.spectra().empty() ? nullptr : &cumulants.of(shot);
  const StateJet dephased = cumulant != nullptr ? cumulant->apply(*shot.probe) : *shot.probe;
  SequenceStage rest(model, solver);
  const SequenceStage::Converged found = rest.converged({shot.pulse, &dephased, shot.values});
  if (!model.baths().empty()) errors = of_hierarchy(rest.ladder(), found);
  if (cumulant == nullptr) return errors;
  for (const FrequencyRule& rule : cumulants.rules()) errors.frequencies += rule.frequencies.size();

  const Matrix state = side_by_side(found.state);
  const Eigen::Map<const Pulse> pulse(shot.pulse.data(), Index(model.control_count()),
                                      model.segments);
  const DerivativeSizes sizes = derivative_sizes(model, {dephased, pulse, {}});
  RealVector floors = RealVector::Constant(state.cols(), std::max(1e3 * found.state.noise, 1e-12));
  for (Index a = 1; a < floors.size(); ++a) {
    floors[a] *= sizes.at_once[a - 1] + model.duration * sizes.per_time[a - 1];
  }
  SolverOptions other = solver;
  other.is_check = true;
  const StateJet checked = CumulantSource(model, other).of(shot).apply(*shot.probe);
  const Matrix change =
      side_by_side(rest.converged({shot.pulse, &checked, shot.values}).state) - state;
  errors.quadrature = largest_share(change.colwise().stableNorm().transpose(), state, floors);
  if (cumulant->path().duration == 0) return errors;
  DroppedTerms terms(model, solver, shot, *cumulant, cumulants.rules());
  errors.cumulant = dropped_share(terms, state, floors, cumulants.rules());
  return errors;
}

}  // namespace qestim::detail
