#pragma once

#include <array>

#include "core/optimizers/breeder.hpp"
#include "core/optimizers/options.hpp"

namespace qestim::detail {

/// Differential evolution with binomial crossover. The mutant of member x is
///   Rand:            r0 + c (r1 - r2), or
///   CurrentToPbest:  x + c (p - x) + c (r1 - r2), with p among the best members,
/// where c and cr, unless given, follow the values that succeed (Zhang and Sanderson's JADE).
class DifferentialEvolution final : public Breeder {
 public:
  DifferentialEvolution(const SearchSpace& space, const EvolutionConstants& constants,
                        std::uint64_t seed, int members);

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
  EvolutionConstants constants_;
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
