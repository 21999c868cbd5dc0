#include "core/adaptive/panel.hpp"

#include <algorithm>
#include <cmath>
#include <span>

#include "core/information/nuisances.hpp"
#include "core/numerics/random.hpp"

namespace qestim::detail {
namespace {

constexpr std::uint32_t kPanelStream = 2103;

/// The mass of each point, and what it adds to the variances, which a far and faint mode may rule.
RealVector importances(const RealMatrix& points, const RealVector& masses) {
  constexpr double kNegligible = 1e-12;
  RealVector found = masses;
  for (const auto& values : points.rowwise()) {
    const RealVector terms =
        (values.transpose().array() - values.dot(masses)).square() * masses.array();
    if (const double variance = terms.sum(); variance > 0)
      found += terms / (variance * double(points.rows()));
  }
  return (found.array() > kNegligible * found.maxCoeff()).select(found, 0);
}

/// The c for which min(1, importance / c) sums to `count`; 0 if fewer points matter.
double sure_importance(const RealVector& importances, Index count) {
  if ((importances.array() > 0).count() <= count) return 0;
  double least = HUGE_VAL;
  for (Index sure = -1;;) {
    const Index now = (importances.array() >= least).count();
    if (now <= sure || now >= count) return least;
    sure = now;
    least = (importances.array() < least).select(importances, 0).sum() / double(count - sure);
  }
}

}  // namespace

double Panel::weigh(const RealVector& masses) {
  masses_.resize(std::ssize(members_));
  for (Index k = 0; k < masses_.size(); ++k)
    masses_[k] = members_[k].factor * masses[members_[k].point];
  const double total = masses_.sum();
  masses_ /= total;
  return total;
}

void Panel::follow(const WeightedPoints& posterior) {
  constexpr double kLeastShareLeft = 0.35;
  constexpr double kMostDrift = 0.1;
  const RealVector masses = posterior.masses();
  if (posterior.moves() == moves_ && std::abs(weigh(masses) / total_ - 1) < kMostDrift &&
      1 / masses_.squaredNorm() > kLeastShareLeft * effective_points_) {
    return;
  }
  draw(posterior.points(), masses);
  moves_ = posterior.moves();
  total_ = weigh(masses);
  effective_points_ = 1 / masses_.squaredNorm();
}

void Panel::draw(const RealMatrix& points, const RealVector& masses) {
  const RealVector importance = importances(points, masses);
  const double sure = sure_importance(importance, most_points_);
  // One from each stratum. Equal strides would beat against a grid's rows, or against a fringe.
  Random random(0, std::uint32_t(draws_++), 0, kPanelStream);
  double reached = 0;
  double next = random.uniform();
  members_.clear();
  for (Index k = 0; k < masses.size(); ++k) {
    if (importance[k] == 0) continue;
    if (importance[k] >= sure) {
      members_.push_back({k, 1});
      continue;
    }
    double hits = 0;
    for (reached += importance[k] / sure; next < reached; ++hits)
      next = std::floor(next) + 1 + random.uniform();
    if (hits > 0) members_.push_back({k, hits * sure / importance[k]});
  }
  cells_.clear();
  if (!nuisances_.empty()) split(points, masses, {0, std::ssize(members_)}, 0);
  points_.resize(points.rows(), std::ssize(members_));
  for (Index k = 0; k < points_.cols(); ++k) points_.col(k) = points.col(members_[k].point);
}

// At the median of each wanted unknown in turn, and never between equal values.
void Panel::split(const RealMatrix& points, const RealVector& masses, Stretch cell, int depth) {
  // Fewer would not average over the nuisances.
  constexpr Index kLeastToSplit = 128;
  // But in one cell alone no outcome would seem to tell anything.
  constexpr int kShallowest = 3;
  constexpr int kDeepest = 16;
  if (depth == kDeepest || (cell.count < kLeastToSplit && depth >= kShallowest))
    return cells_.push_back(cell);
  const std::vector<Index> wanted = wanted_unknowns(points.rows(), nuisances_);
  const Index axis = wanted[depth % wanted.size()];
  const auto own = std::span(members_).subspan(cell.first, cell.count);
  const auto value = [&](const Member& member) { return points(axis, member.point); };
  std::ranges::stable_sort(own, {}, value);
  double imbalance = 0;
  for (const Member& member : own) imbalance += member.factor * masses[member.point];
  Peak evenest;
  for (Index k = 1; k < cell.count; ++k) {
    imbalance -= 2 * own[k - 1].factor * masses[own[k - 1].point];
    if (value(own[k - 1]) < value(own[k])) evenest.offer(-std::abs(imbalance), k);
  }
  if (evenest.item < 0) return split(points, masses, cell, depth + 1);
  split(points, masses, {cell.first, evenest.item}, depth + 1);
  split(points, masses, {cell.first + evenest.item, cell.count - evenest.item}, depth + 1);
}

}  // namespace qestim::detail
