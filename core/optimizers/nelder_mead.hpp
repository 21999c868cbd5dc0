#pragma once

#include <array>
#include <optional>

#include "core/optimizers/methods.hpp"
#include "core/optimizers/problem.hpp"

namespace qestim::detail {

/// The steps of Nelder and Mead's simplex search, Comput. J. 7, 308 (1965), for several of the
/// worst vertices at once, as in Lee and Wiswall, Comput. Econ. 30, 171 (2007). Each moves along
/// its line through the centre of those that stay, and the simplex shrinks only if none of them
/// gains. The vertices are kept elsewhere.
class NelderMead {
 public:
  enum Trial { Reflected, Expanded, Outside, Inside, TrialCount };

  /// The losses that a trial is compared with: of the best and the worst vertex that stay, and of
  /// the one that moves.
  struct Rivals {
    double best;
    double worst;
    double own;
  };

  /// Reflection, expansion, contraction and shrinking, and the vertices that move in an episode.
  static constexpr auto kConstants =
      std::to_array<Constant>({{"ar", Constant::Kind::kAbove, 0, 10},
                               {"ae", Constant::Kind::kAbove, 1, 10},
                               {"ac", Constant::Kind::kBetween, 0, 1},
                               {"as0", Constant::Kind::kBetween, 0, 1},
                               {"moves", Constant::Kind::kWhole, 1, 1'000'000}});

  NelderMead(const Problem& problem, const SearchOptions& options);

  /// Twice the least that span the space, as those soon lie flat: Box, Comput. J. 8, 42 (1965).
  [[nodiscard]] static int usual_vertices(std::size_t variables) {
    return static_cast<int>(std::clamp<std::size_t>(2 * (variables + 1), 16, 128));
  }
  /// Throws InputError if no vertex would stay.
  [[nodiscard]] static int moves(const SearchOptions& options, int vertices);
  /// Whether all four trials of each move are scored at once, as they fit in the vector lanes.
  /// Otherwise the reflections come first, and then the trials that they call for.
  [[nodiscard]] static bool tries_all_at_once(int moves) { return moves * TrialCount <= 8; }
  [[nodiscard]] static SearchCost cost(const SearchShare& share);

  /// Finds the centre from the sum of all `vertices`, and those of them that are `moving`.
  void aim(std::span<const double> sum, int vertices, std::span<const Point> moving);
  void ask(Trial trial, std::span<const double> vertex, std::span<double> point) const;
  /// The trial that a reflection with this loss calls for, which may be itself.
  [[nodiscard]] static Trial follow_up(const Rivals& rivals, double reflected);
  /// The trial that replaces the vertex, if any, given the loss of the follow-up too.
  [[nodiscard]] static std::optional<Trial> choose(const Rivals& rivals, double reflected,
                                                   double followed);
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
