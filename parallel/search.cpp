#include "parallel/search.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "core/optimizers/ddpg.hpp"
#include "core/optimizers/lbfgs.hpp"
#include "parallel/coordinator.hpp"

namespace qestim::detail {
namespace {

void check_search_space(const SearchSpace& space) {
  const std::size_t size = space.scale.size();
  if (size == 0) throw InputError("the search has no variables");
  if (space.guesses.empty()) throw InputError("the search has no first guess");
  const auto fits = [&](const Point& point) { return point.size() == size; };
  if (!fits(space.lower) || !fits(space.upper) || !std::ranges::all_of(space.guesses, fits)) {
    throw InputError("the bounds, scales and guesses of the search differ in length");
  }
  for (std::size_t i = 0; i < size; ++i) {
    if (!(space.scale[i] > 0 && std::isfinite(space.scale[i]))) {
      throw InputError(fmt::format("variable {} of the search has no positive scale", i));
    }
    for (const Point& guess : space.guesses) {
      if (!(guess[i] >= space.lower[i] && guess[i] <= space.upper[i])) {
        throw InputError(fmt::format("a first guess has variable {} outside its bounds", i));
      }
    }
  }
}

SearchResult learn_alone(Problem& problem, const SearchOptions& options,
                         const SearchObserver& observer, const SearchMemory& memory) {
  const World alone;
  Coordinator coordinator(alone, problem, options, observer, memory);
  const std::vector<Point>& guesses = problem.space().guesses;
  std::vector<double> losses(guesses.size());
  if (!coordinator.is_resumed()) {
    coordinator.score(coordinator.shard(static_cast<int>(guesses.size())), guesses, losses);
  }

  const std::unique_ptr<Environment> environment = problem.environment();
  Ddpg learner(*environment, options.network, options.seed, planned_episodes(options));
  coordinator.keep({[&](const Archive& archive) { learner.keep(archive); }, {}});
  std::array<Point, 1> played;
  std::array<double, 1> loss{};
  for (bool more = coordinator.goes_on(); more;) {
    coordinator.record_reward(learner.play(coordinator.episode()));
    played[0] = environment->point();
    coordinator.score(coordinator.shard(1), played, loss);
    more = coordinator.close_episode({}, 0, HeldPoint{loss[0], 0, played[0]});
  }
  return coordinator.finish();
}

/// Each step of the learner waits for the one before, so the master works alone.
SearchResult search_by_learning(const World& world, Problem& problem, const SearchOptions& options,
                                const SearchObserver& observer, const SearchMemory& memory) {
  SearchResult result;
  world.together([&] {
    if (world.is_master()) result = learn_alone(problem, options, observer, memory);
  });
  std::array<double, 4> numbers{result.loss, result.initial_loss,
                                static_cast<double>(result.episodes),
                                static_cast<double>(result.evaluations)};
  world.broadcast(numbers);
  result.loss = numbers[0];
  result.initial_loss = numbers[1];
  result.episodes = static_cast<std::int64_t>(numbers[2]);
  result.evaluations = static_cast<std::int64_t>(numbers[3]);
  result.best.resize(problem.space().scale.size());
  result.losses.resize(result.episodes);
  result.rewards.resize(result.episodes);
  for (Point* list : {&result.best, &result.losses, &result.rewards}) world.broadcast(*list);
  world.broadcast(result.stop);
  result.finalists = {{result.best, result.loss}};
  return result;
}

double network_bytes(const NetworkShape& shape, double variables) {
  // Four networks, each with its weights, two moments and a gradient, in single precision.
  const double width = shape.layer_dim;
  return 64 * width * (shape.layer_num * (width + 64) + std::min(variables, 1e4));
}

/// L-BFGS takes about a step for each curved direction. All but the leader are dropped early.
double converging_evaluations(const SearchSize& size, int starts, double episodes) {
  const double steps = std::min(episodes, 10 + size.curved_directions);
  const double leader = std::min({episodes, 2 * steps, 800.0});
  return leader + (starts - 1) * std::min(steps, 150.0);
}

}  // namespace

std::int64_t planned_episodes(const SearchOptions& options) {
  if (options.episodes) return *options.episodes;
  switch (options.method) {
    case Method::AutoGrape:
    case Method::Grape:
    case Method::Ad:
      return 300;
    case Method::Ddpg:
      return 500;
    case Method::Pso:
    case Method::De:
      return 1000;
    case Method::Nm:
      return 10'000;
    default:
      return 3000;
  }
}

int planned_members(const SearchOptions& options, std::size_t variables, std::size_t guesses) {
  const auto at_least = [&](int least, int usual) {
    return std::max({least, options.population.value_or(usual), static_cast<int>(guesses)});
  };
  switch (options.method) {
    case Method::Auto:
      return at_least(1, 16);
    case Method::Pso:
      return at_least(2, 32);
    case Method::De:
      return at_least(4, 32);
    case Method::Nm:
      return at_least(2, static_cast<int>(std::min<std::size_t>(variables + 1, 128)));
    default:
      return static_cast<int>(guesses);
  }
}

SearchResult search(const World& world, Problem& problem, const SearchOptions& options,
                    const SearchObserver& observer, const SearchMemory& memory) {
  const SearchSpace& space = problem.space();
  world.together([&] { check_search_space(space); });
  if (options.method == Method::Ddpg)
    return search_by_learning(world, problem, options, observer, memory);
  Coordinator coordinator(world, problem, options, observer, memory);
  const int members = coordinator.members();
  switch (options.method) {
    case Method::Pso:
    case Method::De:
      return search_by_breeding(coordinator, members);
    case Method::Nm:
      return search_by_simplex(coordinator, members);
    default:
      return search_from_starts(coordinator, members);
  }
}

SearchCost search_cost(const SearchOptions& options, const SearchSize& size, int ranks) {
  const std::size_t variables = size.variables;
  const int members = planned_members(options, variables, size.guesses);
  const int own = Shard{members, ranks, 0}.count();
  const auto episodes = static_cast<double>(planned_episodes(options));
  SearchCost cost{
      .bytes = 16 * episodes + 160.0 * members, .evaluations = own * episodes, .batch = own};
  double points = 4;
  switch (options.method) {
    case Method::Auto:
    case Method::Lbfgs:
      points += own * (2.0 * Lbfgs::memory(variables) + 12);
      cost.evaluations = converging_evaluations(size, own, episodes);
      break;
    case Method::Pso:
    case Method::De:
      points += 3.0 * own + std::min(3 * own, members - own);
      break;
    case Method::Nm:
      points += own + 7.0;
      cost.evaluations = own + episodes * Shard{4, ranks, 0}.count();
      cost.batch = std::max(own, 4);
      break;
    case Method::Ddpg:
      cost.bytes +=
          Ddpg::replay_bytes + network_bytes(options.network, static_cast<double>(variables));
      cost.evaluations = 2 * episodes;
      cost.multiply_adds = episodes * Ddpg::episode_cost(options.network, size.horizon);
      break;
    case Method::Ri:
      points += 4.0 * own;
      cost.evaluations = own * std::min(episodes, 50.0);
      break;
    default:
      points += 7.0 * own;
  }
  cost.bytes += points * static_cast<double>(variables) * sizeof(double);
  return cost;
}

}  // namespace qestim::detail
