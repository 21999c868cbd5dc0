#include "parallel/search/search.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/optimizers/ddpg.hpp"
#include "parallel/search/coordinator.hpp"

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
  Ddpg learner(*environment, options);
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
  std::array numbers{result.loss, result.initial_loss, static_cast<double>(result.episodes),
                     static_cast<double>(result.evaluations), static_cast<double>(result.failures)};
  world.broadcast(numbers);
  result.loss = numbers[0];
  result.initial_loss = numbers[1];
  result.episodes = static_cast<std::int64_t>(numbers[2]);
  result.evaluations = static_cast<std::int64_t>(numbers[3]);
  result.failures = static_cast<std::int64_t>(numbers[4]);
  result.end_losses = {result.loss};
  result.best.resize(problem.space().scale.size());
  result.losses.resize(result.episodes);
  result.rewards.resize(result.episodes);
  for (Point* list : {&result.best, &result.losses, &result.rewards}) world.broadcast(*list);
  world.broadcast(result.stop);
  world.broadcast(result.first_failure);
  result.finalists = {{result.best, result.loss}};
  return result;
}

}  // namespace

SearchResult search(const World& world, Problem& problem, const SearchOptions& options,
                    const SearchObserver& observer, const SearchMemory& memory) {
  const SearchSpace& space = problem.space();
  world.together([&] { check_search_space(space); });
  const auto& kind = options.method->make;
  if (std::holds_alternative<Method::Learning>(kind)) {
    return search_by_learning(world, problem, options, observer, memory);
  }
  Coordinator coordinator(world, problem, options, observer, memory);
  if (std::holds_alternative<Method::Simplex>(kind)) return search_by_simplex(coordinator);
  if (std::holds_alternative<Method::Sampling>(kind)) return search_by_sampling(coordinator);
  if (const auto* make = std::get_if<Method::Breeding>(&kind))
    return search_by_breeding(coordinator, *make);
  return search_from_starts(coordinator, std::get<Method::Walk>(kind));
}

}  // namespace qestim::detail
