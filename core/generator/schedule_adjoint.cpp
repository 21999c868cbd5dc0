#include "core/generator/schedule_adjoint.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

namespace qestim::detail {
namespace {

/// Times that differ by less than this share are one; an edge is a few roundings wide.
constexpr double kSameTime = 1e-13;

class StepAdjoint {
 public:
  StepAdjoint(const Generator& generator, const TimeFrame& frame,
              std::span<const double> by_weights, std::span<double> by_values)
      : generator_(generator),
        frame_(frame),
        by_weights_(by_weights),
        by_values_(by_values),
        sample_(generator.terms().size()),
        by_sample_(sample_.size()),
        no_weights_(sample_.size()) {}

  void add_step(const Schedule::Origin& step) {
    const auto [nodes, shares] = *step.rule;
    const double length = step.to - step.from;
    // A sliver at an edge begins and ends with that edge.
    if (length <= kSameTime * step.to) return;
    for (std::size_t q = 0; q < nodes.size(); ++q) {
      std::ranges::fill(by_sample_, 0);
      for (std::size_t row = 0; row < shares.size() / nodes.size(); ++row) {
        const std::span<const double> slopes = of_piece(step.piece + Index(row));
        for (std::size_t k = 0; k < slopes.size(); ++k) {
          by_sample_[k] += shares[row * nodes.size() + q] * slopes[k];
        }
      }
      const double time = step.from + nodes[q] * length;
      generator_.coefficients(time, sample_);
      const double by_length =
          std::inner_product(sample_.begin(), sample_.end(), by_sample_.begin(), 0.0);
      for (double& slope : by_sample_) slope *= length;
      const double by_time = generator_.pull_back(time, by_sample_, by_values_);
      add_end(step.from, (1 - nodes[q]) * by_time - by_length);
      add_end(step.to, nodes[q] * by_time + by_length);
    }
  }

  /// Where the steps beside it do not move with its edge, its own piece makes up for that.
  void add_kick(const Schedule::Origin& origin) {
    const Generator::Kick& kick = *origin.kick;
    const std::span<const double> slopes = of_piece(origin.piece);
    const double by_time = edge_at(kick.time) == &kick ? 0 : generator_.slope_of_jump(kick, slopes);
    add_end(kick.time, -by_time);
    generator_.pull_back(kick, slopes, by_time, by_values_);
  }

  TimeSlopes finish() {
    for (const auto& [kick, by_time] : by_edges_) {
      generator_.pull_back(*kick, no_weights_, by_time, by_values_);
    }
    return by_times_;
  }

 private:
  [[nodiscard]] std::span<const double> of_piece(Index piece) const {
    return by_weights_.subspan(piece * sample_.size(), sample_.size());
  }

  [[nodiscard]] bool is_at(double time, double TimeSpan::*end) const {
    return frame_.ends && std::abs(time - (*frame_.ends).*end) <= kSameTime * time;
  }

  /// The first edge at this time, unless a cell or the wait ends there.
  [[nodiscard]] const Generator::Kick* edge_at(double time) const {
    if (is_at(time, &TimeSpan::start) || is_at(time, &TimeSpan::end)) return nullptr;
    const auto later = kicks_after(frame_.kicks, time * (1 - kSameTime));
    if (later.empty() || later[0].time > time * (1 + kSameTime)) return nullptr;
    const double place = later[0].time / frame_.duration * static_cast<double>(frame_.cells);
    return std::abs(place - std::round(place)) <= kSameTime * place ? nullptr : later.data();
  }

  void add_end(double time, double slope) {
    if (is_at(time, &TimeSpan::start)) {
      by_times_.from += slope;
    } else if (is_at(time, &TimeSpan::end)) {
      by_times_.to += slope;
    } else if (const Generator::Kick* const edge = edge_at(time)) {
      by_edges_[edge] += slope;
    } else {
      by_times_.duration += slope * time / frame_.duration;
    }
  }

  const Generator& generator_;
  const TimeFrame& frame_;
  std::span<const double> by_weights_;
  std::span<double> by_values_;
  std::vector<double> sample_;
  std::vector<double> by_sample_;
  std::vector<double> no_weights_;
  std::map<const Generator::Kick*, double> by_edges_;
  TimeSlopes by_times_;
};

}  // namespace

TimeSlopes pull_back_steps(const Generator& generator, const Schedule& schedule,
                           const TimeFrame& frame, std::span<const double> by_weights,
                           std::span<double> by_values) {
  StepAdjoint adjoint(generator, frame, by_weights, by_values);
  for (const Schedule::Origin& origin : schedule.origins()) {
    origin.kick != nullptr ? adjoint.add_kick(origin) : adjoint.add_step(origin);
  }
  return adjoint.finish();
}

}  // namespace qestim::detail
