#include "core/noise/frequency_rule.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "core/model/time_features.hpp"
#include "core/numerics/legendre.hpp"

namespace qestim::detail {
namespace {

/// The phase of cos(w t) that the largest rule follows to 1e-11.
constexpr double kPanelPhase = 64;
/// Of a stretch that is not followed, and of all that are: at least, and for each cell.
constexpr double kSparsePanels = 16;
constexpr double kLeastFollowedPanels = 1500;
constexpr double kFollowedPanelsPerCell = 10;

class TabulatedSpectrum final : public TimeSource {
 public:
  TabulatedSpectrum(RealVector frequencies, RealVector densities, std::size_t unknowns)
      : frequencies_(std::move(frequencies)),
        densities_(std::move(densities)),
        unknowns_(unknowns) {}

  void evaluate(double w, ScalarJet& jet) override {
    const Index next = std::upper_bound(frequencies_.begin() + 1, frequencies_.end() - 1, w) -
                       frequencies_.begin();
    const double share =
        (w - frequencies_[next - 1]) / (frequencies_[next] - frequencies_[next - 1]);
    jet.value = std::lerp(densities_[next - 1], densities_[next], share);
    jet.derivatives.assign(unknowns_, 0);
  }

  [[nodiscard]] std::vector<Edge> edges(double /*last*/) override {
    std::vector<Edge> kinks;
    kinks.reserve(frequencies_.size());
    for (const double w : frequencies_) kinks.push_back({w, w});
    return kinks;
  }
  [[nodiscard]] bool varies() const override { return false; }

 private:
  RealVector frequencies_;
  RealVector densities_;
  std::size_t unknowns_;
};

/// The error of n points on exp(i phase x) is about (e phase / 8n)^2n.
Index points_for(double phase, Index least) {
  Index points = least;
  while (points < kMostLegendrePoints &&
         std::pow(std::numbers::e * phase / double(8 * points), 2 * points - 1) > 1e-12) {
    ++points;
  }
  return points;
}

class RuleBuilder {
 public:
  RuleBuilder(const NoiseSpectrum& spectrum, double duration, Index cells, bool is_check)
      : spectrum_(spectrum),
        duration_(duration),
        fineness_(is_check ? std::numbers::phi : 1),
        panels_left_(fineness_ * fineness_ *
                     std::max(kLeastFollowedPanels, kFollowedPanelsPerCell * double(cells))) {}

  void add_stretch(double from, double to) {
    const double phase = fineness_ * (to - from) * duration_;
    const double sparse = std::floor(fineness_ * kSparsePanels);
    const double needed = std::max(std::ceil(fineness_), std::ceil(phase / kPanelPhase));
    if (needed <= sparse) return add_panels(from, to, needed, phase / needed);
    const double followed = std::min(needed, std::floor(panels_left_));
    panels_left_ -= followed;
    const double middle = std::lerp(from, to, followed / needed);
    add_panels(from, middle, followed, phase / needed);
    // Octave by octave, so that 1/w^2 is calm too.
    for (double low = middle; low < to;) {
      const double high = std::min(to, std::max(2 * low, low + (to - from) / needed));
      add_panels(std::exchange(low, high), high, sparse, kPanelPhase);
    }
  }

  /// The few roundings around a point where the formula cannot be bounded.
  void skip_stretch(double from, double to) {
    const double middle = std::lerp(from, to, std::numbers::phi - 1);
    const double power = std::abs(density_at(middle).value) * (to - from);
    if (power > skipped_power_) skipped_at_ = from;
    skipped_power_ += power;
  }

