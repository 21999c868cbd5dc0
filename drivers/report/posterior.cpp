// Plots of a posterior, and of the rounds that led to it.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include <functional>
#include "core/numerics/error.hpp"
#include "drivers/report/parts.hpp"

namespace qestim::detail::report {
namespace {

constexpr std::size_t kMostPairsMapped = 6;
/// Tails below this share of the peak are cut off, so that a narrow posterior fills its plot.
constexpr double kFaintDensity = 1e-4;
constexpr const char* kCutNote = " Beyond the plot, the density stays below 10⁻⁴ of its peak.";

/// The points from `first` up to, but without, `last`.
struct Span {
  std::size_t first;
  std::size_t last;

  [[nodiscard]] std::size_t size() const { return last - first; }
};

Span span_that_matters(const Numbers& heights) {
  const double floor = kFaintDensity * std::ranges::max(heights);
  Span span{0, heights.size()};
  while (span.size() > 1 && heights[span.first] < floor) ++span.first;
  while (span.size() > 1 && heights[span.last - 1] < floor) --span.last;
  const std::size_t margin = 2 + span.size() / 10;
  return {span.first - std::min(margin, span.first), std::min(heights.size(), span.last + margin)};
}

/// Integrates over every axis but those `kept`, of which the last runs fastest in the result.
Numbers marginal_of(const Numbers& density, const std::vector<StoredAxis>& axes,
                    const std::vector<std::size_t>& kept) {
  if (kept.size() == axes.size()) return density;
  std::vector<std::size_t> strides(axes.size());
  std::size_t size = 1;
  for (auto axis = kept.rbegin(); axis != kept.rend(); ++axis) {
    strides[*axis] = size;
    size *= axes[*axis].weights.size();
  }
  Numbers marginal(size);
  std::vector<std::size_t> place(axes.size());
  for (double value : density) {
    std::size_t target = 0;
    for (std::size_t a = 0; a < axes.size(); ++a) {
      target += strides[a] * place[a];
      if (strides[a] == 0) value *= axes[a].weights[place[a]];
    }
    marginal[target] += value;
    for (std::size_t a = axes.size(); a-- > 0 && ++place[a] == axes[a].weights.size();)
      place[a] = 0;
  }
  return marginal;
}

double true_value(const TaskRecord& task, std::size_t which) {
  const Json& simulated = task.asked("simulate");
  if (simulated.size() == 1) return task.evaluate(simulated.front());
  return task.evaluate(field(simulated, task.unknown(which, task.unknown_count())));
}

Html marginal_plot(const TaskRecord& task, const Numbers& marginal,
                   const std::vector<StoredAxis>& axes, std::size_t which) {
  const StoredAxis& axis = axes[which];
  const Span span = span_that_matters(marginal);
  Plot plot{
      "Posterior of " + task.unknown(which, axes.size()), {axis.label}, {"probability density"}};
  plot.series = {{"",
                  Numbers(marginal.data() + span.first, marginal.data() + span.last),
                  {},
                  axis.from + double(span.first) * axis.step,
                  axis.step,
                  Series::Style::kArea}};
  const Numbers interval = numbers_in(element(task.found("credible_intervals"), which));
  if (interval.size() == 2 && axis.has_values) {
    plot.x_rules = {{interval[0], ""}, {interval[1], ""}};
    plot.caption = fmt::format("Grey dashes enclose {}% of the probability.",
                               shown(100 * number_in(task.found("credibility"))));
  }
  if (axis.has_values) plot.x_rules.push_back({true_value(task, which), "true value"});
  if (span.size() < marginal.size()) plot.caption += kCutNote;
  return figure_of(std::move(plot));
}

Html joint_plot(const TaskRecord& task, const Numbers& joint, const std::vector<StoredAxis>& axes,
                std::size_t across, std::size_t up) {
  const StoredAxis& x = axes[across];
  const StoredAxis& y = axes[up];
  const std::size_t rows = y.weights.size();
  Numbers x_peaks(x.weights.size());
  Numbers y_peaks(rows);
  for (std::size_t k = 0; k < joint.size(); ++k) {
    x_peaks[k / rows] = std::max(x_peaks[k / rows], joint[k]);
    y_peaks[k % rows] = std::max(y_peaks[k % rows], joint[k]);
  }
  const Span wide = span_that_matters(x_peaks);
  const Span high = span_that_matters(y_peaks);
  Plot plot{"Joint posterior", {x.label}, {y.label}};
  plot.heat = {"probability density",
               {},
               high.size(),
               {x.from + double(wide.first) * x.step, y.from + double(high.first) * y.step},
               {x.step, y.step}};
  for (std::size_t i = wide.first; i < wide.last; ++i) {
    const double* const column = &joint[i * rows];
    plot.heat->values.insert(plot.heat->values.end(), column + high.first, column + high.last);
  }
  if (x.has_values && y.has_values && !task.asked("simulate").is_null()) {
    plot.series = {{"true value",
                    {true_value(task, up)},
                    {true_value(task, across)},
                    0,
                    1,
                    Series::Style::kDots}};
  }
  if (plot.heat->values.size() < joint.size()) plot.caption = kCutNote;
  return figure_of(std::move(plot));
}

std::vector<StoredAxis> posterior_axes(const TaskRecord& task, std::size_t points) {
  if (task.kind() == "mzi" && task.job("prior", "grid").is_null()) {
    return {{"phase (rad)", -std::numbers::pi, 2 * std::numbers::pi / double(points), true,
             Numbers(points)}};
  }
  std::vector<StoredAxis> axes = task.grid();
  double expected = 1;
  for (const StoredAxis& axis : axes) expected *= double(axis.weights.size());
  if (expected != double(points)) throw RunError("pout.csv does not fit the job's grid");
  return axes;
}

/// `marginal` gives the density on one axis, or on two.
Html marginal_plots(const TaskRecord& task, const std::vector<StoredAxis>& axes,
                    const std::function<Numbers(const std::vector<std::size_t>&)>& marginal) {
  Html plots;
  std::size_t pairs = 0;
  for (std::size_t up = 1; up < axes.size(); ++up) {
    for (std::size_t across = 0; across < up && pairs < kMostPairsMapped; ++across, ++pairs) {
      plots += joint_plot(task, marginal({across, up}), axes, across, up);
    }
  }
  for (std::size_t a = 0; a < axes.size(); ++a)
    plots += marginal_plot(task, marginal({a}), axes, a);
  return plots;
}

/// Bins over all but the faintest tails.
StoredAxis bins_for(std::string label, const Numbers& values, const Numbers& masses) {
  constexpr double kTail = 2e-4;
  std::vector<std::pair<double, double>> sorted(values.size());
  for (std::size_t k = 0; k < values.size(); ++k) sorted[k] = {values[k], masses[k]};
  if (!std::ranges::all_of(
          sorted, [](const auto& item) { return std::isfinite(item.first + item.second); }))
    throw RunError("particles.csv is damaged");
  std::ranges::sort(sorted);
  std::size_t first = 0;
  std::size_t last = sorted.size() - 1;
  for (double mass = 0; first < last && (mass += sorted[first].second) < kTail;) ++first;
  for (double mass = 0; first < last && (mass += sorted[last].second) < kTail;) --last;
  const auto count = std::size_t(std::clamp(std::sqrt(double(values.size())) / 3, 10.0, 100.0));
  const double step = (sorted[last].first - sorted[first].first) / double(count);
  if (!(step > 0)) throw RunError("the particles all lie at one point");
  return {std::move(label), sorted[first].first + step / 2, step, true, Numbers(count, step)};
}

/// `columns` has the unknowns, and then the masses.
Html particle_plots(const TaskRecord& task, const std::vector<Numbers>& columns) {
  const Numbers& masses = columns.back();
  std::vector<StoredAxis> axes;
  for (std::size_t a = 0; a + 1 < columns.size(); ++a)
    axes.push_back(
        bins_for(task.with_its_unit(task.unknown(a, columns.size() - 1)), columns[a], masses));
  const auto histogram = [&](const std::vector<std::size_t>& kept) {
    const std::size_t count = axes[0].weights.size();
    Numbers bins(kept.size() == 1 ? count : count * count);
    for (std::size_t k = 0; k < masses.size(); ++k) {
      std::size_t bin = 0;
      double height = masses[k];
      for (const std::size_t a : kept) {
        const double place = std::round((columns[a][k] - axes[a].from) / axes[a].step);
        const bool is_within = place >= 0 && place < double(count);
        bin = bin * count + (is_within ? std::size_t(place) : 0);
        height = is_within ? height / axes[a].step : 0;
      }
      bins[bin] += height;
    }
    return bins;
  };
  return marginal_plots(task, axes, histogram);
}

Html settings_plot(const TaskRecord& task) {
  StoredTable table = task.table("settings.csv");
  Plot plot{"Settings in each round", {"round", Scale::kWhole}, {}};
  plot.lanes = true;
  for (std::size_t k = 0; k < table.columns.size(); ++k) {
    plot.series.push_back({task.setting_label(table.header[k]),
                           std::move(table.columns[k]),
                           {},
                           1,
                           1,
                           Series::Style::kDots});
  }
  return figure_of(std::move(plot));
}

/// A lane for each unknown.
Plot rounds_plot(const TaskRecord& task, const char* file, const char* title, const char* what) {
  StoredTable table = task.table(file);
  Plot plot{title, {"round", Scale::kWhole}, {}};
  plot.lanes = true;
  for (std::size_t a = 0; a < table.columns.size(); ++a) {
    plot.series.push_back(
        {what + task.unknown(a, table.columns.size()), std::move(table.columns[a]), {}, 1});
  }
  return plot;
}

Html estimate_plots(const TaskRecord& task) {
  Plot estimates = rounds_plot(task, "xout.csv", "Estimate after each round", "");
  // Without its history, an inference stores only the last one.
  if (estimates.series.empty() || estimates.series[0].y.size() < 2) return {};
  estimates.x.scale = estimates.series[0].y.size() > 100 ? Scale::kLog : Scale::kWhole;
  for (std::size_t a = 0; a < estimates.series.size(); ++a) {
    estimates.series[a].rules = {{true_value(task, a), "true value"}};
  }
  return figure_of(std::move(estimates));
}

Html outcomes_plot(const TaskRecord& task) {
  constexpr double kMostOutcomes = 1e6;
  Plot plot{"Outcomes", {"outcome", Scale::kWhole}, {"rounds", Scale::kWhole}};
  Numbers& counts = plot.series.emplace_back(Series{"", {}, {}, 0, 1, Series::Style::kBars}).y;
  for (const Numbers& outcomes : task.table("y.csv").columns) {
    for (const double outcome : outcomes) {
      if (!(outcome >= 0 && outcome < kMostOutcomes)) throw RunError("y.csv holds no outcomes");
      counts.resize(std::max(counts.size(), std::size_t(outcome) + 1));
      ++counts[std::size_t(outcome)];
    }
  }
  return figure_of(std::move(plot));
}

Html feedback_plot(const TaskRecord& task) {
  const bool is_policy = task.asked("mode") == "offline";
  return figure_of({is_policy ? "Feedback policy" : "Feedback phase",
                    {"photon", Scale::kWhole},
                    {is_policy ? "step of the phase after it (rad)" : "phase set for it (rad)"},
                    {{"", numbers_in(task.found("phases")), {}, 1, 1, Series::Style::kMarked}}});
}

}  // namespace

Html posterior_plots(const TaskRecord& task) {
  if (const StoredTable particles = task.table("particles.csv"); particles.columns.size() > 1)
    return particle_plots(task, particles.columns);
  const Numbers density = task.last_row("pout.csv");
  if (density.empty()) return {};
  const std::vector<StoredAxis> axes = posterior_axes(task, density.size());
  return marginal_plots(task, axes, [&](const std::vector<std::size_t>& kept) {
    return marginal_of(density, axes, kept);
  });
}

Html history_plots(const TaskRecord& task) {
  if (task.kind() == "mzi") return feedback_plot(task) + outcomes_plot(task);
  if (task.asked("settings").is_object()) {
    // Sums of many shots are too many for bars.
    const bool has_sums = task.evaluate(task.asked("shots")) > 1;
    return estimate_plots(task) + settings_plot(task) + (has_sums ? Html() : outcomes_plot(task));
  }
  return estimate_plots(task) +
         figure_of(rounds_plot(task, "shifts.csv", "Shift in each round", "shift of ")) +
         outcomes_plot(task);
}

}  // namespace qestim::detail::report
