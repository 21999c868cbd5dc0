#pragma once

#include <array>

#include "core/optimizers/breeder.hpp"
#include "core/optimizers/methods.hpp"
#include "core/optimizers/vector_loops.hpp"

namespace qestim::detail {

/// Differential evolution with binomial crossover: Storn and Price, J. Global Optim. 11, 341
/// (1997). The mutant of member x is
///   rand:              r0 + c (r1 - r2), or
///   current-to-pbest:  x + c (p - x) + c (r1 - r2), with p among the best members,
/// where c and cr, unless given, follow the values that succeed (Zhang and Sanderson's JADE).
class DifferentialEvolution final : public Breeder {
 public:
  static constexpr std::array<std::string_view, 2> kStrategies{"current-to-pbest", "rand"};
  /// A large weight throws points so far beyond each other that they overflow.
  static constexpr auto kConstants =
      std::to_array<Constant>({{"strategy", Constant::Kind::kChoice, 0, 0, kStrategies},
                               {"c", Constant::Kind::kAbove, 0, 10},
                               {"cr", Constant::Kind::kWithin, 0, 1}});

  DifferentialEvolution(const SearchSpace& space, const SearchOptions& options, const Shard& shard);

  void start(const Generation& members, Generation& trials) override;
  void plan(std::int64_t episode, const Generation& members) override;
  [[nodiscard]] std::span<const int> donors(int member) const override { return donors_[member]; }
  void ask(int member, std::span<const std::span<const double>> points,
           std::span<double> trial) override;
  void tell(Generation& members, Generation& trials) override;
  void keep(const Archive& archive) override;

 private:
  struct Recipe {
    double c = 0;
    double cr = 0;
  };

  struct State {
    double mean_c = 0.5;
    double mean_cr = 0.9;
  };

  [[nodiscard]] int elite() const;
  [[nodiscard]] std::array<int, 3> draw_donors(int member, Random& random) const;
  /// Drawn only where it is needed, as every rank would otherwise draw the whole population's.
  [[nodiscard]] Recipe draw_recipe(int member) const;
  void choose_kept(int member, double cr);

  const SearchSpace& space_;
  std::vector<loops::BoundedRun> runs_;
  bool is_rand_;
  /// The mutation weight and crossover rate. Left out, they adapt, or under rand are 1 and 0.5.
  std::optional<double> c_;
  std::optional<double> cr_;
  std::uint64_t seed_;
  State state_;
  std::int64_t episode_ = 0;
  std::vector<std::array<int, 3>> donors_;
  /// Losses with their members; the elite comes first, in order.
  std::vector<std::pair<double, int>> ranking_;
  /// A bit per variable: whether the trial keeps the parent's value.
  std::vector<std::uint64_t> kept_;
  std::vector<std::uint64_t> words_;
};

}  // namespace qestim::detail
