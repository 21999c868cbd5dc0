#include "drivers/values/varied_values.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/expressions/builtins.hpp"
#include "core/expressions/spelling.hpp"
#include "drivers/entries/task_outline.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

NamedValue read_start(const Entry& entry, const Setup& setup) {
  const std::string name = entry.text();
  formula::Evaluator& evaluator = setup.scope->evaluator();
  if (!evaluator.definitions().values.contains(name)) {
    std::vector<std::string_view> known{"probe", "control", "measurement"};
    for (const auto& value : evaluator.definitions().values) known.emplace_back(value.first);
    entry.refuse(fmt::format(
        "must be one of 'probe', 'control', 'measurement' and the entries of [values], not '{}'{}",
        name, spelling_hint(name, known)));
  }
  if (std::ranges::count(setup.model.unknowns, name) > 0) {
    entry.refuse(
        fmt::format("cannot be '{0}': that is an unknown, which is estimated and cannot be chosen; "
                    "for the best working point, write {0} + x with a new unknown x = 0",
                    name));
  }
  const formula::Value& value = evaluator.value_of(name);
  const formula::Array array = evaluator.as_array(value, 1);
  if (array.is_timed())
    entry.refuse(fmt::format("cannot be '{}', which depends on the time t", name));
  if (std::min(array.rows, array.cols) > 1) {
    entry.refuse(fmt::format("cannot be '{}', which is {}; only numbers and lists of them vary",
                             name, array.shape()));
  }
  const SparseJet jet = evaluator.constant_jet(array);
  if (std::ranges::any_of(jet.derivatives, [](const auto& d) { return d.nonZeros() > 0; })) {
    entry.refuse(fmt::format(
        "cannot be '{}', which is defined by an unknown; give it a number of its own", name));
  }
  NamedValue start{name, {}, std::holds_alternative<formula::Array>(value)};
  const Matrix numbers = jet.value;
  for (const Complex number : numbers.reshaped()) {
    if (!formula::is_real(number))
      entry.refuse(fmt::format("cannot be '{}', which is not real", name));
    start.entries.push_back(number.real());
  }
  return start;
}

std::vector<Interval> read_limits(const std::optional<Entry>& entry, const NamedValue& value) {
  const std::size_t count = value.entries.size();
  if (!entry) return {count, {-HUGE_VAL, HUGE_VAL}};
  const auto read = [](const Entry& pair) {
    const Interval limits = read_interval(pair, "is an empty range: it ");
    if (limits.lower < limits.upper) return limits;
    pair.refuse(
        fmt::format("is an empty range: it leaves no room from {0} up to {0}", limits.lower));
  };
  if (!entry->is_list() || entry->list().empty() || !entry->list()[0].is_list()) {
    return {count, read(*entry)};
  }
  std::vector<Interval> limits;
  for (const Entry& pair : entry->list()) limits.push_back(read(pair));
  if (limits.size() == count) return limits;
  entry->refuse(fmt::format("has {} pairs, but '{}' needs one for all, or {}: one per entry",
                            limits.size(), value.name, count));
}

/// Then this task starts from what that one finds, which cannot be known beforehand.
bool is_varied_earlier(const Entry& vary, const std::string& name) {
  for (const JobNode& task : task_nodes(vary.scope().document().root)) {
    if (task.find("vary") == &vary.node()) break;
    if (std::ranges::count(varied_value_names(task), name) > 0) return true;
  }
  return false;
}

std::vector<ValueRange> read_ranges(Table& task, const Setup& setup, VariedValues& values) {
  const std::optional<Entry> given = task.find("ranges");
  std::optional<Table> table = given ? std::optional(given->table()) : std::nullopt;
  const std::vector<std::string> labels = values.labels();
  std::vector<ValueRange> ranges;
  for (const NamedValue& value : values.named) {
    const std::optional<Entry> entry = table ? table->find(value.name) : std::nullopt;
    const std::vector<Interval> limits = read_limits(entry, value);
    for (std::size_t k = 0; k < limits.size(); ++k) {
      const auto [lower, upper] = limits[k];
      const double start = std::clamp(value.entries[k], lower, upper);
      ranges.push_back({limits[k], start});
      if (std::abs(start - value.entries[k]) <= 1e-14 * std::abs(start)) continue;
      const std::string fault =
          fmt::format("starts at {}, outside its range [{}, {}]", value.entries[k], lower, upper);
      const std::string& label = labels[ranges.size() - 1];
      if (setup.set_values.empty() && !is_varied_earlier(task.at("vary"), value.name)) {
        entry->refuse(
            fmt::format("does not hold the start: '{}' {}; change it in [values]", label, fault));
      }
      if (setup.set_values.empty()) continue;
      values.warnings.push_back(fmt::format("after the earlier tasks '{}' {}, so it is moved to {}",
                                            label, fault, start));
    }
  }
  if (table) table->refuse_unused("unless that value is in 'vary'");
  return ranges;
}

