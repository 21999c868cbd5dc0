#include "core/optimizers/differential_evolution.hpp"

#include <algorithm>
#include <numbers>

#include "core/numerics/archive.hpp"
#include "core/optimizers/points.hpp"

namespace qestim::detail {
namespace {

/// The share of the population that counts as its best.
constexpr double evolution_elite = 0.2;
/// How fast c and cr follow the values that succeed.
constexpr double evolution_learning = 0.1;
/// Random bits per crossover decision.
constexpr int crossover_bits = 4;

/// 64 bits, each set with probability `sixteenths` / 16, from `crossover_bits` random words.
/// Reading the probability's binary digits from the last, an OR adds a half and an AND does not.
std::uint64_t biased_bits(unsigned sixteenths, std::span<const std::uint64_t> words) {
  std::uint64_t mask = 0;
  for (const std::uint64_t fair : words) {
    mask = (sixteenths & 1U) != 0 ? mask | fair : mask & fair;
    sixteenths >>= 1U;
  }
  return sixteenths != 0 ? ~std::uint64_t{0} : mask;
}

/// Lets runs of neighbours in a large population have one base, and each subtract what the one
/// before it adds. A member's donors are as random as before, but 10 points travel to the rank of
/// a run instead of 24, which would fill a node's link.
void share_donors(std::span<std::array<int, 3>> donors) {
  constexpr int run = 8;
  constexpr int most_members_unshared = 256;
  if (std::ssize(donors) <= most_members_unshared) return;
  for (int member = 0; member < std::ssize(donors); ++member) {
    if (member % run == 0) continue;
    const std::array shared{donors[member - 1][0], donors[member][1], donors[member - 1][1]};
    std::array all{member, shared[0], shared[1], shared[2]};
    std::ranges::sort(all);
    if (std::ranges::adjacent_find(all) == all.end()) donors[member] = shared;
  }
}

}  // namespace

DifferentialEvolution::DifferentialEvolution(const SearchSpace& space, const SearchOptions& options,
                                             const Shard& shard)
    : space_(space),
      runs_(loops::bounded_runs(space)),
      is_rand_(kStrategies.at(std::size_t(options.constant("strategy").value_or(0))) == "rand"),
      c_(options.constant("c")),
      cr_(options.constant("cr")),
      seed_(options.seed),
      donors_(shard.members),
      ranking_(shard.members),
      kept_((space.scale.size() + 63) / 64),
      words_(kept_.size() * crossover_bits) {
  if (is_rand_) {
    c_ = c_.value_or(1);
    cr_ = cr_.value_or(0.5);
  }
}

void DifferentialEvolution::start(const Generation& /*members*/, Generation& /*trials*/) {
  state_ = {};
}

void DifferentialEvolution::plan(std::int64_t episode, const Generation& members) {
  episode_ = episode;
  for (int member = 0; member < members.shard.members; ++member) {
    ranking_[member] = {members.losses[member], member};
  }
  std::ranges::nth_element(ranking_, ranking_.begin() + elite());
  std::sort(ranking_.begin(), ranking_.begin() + elite());
  for (int member = 0; member < members.shard.members; ++member) {
    Random random = search_stream(seed_, episode_, member, Stream::Plan);
    donors_[member] = draw_donors(member, random);
  }
  share_donors(donors_);
}

int DifferentialEvolution::elite() const {
  return std::max(2, static_cast<int>(evolution_elite * static_cast<double>(donors_.size())));
}

std::array<int, 3> DifferentialEvolution::draw_donors(int member, Random& random) const {
  const int members = static_cast<int>(donors_.size());
  const auto other_than = [&](int a, int b) {
    while (true) {
      const int other = random.below(members);
      if (other != member && other != a && other != b) return other;
    }
  };
  const int plus = other_than(member, member);
  const int minus = other_than(plus, plus);
  const int base = is_rand_ ? other_than(plus, minus) : ranking_[random.below(elite())].second;
  return {base, plus, minus};
}

DifferentialEvolution::Recipe DifferentialEvolution::draw_recipe(int member) const {
  Random random = search_stream(seed_, episode_, member, Stream::Plan);
  // The donors come first in the stream.
  static_cast<void>(draw_donors(member, random));
  Recipe recipe;
  recipe.c = c_.value_or(0);
  while (!c_ && recipe.c <= 0) {
    const double cauchy = std::tan(std::numbers::pi * (random.uniform() - 0.5));
    recipe.c = std::min(1.0, state_.mean_c + 0.1 * cauchy);
  }
  recipe.cr = cr_.value_or(std::clamp(state_.mean_cr + 0.1 * random.normal(), 0.0, 1.0));
  return recipe;
}

void DifferentialEvolution::ask(int member, std::span<const std::span<const double>> points,
                                std::span<double> trial) {
  const Recipe recipe = draw_recipe(member);
  const auto [base, plus, minus] = donors_[member];
  const int from = is_rand_ ? base : member;
  choose_kept(member, recipe.cr);
  loops::mutate(runs_,
                {points[member], points[from], points[base], points[plus], points[minus], recipe.c},
                kept_, trial);
}

/// Each variable is kept with probability 1 - cr, except one that never is.
void DifferentialEvolution::choose_kept(int member, double cr) {
  Random random = search_stream(seed_, episode_, member, Stream::Breed);
  // Rounded up or down at random, so that each decision has exactly the right probability.
  const double keep = (1 - cr) * (1U << crossover_bits);
  const auto sixteenths = static_cast<unsigned>(keep + random.uniform());
  loops::fill_bits(random, words_);
  for (std::size_t k = 0; k < kept_.size(); ++k) {
    kept_[k] = biased_bits(sixteenths, {&words_[k * crossover_bits], crossover_bits});
  }
  const int changed = random.below(static_cast<int>(space_.scale.size()));
  kept_[changed / 64] &= ~(std::uint64_t{1} << (changed % 64));
}

void DifferentialEvolution::tell(Generation& members, Generation& trials) {
  int successes = 0;
  double sum_c = 0;
  double sum_c_squared = 0;
  double sum_cr = 0;
  for (int member = 0; member < members.shard.members; ++member) {
    if (trials.losses[member] > members.losses[member]) continue;
    if (trials.losses[member] < members.losses[member]) {
      const Recipe recipe = draw_recipe(member);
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

void DifferentialEvolution::keep(const Archive& archive) {
  archive.keep("mean_c", state_.mean_c);
  archive.keep("mean_cr", state_.mean_cr);
}

}  // namespace qestim::detail
