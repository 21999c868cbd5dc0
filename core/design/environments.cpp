#include "core/design/environments.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/information/eigenframe.hpp"

namespace qestim::detail {
namespace {

/// Larger is better, and 0 stands for no information.
double merit_of(double loss) { return loss > 0 ? 1 / loss : -loss; }

/// Where the plain scheme learns next to nothing, every rival would earn the highest reward and
/// none could be told from another. A share of a random scheme's merit then stands in.
double reference_merit(double plain_loss, double random_loss) {
  return std::max(merit_of(plain_loss), 1e-2 * merit_of(random_loss));
}

double log_gain(double loss, double reference) {
  constexpr double kWidest = 1e6;
  if (!(reference > 0)) return 0;
  return std::log(std::clamp(merit_of(loss) / reference, 1 / kWidest, kWidest));
}

/// All of a small density matrix, or the populations of a large one.
void observe_hermitian(const Matrix& matrix, Point& observation) {
  constexpr Index kLargestSeenWhole = 16;
  const double norm = matrix.norm();
  const double factor = norm > 0 ? 1 / norm : 0;
  for (Index k = 0; k < matrix.rows(); ++k) {
    observation.push_back(factor * matrix(k, k).real());
    for (Index j = 0; j < k && matrix.rows() <= kLargestSeenWhole; ++j) {
      observation.push_back(2 * factor * matrix(k, j).real());
      observation.push_back(2 * factor * matrix(k, j).imag());
    }
  }
}

void observe_ket(const Matrix& ket, Point& observation) {
  const Vector unit = ket.normalized();
  for (const Complex entry : unit) {
    observation.push_back(entry.real());
    observation.push_back(entry.imag());
  }
}

class PulseEnvironment final : public Environment {
 public:
  PulseEnvironment(const Model& model, Propagator& propagator, const Objective& objective,
                   const DesignSpace& designs)
      : model_(model),
        propagator_(propagator),
        objective_(objective),
        designs_(designs),
        fixed_(designs.fixed()),
        ranges_(designs.pulse_block().ranges()),
        pulse_(designs.size()) {
    const std::vector<double> plain = losses_over_time();
    // A ket that decays is shown as a density matrix from the start, to keep one length.
    shows_ket_ = state_.is_ket();
    Random random(0);
    designs.draw(random, 1, Point(pulse_), pulse_);
    const std::vector<double> driven = losses_over_time();
    for (std::size_t k = 0; k < plain.size(); ++k) {
      references_.push_back(reference_merit(plain[k], driven[k]));
    }
  }

  [[nodiscard]] int action_size() const override { return static_cast<int>(ranges_.size()); }
  [[nodiscard]] int horizon() const override { return pulse_actions(model_); }
  [[nodiscard]] Point point() const override { return pulse_; }

  Point reset() override {
    state_ = fixed_.probe;
    step_ = 0;
    gain_ = 0;
    // The whole pulse sets the length of a series, so the last episode's would change the rounding.
    std::ranges::fill(pulse_, 0.0);
    return observe();
  }

  Step act(std::span<const double> action) override {
    for (std::size_t k = 0; k < ranges_.size(); ++k) {
      const auto& [bounds, centre, reach, wide_reach, one_radian] = ranges_[k];
      const auto row = pulse_.begin() + static_cast<Index>(k) * model_.segments;
      std::fill(row + first_segment(step_), row + first_segment(step_ + 1),
                std::clamp(centre + reach * action[k], bounds.lower, bounds.upper));
    }
    designs_.confine(pulse_);
    const double reference = references_[step_];
    const double before = std::exchange(gain_, log_gain(advance(), reference));
    return {observe(), gain_ - before};
  }

 private:
  [[nodiscard]] Index first_segment(int step) const { return step * model_.segments / horizon(); }

  /// Moves on by the segments of one action, and returns the loss there.
  double advance() {
    const auto edge = [&](int step) {
      return model_.duration * (static_cast<double>(first_segment(step)) / model_.segments);
    };
    Point played = pulse_;
    model_.response.play(played, model_.segments, model_.duration / double(model_.segments));
    state_ = propagator_.advance({played, &state_}, edge(step_), edge(step_ + 1));
    ++step_;
    return objective_.loss(propagator_.observe(state_), fixed_.povm, nullptr);
  }

  std::vector<double> losses_over_time() {
    state_ = fixed_.probe;
    std::vector<double> losses;
    for (step_ = 0; step_ < horizon();) losses.push_back(advance());
    return losses;
  }

  [[nodiscard]] Point observe() const {
    Point observation{2.0 * step_ / horizon() - 1};
    const auto show = shows_ket_ ? observe_ket : observe_hermitian;
    const StateJet shown = shows_ket_ ? state_ : as_density(state_);
    show(shown.rho, observation);
    for (const Matrix& derivative : shown.drho) show(derivative, observation);
    return observation;
  }

  const Model& model_;
  Propagator& propagator_;
  const Objective& objective_;
  const DesignSpace& designs_;
  const Design& fixed_;
  std::vector<PulseBlock::Range> ranges_;
  std::vector<double> references_;
  bool shows_ket_ = false;
  Point pulse_;
  StateJet state_;
  int step_ = 0;
  /// The sum of the rewards so far.
  double gain_ = 0;
};

class MoveEnvironment final : public Environment {
 public:
  explicit MoveEnvironment(Problem& problem)
      : problem_(problem), space_(problem.space()), point_(space_.guesses.front()) {
    const double plain = loss();
    Random random(0);
    problem.draw(random, 1, point_);
    reference_ = reference_merit(plain, loss());
  }

  [[nodiscard]] int action_size() const override { return static_cast<int>(point_.size()); }
  [[nodiscard]] int horizon() const override { return 1; }
  [[nodiscard]] Point point() const override { return point_; }

  Point reset() override {
    point_ = space_.guesses.front();
    return {};
  }

  Step act(std::span<const double> action) override {
    for (std::size_t k = 0; k < point_.size(); ++k) {
      point_[k] = std::clamp(point_[k] + kStride * space_.scale[k] * action[k], space_.lower[k],
                             space_.upper[k]);
    }
    problem_.normalise(point_);
    return {{}, log_gain(loss(), reference_)};
  }

 private:
  /// In scales: enough to cross the range of a bounded pulse.
  static constexpr double kStride = 2;

  double loss() {
    const std::span<const double> point(point_);
    double value = 0;
    problem_.evaluate({&point, 1}, {&value, 1}, {});
    return value;
  }

  Problem& problem_;
  const SearchSpace& space_;
  Point point_;
  double reference_ = 0;
};

}  // namespace

bool is_built_in_steps(const VariedParts& varied) {
  const PulseLimits& limits = varied.pulse_limits;
  return !varied.probe && !varied.measurement && varied.values.empty() && limits.splines == 0 &&
         !limits.has_energy();
}

int pulse_actions(const Model& model) {
  // Among more, the effect of one action is lost in the noise of the others.
  constexpr Index kMostActions = 16;
  return static_cast<int>(std::min(model.segments, kMostActions));
}

std::unique_ptr<Environment> make_pulse_environment(const Model& model, Propagator& propagator,
                                                    const Objective& objective,
                                                    const DesignSpace& designs) {
  return std::make_unique<PulseEnvironment>(model, propagator, objective, designs);
}

std::unique_ptr<Environment> make_move_environment(Problem& problem) {
  return std::make_unique<MoveEnvironment>(problem);
}

}  // namespace qestim::detail
