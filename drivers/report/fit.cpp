// Plots of data beside the model that was fitted to them.

#include <algorithm>
#include <numeric>

#include "core/numerics/error.hpp"
#include "drivers/report/parts.hpp"

namespace qestim::detail::report {

Html fit_plots(const TaskRecord& task) {
  // The settings come first; then the data, their error, the prediction and the residual.
  constexpr std::size_t kFigures = 4;
  const StoredTable table = task.table("fit.csv");
  if (table.columns.empty() || table.columns[0].size() < 2) return {};
  if (table.columns.size() < kFigures || table.header.size() != table.columns.size())
    throw RunError("fit.csv lacks its columns");
  const std::size_t settings = table.columns.size() - kFigures;
  std::vector<std::size_t> changing;
  for (std::size_t k = 0; k < settings; ++k) {
    if (std::ranges::min(table.columns[k]) < std::ranges::max(table.columns[k]))
      changing.push_back(k);
  }
  Axis axis{"row of fit.csv", Scale::kWhole};
  Numbers places(table.columns[0].size());
  std::iota(places.begin(), places.end(), 1);
  if (changing.size() == 1) {
    axis = {task.setting_label(table.header[changing[0]])};
    places = table.columns[changing[0]];
  }
  std::vector<std::size_t> order(places.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t row) { return places[row]; });
  const auto sorted = [&](const Numbers& column) {
    Numbers numbers(order.size());
    std::ranges::transform(order, numbers.begin(), [&](std::size_t row) { return column[row]; });
    return numbers;
  };
  const auto series = [&](const char* name, std::size_t figure, Series::Style style) {
    return Series{name, sorted(table.columns[settings + figure]), sorted(places), 0, 1, style};
  };
  Plot fit{"Data and fit",
           axis,
           {"mean outcome"},
           {series("data", 0, Series::Style::kDots), series("fit", 2, Series::Style::kLine)},
           "The fit is the model at the peak of the posterior, at the settings of the data."};
  Plot residuals{"Residuals",
                 axis,
                 {"standard deviations"},
                 {series("", 3, Series::Style::kDots)},
                 "About 95% lie between the dashes if the model is right."};
  residuals.series[0].rules = {{-2, ""}, {2, ""}};
  return figure_of(std::move(fit)) + figure_of(std::move(residuals));
}

}  // namespace qestim::detail::report
