#include "core/design/first_guesses.hpp"

#include <algorithm>

#include "core/numerics/linalg.hpp"

namespace qestim::detail {
namespace {

/// The kets that carry most of a state, the heaviest first.
std::vector<Matrix> leading_kets(const Matrix& state) {
  constexpr std::size_t kMostKets = 4;
  constexpr double kLeastWeight = 1e-12;
  if (state.cols() <= 1) return {state};
  const auto [weights, kets] = hermitian_spectrum(state);
  std::vector<Matrix> leading;
  for (Index k = weights.size() - 1; k >= 0 && leading.size() < kMostKets; --k) {
    if (weights[k] > kLeastWeight) leading.emplace_back(kets.col(k));
  }
  return leading;
}

/// Appends the points of one guess, and tells whether its measurement is of the family.
bool append_guess(const DesignSpace& designs, Design guess, Point point,
                  std::vector<Point>& points) {
  const Matrix state = designs.varied().probe ? std::move(guess.probe.rho) : Matrix();
  const bool fits = designs.encode(guess, point);
  for (const Matrix& ket : leading_kets(state)) {
    designs.encode({{ket, {}}, {}, {}}, point);
    points.push_back(point);
  }
  return fits;
}

}  // namespace

FirstGuesses first_guesses(const DesignSpace& designs, const std::vector<Design>& others,
                           std::uint64_t seed) {
  const Design& own = designs.fixed();
  FirstGuesses guesses;
  // A plain basis would be a poor stand-in: the gradient often vanishes there by symmetry.
  Point drawn(designs.size());
  Random random(seed, 0, 0, kGuessStream);
  designs.draw(random, 1, Point(drawn), drawn);
  if (!append_guess(designs, own, drawn, guesses.points)) guesses.misfits.push_back(0);

  guesses.design = designs.decode(guesses.points.front());
  const ProbeRegion* const region = designs.varied().probe_region.get();
  const bool is_allowed = region == nullptr || region->admits(own.probe.rho);
  if (is_allowed && (own.probe.is_ket() || guesses.points.size() > 1)) {
    guesses.design.probe = own.probe;
  }

  for (std::size_t k = 0; k < others.size(); ++k) {
    if (!append_guess(designs, others[k], guesses.points.front(), guesses.points)) {
      guesses.misfits.push_back(k + 1);
    }
  }
  return guesses;
}

}  // namespace qestim::detail
