#include "core/optimizers/methods.hpp"

#include <algorithm>
#include <array>

#include "core/optimizers/covariance_adaptation.hpp"
#include "core/optimizers/ddpg.hpp"
#include "core/optimizers/differential_evolution.hpp"
#include "core/optimizers/gradient_descent.hpp"
#include "core/optimizers/lbfgs.hpp"
#include "core/optimizers/nelder_mead.hpp"
#include "core/optimizers/particle_swarm.hpp"
#include "core/optimizers/reverse_iteration.hpp"

namespace qestim::detail {
namespace {

template <int kCount>
int always(std::size_t /*variables*/) {
  return kCount;
}

/// Each member has itself, a trial and its own state; and a few donors visit from other ranks.
SearchCost breeding_cost(const SearchShare& share) {
  const double points = 3.0 * share.own + std::min(3 * share.own, share.members - share.own);
  return {share.bytes_of(points), share.own * share.episodes, 0, share.own};
}

SearchCost plain_cost(const SearchShare& share) {
  constexpr double kPointsPerMember = 7;
  return {share.bytes_of(kPointsPerMember * share.own), share.own * share.episodes, 0, share.own};
}

using enum Method::Needs;
using enum Method::Ending;

// clang-format off
constexpr auto kMethods = std::to_array<Method>({
    {.name = "auto", .needs = kGradient, .ending = kConverges, .episodes = 3000,
     .make = Method::walk<Lbfgs>, .members = {1, always<16>}, .cost = Lbfgs::cost,
     .explores = true},
    {.name = "lbfgs", .needs = kGradient, .ending = kConverges, .episodes = 3000,
     .make = Method::walk<Lbfgs>, .cost = Lbfgs::cost},
    {.name = "auto-grape", .needs = kGradient, .ending = kRunsInFull, .episodes = 300,
     .make = Method::walk<GradientDescent>, .constants = GradientDescent::kConstants},
    {.name = "grape", .needs = kGradient, .ending = kRunsInFull, .episodes = 300,
     .make = Method::walk<GradientDescent>, .constants = GradientDescent::kConstants,
     .follows_diagonal = true},
    {.name = "ad", .needs = kGradient, .ending = kRunsInFull, .episodes = 300,
     .make = Method::walk<GradientDescent>, .constants = GradientDescent::kConstants},
    {.name = "pso", .needs = kLosses, .ending = kCollapses, .episodes = 2000,
     .make = Method::breeding<ParticleSwarm>, .members = {2, always<32>},
     .constants = ParticleSwarm::kConstants, .cost = breeding_cost, .has_period = true},
    {.name = "de", .needs = kLosses, .ending = kCollapses, .episodes = 2000,
     .make = Method::breeding<DifferentialEvolution>, .members = {4, always<32>},
     .constants = DifferentialEvolution::kConstants, .cost = breeding_cost},
    {.name = "cmaes", .needs = kLosses, .ending = kCollapses, .episodes = 2000,
     .make = Method::Sampling{}, .members = {4, always<32>}, .cost = CovarianceAdaptation::cost},
    {.name = "nm", .needs = kLosses, .ending = kCollapses, .episodes = 10'000,
     .make = Method::Simplex{}, .members = {2, NelderMead::usual_vertices},
     .constants = NelderMead::kConstants, .cost = NelderMead::cost},
    {.name = "ri", .needs = kIteration, .ending = kConverges, .episodes = 3000,
     .make = Method::walk<ReverseIteration>, .cost = ReverseIteration::cost},
    {.name = "ddpg", .needs = kEnvironment, .ending = kRunsInFull, .episodes = 4000,
     .make = Method::Learning{}, .constants = Ddpg::kConstants, .cost = Ddpg::cost},
});
// clang-format on

}  // namespace

std::span<const Method> methods() { return kMethods; }

const Method& method_named(std::string_view name) {
  const auto found = std::ranges::find(methods(), name, &Method::name);
  if (found == methods().end()) throw InputError("there is no method '" + std::string(name) + "'");
  return *found;
}

std::int64_t planned_episodes(const SearchOptions& options) {
  return options.episodes.value_or(options.method->episodes);
}

double usual_episodes(const SearchOptions& options) {
  const bool ends_early = options.method->ending == kCollapses && !options.episodes;
  const double share = options.is_warm ? 0.2 : 0.6;
  return (ends_early ? share : 1) * static_cast<double>(planned_episodes(options));
}

int planned_members(const SearchOptions& options, std::size_t variables, std::size_t guesses) {
  const auto [least, usual] = options.method->members;
  const int wanted = usual == nullptr ? 0 : options.population.value_or(usual(variables));
  return std::max({least, wanted, static_cast<int>(guesses)});
}

SearchCost search_cost(const SearchOptions& options, const SearchSize& size, int ranks) {
  const int members = planned_members(options, size.variables, size.guesses);
  const SearchShare share{
      options, size, usual_episodes(options), members, Shard{members, ranks, 0}.count(), ranks};
  SearchCost cost = (options.method->cost != nullptr ? options.method->cost : plain_cost)(share);
  // The coordinator's log, its scores, and its copies of the best point.
  cost.bytes += 16 * share.episodes + 240.0 * members + share.bytes_of(4);
  // Every rank reads every score, and an episode's messages go up a tree and down again.
  constexpr double kPerScore = 100;
  constexpr double kPerMessage = 2e4;
  if (cost.episodes == 0) cost.episodes = share.episodes;
  cost.multiply_adds += kPerScore * cost.evaluations * members / share.own +
                        kPerMessage * std::log2(ranks) * cost.episodes;
  return cost;
}

}  // namespace qestim::detail
