#include "drivers/output/record.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <set>

#include "core/numerics/error.hpp"
#include "drivers/formats/json.hpp"

namespace qestim::detail {
namespace {

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();

std::string on_one_line(const Json& value) {
  return value.dump(-1, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace);
}

void append_indented(std::string& text, const Json& value, const std::string& margin) {
  const auto is_number = [](const Json& entry) { return entry.is_number(); };
  if (!value.is_structured() || value.empty() ||
      (value.is_array() && std::all_of(value.begin(), value.end(), is_number))) {
    text += on_one_line(value);
    return;
  }
  const std::string inner = margin + "  ";
  text += value.is_array() ? '[' : '{';
  for (auto entry = value.begin(); entry != value.end(); ++entry) {
    text += entry == value.begin() ? "\n" : ",\n";
    text += inner;
    if (value.is_object()) text += on_one_line(entry.key()) + ": ";
    append_indented(text, *entry, inner);
  }
  text += '\n' + margin + (value.is_array() ? ']' : '}');
}

/// Gathers named numbers row by row; the columns stand in the order in which they first appear.
class TableBuilder {
 public:
  void start_row(const Json& swept) {
    std::vector<double>& row = rows_.emplace_back();
    for (const auto& [name, value] : swept.items()) {
      if (rows_.size() == 1) header_.push_back(name);
      row.push_back(value.get<double>());
    }
  }

  void add(const std::string& name, const Json& value) {
    if (value.is_structured()) {
      for (const auto& [key, entry] : value.items()) add(fmt::format("{}_{}", name, key), entry);
    } else if (value.is_number()) {
      set(name, value.get<double>());
    } else if (value.is_boolean()) {
      set(name, value.get<bool>() ? 1 : 0);
    } else if (value.is_null()) {
      set(name, kMissing);
    } else if (value == "inf" || value == "-inf") {
      set(name, value == "inf" ? HUGE_VAL : -HUGE_VAL);
    }
  }

  [[nodiscard]] SweepTable table() const {
    SweepTable result{header_,
                      RealMatrix::Constant(std::ssize(rows_), std::ssize(header_), kMissing)};
    for (Index r = 0; r < result.rows.rows(); ++r) {
      for (Index c = 0; c < std::ssize(rows_[r]); ++c) result.rows(r, c) = rows_[r][c];
    }
    return result;
  }

 private:
  void set(const std::string& name, double value) {
    const auto [column, is_new] = columns_.try_emplace(name, header_.size());
    if (is_new) {
      // A swept value may be called what a result is called, such as `time`.
      const bool taken = std::find(header_.begin(), header_.end(), name) != header_.end();
      header_.push_back(taken ? "result_" + name : name);
    }
    rows_.back().resize(header_.size(), kMissing);
    rows_.back()[column->second] = value;
  }

  std::vector<std::string> header_;
  std::map<std::string, std::size_t> columns_;
  std::vector<std::vector<double>> rows_;
};

}  // namespace

std::string record_text(const Json& record) {
  std::string text;
  append_indented(text, record, "");
  return text + '\n';
}

void require_numbers(Json& value, const std::string& name) {
  if (value.is_object()) {
    for (const auto& [key, entry] : value.items()) {
      require_numbers(entry, name.empty() ? key : fmt::format("{}.{}", name, key));
    }
  } else if (value.is_array()) {
    for (Json& entry : value) require_numbers(entry, name);
  } else if (value.is_number_float()) {
    const auto number = value.get<double>();
    if (std::isnan(number)) throw RunError(fmt::format("the result '{}' is not a number", name));
    value = to_json(number);
  }
}

SweepTable sweep_table(const Json& record) {
  const Json& tasks = record.at("tasks");
  // Scripts find columns by their place, so what qualifies a result gets none.
  static const std::set<std::string> kLeftOut = {"point",
                                                 "values",
                                                 "task",
                                                 "seed",
                                                 "design",
                                                 "precision",
                                                 "initial_precision",
                                                 "prior_deviation",
                                                 "deviation",
                                                 "log_evidence",
                                                 "monte_carlo_error",
                                                 "goodness_of_fit",
                                                 "chi_square",
                                                 "degrees_of_freedom",
                                                 "measured_precision",
                                                 "initial_measured_precision",
                                                 "initial_cycle",
                                                 "photon_tail",
                                                 "sensitivity_error",
                                                 "limit",
                                                 "ensemble",
                                                 "robust",
                                                 "on_limit",
                                                 "step_error",
                                                 "sequence",
                                                 "ground",
                                                 "steady",
                                                 "noise",
                                                 "cfim_error",
                                                 "ccrb_error",
                                                 "boson_levels",
                                                 "cutoff_error",
                                                 "starts",
                                                 "starts_at_best",
                                                 "failed_evaluations",
                                                 "single_precision_evaluations"};
  const bool several = std::any_of(tasks.begin(), tasks.end(),
                                   [](const Json& task) { return task.at("task") != 0; });
  const Json failed = record.value("failed_points", Json::array());
  auto next_failed = failed.begin();
  TableBuilder builder;
  const auto add_failed_before = [&](const Json& point) {
    for (; next_failed != failed.end() && next_failed->at("point") <= point; ++next_failed) {
      if (next_failed->at("point") != point) builder.start_row(next_failed->at("values"));
    }
  };
  for (const Json& task : tasks) {
    const auto index = task.at("task").get<int>();
    add_failed_before(task.at("point"));
    if (index == 0) builder.start_row(task.at("values"));
    for (const auto& [key, value] : task.items()) {
      if (key == "design" && value.contains("values")) {
        builder.add(several ? fmt::format("task{}_design", index) : key, value.at("values"));
      }
      if (kLeftOut.contains(key) || key.ends_with("grid_error")) continue;
      builder.add(several ? fmt::format("task{}_{}", index, key) : key, value);
    }
  }
  add_failed_before(HUGE_VAL);
  return builder.table();
}

}  // namespace qestim::detail
