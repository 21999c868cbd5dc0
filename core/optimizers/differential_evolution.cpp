#include "core/optimizers/differential_evolution.hpp"

#include <algorithm>
#include <bit>
#include <numbers>
#include <numeric>

#include "core/optimizers/points.hpp"

namespace qestim::detail {
namespace {

/// The share of the population that counts as its best.
constexpr double evolution_elite = 0.2;
/// How fast c and cr follow the values that succeed.
constexpr double evolution_learning = 0.1;
/// Random bits per crossover decision.
constexpr int crossover_bits = 4;

/// 64 bits, each set with probability `sixteenths` / 16, from 64 `crossover_bits` random ones.
/// Reading the probability's binary digits from the last, an OR adds a half and an AND does not.
std::uint64_t biased_bits(unsigned sixteenths, const std::uint32_t* words) {
  std::uint64_t mask = 0;
  for (int digit = 0; digit < crossover_bits; ++digit, words += 2, sixteenths >>= 1U) {
    const std::uint64_t fair = (std::uint64_t{words[0]} << 32U) | words[1];
    mask = (sixteenths & 1U) != 0 ? mask | fair : mask & fair;
  }
  return sixteenths != 0 ? ~std::uint64_t{0} : mask;
}

}  // namespace

DifferentialEvolution::DifferentialEvolution(const SearchSpace& space,
                                             const EvolutionConstants& constants,
                                             std::uint64_t seed, int members)
    : space_(space),
      constants_(constants),
      seed_(seed),
      recipes_(members),
      ranking_(members),
      words_((space.scale.size() + 63) / 64 * 2 * crossover_bits) {
  if (constants_.strategy == EvolutionConstants::Strategy::Rand) {
    constants_.c = constants.c.value_or(1);
    constants_.cr = constants.cr.value_or(0.5);
  }
}

void DifferentialEvolution::start(const Generation& /*members*/, Generation& /*trials*/) {
  state_ = {};
}

void DifferentialEvolution::plan(std::int64_t episode, const Generation& members) {
  episode_ = episode;
  std::iota(ranking_.begin(), ranking_.end(), 0);
  std::ranges::sort(ranking_, {},
                    [&](int member) { return std::pair(members.losses[member], member); });
  for (int member = 0; member < members.shard.members; ++member) {
    recipes_[member] = draw_recipe(member);
  }
}

DifferentialEvolution::Recipe DifferentialEvolution::draw_recipe(int member) const {
  const int members = static_cast<int>(recipes_.size());
  Random random = search_stream(seed_, episode_, member, Stream::Plan);
  const auto other_than = [&](int a, int b) {
    while (true) {
      const int other = random.below(members);
      if (other != member && other != a && other != b) return other;
    }
  };
  Recipe recipe;
  auto& [base, plus, minus] = recipe.donors;
  plus = other_than(member, member);
  minus = other_than(plus, plus);
  const int elite = std::max(2, static_cast<int>(evolution_elite * members));
  base = constants_.strategy == EvolutionConstants::Strategy::Rand ? other_than(plus, minus)
                                                                   : ranking_[random.below(elite)];
  recipe.c = constants_.c.value_or(0);
  while (!constants_.c && recipe.c <= 0) {
    const double cauchy = std::tan(std::numbers::pi * (random.uniform() - 0.5));
    recipe.c = std::min(1.0, state_.mean_c + 0.1 * cauchy);
  }
  recipe.cr = constants_.cr.value_or(std::clamp(state_.mean_cr + 0.1 * random.normal(), 0.0, 1.0));
  return recipe;
}

void DifferentialEvolution::ask(int member, std::span<const std::span<const double>> points,
                                std::span<double> trial) {
  const Recipe& recipe = recipes_[member];
  const auto parent = values_of(points[member]);
  const auto base = values_of(points[recipe.donors[0]]);
  const auto difference = values_of(points[recipe.donors[1]]) - values_of(points[recipe.donors[2]]);
  if (constants_.strategy == EvolutionConstants::Strategy::Rand) {
    store_within(space_, base + recipe.c * difference, trial);
  } else {
    store_within(space_, parent + recipe.c * (base - parent + difference), trial);
  }
  cross_over(member, points[member], trial);
}

/// Puts the parent's value back with probability 1 - cr, except at one random place.
void DifferentialEvolution::cross_over(int member, std::span<const double> parent,
                                       std::span<double> trial) {
  Random random = search_stream(seed_, episode_, member, Stream::Breed);
  // Rounded up or down at random, so that each decision has exactly the right probability.
  const double keep = (1 - recipes_[member].cr) * (1U << crossover_bits);
  const auto sixteenths = static_cast<unsigned>(keep + random.uniform());
  if (sixteenths == 0 || trial.empty()) return;
  const int forced = random.below(static_cast<int>(trial.size()));
  const double mutant = trial[forced];
  random.fill(words_);
  const std::uint32_t* words = words_.data();
  for (std::size_t first = 0; first < trial.size(); first += 64, words += 2 * crossover_bits) {
    std::uint64_t kept = biased_bits(sixteenths, words);
    if (trial.size() - first < 64) kept &= (std::uint64_t{1} << (trial.size() - first)) - 1;
    for (; kept != 0; kept &= kept - 1) {
      const std::size_t i = first + std::countr_zero(kept);
      trial[i] = parent[i];
    }
  }
  trial[forced] = mutant;
}

void DifferentialEvolution::tell(Generation& members, Generation& trials) {
  int successes = 0;
  double sum_c = 0;
  double sum_c_squared = 0;
  double sum_cr = 0;
  for (int member = 0; member < members.shard.members; ++member) {
    if (trials.losses[member] > members.losses[member]) continue;
    if (trials.losses[member] < members.losses[member]) {
      const Recipe& recipe = recipes_[member];
      ++successes;
      sum_c += recipe.c;
      sum_c_squared += recipe.c * recipe.c;
      sum_cr += recipe.cr;
    }
    members.losses[member] = trials.losses[member];
    if (members.shard.owns(member)) members.point(member).swap(trials.point(member));
  }
  if (successes == 0) return;
  state_.mean_c += evolution_learning * (sum_c_squared / sum_c - state_.mean_c);
  state_.mean_cr += evolution_learning * (sum_cr / successes - state_.mean_cr);
}

}  // namespace qestim::detail
