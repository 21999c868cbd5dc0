#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "drivers/formats/text.hpp"
#include "drivers/report/parts.hpp"

namespace qestim::detail::report {
namespace {

constexpr std::size_t kMostCurves = 8;
constexpr std::size_t kMostSweepPlots = 12;
constexpr std::size_t kMostSweepRows = 200;
constexpr std::size_t kMostRowsUnfolded = 12;

/// A swept value or a result, at every point.
struct SweepColumn {
  std::string label;
  Numbers values;
  /// A result's key in result.json.
  std::string key = {};
};

Numbers distinct(Numbers values) {
  std::ranges::sort(values);
  values.erase(std::unique(values.begin(), values.end()), values.end());
  return values;
}

std::vector<SweepColumn> swept_columns(const std::vector<TaskRecord>& points) {
  std::vector<SweepColumn> columns;
  for (const auto& swept : points[0].found("values").items()) {
    SweepColumn& column =
        columns.emplace_back(SweepColumn{points[0].with_its_unit(swept.key()), {}});
    for (const TaskRecord& point : points) {
      column.values.push_back(field(point.found("values"), swept.key()).get<double>());
    }
  }
  return columns;
}

std::vector<SweepColumn> result_columns(const std::vector<TaskRecord>& points) {
  std::vector<SweepColumn> columns;
  std::map<std::string, std::size_t> places;
  const auto set = [&](const std::string& key, const auto& label, std::size_t point, double value) {
    const auto [place, is_new] = places.try_emplace(key, columns.size());
    if (is_new) columns.push_back({label(), Numbers(points.size(), kNoValue), key});
    columns[place->second].values[point] = value;
  };
  for (std::size_t k = 0; k < points.size(); ++k) {
    const TaskRecord& point = points[k];
    // What a search has reached so far would pass for its result.
    if (point.found("unfinished") == true) continue;
    const Precision precision = precision_of(point);
    for (std::size_t a = 0; a < precision.after.size(); ++a) {
      const auto label = [&](const char* kind) {
        const std::string unit = unit_of(point, precision, a);
        return fmt::format(
            "{}{} of {}{}", kind, precision.is_sensitivity ? "sensitivity" : "precision",
            point.unknown(a, precision.after.size()), unit.empty() ? "" : " (" + unit + ")");
      };
      set(
          std::to_string(a), [&] { return label(""); }, k, precision.after[a]);
      if (precision.ideal.empty()) continue;
      set(
          fmt::format("ideal {}", a), [&] { return label("quantum "); }, k, precision.ideal[a]);
    }
    for (const std::string& key : figures_in(point)) {
      set(
          key, [&] { return label_of(point, key); }, k, number_in(point.found(key)));
    }
  }
  return columns;
}

/// Lays the points out along the swept value that has the most, in a group for each combination of
/// the others.
class SweepLayout {
 public:
  explicit SweepLayout(const std::vector<SweepColumn>& swept)
      : across_(*std::ranges::max_element(
            swept, {}, [](const SweepColumn& column) { return distinct(column.values).size(); })) {
    std::map<Numbers, std::vector<std::size_t>> by_values;
    for (const SweepColumn& column : swept) {
      if (&column != &across_ && distinct(column.values).size() > 1) others_.push_back(&column);
    }
    for (std::size_t point = 0; point < across_.values.size(); ++point) {
      Numbers values;
      for (const SweepColumn* other : others_) values.push_back(other->values[point]);
      by_values[values].push_back(point);
    }
    for (auto& [values, group] : by_values) {
      std::ranges::stable_sort(group, {}, [&](std::size_t point) { return across_.values[point]; });
      groups_.push_back(std::move(group));
    }
  }

  [[nodiscard]] Html draw(const SweepColumn& result) const {
    Plot plot{fmt::format("{} against {}", result.label, across_.label),
              {across_.label, Scale::kAuto},
              {result.label, Scale::kAuto}};
    if (groups_.size() > kMostCurves) {
      add_map(result, plot);
    } else {
      add_curves(result, plot);
    }
    return figure_of(std::move(plot));
  }

  [[nodiscard]] bool is_one_curve() const { return groups_.size() == 1; }

  /// Results of one unit in one plot, if `is_one_curve`.
  [[nodiscard]] Html draw_together(const std::vector<const SweepColumn*>& results,
                                   const char* title, const char* unit) const {
    Plot plot{fmt::format("{} against {}", title, across_.label),
              {across_.label, Scale::kAuto},
              {unit, Scale::kAuto}};
    for (const SweepColumn* result : results) {
      add_curves(*result, plot);
      plot.series.back().name = result->key;
    }
    return figure_of(std::move(plot));
  }

 private:
  [[nodiscard]] std::string group_name(const std::vector<std::size_t>& group, bool in_full) const {
    std::string name;
    for (const SweepColumn* other : others_) {
      name += (name.empty() ? "" : ", ") + (in_full ? other->label + " = " : "") +
              shown(other->values[group[0]], in_full ? 7 : 4);
    }
    return name;
  }

