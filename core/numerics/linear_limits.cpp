#include "core/numerics/linear_limits.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace qestim::detail {
namespace {

/// Its inverse is the error of the springs, and its product with the rounding that of a solution.
constexpr double kStiffness = 1e8;

}  // namespace

LinearLimits::LinearLimits(std::size_t variables) : places(variables) {
  std::iota(places.begin(), places.end(), 0);
}

void LinearLimits::rescale(std::span<const double> units) {
  for (Row& row : rows) {
    const auto own = std::span(entries).subspan(row.first, row.end - row.first);
    double square = 0;
    for (Entry& entry : own) {
      entry.slope *= units[entry.variable];
      square += entry.slope * entry.slope;
    }
    const double factor = std::isnormal(square) ? 1 / std::sqrt(square) : 0;
    for (Entry& entry : own) entry.slope *= factor;
    row.lower = factor > 0 ? factor * row.lower : -HUGE_VAL;
    row.upper = factor > 0 ? factor * row.upper : HUGE_VAL;
  }
}

double LinearLimits::excess() const {
  double worst = 0;
  for (const Row& row : rows) worst = std::max({worst, row.lower, -row.upper});
  return worst;
}

std::vector<double> LinearLimits::combine(std::span<const double> weights) const {
  std::vector<double> sum(places.size());
  for (std::size_t k = 0; k < weights.size(); ++k) {
    if (weights[k] == 0) continue;
    for (const auto [variable, slope] : of(rows[k])) sum[variable] += weights[k] * slope;
  }
  return sum;
}

HeldLimits::HeldLimits(LinearLimits limits, std::span<const double> wish, double reach,
                       std::span<const double> like_forces)
    : limits_(std::move(limits)),
      move_(wish.begin(), wish.end()),
      forces_(limits_.rows.size()),
      ordered_(wish.size()) {
  find_springs(reach, like_forces);
  double size = limits_.excess();
  for (const double value : wish) size = std::max(size, std::abs(value));
  // The springs themselves give way by nearly as much.
  const double slack = 10 * size / kStiffness;
  constexpr int kMostTurns = 200;
  double farthest = -1;
  bool is_gaining = true;
  if (std::ranges::none_of(springs_, &Spring::side) && !take_hold(slack)) return;
  for (int turn = 1;; ++turn) {
    factorise();
    move_.assign(wish.begin(), wish.end());
    relax(move_, true);
    if (turn == kMostTurns) break;
    if (let_go(1e-15 * size, is_gaining)) continue;
    double distance = 0;
    for (std::size_t k = 0; k < wish.size(); ++k) distance += std::pow(move_[k] - wish[k], 2);
    is_gaining = is_gaining && distance > farthest;
    farthest = distance;
    if (!take_hold(slack)) break;
  }
}

void HeldLimits::find_springs(double reach, std::span<const double> like_forces) {
  for (std::size_t k = 0; k < limits_.rows.size(); ++k) {
    const LinearLimits::Row& row = limits_.rows[k];
    if (row.upper > reach && row.lower < -reach) continue;
    const double force = k < like_forces.size() ? like_forces[k] : 0;
    Spring spring{k};
    if (force < 0 && row.lower >= -reach) spring.side = -1;
    if ((force > 0 && row.upper <= reach) || row.lower == row.upper) spring.side = 1;
    if (!springs_.empty() && !row.is_wide) {
      const LinearLimits::Row& before = limits_.rows[springs_.back().row];
      const int last = limits_.of(before).back().variable;
      spring.is_neighbour =
          !before.is_wide &&
          std::ranges::count(limits_.of(row), last, &LinearLimits::Entry::variable) > 0;
    }
    springs_.push_back(spring);
  }
}

double HeldLimits::along(std::size_t row, std::span<const double> vector) const {
  double sum = 0;
  for (const auto [variable, slope] : limits_.of(limits_.rows[row])) {
    sum += slope * vector[variable];
  }
  return sum;
}

double HeldLimits::end_of(const Spring& spring) const {
  const LinearLimits::Row& row = limits_.rows[spring.row];
  return spring.side > 0 ? row.upper : row.lower;
}

bool HeldLimits::take_hold(double slack) {
  std::vector<double> excess(springs_.size());
  for (std::size_t k = 0; k < springs_.size(); ++k) {
    if (springs_[k].side != 0) continue;
    const LinearLimits::Row& row = limits_.rows[springs_[k].row];
    const double value = along(springs_[k].row, move_);
    excess[k] = value - std::clamp(value, row.lower, row.upper);
  }
  bool has_changed = false;
  for (std::size_t k = 0; k < springs_.size(); ++k) {
    const double own = std::abs(excess[k]);
    const bool has_next = k + 1 < springs_.size() && springs_[k + 1].is_neighbour;
    if (!(own > slack) || (has_next && std::abs(excess[k + 1]) > own) ||
        (springs_[k].is_neighbour && std::abs(excess[k - 1]) >= own)) {
      continue;
    }
    springs_[k].side = excess[k] > 0 ? 1 : -1;
    has_changed = true;
  }
  return has_changed;
}

