#include "core/model/time_features.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

namespace qestim::detail {
namespace {

constexpr double kTimeRounding = std::numeric_limits<double>::epsilon();

/// Calls `visit(from, stretch, is_cut)` along the function's envelope.
void walk_envelope(const TimeFunction& function, double duration, Follow follow,
                   const std::function<void(double, CalmWalk::Stretch, bool)>& visit) {
  constexpr int kFirstStretches = 20'000;
  constexpr int kMostStretches = 5'000'000;
  std::vector<Edge> edges = function->edges(duration);
  const bool only_repeats =
      function->waves().is_periodic && std::ranges::all_of(edges, &Edge::repeats);
  const bool may_end = follow == Follow::kFirstPulses || only_repeats;
  edges.push_back({duration, duration});
  CalmWalk walk({&function, 1}, duration, kEnvelope);
  double from = 0;
  int count = 0;
  for (const Edge& edge : edges) {
    while (from < edge.after) {
      if (++count > kFirstStretches && may_end) return;
      if (count > kMostStretches) {
        throw InputError(fmt::format(
            "a term in t has millions of pulses before t = {:g}, which is too many to check",
            from));
      }
      const CalmWalk::Stretch stretch = walk.next(from, edge.after);
      visit(from, stretch, stretch.end == edge.after);
      from = stretch.end;
    }
  }
}

/// Those of `times` at which the real or the imaginary part of the value or of a derivative is
/// greatest or least.
void add_extremes(const TimeFunction& function, std::span<const double> times,
                  std::vector<double>& found) {
  std::vector<std::pair<double, double>> records;
  for (const double time : times) {
    ScalarJet jet = function(time);
    jet.derivatives.push_back(jet.value);
    records.resize(4 * jet.derivatives.size(), {0, times[0]});
    auto record = records.begin();
    for (const Complex z : jet.derivatives) {
      for (const double part : {z.real(), -z.real(), z.imag(), -z.imag()}) {
        if (part > record->first) *record = {part, time};
        ++record;
      }
    }
  }
  for (const auto& [size, time] : records) {
    if (size > 0) found.push_back(time);
  }
}

std::vector<double> in_order(std::vector<double> times) {
  std::ranges::sort(times);
  times.erase(std::unique(times.begin(), times.end()), times.end());
  return times;
}

/// 0 unless the frequencies are whole multiples of one, to rounding.
double common_period(std::span<const double> frequencies) {
  constexpr int kLargestDenominator = 1000;
  const auto is_whole = [](double x) {
    return std::abs(x - std::round(x)) <= 4 * kTimeRounding * x;
  };
  double base = frequencies[0];
  for (const double frequency : frequencies) {
    const auto [low, high] = std::minmax(base, frequency);
    int parts = 1;
    while (!is_whole(high / low * parts)) {
      if (++parts > kLargestDenominator) return 0;
    }
    base = low / parts;
  }
  return 2 * std::numbers::pi / base;
}

}  // namespace

CalmWalk::CalmWalk(std::span<const TimeFunction> functions, double duration, Watch watch)
    : functions_(functions),
      duration_(duration),
      watch_(watch),
      length_(duration / std::numbers::phi) {}

CalmWalk::Stretch CalmWalk::next(double from, double limit, double least) {
  constexpr int kWaitAfterFailure = 4;
  const double shortest =
      from == 0 ? least * duration_ : std::max(64 * kTimeRounding * from, blind_ / 32);
  if (--wait_ < 0) length_ = std::min(2 * length_, 2 * duration_);
  length_ = std::max(length_, shortest);
  while (true) {
    const double end = from + 1.01 * length_ >= limit ? limit : from + length_;
    const auto is_calm = [&](const TimeFunction& f) {
      return f->is_calm(from, end, duration_, watch_);
    };
    const bool is_found = std::ranges::all_of(functions_, is_calm);
    if (is_found || end - from <= 2 * shortest) {
      blind_ = is_found || from == 0 ? 0 : blind_ + end - from;
      return {end, is_found};
    }
    length_ = std::min(length_, (end - from) * (end == limit ? std::numbers::phi : 1)) / 2;
    wait_ = kWaitAfterFailure;
  }
}

std::vector<double> sample_times(double duration, int count) {
  std::vector<double> times;
  for (int k = 1; k <= count; ++k) times.push_back(duration * std::fmod(k * std::numbers::phi, 1));
  return times;
}

std::vector<double> landmarks(const TimeFunction& function, double duration, Follow follow) {
  std::vector<double> times;
  walk_envelope(function, duration, follow,
                [&](double from, CalmWalk::Stretch stretch, bool /*is_cut*/) {
                  if (stretch.is_calm)
                    times.push_back(std::lerp(from, stretch.end, std::numbers::phi - 1));
                });
  return times;
}

std::vector<double> feature_cuts(std::span<const TimeFunction> functions, double duration) {
  std::vector<double> cuts{0, duration};
  for (const TimeFunction& function : functions) {
    walk_envelope(function, duration, Follow::kAllPulses,
                  [&](double, CalmWalk::Stretch stretch, bool) { cuts.push_back(stretch.end); });
  }
  return in_order(std::move(cuts));
}

std::vector<std::pair<double, double>> rough_rule(std::span<const TimeFunction> functions,
                                                  double duration) {
  std::vector<double> times = sample_times(duration, 31);
  for (const TimeFunction& function : functions) {
    std::ranges::copy(landmarks(function, duration, Follow::kFirstPulses),
                      std::back_inserter(times));
  }
  times.insert(times.end(), {0, duration});
  times = in_order(std::move(times));
  std::vector<std::pair<double, double>> rule;
  for (std::size_t k = 1; k + 1 < times.size(); ++k) {
    rule.emplace_back(times[k], std::min(times[k] - times[k - 1], times[k + 1] - times[k]));
  }
  return rule;
}

std::vector<double> telling_times(std::span<const TimeFunction> functions, double duration,
                                  int count) {
  std::vector<double> times = sample_times(duration, count);
  std::vector<double> marks;
  for (const TimeFunction& function : functions) {
    if (!function) continue;
    const std::vector<double> own = landmarks(function, duration, Follow::kAllPulses);
    add_extremes(function, own, times);
    marks.insert(marks.end(), own.begin(), own.end());
  }
  const std::size_t stride = 1 + marks.size() / std::size_t(count);
  for (std::size_t k = 0; k < marks.size(); k += stride) times.push_back(marks[k]);
  return times;
}

double narrowest_feature(std::span<const TimeFunction> functions, double duration) {
  double least = HUGE_VAL;
  for (const TimeFunction& function : functions) {
    walk_envelope(function, duration, Follow::kAllPulses,
                  [&](double from, CalmWalk::Stretch stretch, bool is_cut) {
                    if (!is_cut) least = std::min(least, stretch.end - from);
                  });
  }
  return least;
}

double calm_stretch_count(std::span<const TimeFunction> functions, double duration, Watch watch) {
  constexpr std::size_t kProbes = 64;
  // Between neighbouring landmarks a carrier keeps its pace, so one look at each span will do.
  std::vector<double> cuts = sample_times(duration, 8);
  cuts.insert(cuts.end(), {0, duration});
  std::size_t marks = 0;
  for (const TimeFunction& function : functions) {
    const std::vector<double> own = landmarks(function, duration, Follow::kFirstPulses);
    for (std::size_t k = 0; k < own.size(); k += 1 + own.size() / kProbes) cuts.push_back(own[k]);
    marks += own.size();
  }
  std::ranges::sort(cuts);
  auto count = static_cast<double>(std::max<std::size_t>(marks, 1));
  for (std::size_t k = 1; k < cuts.size(); ++k) {
    const double from = std::lerp(cuts[k - 1], cuts[k], std::numbers::phi - 1);
    if (!(from < cuts[k])) continue;
    const auto [end, is_calm] = CalmWalk(functions, duration, watch).next(from, cuts[k]);
    if (is_calm && end < cuts[k]) count += (cuts[k] - cuts[k - 1]) / (end - from);
  }
  return count;
}

Periods periods_of(std::span<const TimeFunction> functions) {
  // A wave that is so much slower than the fastest belongs to the envelope.
  constexpr double kCarrierRange = 16;
  // Tones whose common period is longer than so many of their own are not one carrier.
  constexpr double kMostHarmonics = 64;
  Waves all = TimeFunction({}, {functions.begin(), functions.end()})->waves();
  if (all.frequencies.empty()) return {};
  Periods periods{all.is_periodic ? common_period(all.frequencies) : 0};
  const double fastest = std::ranges::max(all.frequencies);
  periods.envelope = {fastest / kCarrierRange};
  std::erase_if(all.frequencies, [&](double w) { return w < periods.envelope.ignores_from; });
  const double carrier = common_period(all.frequencies);
  if (carrier * fastest <= 2 * std::numbers::pi * kMostHarmonics) periods.carrier = carrier;
  return periods;
}

}  // namespace qestim::detail
