#pragma once

#include <span>

#include "core/generator/schedule.hpp"

namespace qestim::detail {

/// The largest modulus among one control's amplitudes; 1 for no control.
[[nodiscard]] inline double peak_amplitude(std::span<const double> pulse, Index control,
                                           Index segments) {
  if (control == kNoControl) return 1;
  return Eigen::Map<const RealVector>(pulse.data() + control * segments, segments)
      .cwiseAbs()
      .maxCoeff();
}

/// The numbers c_kp of an evolution prod_p exp(sum_k c_kp L_k), and the pull-back of df/dc_kp to
/// what they are made of. Each is a weight w_kp of the schedule, which many pulses share, times a
/// factor m_k that the values of a shot give, and an amplitude u_kp. Steppers know no more of
/// controls, values and segments than this. It owns nothing.
class Coefficients {
 public:
  Coefficients() = default;
  /// Without `factors`, each is 1.
  Coefficients(const Schedule& schedule, std::span<const double> pulse,
               std::span<const double> factors = {})
      : schedule_(&schedule), pulse_(pulse), factors_(factors) {}

  /// The same pulse, and the same place for its gradient, on another schedule.
  [[nodiscard]] Coefficients on(const Schedule& schedule) const {
    Coefficients other = *this;
    other.schedule_ = &schedule;
    return other;
  }

  [[nodiscard]] const Schedule& schedule() const { return *schedule_; }
  [[nodiscard]] Index pieces() const { return schedule_->pieces(); }

  [[nodiscard]] double operator()(std::size_t term, Index piece) const {
    return schedule_->weights(piece)[term] * amplitude(term, schedule_->segment(piece));
  }
  /// m_k u_kp.
  [[nodiscard]] double amplitude(std::size_t term, Index segment) const {
    return factor(term) * (is_controlled(term) ? pulse_[row(term) + segment] : 1);
  }
  [[nodiscard]] double factor(std::size_t term) const {
    return factors_.empty() ? 1 : factors_[term];
  }
  [[nodiscard]] bool is_controlled(std::size_t term) const {
    return schedule_->control(term) != kNoControl;
  }
  /// The u_kp of a controlled term, segment by segment, so that a kernel can weigh many pulses at
  /// once.
  [[nodiscard]] const double* amplitudes(std::size_t term) const { return &pulse_[row(term)]; }
  /// A bound on the sum over the pieces of |c_kp| times `norm`.
  [[nodiscard]] double reach(std::size_t term, double norm = 1) const {
    const double unit = schedule_->reach()[term] * norm * std::abs(factor(term));
    if (!is_controlled(term) || pieces() == 0) return unit;
    // Only the segments that it crosses, or a time trace would read the whole pulse for each row.
    const Index first = schedule_->segment(0);
    const Index count = schedule_->segment(pieces() - 1) - first + 1;
    return unit * peak_amplitude(pulse_.subspan(row(term) + first), 0, count);
  }

  /// Has `pull_back` add to df/d(pulse).
  void differentiate_into(std::span<double> by_pulse) { by_pulse_ = by_pulse; }
  /// And to df/d(w_kp m_k) for the terms that varied values enter, laid out as the weights are.
  void differentiate_weights_into(std::span<double> by_weights) { by_weights_ = by_weights; }
  [[nodiscard]] bool is_differentiated() const {
    return !by_pulse_.empty() || !by_weights_.empty();
  }
  /// Whether `pull_back` takes this term.
  [[nodiscard]] bool is_varied(std::size_t term) const {
    return is_controlled(term) || schedule_->is_varied(term);
  }
  /// Takes the derivative of f by `share` * c_kp: a stepper may cut a piece into several steps.
  void pull_back(std::size_t term, Index piece, double slope, double share = 1) const {
    pull_back(route(term), piece, slope, share);
  }
  /// The same, for loops that should not look the term up each time.
  struct Route {
    std::size_t term;
    double factor;
    /// Each is null where it is not wanted.
    double* by_amplitudes;
    double* by_weights;
  };
  [[nodiscard]] Route route(std::size_t term) const {
    return {term, factor(term),
            is_controlled(term) && !by_pulse_.empty() ? &by_pulse_[row(term)] : nullptr,
            schedule_->is_varied(term) && !by_weights_.empty() ? &by_weights_[term] : nullptr};
  }
  void pull_back(const Route& route, Index piece, double slope, double share) const {
    const Index segment = schedule_->segment(piece);
    const std::span<const double> weights = schedule_->weights(piece);
    if (route.by_amplitudes != nullptr) {
      route.by_amplitudes[segment] += share * weights[route.term] * slope * route.factor;
    }
    if (route.by_weights == nullptr) return;
    route.by_weights[piece * weights.size()] +=
        share * slope * (is_controlled(route.term) ? pulse_[row(route.term) + segment] : 1);
  }

 private:
  [[nodiscard]] Index row(std::size_t term) const {
    return schedule_->control(term) * schedule_->segments();
  }

  const Schedule* schedule_ = nullptr;
  std::span<const double> pulse_;
  std::span<const double> factors_;
  std::span<double> by_pulse_;
  std::span<double> by_weights_;
};

}  // namespace qestim::detail
