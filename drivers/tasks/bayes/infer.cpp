#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>

#include "core/expressions/spelling.hpp"
#include "core/numerics/error.hpp"
#include "drivers/entries/document.hpp"
#include "drivers/entries/scope.hpp"
#include "drivers/formats/text_lines.hpp"
#include "drivers/tasks/bayes/data_table.hpp"
#include "drivers/tasks/bayes/grid_cost.hpp"
#include "drivers/tasks/bayes/inference.hpp"
#include "drivers/tasks/bayes/rounds.hpp"
#include "drivers/tasks/bayes/row_data.hpp"
#include "drivers/tasks/task_checkpoints.hpp"
#include "drivers/tasks/task_progress.hpp"
#include "parallel/grid.hpp"

namespace qestim::detail {
namespace {

/// A list, the name of a file, or that of an array which came with the job.
OutcomeRecord outcomes_of(const Entry& entry) {
  OutcomeRecord record{{fmt::format("{}: {}", entry.node().place.describe(), entry.name())}};
  if (!entry.is_list()) {
    const auto& arrays = entry.scope().document().arrays;
    const auto held = arrays.find(entry.text());
    if (held == arrays.end()) return read_outcomes(entry.path());
    return outcomes_in(Matrix(held->second), std::move(record.file));
  }
  for (const Entry& item : entry.list()) {
    record.outcomes.push_back(int(item.integer(0, std::numeric_limits<int>::max())));
  }
  return record;
}

void read_renamed(Table columns, ColumnNames& names) {
  for (const std::string& name : columns.keys()) {
    const Entry entry = columns.at(name);
    const bool is_part = names.has_single_shots ? name == "outcome" : is_part_of_data(name);
    if (!is_part && std::ranges::count(names.settings, name) == 0) {
      entry.refuse(fmt::format(
          "is neither a part of the data, such as 'outcome', nor a number in [values] that is free "
          "of the unknowns{}",
          spelling_hint(name, {names.settings.begin(), names.settings.end()})));
    }
    names.renamed[name] = entry.text();
  }
}

OutcomeRecord read_record(Table& task, const Setup& setup) {
  const std::optional<Entry> data = task.find("data");
  if (data && task.find("outcomes")) data->refuse("cannot go with 'outcomes'; give one of them");
  const Entry entry = data ? *data : task.at("outcomes");
  ColumnNames names{settable_values(setup), {}, !data};
  for (const auto& value : setup.scope->evaluator().definitions().values)
    names.values.push_back(value.first);
  const std::optional<Entry> columns = task.find("columns");
  if (columns) read_renamed(columns->table(), names);
  OutcomeRecord record;
  if (!data && !columns) record = outcomes_of(entry);
  const auto is_setting = [&](const std::string& heading) {
    return std::ranges::count(names.settings, name_and_unit(heading).first) > 0;
  };
  if (data || columns || std::ranges::any_of(record.ignored, is_setting))
    record = read_data_table(entry.path(), names);
  if (record.rows() == 0) entry.refuse("holds no outcome");
  return record;
}

std::string ignored_columns_warning(const OutcomeRecord& record) {
  std::vector<std::string> names(record.ignored.size());
  std::ranges::transform(record.ignored, names.begin(), quoted_cell);
  const bool is_one = names.size() == 1;
  return fmt::format(
      "{}: the {} {} {} ignored, so the result is wrong if a setting there changed between shots; "
      "a setting needs the name of an entry of [values], as by columns = {{ T = \"delay\" }}, and "
      "a count of shots needs 'data'",
      record.file, is_one ? "column" : "columns", fmt::join(names, ", "), is_one ? "is" : "are");
}

class InferTask final : public Task {
 public:
  InferTask(Table& table, const Setup& setup)
      : setup_(setup),
        prior_(require_ranges(table, setup)),
        options_(read_inference_options(table, prior_)),
        seed_(read_task_seed(table)),
        record_(read_record(table, setup)),
        settings_(setup, record_),
        has_fit_(table.find("data") || !record_.settings.empty()) {
    require_outcomes(table, setup);
    warnings_ = record_.warnings;
    if (!record_.ignored.empty()) warnings_.push_back(ignored_columns_warning(record_));
    std::ranges::copy(settings_.warnings(), std::back_inserter(warnings_));
    for (Index row = 0; row < record_.rows(); ++row) shots_ += record_.shots(row);
    // An earlier task may yet change the measurement.
    if (&table == setup.tasks.data())
      record_.require_below(outcome_limit(current_detector(setup, {})));
  }

