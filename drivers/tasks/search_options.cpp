#include "drivers/tasks/search_options.hpp"

#include <fmt/format.h>

#include <limits>

#include "drivers/entries/scope.hpp"
#include "drivers/job/setup.hpp"

namespace qestim::detail {
namespace {

// Episodes and members key the random streams, which have 32 bits for each.
constexpr std::int64_t most_search_episodes = 1'000'000'000;
constexpr std::int64_t most_search_members = 1'000'000;

double read_constant(const Entry& entry, const Constant& constant) {
  using enum Constant::Kind;
  const auto& [key, kind, least, most, choices, needs] = constant;
  if (kind == kFlag) return entry.flag() ? 1 : 0;
  if (kind == kChoice) return double(entry.choice({choices.begin(), choices.end()}));
  if (kind == kWhole) return double(entry.integer(std::int64_t(least), std::int64_t(most)));
  if (kind == kWithin) return entry.number(least, most);
  const double value = entry.number();
  const bool is_high_enough = kind == kBelow ? value >= least : value > least;
  const std::string lower =
      fmt::format("must be {} {}", kind == kBelow ? "at least" : "greater than", least);
  if (kind == kAbove) {
    if (!is_high_enough) entry.refuse(lower);
    if (value > most) entry.refuse(fmt::format("must be at most {}", most));
  } else if (!(is_high_enough && value < most)) {
    entry.refuse(fmt::format("{} and less than {}", lower, most));
  }
  return value;
}

void read_search_episodes(const Entry& entry, SearchOptions& options) {
  if (!entry.is_list()) {
    options.episodes = entry.integer(1, most_search_episodes);
    return;
  }
  if (!options.method->has_period) {
    entry.refuse(fmt::format("may be [total, period] for method '{}' only",
                             std::ranges::find(methods(), true, &Method::has_period)->name));
  }
  const std::vector<Entry> pair = entry.list();
  if (pair.size() != 2) entry.refuse("must be a number or [total, period]");
  options.episodes = pair[0].integer(1, most_search_episodes);
  options.constants["period"] = double(pair[1].integer(1, most_search_episodes));
}

void read_method_keys(Table& table, SearchOptions& options) {
  using enum Constant::Kind;
  const Method& method = *options.method;
  if (method.members.least > 0) {
    if (const auto entry = table.find("population")) {
      options.population =
          static_cast<int>(entry->integer(method.members.least, most_search_members));
    }
    if (const auto entry = table.find("spread"))
      options.spread = read_constant(*entry, {"", kAbove, 0, 1});
    if (const auto entry = table.find("single_precision")) options.single_precision = entry->flag();
  }
  if (method.ending == Method::Ending::kConverges) {
    if (const auto entry = table.find("tolerance"))
      options.tolerance = read_constant(*entry, {"", kBetween, 0, 1});
  }
  for (const Constant& constant : method.constants) {
    const auto entry = table.find(constant.key);
    if (!entry) continue;
    if (options.constant(constant.needs) == 0)
      entry->refuse(fmt::format("has no effect with {} = false", constant.needs));
    options.constants.emplace(constant.key, read_constant(*entry, constant));
  }
}

}  // namespace

std::vector<std::string_view> search_option_keys() {
  std::vector<std::string_view> keys{"method",     "seed",   "episodes",  "save_all",
                                     "population", "spread", "tolerance", "single_precision"};
  for (const Method& method : methods()) {
    for (const Constant& constant : method.constants) {
      if (std::ranges::count(keys, constant.key) == 0) keys.push_back(constant.key);
    }
  }
  return keys;
}

SearchOptions read_search_options(Table& table, std::string_view usual) {
  SearchOptions options;
  options.method = &method_named(usual);
  if (const auto entry = table.find("method")) options.method = &entry->row_of(methods());
  if (const auto entry = table.find("seed")) {
    options.seed = entry->integer(0, std::numeric_limits<std::int64_t>::max());
  }
  if (const auto entry = table.find("episodes")) read_search_episodes(*entry, options);
  if (const auto entry = table.find("save_all")) options.save_all = entry->flag();
  read_method_keys(table, options);
  return options;
}

void read_rounds(Table& table, const Setup& setup, bool is_one_search, SearchOptions& options) {
  const auto entry = table.find("rounds");
  if (!entry) return;
  if (entry->is_text() ? entry->text() != "inf" : entry->node().number != HUGE_VAL) {
    options.rounds = entry->integer(1, most_search_episodes);
    return;
  }
  options.rounds = kEndlessRounds;
  const auto of_last_task = Table(setup.tasks.back()).find("rounds");
  if (!is_one_search) entry->refuse("cannot be inf here: the first trial would take all the time");
  if (!of_last_task || &of_last_task->node() != &entry->node()) {
    entry->refuse("can be inf only in the last task, as it leaves no time for another");
  }
  if (entry->scope().document().root.find("sweep") != nullptr) {
    entry->refuse(
        "cannot be inf in a sweep, whose first points would take all the time; give a number, "
        "which --resume can raise");
  }
  if (options.save_all) entry->refuse("cannot be inf with save_all, which would fill the memory");
}

}  // namespace qestim::detail