/// Refuses a value that the job does not use. Returns whether it changes this task's objective.
bool check_use(const Entry& name, const Setup& setup, const VariedValues& values,
               const ObjectiveOptions& objective, const VariedParts& varied) {
  const bool measures = objective.kind->needs_povm;
  const bool has_found_probe =
      std::ranges::any_of(tasks_until(setup.scope->document().root, name.node()), varies_probe);
  const std::pair<std::string_view, bool> keys[] = {
      {"system.hamiltonian", true},
      {"system.decay", true},
      {"system.noise", true},
      {"time.sequence", true},
      {"system.kraus", true},
      {"system.probe", !has_found_probe && !setup.model.settles},
      {"control.operators", true},
      {"control.amplitudes", !varied.pulse},
      {"time.duration", setup.model.evolves() || objective.per_time},
      {"time.overhead", objective.per_time},
      {"measurement.povm", measures && !varied.measurement},
      {"measurement.observable", measures && !varied.measurement},
      {"measurement.readout", measures},
      {"measurement.photons", measures}};
  bool is_used = false;
  for (const auto& [key, counts] : keys) {
    if (!key_uses(setup, values.moving.definitions, key, name.text())) continue;
    if (counts) return true;
    is_used = true;
  }
  if (is_used) return false;
  name.refuse(fmt::format("cannot be '{}', which appears nowhere in the model", name.text()));
}

/// The job is valid at the start. One that is so nowhere near it, such as a Hamiltonian a*Sp +
/// b*Sm, would leave nothing to search.
void require_valid_nearby(const Entry& vary, const Setup& setup, const VariedValues& values,
                          const std::vector<ValueRange>& ranges) {
  constexpr int kTries = 4;
  std::string fault;
  for (int attempt = 0; attempt < kTries; ++attempt) {
    std::vector<double> near;
    for (const ValueRange& range : ranges) {
      const auto [lower, upper] = range.limits;
      const double turn = double(near.size() + 1) * std::numbers::phi;
      const bool falls = (attempt + attempt / 2 * near.size()) % 2 == 1;
      const double step = (falls ? -1e-4 : 1e-4) * (1 + std::fmod(turn, 1.0)) *
                          (range.is_bounded() ? upper - lower : range.reach);
      const bool fits = range.start + step >= lower && range.start + step <= upper;
      near.push_back(range.start + (fits ? step : -step));
    }
    try {
      return void(setup.with_values(values.at(near)));
    } catch (const InputError& error) {
      if (fault.empty()) fault = error.what();
    }
  }
  vary.refuse("has values that cannot change without making the job invalid: " + fault);
}

}  // namespace

std::vector<NamedValue> VariedValues::at(std::span<const double> values) const {
  std::vector<NamedValue> moved = named;
  auto next = values.begin();
  for (NamedValue& value : moved) {
    for (double& entry : value.entries) entry = *next++;
  }
  return moved;
}

std::vector<std::string> VariedValues::labels() const {
  std::vector<std::string> all;
  for (const NamedValue& value : named) {
    for (std::size_t k = 0; k < value.entries.size(); ++k) {
      all.push_back(value.is_list ? fmt::format("{}[{}]", value.name, k) : value.name);
    }
  }
  return all;
}

VariedValues read_varied_values(const std::vector<Entry>& names, Table& task, const Setup& setup,
                                const ObjectiveOptions& objective, VariedParts& varied) {
  VariedValues values;
  formula::Definitions& definitions = values.definitions = setup.scope->evaluator().definitions();
  const auto read_moving = [&] {
    values.moving = read_moving_job(setup, definitions, read_robust_wish(task));
    for (const std::string& warning : values.moving.warnings) values.warnings.push_back(warning);
  };
  if (names.empty()) {
    if (const auto ranges = task.find("ranges")) {
      ranges->refuse("has no effect unless 'vary' names entries of [values]");
    }
    read_moving();
    return values;
  }
  for (const Entry& name : names) {
    const NamedValue start = read_start(name, setup);
    if (std::ranges::count(values.named, start.name, &NamedValue::name) > 0) {
      name.refuse(fmt::format("repeats '{}'", start.name));
    }
    values.named.push_back(start);
    definitions.movables.push_back({start.name, start.is_list ? start.entries.size() : 0});
  }
  std::vector<ValueRange>& ranges = varied.values = read_ranges(task, setup, values);
  for (const ValueRange& range : ranges) definitions.point.push_back(range.start);
  definitions.varied = ranges.size();

  read_moving();
  Movable movable = *values.moving.movable;
  if (varied.probe) movable.probe = nullptr;
  if (varied.pulse) movable.pulse = nullptr;
  if (varied.measurement) movable.povm = movable.observable = nullptr;
  Model model = setup.model.of_one_member();
  model.movable = values.moving.movable = std::make_shared<Movable>(std::move(movable));
  for (std::size_t k = 0; k < ranges.size(); ++k) {
    ranges[k].reach = natural_reach(model, k, ranges[k].limits);
  }

  auto range = ranges.begin();
  for (std::size_t k = 0; k < names.size(); ++k) {
    const auto end = range + std::ssize(values.named[k].entries);
    if (!check_use(names[k], setup, values, objective, varied)) {
      values.warnings.push_back(
          fmt::format("'{}' does not change the objective of this task, so it stays as it is",
                      names[k].text()));
      for (; range != end; ++range) range->limits = {range->start, range->start};
    }
    range = end;
  }
  require_valid_nearby(task.at("vary"), setup, values, ranges);
  return values;
}

void merge_values(std::span<const NamedValue> newer, std::vector<NamedValue>& values) {
  for (const NamedValue& value : newer) {
    const auto known = std::ranges::find(values, value.name, &NamedValue::name);
    (known == values.end() ? values.emplace_back() : *known) = value;
  }
}

}  // namespace qestim::detail