  [[nodiscard]] WorkEstimate cost(int ranks) const override {
    using enum OutcomeRecord::Form;
    const auto rows = double(record_.rows());
    InferSize size{options_.save_all ? rows : 1, double(settings_.groups().size()),
                   settings_.stops()};
    if (record_.form == kSum || record_.form == kMean) size.totals = rows;
    WorkEstimate cost = infer_cost(settings_.longest(), size, ranks);
    cost.description = fmt::format("infer from {} {}{} on {}", shots_,
                                   record_.form == kMean ? "means" : "outcomes",
                                   settings_in_words(size.stops), points_in_words(prior_));
    cost.bytes += 8 * (3 * rows + double(record_.numbers.size() + record_.values.size()));
    return cost;
  }

  [[nodiscard]] std::vector<double> recorded_data() const override {
    std::vector<double> all(record_.outcomes.begin(), record_.outcomes.end());
    for (const RealMatrix* table : {&record_.numbers, &record_.values})
      all.insert(all.end(), table->data(), table->data() + table->size());
    for (const std::string& name : record_.settings)
      all.insert(all.end(), name.begin(), name.end());
    return all;
  }

  [[nodiscard]] std::vector<const Setup*> extreme_setups() const override {
    settings_.take_solver();
    return record_.settings.empty() ? std::vector<const Setup*>() : settings_.extremes();
  }

  Json run(const World& world, DesignState& state, TaskOutput& output) override {
    const Progress progress = task_progress(world, output);
    const RankTeam team(world, checkpoints_of(output));
    std::unique_ptr<RowData> data;
    world.together([&] { data = std::make_unique<RowData>(setup_, record_, settings_, state); });
    const Observations& seen = data->observations();

    const std::unique_ptr<Inference> inference = make_inference(setup_, options_, seed_, team);
    if (options_.save_all) {
      // The posterior after the last row is the one that is reported.
      std::vector<Index> tallies;
      const Observations rows = data->row_by_row(tallies);
      inference->note_history(rows, std::span(tallies).first(tallies.size() - 1));
    }
    if (const auto row = inference->take_record(seen)) {
      throw InputError(fmt::format(
          "{}: {} has probability zero at every {} that the prior and the earlier outcomes allow",
          record_.place(*row), record_.describe(Index(*row)), inference->point_noun()));
    }

    const Progress closing(1, 1);
    Json entry;
    world.together([&] {
      if (!world.is_master()) return;
      if (const std::string& caveat = seen.scans[0].povm.caveat(); !caveat.empty())
        output.warn(caveat);
      for (const std::string& warning : warnings_) output.warn(warning);
      entry = inference->report(data->log_orders(), output);
      entry["rounds"] = std::uint64_t(std::min(shots_, 0x1p63));
      report_grid_step_error(setup_, settings_.extremes(), state, Derivatives::kWithout, entry,
                             output);
      if (has_fit_) data->report_fit(inference->summary().map, entry, output);
    });
    return entry;
  }

 private:
  [[nodiscard]] std::string settings_in_words(double count) const {
    if (record_.settings.empty()) return "";
    return fmt::format(" at {} setting{} of {}", count, count == 1 ? "" : "s",
                       fmt::join(record_.settings, ", "));
  }

  const Setup& setup_;
  const Prior& prior_;
  PosteriorOptions options_;
  std::uint64_t seed_;
  OutcomeRecord record_;
  RowSettings settings_;
  bool has_fit_;
  double shots_ = 0;
  std::vector<std::string> warnings_;
};

}  // namespace

std::unique_ptr<Task> read_infer_task(Table& table, const Setup& setup) {
  table.allow_only(
      {"kind", "seed", "outcomes", "data", "columns", "estimator", "credibility", "save_all"});
  return std::make_unique<InferTask>(table, setup);
}

}  // namespace qestim::detail
