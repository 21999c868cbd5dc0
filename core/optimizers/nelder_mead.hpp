#pragma once

#include <optional>

#include "core/optimizers/options.hpp"
#include "core/optimizers/problem.hpp"

namespace qestim::detail {

/// The steps of Nelder and Mead's simplex search. All four points that a step may need are made
/// at once, so that they can be evaluated side by side. The vertices are kept elsewhere.
class NelderMead {
 public:
  enum Trial { Reflected, Expanded, Outside, Inside, TrialCount };

  NelderMead(const Problem& problem, const SimplexConstants& constants);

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
  SimplexConstants constants_;
  Point centre_;
};

}  // namespace qestim::detail
