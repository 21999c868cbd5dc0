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

HeldLimits::HeldLimits(LinearLimits limits, std::span<const double> wish, double reach)
    : limits_(std::move(limits)),
      move_(wish.begin(), wish.end()),
      forces_(limits_.rows.size()),
      ordered_(wish.size()) {
  for (std::size_t k = 0; k < limits_.rows.size(); ++k) {
    const LinearLimits::Row& row = limits_.rows[k];
    if (row.upper <= reach || row.lower >= -reach) springs_.push_back({k, 0});
  }
  double size = limits_.excess();
  for (const double value : wish) size = std::max(size, std::abs(value));
  // Whole steps are quickest, but may go round in a circle.
  constexpr int kWholeSteps = 10;
  constexpr int kMostSteps = 40;
  std::vector<double> step;
  bool is_whole = true;
  for (int count = 0; count < kMostSteps; ++count) {
    if (!choose_sides(1e-15 * size) && is_whole) break;
    factorise();
    step.assign(wish.begin(), wish.end());
    relax(step, true);
    if (count < kWholeSteps) {
      move_ = step;
      continue;
    }
    for (std::size_t k = 0; k < step.size(); ++k) step[k] -= move_[k];
    const double share = best_share(wish, step);
    for (std::size_t k = 0; k < step.size(); ++k) move_[k] += share * step[k];
    is_whole = share > 0.999;
  }
  for (const Spring& spring : springs_) {
    if (spring.side == 0) continue;
    forces_[spring.row] = kStiffness * (along(spring.row, move_) - end_of(spring));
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

bool HeldLimits::choose_sides(double slack) {
  bool has_changed = false;
  for (Spring& spring : springs_) {
    const LinearLimits::Row& row = limits_.rows[spring.row];
    const double value = along(spring.row, move_);
    // Rounding changes no side.
    const bool is_above = value - row.upper > (spring.side > 0 ? -slack : slack);
    const bool is_below = row.lower - value > (spring.side < 0 ? -slack : slack);
    const int side = is_above || row.lower == row.upper ? 1 : is_below ? -1 : 0;
    has_changed = has_changed || side != spring.side;
    spring.side = side;
  }
  return has_changed;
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

// Along a line the slope of the energy is piecewise linear, and rises.
double HeldLimits::best_share(std::span<const double> wish, std::span<const double> step) const {
  double slope = 0;
  double curvature = 0;
  for (std::size_t k = 0; k < step.size(); ++k) {
    slope += (move_[k] - wish[k]) * step[k] / kStiffness;
    curvature += step[k] * step[k] / kStiffness;
  }
  struct Kink {
    double share;
    double curvature;
  };
  std::vector<Kink> kinks;
  for (const Spring& spring : springs_) {
    const LinearLimits::Row& row = limits_.rows[spring.row];
    const double value = along(spring.row, move_);
    const double rate = along(spring.row, step);
    if (rate == 0) continue;
    slope += rate * (value - std::clamp(value, row.lower, row.upper));
    const double enters = ((rate > 0 ? row.lower : row.upper) - value) / rate;
    const double leaves = ((rate > 0 ? row.upper : row.lower) - value) / rate;
    if (enters > 0 || leaves <= 0) curvature += rate * rate;
    if (enters > 0 && enters < 1) kinks.push_back({enters, -rate * rate});
    if (leaves > 0 && leaves < 1) kinks.push_back({leaves, rate * rate});
  }
  std::ranges::stable_sort(kinks, {}, &Kink::share);
  kinks.push_back({1, 0});
  double share = 0;
  for (const Kink& kink : kinks) {
    const double later = slope + curvature * (kink.share - share);
    if (later >= 0) return slope < 0 ? share - slope / curvature : 1;
    share = kink.share;
    slope = later;
    curvature += kink.curvature;
  }
  return 1;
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
