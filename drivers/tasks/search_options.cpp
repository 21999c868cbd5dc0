#include "drivers/tasks/search_options.hpp"

#include <limits>

namespace qestim::detail {
namespace {

// Episodes and members key the random streams, which have 32 bits for each.
constexpr std::int64_t most_search_episodes = 1'000'000'000;
constexpr std::int64_t most_search_members = 1'000'000;

double constant_above(const Entry& entry, int least) {
  const double value = entry.number();
  if (!(value > least)) entry.refuse("must be greater than " + std::to_string(least));
  return value;
}

/// A factor by which points are thrown beyond each other; a large one ends in overflow.
double stretch_above(const Entry& entry, int least) {
  const double value = constant_above(entry, least);
  if (value > 10) entry.refuse("must be at most 10");
  return value;
}

double proper_fraction(const Entry& entry) {
  const double value = entry.number();
  if (!(value > 0 && value < 1)) entry.refuse("must be greater than 0 and less than 1");
  return value;
}

double moment_decay(const Entry& entry) {
  const double value = entry.number();
  if (!(value >= 0 && value < 1)) entry.refuse("must be at least 0 and less than 1");
  return value;
}

void read_search_episodes(const Entry& entry, SearchOptions& options) {
  if (!entry.is_list()) {
    options.episodes = entry.integer(1, most_search_episodes);
    return;
  }
  if (options.method != Method::Pso) entry.refuse("may be [total, period] for method 'pso' only");
  const std::vector<Entry> pair = entry.list();
  if (pair.size() != 2) entry.refuse("must be a number or [total, period]");
  options.episodes = pair[0].integer(1, most_search_episodes);
  options.swarm.reset_period = pair[1].integer(1, most_search_episodes);
}

void read_search_population(Table& table, int least, SearchOptions& options) {
  if (const auto entry = table.find("population")) {
    options.population = static_cast<int>(entry->integer(least, most_search_members));
  }
  if (const auto entry = table.find("spread")) {
    options.spread = constant_above(*entry, 0);
    if (*options.spread > 1) entry->refuse("must be at most 1");
  }
}

void read_descent_constants(Table& table, DescentConstants& constants) {
  if (const auto entry = table.find("Adam")) constants.adam = entry->flag();
  if (const auto entry = table.find("epsilon")) constants.epsilon = constant_above(*entry, 0);
  for (const auto& [key, beta] :
       {std::pair{"beta1", &constants.beta1}, std::pair{"beta2", &constants.beta2}}) {
    const auto entry = table.find(key);
    if (!entry) continue;
    if (!constants.adam) entry->refuse("has no effect with Adam = false");
    *beta = moment_decay(*entry);
  }
}

void read_swarm_constants(Table& table, SwarmConstants& constants) {
  if (const auto entry = table.find("c0")) constants.c0 = entry->number(0, 10);
  if (const auto entry = table.find("c1")) constants.c1 = entry->number(0, 10);
  if (const auto entry = table.find("c2")) constants.c2 = entry->number(0, 10);
}

void read_evolution_constants(Table& table, EvolutionConstants& constants) {
  if (const auto entry = table.find("strategy")) {
    constants.strategy =
        static_cast<EvolutionConstants::Strategy>(entry->choice({"current-to-pbest", "rand"}));
  }
  if (const auto entry = table.find("c")) constants.c = stretch_above(*entry, 0);
  if (const auto entry = table.find("cr")) constants.cr = entry->number(0, 1);
}

void read_simplex_constants(Table& table, SimplexConstants& constants) {
  if (const auto entry = table.find("ar")) constants.ar = stretch_above(*entry, 0);
  if (const auto entry = table.find("ae")) constants.ae = stretch_above(*entry, 1);
  if (const auto entry = table.find("ac")) constants.ac = proper_fraction(*entry);
  if (const auto entry = table.find("as0")) constants.as0 = proper_fraction(*entry);
}

void read_network_shape(Table& table, NetworkShape& shape) {
  if (const auto entry = table.find("layer_num")) {
    shape.layer_num = static_cast<int>(entry->integer(1, 100));
  }
  if (const auto entry = table.find("layer_dim")) {
    shape.layer_dim = static_cast<int>(entry->integer(1, 100'000));
  }
}

void read_method_keys(Table& table, SearchOptions& options) {
  switch (options.method) {
    case Method::Auto:
      read_search_population(table, 1, options);
      [[fallthrough]];
    case Method::Lbfgs:
    case Method::Ri:
      if (const auto entry = table.find("tolerance")) options.tolerance = proper_fraction(*entry);
      return;
    case Method::AutoGrape:
    case Method::Grape:
    case Method::Ad:
      return read_descent_constants(table, options.descent);
    case Method::Pso:
      read_search_population(table, 2, options);
      return read_swarm_constants(table, options.swarm);
    case Method::De:
      read_search_population(table, 4, options);
      return read_evolution_constants(table, options.evolution);
    case Method::Nm:
      read_search_population(table, 2, options);
      return read_simplex_constants(table, options.simplex);
    case Method::Ddpg:
      return read_network_shape(table, options.network);
  }
}

}  // namespace

std::vector<std::string_view> search_option_keys() {
  return {"method",    "seed", "episodes", "save_all",  "population", "spread",
          "tolerance", "Adam", "epsilon",  "beta1",     "beta2",      "c0",
          "c1",        "c2",   "strategy", "c",         "cr",         "ar",
          "ae",        "ac",   "as0",      "layer_num", "layer_dim"};
}

SearchOptions read_search_options(Table& table, Method usual) {
  SearchOptions options;
  options.method = usual;
  if (const auto entry = table.find("method")) {
    options.method = static_cast<Method>(entry->choice({method_names.begin(), method_names.end()}));
  }
  if (const auto entry = table.find("seed")) {
    options.seed = entry->integer(0, std::numeric_limits<std::int64_t>::max());
  }
  if (const auto entry = table.find("episodes")) read_search_episodes(*entry, options);
  if (const auto entry = table.find("save_all")) options.save_all = entry->flag();
  read_method_keys(table, options);
  return options;
}

}  // namespace qestim::detail
