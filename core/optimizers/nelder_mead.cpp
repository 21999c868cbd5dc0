#include "core/optimizers/nelder_mead.hpp"

#include <algorithm>

#include "core/optimizers/points.hpp"

namespace qestim::detail {

NelderMead::NelderMead(const Problem& problem, const SearchOptions& options)
    : problem_(problem),
      ar_(options.constant("ar").value_or(1)),
      ae_(options.constant("ae").value_or(2)),
      ac_(options.constant("ac").value_or(0.5)),
      as0_(options.constant("as0").value_or(0.5)),
      centre_(problem.space().scale.size()) {}

int NelderMead::best(std::span<const double> losses) {
  return static_cast<int>(std::ranges::minmax_element(losses).min - losses.begin());
}

int NelderMead::worst(std::span<const double> losses) {
  return static_cast<int>(std::ranges::minmax_element(losses).max - losses.begin());
}

void NelderMead::move(std::span<const double> from, std::span<const double> towards, double factor,
                      std::span<double> result) const {
  store_within(problem_.space(), values_of(from) + factor * (values_of(towards) - values_of(from)),
               result);
  problem_.normalise(result);
}

void NelderMead::ask(std::span<const double> sum, int vertices,
                     std::span<const double> worst_vertex, std::span<Point> trials) {
  store_within(problem_.space(), (values_of(sum) - values_of(worst_vertex)) / (vertices - 1),
               centre_);
  problem_.normalise(centre_);
  move(centre_, worst_vertex, -ar_, trials[Reflected]);
  move(centre_, trials[Reflected], ae_, trials[Expanded]);
  move(centre_, trials[Reflected], ac_, trials[Outside]);
  move(centre_, worst_vertex, ac_, trials[Inside]);
}

std::optional<NelderMead::Trial> NelderMead::choose(std::span<const double> losses,
                                                    std::span<const double> trial_losses) {
  const double reflected = trial_losses[Reflected];
  const auto beaten = std::ranges::count_if(losses, [&](double loss) { return reflected < loss; });
  if (beaten == std::ssize(losses))
    return trial_losses[Expanded] < reflected ? Expanded : Reflected;
  if (beaten > 1) return Reflected;
  if (beaten == 1 && trial_losses[Outside] <= reflected) return Outside;
  if (beaten == 0 && trial_losses[Inside] < losses[worst(losses)]) return Inside;
  return std::nullopt;
}

void NelderMead::shrink(std::span<const double> best_vertex, std::span<double> vertex) const {
  move(best_vertex, vertex, as0_, vertex);
}

}  // namespace qestim::detail
