#include "drivers/report/plot.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <iterator>

#include "drivers/formats/text.hpp"

namespace qestim::detail::report {
namespace {

/// Up to here a series is stored whole, so that zooming in shows every point.
constexpr std::size_t kMostPoints = 20'000;
constexpr std::size_t kThinnedStretches = 4'000;
constexpr std::size_t kMostCellsAcross = 256;

/// A JSON string that cannot end the script element that holds it.
std::string script_string(std::string_view text) {
  std::string json = "\"";
  for (const char letter : printable(text)) {
    if (std::string_view("\"\\<>&").find(letter) == std::string_view::npos) {
      json += letter;
    } else {
      json += fmt::format("\\u{:04x}", int{letter});
    }
  }
  return json + '"';
}

template <class Items, class Write>
std::string script_list(const Items& items, const Write& write) {
  std::string json;
  for (const auto& item : items) json += (json.empty() ? "" : ",") + write(item);
  return '[' + json + ']';
}

/// With enough digits to tell `resolution` steps apart within their range; null where not finite.
std::string script_numbers(const std::vector<double>& values, double resolution) {
  double least = HUGE_VAL;
  double most = -HUGE_VAL;
  for (const double value : values) {
    if (!std::isfinite(value)) continue;
    least = std::min(least, value);
    most = std::max(most, value);
  }
  const double size = most > least ? std::max(-least, most) / (most - least) : 1;
  const int digits = int(std::clamp(std::ceil(std::log10(resolution * size)) + 1, 3.0, 17.0));
  std::string json = "[";
  for (const double value : values) {
    if (json.size() > 1) json += ',';
    if (std::isfinite(value)) {
      fmt::format_to(std::back_inserter(json), "{:.{}g}", value, digits);
    } else {
      json += "null";
    }
  }
  return json + ']';
}

/// Keeps the ends, and the least, the greatest and the first gap of each stretch.
void thin(Series& series) {
  const std::vector<double>& y = series.y;
  std::vector<std::size_t> kept{0, y.size() - 1};
  for (std::size_t stretch = 0; stretch < kThinnedStretches; ++stretch) {
    const std::size_t begin = y.size() * stretch / kThinnedStretches;
    std::array<std::size_t, 3> picks{begin, begin, begin};
    auto& [least, most, gap] = picks;
    for (std::size_t k = begin; k < y.size() * (stretch + 1) / kThinnedStretches; ++k) {
      if (!std::isfinite(y[k])) {
        if (std::isfinite(y[gap])) gap = k;
        continue;
      }
      if (!std::isfinite(y[least]) || y[k] < y[least]) least = k;
      if (!std::isfinite(y[most]) || y[k] > y[most]) most = k;
    }
    kept.insert(kept.end(), {least, most});
    if (!std::isfinite(y[gap])) kept.push_back(gap);
  }
  std::ranges::sort(kept);
  kept.erase(std::unique(kept.begin(), kept.end()), kept.end());
  std::vector<double> xs;
  std::vector<double> ys;
  for (const std::size_t k : kept) {
    xs.push_back(series.x.empty() ? series.first + double(k) * series.step : series.x[k]);
    ys.push_back(y[k]);
  }
  series.x = std::move(xs);
  series.y = std::move(ys);
}

/// Keeps the value of the largest size in each block of cells. Returns whether any went.
bool pool(HeatMap& heat) {
  const std::array<std::size_t, 2> cells{heat.values.size() / heat.rows, heat.rows};
  const std::array blocks{std::min(cells[0], kMostCellsAcross),
                          std::min(cells[1], kMostCellsAcross)};
  if (blocks == cells) return false;
  std::vector<double> pooled(blocks[0] * blocks[1], std::nan(""));
  for (std::size_t i = 0; i < cells[0]; ++i) {
    for (std::size_t j = 0; j < cells[1]; ++j) {
      const auto block = [&](std::size_t cell, int axis) {
        return (2 * cell + 1) * blocks[axis] / (2 * cells[axis]);
      };
      double& kept = pooled[block(i, 0) * blocks[1] + block(j, 1)];
      const double value = heat.values[i * cells[1] + j];
      if (std::isnan(kept) || std::abs(value) > std::abs(kept)) kept = value;
    }
  }
  for (const int axis : {0, 1}) {
    const double step = heat.step[axis] * double(cells[axis]) / double(blocks[axis]);
    heat.first[axis] += (step - heat.step[axis]) / 2;
    heat.step[axis] = step;
  }
  heat.values = std::move(pooled);
  heat.rows = blocks[1];
  return true;
}

std::string script_axis(const Axis& axis) {
  constexpr std::array kScales{"linear", "log", "auto", "whole"};
  return fmt::format(R"({{"label":{},"scale":"{}","names":{}}})", script_string(axis.label),
                     kScales[int(axis.scale)], script_list(axis.names, script_string));
}

std::string script_rules(std::vector<Rule> rules) {
  std::erase_if(rules, [](const Rule& rule) { return !std::isfinite(rule.value); });
  return script_list(rules, [](const Rule& rule) {
    return fmt::format(R"({{"value":{},"label":{}}})", rule.value, script_string(rule.label));
  });
}

std::string script_series(const Series& series) {
  constexpr std::array kStyles{"line", "dashed", "marked", "steps", "dots", "bars", "area"};
  return fmt::format(R"({{"name":{},"style":"{}","first":{},"step":{},"rules":{},"x":{},"y":{}}})",
                     script_string(series.name), kStyles[int(series.style)], series.first,
                     series.step, script_rules(series.rules), script_numbers(series.x, 1e7),
                     script_numbers(series.y, 1e5));
}

std::string script_heat(const HeatMap& heat) {
  constexpr std::array kColours{"density", "range", "signed", "phase"};
  return fmt::format(
      R"({{"label":{},"colours":"{}","rows":{},"first":[{},{}],"step":[{},{}],"values":{}}})",
      script_string(heat.label), kColours[int(heat.colours)], heat.rows, heat.first[0],
      heat.first[1], heat.step[0], heat.step[1], script_numbers(heat.values, 1e3));
}

std::string note_on_gaps(const Plot& plot) {
  std::size_t infinite = 0;
  std::size_t missing = 0;
  const auto count = [&](const std::vector<double>& values) {
    infinite += std::ranges::count_if(values, [](double value) { return std::isinf(value); });
    missing += std::ranges::count_if(values, [](double value) { return std::isnan(value); });
  };
  for (const Series& series : plot.series) count(series.y);
  if (plot.heat) count(plot.heat->values);
  std::string note;
  if (infinite > 0) note += fmt::format(" Not drawn: {}.", counted(infinite, "infinite value"));
  if (missing > 0 && !plot.expects_gaps) {
    note += fmt::format(" There is no value at {}.", counted(missing, "point"));
  }
  return note;
}

}  // namespace

Html figure_of(Plot plot) {
  std::erase_if(plot.series, [](const Series& series) { return series.y.empty(); });
  if (plot.heat ? plot.heat->values.empty() || plot.heat->rows == 0 : plot.series.empty())
    return {};
  plot.caption += note_on_gaps(plot);
  std::size_t longest = 0;
  for (Series& series : plot.series) {
    longest = std::max(longest, series.y.size());
    if (series.y.size() > kMostPoints) thin(series);
  }
  if (longest > kMostPoints) {
    plot.caption +=
        fmt::format(" Of {} points, the least and greatest in each of {} stretches are kept.",
                    longest, kThinnedStretches);
  }
  if (plot.heat && pool(*plot.heat))
    plot.caption += " Each cell shows the largest value within it.";
  const std::string json = fmt::format(
      R"({{"title":{},"x":{},"y":{},"lanes":{},"rulesSetRange":{},"xRules":{},"heat":{},"series":{}}})",
      script_string(plot.title), script_axis(plot.x), script_axis(plot.y), plot.lanes,
      plot.rules_set_range, script_rules(plot.x_rules),
      plot.heat ? script_heat(*plot.heat) : "null", script_list(plot.series, script_series));
  return tag(plot.wide ? "figure class=wide" : "figure",
             tag("h4", plot.title) + tag("script type=application/json", Html::trusted(json)) +
                 tag("figcaption", plot.caption)) +
         "\n";
}

}  // namespace qestim::detail::report
