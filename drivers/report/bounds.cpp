// Plots of bounds: against time, and side by side.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "drivers/formats/text.hpp"
#include "drivers/report/parts.hpp"

namespace qestim::detail::report {
namespace {

/// Such as "qfim" of "qfim.re[x][y]".
std::string quantity_of_column(const std::string& name) {
  return name.substr(0, name.find_first_of(".["));
}

/// Such as "x" of "qfim[x][x]"; empty for a plain number, and nothing off the real diagonal.
std::optional<std::string> diagonal_of_column(const std::string& name) {
  const std::size_t open = name.find('[');
  if (open == std::string::npos) return "";
  if (name.substr(0, open).ends_with("sensitivity"))
    return name.substr(open + 1, name.size() - open - 2);
  const std::string pair = name.substr(open);
  const std::string half = pair.substr(0, pair.size() / 2);
  if (pair != half + half || name.substr(0, open).ends_with(".im")) return std::nullopt;
  return half.substr(1, half.size() - 2);
}

/// The plot that a column belongs in: unlike things, and unlike units, do not share an axis.
Plot trace_frame(const TaskRecord& task, const std::string& quantity, const std::string& unknown) {
  const Axis time{task.with_its_unit("time")};
  if (quantity.ends_with("sensitivity")) {
    const std::string name = unknown.empty() ? task.unknown(0, 1) : unknown;
    const std::string unit = sensitivity_unit(task.unit_of(name), task.unit_of("time"), true);
    return {fmt::format("Sensitivity of {} against time", name),
            time,
            {unit.empty() ? "sensitivity" : unit, Scale::kAuto}};
  }
  if (quantity.starts_with("squeezing"))
    return {"Squeezing against time", time, {"ξ²", Scale::kAuto}};
  if (quantity.find("fim") == std::string::npos && !quantity.ends_with("limit")) {
    return {"Bounds against time", time, {"bound on Tr W cov", Scale::kAuto}};
  }
  if (unknown.empty()) return {"Information against time", time, {"Fisher information"}};
  Plot plot{fmt::format("Information on {} against time", unknown), time, {"Fisher information"}};
  plot.caption = "A diagonal entry of the Fisher matrix, which takes the other unknowns as known.";
  return plot;
}

}  // namespace

Html trace_plots(const TaskRecord& task) {
  StoredTable trace = task.table("trace.csv");
  std::vector<Plot> plots;
  for (std::size_t k = 1; k < trace.columns.size(); ++k) {
    const std::string quantity = quantity_of_column(trace.header[k]);
    const std::optional<std::string> unknown = diagonal_of_column(trace.header[k]);
    if (!unknown) continue;
    Plot frame = trace_frame(task, quantity, *unknown);
    auto plot = std::ranges::find(plots, frame.title, &Plot::title);
    if (plot == plots.end()) plot = plots.insert(plot, std::move(frame));
    Series& series = plot->series.emplace_back(
        Series{label_of(task, quantity), std::move(trace.columns[k]), trace.columns[0]});
    if (quantity.ends_with("limit")) series.style = Series::Style::kDashed;
    if (text_in(field(task.asked("target"), "quantity")) != quantity) continue;
    series.rules = {{task.evaluate(field(task.asked("target"), "value")), "target"}};
    plot->x_rules = {{number_in(task.found("target_time")), "reached"}};
  }
  Html figures;
  for (Plot& plot : plots) figures += figure_of(std::move(plot));
  return figures;
}

Html bound_plots(const TaskRecord& task) {
  const auto bounds = error_bounds_in(task);
  const std::size_t unknowns = task.wanted().size();
  Html figures;
  for (std::size_t a = 0; a < unknowns && bounds.size() > 1; ++a) {
    Plot plot{"Bounds on the error of " + task.unknown(a, unknowns),
              {"bound"},
              {"root mean square error"},
              {{"", {}, {}, 0, 1, Series::Style::kBars}},
              "Each holds under conditions of its own; the table below spells out their names."};
    for (const auto& [key, deviations] : bounds) {
      plot.x.names.push_back(key);
      plot.series[0].y.push_back(a < deviations.size() ? deviations[a] : kNoValue);
    }
    figures += figure_of(std::move(plot));
  }
  return figures;
}

}  // namespace qestim::detail::report
