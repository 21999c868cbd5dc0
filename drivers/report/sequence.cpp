// A sequence of pulses, and what it lets through.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "drivers/report/parts.hpp"

namespace qestim::detail::report {
namespace {

constexpr std::size_t kMostDrawnItems = 400;
constexpr std::size_t kMostFilterPlots = 6;

/// A stroke for each gate or channel, as high as its number.
Series strokes(std::string name, const Numbers& times, const Numbers& numbers, double end) {
  Series series{std::move(name), {0}, {0}};
  for (std::size_t k = 0; k < times.size(); ++k) {
    if (numbers[k] == 0) continue;
    series.x.insert(series.x.end(), 3, times[k]);
    series.y.insert(series.y.end(), {0, numbers[k], 0});
  }
  series.x.push_back(end);
  series.y.push_back(0);
  return series;
}

Html timing_plot(const TaskRecord& task) {
  StoredTable table = task.table("sequence.csv");
  if (table.columns.size() != 5 || table.columns[0].empty()) return {};
  for (Numbers& column : table.columns) column.resize(std::min(column.size(), kMostDrawnItems));
  const Numbers& times = table.columns[0];
  const double end = times.back() + table.columns[1].back();
  if (!(end > 0)) return {};
  Series drives{"drive", {}, {}};
  for (std::size_t k = 0; k < times.size(); ++k) {
    if (table.columns[1][k] == 0) continue;
    drives.x.insert(drives.x.end(), {times[k], k + 1 < times.size() ? times[k + 1] : end});
    drives.y.insert(drives.y.end(), 2, table.columns[2][k]);
  }
  Plot plot{"Sequence", {task.with_its_unit("time")}, {"number", Scale::kWhole}};
  plot.series = {strokes("gate", times, table.columns[3], end), std::move(drives),
                 strokes("channel", times, table.columns[4], end)};
  std::erase_if(plot.series, [](const Series& one) { return std::ranges::max(one.y) == 0; });
  if (plot.series.empty()) return {};
  plot.caption =
      "The height tells different gates, channels and drives apart: they are numbered as they "
      "first occur.";
  const double items = number_in(field(task.found("sequence"), "items"));
  if (items > double(times.size())) {
    plot.caption += fmt::format(" These are the first {} of {:.0f} items.", times.size(), items);
  }
  plot.wide = true;
  return figure_of(std::move(plot));
}

/// As a share of its peak, down to what a logarithmic axis can show beside the others.
Series against_peak(std::string name, Numbers values, const Numbers& w, Series::Style style) {
  constexpr double kLeastShown = 1e-6;
  const double peak = std::ranges::max(values);
  for (double& value : values) value = std::max(value / peak, kLeastShown);
  return {fmt::format("{} (peak {})", name, shown(peak, 3)), std::move(values), w, 0, 1, style};
}

Html filter_plots(const TaskRecord& task) {
  const StoredTable table = task.table("filter.csv");
  if (table.header.size() != table.columns.size() || table.columns.empty()) return {};
  const auto fields = static_cast<std::size_t>(std::ranges::count_if(
      table.header, [](const std::string& name) { return name.starts_with("filter_"); }));
  if (1 + 2 * fields > table.columns.size() || table.columns[0].empty()) return {};
  const std::string unit = task.unit_of("time");
  Html plots;
  for (std::size_t k = 0; k < std::min(fields, kMostFilterPlots); ++k) {
    Plot plot{fields == 1 ? "Filter function" : fmt::format("Filter function of noise {}", k),
              {"angular frequency" + (unit.empty() ? "" : fmt::format(" (rad/{})", unit))},
              {"share of the peak", Scale::kLog}};
    const auto add = [&](const std::string& name, std::size_t column, Series::Style style) {
      if (!(std::ranges::max(table.columns[column]) > 0)) return;
      plot.series.push_back(against_peak(name, table.columns[column], table.columns[0], style));
    };
    add("filter", 1 + k, Series::Style::kLine);
    add("noise spectrum", 1 + fields + k, Series::Style::kLine);
    for (const std::size_t unknown : task.wanted()) {
      if (1 + 2 * fields + unknown >= table.columns.size()) continue;
      add("signal of " + task.unknown(unknown, task.unknown_count()), 1 + 2 * fields + unknown,
          Series::Style::kDashed);
    }
    plot.caption =
        "Coherence is lost where the filter overlaps the noise. A signal along the noise's "
        "operator is picked up where the filter overlaps it.";
    plot.wide = true;
    if (!plot.series.empty()) plots += figure_of(std::move(plot));
  }
  return plots;
}

}  // namespace

Html sequence_plots(const TaskRecord& task) {
  Html plots;
  if (task.found("sequence").is_object()) plots += timing_plot(task);
  if (task.found("noise").is_object()) plots += filter_plots(task);
  return plots;
}

}  // namespace qestim::detail::report