// The forces go towards those of the present move, as far as none of them pulls.
bool HeldLimits::let_go(double slack, bool of_all) {
  std::vector<double> targets(springs_.size());
  std::vector<double> shares(springs_.size(), 1);
  double share = 1;
  for (std::size_t k = 0; k < springs_.size(); ++k) {
    const Spring& spring = springs_[k];
    if (spring.side == 0) continue;
    const double stretch = along(spring.row, move_) - end_of(spring);
    targets[k] = kStiffness * stretch;
    const LinearLimits::Row& row = limits_.rows[spring.row];
    if (spring.side * stretch >= -slack || row.lower == row.upper) continue;
    const double force = std::max(0.0, spring.side * forces_[spring.row]);
    shares[k] = of_all ? 0 : force / (force + std::abs(targets[k]));
    share = std::min(share, shares[k]);
  }
  for (std::size_t k = 0; k < springs_.size(); ++k) {
    if (share < 1 && shares[k] == share) springs_[k].side = 0;
    double& force = forces_[springs_[k].row];
    force = springs_[k].side == 0 ? 0 : force + share * (targets[k] - force);
  }
  return share < 1;
}

void HeldLimits::factorise() {
  const std::vector<int>& places = limits_.places;
  std::vector<int> starts(places.size());
  std::iota(starts.begin(), starts.end(), 0);
  std::vector<std::span<const LinearLimits::Entry>> narrow;
  wide_.clear();
  for (const Spring& spring : springs_) {
    if (spring.side == 0) continue;
    const LinearLimits::Row& row = limits_.rows[spring.row];
    if (row.is_wide) {
      wide_.push_back(spring);
      continue;
    }
    narrow.push_back(limits_.of(row));
    auto first = static_cast<int>(places.size());
    for (const auto& entry : narrow.back()) first = std::min(first, places[entry.variable]);
    for (const auto& entry : narrow.back()) {
      int& start = starts[places[entry.variable]];
      start = std::min(start, first);
    }
  }
  is_held_ = !narrow.empty() || !wide_.empty();
  narrow_ = SkylineMatrix(std::move(starts), 1);
  for (const auto entries : narrow) {
    for (std::size_t i = 0; i < entries.size(); ++i) {
      for (std::size_t j = 0; j <= i; ++j) {
        const auto [column, row] =
            std::minmax(places[entries[i].variable], places[entries[j].variable]);
        narrow_(row, column) += kStiffness * entries[i].slope * entries[j].slope;
      }
    }
  }
  narrow_.factorise();

  wide_images_.assign(wide_.size(), {});
  complement_ = SkylineMatrix(std::vector<int>(wide_.size()), 1 / kStiffness);
  for (int i = 0; i < std::ssize(wide_); ++i) {
    std::vector<double>& image = wide_images_[i];
    image.resize(places.size());
    for (const auto [variable, slope] : limits_.of(limits_.rows[wide_[i].row])) {
      image[variable] = slope;
    }
    solve_narrow(image);
    for (int j = 0; j <= i; ++j) complement_(i, j) += along(wide_[j].row, image);
  }
  complement_.factorise();
}

void HeldLimits::solve_narrow(std::span<double> vector) const {
  for (std::size_t k = 0; k < vector.size(); ++k) ordered_[limits_.places[k]] = vector[k];
  narrow_.solve(ordered_);
  for (std::size_t k = 0; k < vector.size(); ++k) vector[k] = ordered_[limits_.places[k]];
}

void HeldLimits::relax(std::span<double> vector, bool with_ends) const {
  for (std::size_t k = 0; with_ends && k < springs_.size(); ++k) {
    const LinearLimits::Row& row = limits_.rows[springs_[k].row];
    if (springs_[k].side == 0 || row.is_wide) continue;
    const double pull = kStiffness * end_of(springs_[k]);
    for (const auto [variable, slope] : limits_.of(row)) vector[variable] += pull * slope;
  }
  solve_narrow(vector);
  if (wide_.empty()) return;
  std::vector<double> forces;
  forces.reserve(wide_.size());
  for (const Spring& spring : wide_) {
    forces.push_back(along(spring.row, vector) - (with_ends ? end_of(spring) : 0));
  }
  complement_.solve(forces);
  for (std::size_t i = 0; i < forces.size(); ++i) {
    for (std::size_t k = 0; k < vector.size(); ++k) vector[k] -= forces[i] * wide_images_[i][k];
  }
}

void HeldLimits::slide(std::span<double> vector) const {
  if (is_held_) relax(vector, false);
}

std::vector<double> HeldLimits::approach() const {
  std::vector<double> part(move_.size());
  if (is_held_) relax(part, true);
  return part;
}

}  // namespace qestim::detail
