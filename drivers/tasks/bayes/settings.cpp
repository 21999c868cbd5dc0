#include "drivers/tasks/bayes/settings.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <set>

#include "core/numerics/progress.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/tasks/bayes/common.hpp"

namespace qestim::detail {
namespace {

/// A model is read and held for each.
constexpr std::size_t kMostGroups = 20'000;
constexpr std::array kModelTables{"system", "control", "measurement", "ensemble"};

/// Whether the state on its way is the final state of a shorter experiment.
bool is_alike_at_all_times(const Setup& setup) {
  const Model& model = setup.model;
  // The text decides, as any of these may vanish at the job's own values alone.
  const JobNode& root = setup.scope->document().root;
  const JobNode& system = *root.find("system");
  if (system.find("noise") != nullptr || root.find("ensemble") != nullptr ||
      uses_name(Entry(setup.scope, system, "system"), "t")) {
    return false;
  }
  return model.evolves() && !model.settles && !model.sequence && !model.has_channel() &&
         model.control_count() == 0;
}

/// "us" and both spellings of the micro sign are one.
std::string plain_unit(std::string unit) {
  for (const std::string_view micro : {"\u00B5", "\u03BC"}) {
    if (unit.starts_with(micro)) unit.replace(0, micro.size(), "u");
  }
  return unit;
}

}  // namespace

std::vector<std::string> settable_values(const Setup& setup) {
  const formula::Definitions& definitions = setup.scope->evaluator().definitions();
  std::vector<std::string> names;
  for (const auto& value : definitions.values) {
    const auto leads_to = [&](const std::string& name) {
      return value.first == name || uses_name(*value.second, name, definitions);
    };
    if (std::ranges::any_of(setup.model.unknowns, leads_to)) continue;
    try {
      const auto* const number =
          std::get_if<formula::Number>(&setup.scope->evaluator().value_of(value.first));
      if (number != nullptr && !number->is_timed() && number->value.imag() == 0)
        names.push_back(value.first);
    } catch (const InputError&) {
      continue;  // It is an operator of other sites.
    }
  }
  return names;
}

auto RowSettings::naming_row(Index row, const auto& action) const {
  try {
    return action();
  } catch (const InputError& error) {
    throw InputError(fmt::format("{}: with {}: {}", record_.place(row),
                                 describe_point(record_.settings, record_.values.col(row)),
                                 error.what()));
  }
}

RowSettings::RowSettings(const Setup& setup, const SettingRows& record)
    : setup_(setup), record_(record) {
  if (record.settings.empty()) {
    groups_.push_back({{std::shared_ptr<const Setup>(), &setup}, {}, 0});
    extremes_ = {&setup};
  } else {
    check_columns();
    group_rows();
    find_extremes();
  }
  try_extremes();
}

void RowSettings::try_extremes() {
  for (const Setup* own : extremes_) {
    for (const std::string& warning : try_grid_ends(*own, Derivatives::kWithout)) {
      if (std::ranges::count(warnings_, warning) == 0) warnings_.push_back(warning);
    }
  }
}

const Setup& RowSettings::longest() const {
  return **std::ranges::max_element(extremes_, {},
                                    [](const Setup* own) { return own->model.duration; });
}

double RowSettings::stops() const {
  double count = 0;
  for (const Group& group : groups_) count += double(std::max<std::size_t>(group.times.size(), 1));
  return count;
}

double RowSettings::cycle_of(Index row) const {
  const auto [number, stop] = place_of(row);
  const Group& group = groups_[number];
  return group.times.empty() ? group.setup->model.cycle()
                             : group.times[stop] + time_of(row, "overhead");
}

bool RowSettings::uses(std::string_view key, const std::string& name) const {
  const JobNode* node = &setup_.scope->document().root;
  for (std::string_view rest = key; node != nullptr && !rest.empty();) {
    const std::size_t dot = std::min(rest.find('.'), rest.size());
    node = node->find(rest.substr(0, dot));
    rest.remove_prefix(std::min(dot + 1, rest.size()));
  }
  return node != nullptr && uses_name(Entry(setup_.scope, *node, std::string(key)), name);
}

bool RowSettings::changes(std::string_view key) const {
  return std::ranges::any_of(record_.settings,
                             [&](const std::string& name) { return uses(key, name); });
}

void RowSettings::check_columns() {
  const bool can_share = is_alike_at_all_times(setup_);
  for (std::size_t k = 0; k < record_.settings.size(); ++k) {
    const std::string& name = record_.settings[k];
    for (const char* key :
         {"system.sites", "system.observed", "control.segments", "control.splines"}) {
      if (!uses(key, name)) continue;
      throw InputError(fmt::format("{}: the {} '{}' sets {}, which must be the same in all shots",
                                   record_.file, record_.noun, name, key));
    }
    const bool is_in_model =
        std::ranges::any_of(kModelTables, [&](const char* key) { return uses(key, name); });
    const bool is_in_time = uses("time.duration", name) || uses("time.sequence", name);
    is_timing_.push_back(can_share && !is_in_model);
    if (!is_in_model && !is_in_time && !uses("time.overhead", name)) {
      warnings_.push_back(fmt::format(
          "{}: the {} '{}' has no effect, as the model does not use that value; a delay needs "
          "time.duration = \"{}\"",
          record_.file, record_.noun, name, name));
    }
    const JobNode* const sweep = setup_.scope->document().root.find("sweep");
    if (sweep != nullptr && sweep->find(name) != nullptr) {
      warnings_.push_back(fmt::format(
          "{}: the {} '{}' replaces the swept value, so the sweep does not change this task",
          record_.file, record_.noun, name));
    }
    const std::string unit = setup_.unit_of("time");
    const std::string& own = record_.units[k];
    if (!is_in_time || !own.ends_with('s') || own.size() > 3 || unit.empty() ||
        plain_unit(own) == plain_unit(unit)) {
      continue;
    }
    warnings_.push_back(
        fmt::format("{}: the {} '{}' is in {} and the job's time in {}; its numbers are taken "
                    "as they stand, so the job must convert them",
                    record_.file, record_.noun, name, own, unit));
  }
}

double RowSettings::time_of(Index row, std::string_view key) const {
  formula::Definitions definitions = setup_.scope->evaluator().definitions();
  const auto values = record_.values.col(row);
  FixedMember{record_.settings, {values.begin(), values.end()}}.set_in(definitions);
  return naming_row(row, [&] {
    Table time = setup_.scope->job_with(definitions).at("time").table();
    return time.find(key) ? time.at(key).number(0, std::numeric_limits<double>::max()) : 0;
  });
}

std::shared_ptr<const Setup> RowSettings::setup_of(Index row, bool with_duration) {
  std::vector<NamedValue> values;
  for (Index k = 0; k < record_.values.rows(); ++k) {
    if (with_duration || !is_timing_[k])
      values.push_back({record_.settings[k], {record_.values(k, row)}});
  }
  auto own = std::make_shared<Setup>(naming_row(row, [&] { return setup_.with_values(values); }));
  own->prior = setup_.prior;
  return read_.emplace_back(std::move(own));
}

void RowSettings::take_solver() const {
  for (const std::shared_ptr<Setup>& own : read_) own->solver = setup_.solver;
}

void RowSettings::group_rows() {
  const bool shares = std::ranges::count(is_timing_, true) > 0;
  std::map<std::vector<double>, double> durations;
  std::map<std::vector<double>, int> numbers;
  /// For each group, a row for each of its times.
  std::vector<std::map<double, Index>> stops;
  std::vector<double> times(record_.values.cols());
  for (Index row = 0; row < record_.values.cols(); ++row) {
    std::vector<double> values(record_.values.col(row).begin(), record_.values.col(row).end());
    if (shares) {
      const auto [known, is_new] = durations.try_emplace(values, 0);
      times[row] = is_new ? known->second = time_of(row, "duration") : known->second;
    }
    for (std::size_t k = 0; k < values.size(); ++k) values[k] = is_timing_[k] ? 0 : values[k];
    const auto [number, is_new] = numbers.try_emplace(std::move(values), int(stops.size()));
    if (is_new) {
      stops.emplace_back();
      groups_.push_back({nullptr, {}, row});
    }
    if (stops.size() > kMostGroups) {
      throw InputError(fmt::format(
          "{}: it has more than {} different settings, each of which needs a model of its "
          "own; take fewer, or round them",
          record_.file, kMostGroups));
    }
    stops[number->second].try_emplace(times[row], row);
    places_.push_back({number->second});
  }
  for (std::size_t k = 0; k < groups_.size(); ++k) {
    Progress::stay();
    const auto [longest, row] = *stops[k].rbegin();
    groups_[k].setup = setup_of(row, !shares || longest > 0);
    if (!shares) continue;
    for (const auto& stop : stops[k]) groups_[k].times.push_back(stop.first);
  }
  for (Index row = 0; shares && row < record_.values.cols(); ++row) {
    const std::vector<double>& own = groups_[places_[row].group].times;
    places_[row].stop = int(std::ranges::lower_bound(own, times[row]) - own.begin());
  }
}

void RowSettings::find_extremes() {
  const auto duration = [](const Group& group) { return group.setup->model.duration; };
  std::set<Index> found{std::ranges::max_element(groups_, {}, duration) - groups_.begin()};
  for (Index k = 0; k < record_.values.rows(); ++k) {
    if (is_timing_[k]) continue;
    // Among equal ones, the longest experiment.
    for (const double way : {-1.0, 1.0}) {
      const auto reach = [&](const Group& group) {
        return std::pair(way * record_.values(k, group.row), duration(group));
      };
      found.insert(std::ranges::max_element(groups_, {}, reach) - groups_.begin());
    }
  }
  for (const Index number : found) {
    extremes_.push_back(groups_[number].setup.get());
    for (const std::string& warning : extremes_.back()->warnings) {
      // At a row's zero an unknown may well have no effect.
      if (std::ranges::count(setup_.warnings, warning) > 0 || warning.starts_with("the unknown"))
        continue;
      warnings_.push_back(fmt::format("{}: {}", record_.place(groups_[number].row), warning));
    }
  }
}

RowModels::RowModels(const Setup& setup, const SettingRows& record, const RowSettings& settings,
                     const DesignState& state) {
  if (state.duration && settings.changes("time.duration")) {
    throw InputError(record.file + ": it sets the duration, which an earlier 'mintime' has chosen");
  }
  settings.take_solver();
  const bool changes_povm = settings.changes("measurement");
  for (const RowSettings::Group& group : settings.groups()) {
    Progress::stay();
    const DesignState own = under_setup(state, *group.setup, setup);
    families_.push_back(make_state_family(*group.setup, own, Derivatives::kWithout));
    scans_.push_back({families_.back().get(),
                      changes_povm || scans_.empty()
                          ? current_detector(*group.setup, own.design.povm)
                          : scans_[0].povm,
                      group.times});
  }
}

}  // namespace qestim::detail