  void add_curves(const SweepColumn& result, Plot& plot) const {
    for (const std::vector<std::size_t>& group : groups_) {
      Series& series = plot.series.emplace_back(
          Series{group_name(group, true), {}, {}, 0, 1, Series::Style::kMarked});
      for (const std::size_t point : group) {
        series.x.push_back(across_.values[point]);
        series.y.push_back(result.values[point]);
      }
    }
  }

  void add_map(const SweepColumn& result, Plot& plot) const {
    const Numbers places = distinct(across_.values);
    plot.x.scale = Scale::kWhole;
    plot.y = {"", Scale::kWhole};
    for (const double place : places) plot.x.names.push_back(shown(place, 4));
    for (const SweepColumn* other : others_) {
      plot.y.label += (plot.y.label.empty() ? "" : ", ") + other->label;
    }
    plot.title += ", " + plot.y.label;
    plot.heat = {result.label, Numbers(places.size() * groups_.size(), kNoValue), groups_.size()};
    plot.heat->colours = HeatMap::Colours::kRange;
    for (std::size_t row = 0; row < groups_.size(); ++row) {
      plot.y.names.push_back(group_name(groups_[row], false));
      for (const std::size_t point : groups_[row]) {
        const auto column =
            std::ranges::lower_bound(places, across_.values[point]) - places.begin();
        plot.heat->values[column * groups_.size() + row] = result.values[point];
      }
    }
  }

  const SweepColumn& across_;
  std::vector<const SweepColumn*> others_;
  std::vector<std::vector<std::size_t>> groups_;
};

Html sweep_rows(std::vector<SweepColumn> columns, const std::vector<SweepColumn>& results) {
  columns.insert(columns.end(), results.begin(), results.end());
  const std::size_t count = columns[0].values.size();
  Row header;
  std::vector<Row> rows(std::min(count, kMostSweepRows));
  for (const SweepColumn& column : columns) {
    header.emplace_back(column.label);
    for (std::size_t k = 0; k < rows.size(); ++k) rows[k].emplace_back(shown(column.values[k], 7));
  }
  if (count <= kMostRowsUnfolded) return table_of(header, rows);
  const std::string title = count == rows.size()
                                ? fmt::format("All {} points", count)
                                : fmt::format("The first {} of {} points", rows.size(), count);
  return tag("details", tag("summary", title) + table_of(header, rows));
}

std::string label_of_values(const Json& values) {
  std::string label;
  for (const auto& [name, value] : values.items()) {
    label += fmt::format("{}{} = {}", label.empty() ? "" : ", ", name, shown(number_in(value), 7));
  }
  return label;
}

/// `cells_of` gives what follows the number and the values of a point.
Html point_table(const Json& points, const char* state, Row header,
                 const std::function<Row(const Json&)>& cells_of) {
  if (points.empty()) return {};
  header.insert(header.begin(), {"Point", "Values"});
  std::vector<Row> rows;
  for (const Json& point : points) {
    Row& row = rows.emplace_back(cells_of(point));
    row.insert(row.begin(),
               {text_in(field(point, "point")), label_of_values(field(point, "values"))});
  }
  return tag(rows.size() <= kMostRowsUnfolded ? "details open" : "details",
             tag("summary", counted(rows.size(), "point") + state) + table_of(header, rows));
}

}  // namespace

std::string point_label(const TaskRecord& task) { return label_of_values(task.found("values")); }

Html open_points_of(const RunRecord& run) {
  const auto progress = [](const Json& point) {
    return Row{text_in(field(point, "ranks")),
               fmt::format("{:.0f}%", 100 * number_in(field(point, "fraction"))),
               text_in(field(point, "episode")), shown(number_in(field(point, "best")), 7)};
  };
  const auto cause = [](const Json& point) { return Row{text_in(field(point, "error"))}; };
  return point_table(field(run.record, "under_way"), " under way",
                     {"Ranks", "Done", "Episode", "Best so far"}, progress) +
         point_table(field(run.record, "failed_points"), " failed", {"Cause"}, cause);
}

Html sweep_of(const std::vector<TaskRecord>& points) {
  if (points.empty() || points[0].found("values").empty()) return {};
  const std::vector<SweepColumn> swept = swept_columns(points);
  const std::vector<SweepColumn> results = result_columns(points);
  const SweepLayout layout(swept);
  // Bayesian bounds are there to be compared.
  const auto bounds = error_bounds_in(points[0]);
  std::vector<const SweepColumn*> classical;
  std::vector<const SweepColumn*> quantum;
  Html plots;
  std::size_t drawn = 0;
  for (const SweepColumn& result : results) {
    const std::string& key = result.key;
    if (layout.is_one_curve() &&
        std::ranges::any_of(bounds, [&](const auto& bound) { return bound.first == key; })) {
      const bool is_classical = key.starts_with("bcrb") || key == "vtb" || key == "bayes_cost";
      (is_classical ? classical : quantum).push_back(&result);
    } else if (drawn++ < kMostSweepPlots) {
      plots += layout.draw(result);
    }
  }
  plots += layout.draw_together(classical, "Classical bounds", "mean square error") +
           layout.draw_together(quantum, "Quantum bounds", "mean square error");
  return tag("div class=plots", plots) + sweep_rows(swept, results);
}

}  // namespace qestim::detail::report
