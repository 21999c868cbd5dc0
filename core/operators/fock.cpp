#include "core/operators/fock.hpp"

#include <array>
#include <cmath>

#include "core/blocks/block_state.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim::detail {
namespace {

/// p(k + stride) = c shape(k) p(k), with a constant c below `most`.
struct PhotonLaw {
  Index stride;
  double (*shape)(double k);
  double most;
};

constexpr std::array kPhotonLaws = {
    PhotonLaw{1, [](double) { return 1.0; }, 0.999},
    PhotonLaw{1, [](double k) { return 1 / (k + 1); }, 500},
    PhotonLaw{2, [](double k) { return (k + 1) / (k + 2); }, 0.999}};

/// The constant of the law, or 0 if the lowest four occupied levels do not follow it.
double constant_of(const PhotonLaw& law, const RealVector& populations) {
  // The exponential of a truncated generator is not quite the truncated state.
  constexpr double kLikeness = 0.01;
  if (populations.size() <= 3 * law.stride) return 0;
  const auto at = [&](Index k) {
    return populations[k + law.stride] / populations[k] / law.shape(double(k));
  };
  const double constant = at(0);
  const auto agrees = [&](Index k) { return std::abs(at(k) - constant) < kLikeness * constant; };
  return constant < law.most && agrees(law.stride) && agrees(2 * law.stride) ? constant : 0;
}

MissingTail tail_of_law(const PhotonLaw& law, double constant, Index levels) {
  constexpr double kNextToNothing = 1e-11;
  MissingTail tail;
  double whole = 0;
  double population = 1;
  for (Index k = 0; tail.enough_levels == 0; k += law.stride) {
    const double term = population * double(k * k);
    whole += term;
    if (k >= levels) tail.share += term;
    if (k > levels && term <= kNextToNothing * whole) tail.enough_levels = k;
    population *= constant * law.shape(double(k));
  }
  tail.share /= whole;
  return tail;
}

}  // namespace

std::vector<Index> levels_of_site(const Space& space, std::size_t site) {
  Index stride = 1;
  for (std::size_t k = site + 1; k < space.size(); ++k) stride *= space[k].levels;
  std::vector<Index> levels(dimension_of(space));
  for (Index i = 0; i < std::ssize(levels); ++i) levels[i] = i / stride % space[site].levels;
  return levels;
}

std::vector<Index> places_within(const Space& narrow, const Space& wide) {
  std::vector<Index> places(dimension_of(narrow));
  for (std::size_t site = 0; site < narrow.size(); ++site) {
    const std::vector<Index> levels = levels_of_site(narrow, site);
    for (std::size_t i = 0; i < places.size(); ++i) {
      places[i] = places[i] * wide[site].levels + levels[i];
    }
  }
  return places;
}

StateJet padded(const StateJet& state, const Space& narrow, const Space& wide) {
  const std::vector<Index> places = places_within(narrow, wide);
  const Index dimension = dimension_of(wide);
  const auto pad = [&](const Matrix& given) {
    Matrix result = Matrix::Zero(dimension, state.is_ket() ? 1 : dimension);
    for (Index j = 0; j < given.cols(); ++j) {
      for (Index i = 0; i < given.rows(); ++i) result(places[i], places[j]) = given(i, j);
    }
    return result;
  };
  StateJet result{pad(state.rho), {}, state.noise};
  for (const Matrix& derivative : state.drho) result.drho.push_back(pad(derivative));
  return result;
}

RealVector basis_populations(const StateJet& state) {
  if (state.is_ket()) return state.rho.cwiseAbs2();
  return diagonal_of(state, state.rho).cwiseAbs();
}

RealVector level_populations(const StateJet& state, const Space& space, std::size_t site) {
  const RealVector of_basis = basis_populations(state);
  const std::vector<Index> levels = levels_of_site(space, site);
  RealVector populations = RealVector::Zero(space[site].levels);
  for (Index i = 0; i < of_basis.size(); ++i) populations[levels[i]] += of_basis[i];
  return populations;
}

MissingTail missing_tail(const RealVector& populations) {
  for (const PhotonLaw& law : kPhotonLaws) {
    const double constant = constant_of(law, populations);
    const Index top = (populations.size() - 1) / law.stride * law.stride;
    if (constant > 0 && populations[top] > 0) return tail_of_law(law, constant, populations.size());
  }
  return {};
}

}  // namespace qestim::detail
