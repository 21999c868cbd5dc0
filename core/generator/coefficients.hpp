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
/// what they are made of. Each is a weight w_kp of the schedule, which many pulses share, times an
/// amplitude u_kp. Steppers know no more of controls and segments than this. It owns nothing.
class Coefficients {
 public:
  Coefficients() = default;
  Coefficients(const Schedule& schedule, std::span<const double> pulse)
      : schedule_(&schedule), pulse_(pulse) {}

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
  [[nodiscard]] double amplitude(std::size_t term, Index segment) const {
    return is_varied(term) ? pulse_[row(term) + segment] : 1;
  }
  /// The u_kp of a varied term, segment by segment, so that a kernel can weigh many pulses at once.
  [[nodiscard]] const double* amplitudes(std::size_t term) const { return &pulse_[row(term)]; }
  /// A bound on the sum over the pieces of |c_kp| times `norm`.
  [[nodiscard]] double reach(std::size_t term, double norm = 1) const {
    const double unit = schedule_->reach()[term] * norm;
    if (!is_varied(term) || pieces() == 0) return unit;
    // Only the segments that it crosses, or a time trace would read the whole pulse for each row.
    const Index first = schedule_->segment(0);
    const Index count = schedule_->segment(pieces() - 1) - first + 1;
    return unit * peak_amplitude(pulse_.subspan(row(term) + first), 0, count);
  }

  /// Has `pull_back` add to df/d(pulse).
  void differentiate_into(std::span<double> by_pulse) { by_pulse_ = by_pulse; }
  [[nodiscard]] bool is_differentiated() const { return !by_pulse_.empty(); }
  /// Whether `pull_back` takes this term.
  [[nodiscard]] bool is_varied(std::size_t term) const {
    return schedule_->control(term) != kNoControl;
  }
  /// Takes the derivative of f by `share` * c_kp: a stepper may cut a piece into several steps.
  void pull_back(std::size_t term, Index piece, double slope, double share = 1) const {
    pull_back(route(term), piece, slope, share);
  }
  /// The same, for loops that should not look the term up each time.
  struct Route {
    std::size_t term;
    double* by_amplitudes;
  };
  [[nodiscard]] Route route(std::size_t term) const { return {term, &by_pulse_[row(term)]}; }
  void pull_back(const Route& route, Index piece, double slope, double share) const {
    route.by_amplitudes[schedule_->segment(piece)] +=
        share * schedule_->weights(piece)[route.term] * slope;
  }

 private:
  [[nodiscard]] Index row(std::size_t term) const {
    return schedule_->control(term) * schedule_->segments();
  }

  const Schedule* schedule_ = nullptr;
  std::span<const double> pulse_;
  std::span<double> by_pulse_;
};

}  // namespace qestim::detail
