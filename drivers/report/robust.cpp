// How a figure changes across the members of a robust design.

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "drivers/report/parts.hpp"

namespace qestim::detail::report {
namespace {

constexpr std::size_t kMostRobustCurves = 8;
constexpr std::size_t kMostRobustPlots = 12;

/// A curve along one named value for each combination of the others, or dots where those are many.
std::vector<Series> curves_along(const StoredTable& table, std::size_t names, std::size_t along,
                                 std::size_t figure) {
  std::map<Numbers, std::map<double, double>> curves;
  for (std::size_t row = 0; row < table.columns[figure].size(); ++row) {
    Numbers others;
    for (std::size_t k = 0; k < names; ++k)
      others.push_back(k == along ? 0 : table.columns[k][row]);
    curves[others][table.columns[along][row]] = table.columns[figure][row];
  }
  if (curves.size() > kMostRobustCurves) {
    return {{"members", table.columns[figure], table.columns[along], 0, 1, Series::Style::kDots}};
  }
  std::vector<Series> all;
  for (const auto& [others, points] : curves) {
    Series& series = all.emplace_back(Series{"", {}, {}, 0, 1, Series::Style::kMarked});
    for (std::size_t k = 0; k < names; ++k) {
      if (k == along) continue;
      series.name +=
          fmt::format("{}{} = {:.4g}", series.name.empty() ? "" : ", ", table.header[k], others[k]);
    }
    if (series.name.empty()) series.name = table.header[figure];
    for (const auto& [x, y] : points) {
      series.x.push_back(x);
      series.y.push_back(y);
    }
  }
  return all;
}

}  // namespace

Html robust_plots(const TaskRecord& task) {
  if (!task.found("robust").is_object()) return {};
  const StoredTable table = task.table("robust.csv");
  const std::size_t names = task.asked("robust").size();
  const bool is_mean = field(task.found("robust"), "over") == "mean";
  if (table.header.size() != table.columns.size()) return {};
  Html plots;
  std::size_t count = 0;
  for (std::size_t figure = names + (is_mean ? 1 : 0); figure < table.columns.size(); ++figure) {
    const std::string& name = table.header[figure];
    for (std::size_t along = 0; along < names && count++ < kMostRobustPlots; ++along) {
      Plot plot{fmt::format("Robustness: {} against {}", name, table.header[along]),
                {task.with_its_unit(table.header[along])},
                {name == "objective" ? label_of(task, name) : name, Scale::kAuto},
                curves_along(table, names, along, figure)};
      if (const Json& whole = task.found(name); whole.is_number()) {
        plot.series.front().rules = {{whole.get<double>(), is_mean ? "mean" : "worst"}};
      }
      plots += figure_of(std::move(plot));
    }
  }
  return plots;
}

}  // namespace qestim::detail::report
