#include "core/optimizers/nelder_mead.hpp"

#include <fmt/format.h>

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

int NelderMead::moves(const SearchOptions& options, int vertices) {
  // Up to a quarter of the vertices, each gains as much as if it moved alone.
  const int count = static_cast<int>(options.constant("moves").value_or(std::max(1, vertices / 4)));
  if (count >= vertices) {
    throw InputError(fmt::format("task.moves is {}, but must be less than the population of {}",
                                 count, vertices));
  }
  return count;
}

SearchCost NelderMead::cost(const SearchShare& share) {
  const int moving = moves(share.options, share.members);
  const bool at_once = tries_all_at_once(moving);
  const int batch = Shard{at_once ? moving * TrialCount : moving, share.ranks, 0}.count();
  // About every other reflection calls for a second trial.
  const double trials = at_once ? batch : 1.5 * batch;
  return {share.bytes_of(share.own + moving + batch + 4.0), share.own + share.episodes * trials, 0,
          std::max(share.own, batch)};
}

void NelderMead::move(std::span<const double> from, std::span<const double> towards, double factor,
                      std::span<double> result) const {
  store_within(problem_.space(), values_of(from) + factor * (values_of(towards) - values_of(from)),
               result);
  problem_.normalise(result);
}

void NelderMead::aim(std::span<const double> sum, int vertices, std::span<const Point> moving) {
  slots_of(centre_) = values_of(sum);
  for (const Point& vertex : moving) slots_of(centre_) -= values_of(vertex);
  const auto staying = static_cast<double>(vertices - std::ssize(moving));
  store_within(problem_.space(), values_of(centre_) / staying, centre_);
  problem_.normalise(centre_);
}

void NelderMead::ask(Trial trial, std::span<const double> vertex, std::span<double> point) const {
  move(centre_, vertex, trial == Inside ? ac_ : -ar_, point);
  if (trial == Expanded) move(centre_, point, ae_, point);
  if (trial == Outside) move(centre_, point, ac_, point);
}

NelderMead::Trial NelderMead::follow_up(const Rivals& rivals, double reflected) {
  if (reflected < rivals.best) return Expanded;
  if (reflected < rivals.worst) return Reflected;
  return reflected < rivals.own ? Outside : Inside;
}

std::optional<NelderMead::Trial> NelderMead::choose(const Rivals& rivals, double reflected,
                                                    double followed) {
  const Trial trial = follow_up(rivals, reflected);
  if (trial == Expanded) return followed < reflected ? Expanded : Reflected;
  const bool gains = trial == Inside ? followed < rivals.own : followed <= reflected;
  return gains ? std::optional(trial) : std::nullopt;
}

void NelderMead::shrink(std::span<const double> best_vertex, std::span<double> vertex) const {
  move(best_vertex, vertex, as0_, vertex);
}

}  // namespace qestim::detail
