#pragma once

#include <array>
#include <optional>

#include "core/optimizers/methods.hpp"
#include "core/optimizers/problem.hpp"

namespace qestim::detail {

/// The steps of Nelder and Mead's simplex search, Comput. J. 7, 308 (1965). All four points that a
/// step may need are made at once, so that they can be evaluated side by side. The vertices are
/// kept elsewhere.
class NelderMead {
 public:
  enum Trial { Reflected, Expanded, Outside, Inside, TrialCount };

  /// Reflection, expansion, contraction and shrinking.
  static constexpr auto kConstants =
      std::to_array<Constant>({{"ar", Constant::Kind::kAbove, 0, 10},
                               {"ae", Constant::Kind::kAbove, 1, 10},
                               {"ac", Constant::Kind::kBetween, 0, 1},
                               {"as0", Constant::Kind::kBetween, 0, 1}});

  NelderMead(const Problem& problem, const SearchOptions& options);

  [[nodiscard]] static int usual_vertices(std::size_t variables) {
    return static_cast<int>(std::min<std::size_t>(variables + 1, 128));
  }
  [[nodiscard]] static SearchCost cost(const SearchShare& share) {
    const int trials = Shard{TrialCount, share.ranks, 0}.count();
    return {share.bytes_of(share.own + 7.0), share.own + share.episodes * trials, 0,
            std::max<int>(share.own, TrialCount)};
  }

  /// The first vertex of least loss, and the last of greatest.
  [[nodiscard]] static int best(std::span<const double> losses);
  [[nodiscard]] static int worst(std::span<const double> losses);

  /// Makes the trials from the sum of all `vertices`, and the worst of them.
  void ask(std::span<const double> sum, int vertices, std::span<const double> worst_vertex,
           std::span<Point> trials);
  /// The trial that replaces the worst vertex; none if the simplex must shrink.
  [[nodiscard]] static std::optional<Trial> choose(std::span<const double> losses,
                                                   std::span<const double> trial_losses);
  void shrink(std::span<const double> best_vertex, std::span<double> vertex) const;

 private:
  /// from + factor (towards - from), made valid.
  void move(std::span<const double> from, std::span<const double> towards, double factor,
            std::span<double> result) const;

  const Problem& problem_;
  double ar_;
  double ae_;
  double ac_;
  double as0_;
  Point centre_;
};

}  // namespace qestim::detail