  [[nodiscard]] FrequencyRule finish(Index unknowns) {
    const Index count = std::ssize(frequencies_);
    FrequencyRule rule{Eigen::Map<const RealVector>(frequencies_.data(), count),
                       RealMatrix(count, 1 + unknowns),
                       Eigen::Map<const RealVector>(widths_.data(), count)};
    for (Index n = 0; n < count; ++n) {
      const ScalarJet& jet = density_at(frequencies_[n]);
      if (std::abs(jet.value.imag()) > 1e-12 * std::abs(jet.value.real())) {
        throw InputError(fmt::format("is not real at w = {:g}", frequencies_[n]));
      }
      rule.weights(n, 0) = jet.value.real();
      for (Index a = 0; a < unknowns; ++a) rule.weights(n, 1 + a) = jet.derivatives[a].real();
    }
    Index lowest = 0;
    if (count > 0 &&
        rule.weights.col(0).minCoeff(&lowest) < -1e-14 * rule.weights.col(0).maxCoeff()) {
      throw InputError(fmt::format("cannot be negative, but is {:g} at w = {:g}",
                                   rule.weights(lowest, 0), frequencies_[lowest]));
    }
    rule.weights.array().colwise() *= rule.widths.array();
    if (skipped_power_ > 1e-8 * rule.weights.col(0).sum()) {
      throw InputError(fmt::format(
          "cannot be integrated near w = {:g}; choose a band that leaves this out", skipped_at_));
    }
    return rule;
  }

 private:
  const ScalarJet& density_at(double w) {
    try {
      spectrum_.density->evaluate(w, jet_);
    } catch (const InputError&) {
      throw InputError(fmt::format("has no finite value or derivative at w = {:g}", w));
    }
    return jet_;
  }

  void add_panels(double from, double to, double count, double phase) {
    constexpr Index kLeastOnCurve = 14;
    const GaussRule& gauss =
        gauss_legendre(points_for(phase, spectrum_.is_table ? 2 : kLeastOnCurve));
    const double width = (to - from) / count;
    for (double panel = 0; panel < count; ++panel) {
      for (Index k = 0; k < gauss.nodes.size(); ++k) {
        frequencies_.push_back(from + (panel + gauss.nodes[k]) * width);
        widths_.push_back(gauss.weights[k] * width / std::numbers::pi);
      }
    }
  }

  const NoiseSpectrum& spectrum_;
  double duration_;
  double fineness_;
  double panels_left_;
  std::vector<double> frequencies_;
  std::vector<double> widths_;
  double skipped_power_ = 0;
  double skipped_at_ = 0;
  ScalarJet jet_;
};

}  // namespace

FrequencyRule frequency_rule(const NoiseSpectrum& spectrum, Index unknowns, double duration,
                             Index cells, bool is_check) {
  constexpr int kMostStretches = 2'000'000;
  const auto [lower, upper] = spectrum.band;
  RuleBuilder builder(spectrum, duration, cells, is_check);
  std::vector<Edge> edges = spectrum.density->edges(upper);
  edges.push_back({upper, upper});
  CalmWalk walk({&spectrum.density, 1}, upper, {});
  double from = lower;
  int stretches = 0;
  for (const Edge& edge : edges) {
    const double limit = std::min(edge.after, upper);
    if (limit > lower && (edge.mover != nullptr || !edge.velocity.empty())) {
      throw InputError(fmt::format(
          "has an edge at w = {:g} that follows an unknown or a varied value; make it smooth",
          limit));
    }
    while (from < limit) {
      if (++stretches > kMostStretches) throw InputError("has millions of features in its band");
      const CalmWalk::Stretch stretch =
          spectrum.is_table ? CalmWalk::Stretch{limit, true} : walk.next(from, limit);
      stretch.is_calm ? builder.add_stretch(from, stretch.end)
                      : builder.skip_stretch(from, stretch.end);
      from = stretch.end;
    }
  }
  return builder.finish(unknowns);
}

TimeFunction tabulated_spectrum(RealVector frequencies, RealVector densities,
                                std::size_t unknowns) {
  return TimeFunction(
      std::make_shared<TabulatedSpectrum>(std::move(frequencies), std::move(densities), unknowns));
}

}  // namespace qestim::detail
