#include "core/adaptive/lattice.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "core/information/precision.hpp"
#include "core/kernels/adaptive_kernel.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

void require_equal_spacing(const GridAxis& axis) {
  const RealVector even = spaced_points(axis.from(), axis.to(), axis.size());
  if ((axis.points - even).cwiseAbs().maxCoeff() <= kRounding * even.cwiseAbs().maxCoeff()) return;
  throw InputError(
      fmt::format("an adaptive scheme needs equally spaced values of '{}'", axis.name));
}

Stretch hull_of(Stretch one, Stretch other) {
  if (one.count == 0) return other;
  const Index first = std::min(one.first, other.first);
  return {first, std::max(one.end(), other.end()) - first};
}

/// A count n has the standard deviation 1 in s = 2 sqrt(n). Classes of half that width lose 2% of
/// the information, which moves the best shift far less.
constexpr double kFinestClass = 0.5;
constexpr double kClassReach = 5;
constexpr double kCoarsestHarmlessClass = 2;

/// Cuts the counts into classes of this width in s, around some means that are given by their s.
std::vector<Index> class_edges(const std::set<double>& centres, double width) {
  std::set<Index> edges;
  for (const double centre : centres) {
    const auto last = Index(std::ceil((centre + kClassReach) / width));
    for (auto k = std::max<Index>(1, Index((centre - kClassReach) / width)); k <= last; ++k)
      edges.insert(Index(std::ceil(std::pow(double(k) * width / 2, 2))));
  }
  return {edges.begin(), edges.end()};
}

}  // namespace

void append_runs(const Grid& grid, Stretch points, std::vector<GridRun>& runs) {
  const Index length = grid.axes().back().size();
  for (Index first = points.first; first < points.end(); first = runs.back().points.end()) {
    const Index count = std::min(points.end() - first, length - first % length);
    runs.push_back({{first, count}, Steps::NullaryExpr(grid.unknowns(), [&](Index axis) {
                      return grid.place(first, axis);
                    })});
  }
}

ShiftedLikelihood::ShiftedLikelihood(const Grid& grid, StateFamily& family, Detector povm,
                                     RealVector offset)
    : grid_(grid),
      family_(family),
      povm_(std::move(povm)),
      offset_(std::move(offset)),
      spacing_(grid.unknowns()),
      last_axis_(grid.unknowns() - 1) {
  for (Index a = 0; a <= last_axis_; ++a) {
    require_equal_spacing(grid.axes()[a]);
    spacing_[a] = grid.axes()[a].step();
  }
}

RealVector ShiftedLikelihood::shift_of(const Steps& steps) const {
  return offset_ + spacing_.cwiseProduct(steps.cast<double>());
}

Steps ShiftedLikelihood::steps_of(const RealVector& shift) const {
  return (shift - offset_).cwiseQuotient(spacing_).array().round().cast<Index>();
}

RealVector ShiftedLikelihood::point_at(const Steps& place) const {
  // From the nearest grid point, so that rounding cannot carry an end out of the model's domain.
  return RealVector::NullaryExpr(place.size(), [&](Index a) {
    const GridAxis& axis = grid_.axes()[a];
    const Index inside = std::clamp<Index>(place[a], 0, axis.size() - 1);
    return axis.points[inside] + (offset_[a] + double(place[a] - inside) * spacing_[a]);
  });
}

/// Empty if there is none.
std::string ShiftedLikelihood::fault_at_corners(const StepBox& box) const {
  RealMatrix corners(grid_.unknowns(), Index{1} << grid_.unknowns());
  for (Index corner = 0; corner < corners.cols(); ++corner) {
    corners.col(corner) = point_at(Steps::NullaryExpr(corners.rows(), [&](Index a) {
      return (corner >> a) % 2 == 0 ? box.least[a] : box.most[a] + grid_.axes()[a].size() - 1;
    }));
  }
  try {
    const Progress aside(0, 0);
    (void)outcome_probabilities(family_, corners, povm_, std::array{Index{0}});
    return {};
  } catch (const InputError& error) {
    return error.what();
  }
}

std::vector<std::string> ShiftedLikelihood::allow(const StepBox& wanted) {
  const Steps smallest = wanted.least.cwiseMax(0).cwiseMin(wanted.most);
  allowed_ = {smallest, smallest};
  if (std::string fault = fault_at_corners(allowed_); !fault.empty()) throw InputError(fault);
  std::vector<std::string> warnings;
  for (Index a = 0; a <= last_axis_; ++a) {
    for (const auto side : {&StepBox::least, &StepBox::most}) {
      Index& end = (allowed_.*side)[a];
      Index valid = std::exchange(end, (wanted.*side)[a]);
      const std::string fault = fault_at_corners(allowed_);
      if (fault.empty()) continue;
      for (Index invalid = end; std::abs(invalid - valid) > 1;) {
        end = (valid + invalid) / 2;
        (fault_at_corners(allowed_).empty() ? valid : invalid) = end;
      }
      end = valid;
      warnings.push_back(
          fmt::format("the shift of '{}' is kept at {:.6g} or {}, or part of the grid would leave "
                      "the model: {}",
                      grid_.axes()[a].name, shift_of(allowed_.*side)[a],
                      side == &StepBox::least ? "above" : "below", fault));
    }
  }
  const std::vector<Index> shape = grid_.shape();
  lattice_shape_ = Steps::Map(shape.data(), last_axis_ + 1) + allowed_.most - allowed_.least;
  lines_.resize(lattice_shape_.head(last_axis_).prod());
  return warnings;
}

std::vector<std::string> ShiftedLikelihood::choose_count_classes() {
  const Readout& readout = povm_.readout();
  if (!readout.counts_photons()) return {};
  std::set<double> centres;
  const Index points = readout.follows_unknowns() ? lattice_shape_.prod() : 1;
  for (Index number = 0; number < points; ++number) {
    Steps place = allowed_.least;
    for (Index a = 0, rest = number; a <= last_axis_; rest /= lattice_shape_[a++])
      place[a] += rest % lattice_shape_[a];
    const Readout here = readout.at(point_at(place), false);
    for (const double mean : here.numbers().photons.value.col(0))
      centres.insert(std::round(2 * std::sqrt(mean)));
  }
  double width = kFinestClass;
  while (std::ssize(edges_ = class_edges(centres, width)) >= kMostCountClasses) width *= 2;
  if (width <= kCoarsestHarmlessClass) return {};
  return {fmt::format(
      "the photon counts range so widely that each shift is chosen from classes of counts {:g} "
      "times as wide as the shot noise, and may not be the best; the posterior is exact",
      width)};
}

Index ShiftedLikelihood::means() const {
  return povm_.readout().counts_photons() ? povm_.readout().numbers().photons.value.rows() : 0;
}

Index ShiftedLikelihood::classes() const {
  return means() > 0 ? std::ssize(edges_) + 1 : povm_.outcomes();
}

RealMatrix ShiftedLikelihood::counted_at(const RealMatrix& points) {
  const RealMatrix ideal = element_probabilities(family_, points, povm_);
  RealMatrix all = RealMatrix::Zero(classes() + 2 * means(), points.cols());
  for (Index k = 0; k < points.cols(); ++k) {
    const Readout here = povm_.readout().at(points.col(k), false);
    if (edges_.empty()) {
      in_classes_.setOnes(1, means());
    } else if (in_classes_.size() == 0 || povm_.readout().follows_unknowns()) {
      in_classes_ = here.count_table().in_classes(edges_);
    }
    const RealVector shares = here.confused(ideal.col(k));
    for (Index r = 0; r < means(); ++r)
      all.col(k).head(classes()) += shares[r] * in_classes_.col(r);
    all.col(k).tail(2 * means()) << shares, here.numbers().photons.value;
  }
  return all;
}

Index ShiftedLikelihood::line_of(const Steps& place, const Steps& shift) const {
  Index line = 0;
  for (Index a = 0; a < last_axis_; ++a) {
    line = line * lattice_shape_[a] + place[a] + shift[a] - allowed_.least[a];
  }
  return line;
}

Index ShiftedLikelihood::row_of(const Steps& place, const Steps& shift) const {
  return place[last_axis_] + shift[last_axis_] - allowed_.least[last_axis_];
}

void ShiftedLikelihood::prepare(std::span<const GridRun> runs, std::span<const Steps> shifts) {
  std::vector<Line*> growing;
  for (const Steps& shift : shifts) {
    for (const GridRun& run : runs) {
      Line& line = lines_[line_of(run.first_place, shift)];
      const Stretch wanted =
          hull_of(line.wanted, {row_of(run.first_place, shift), run.points.count});
      if (wanted.count == line.solved.count) continue;
      if (line.values.size() == 0) {
        line.values.resize(lattice_shape_[last_axis_], classes() + 1 + 2 * means());
        line.first_place = run.first_place + shift;
        line.first_place[last_axis_] = allowed_.least[last_axis_];
      }
      if (growing.empty() || growing.back() != &line) growing.push_back(&line);
      line.wanted = wanted;
    }
  }
  std::ranges::sort(growing);
  growing.erase(std::unique(growing.begin(), growing.end()), growing.end());
  double rows = 0;
  for (const Line* line : growing) rows += double(line->wanted.count - line->solved.count);
  double done = 0;
  std::vector<std::pair<Line*, Index>> batch;
  const auto solve_batch = [&] {
    const Progress part(done, done + double(batch.size()), rows);
    done += double(batch.size());
    solve(std::exchange(batch, {}));
  };
  for (Line* line : growing) {
    for (Index row = line->wanted.first; row < line->wanted.end(); ++row) {
      if (row >= line->solved.first && row < line->solved.end()) continue;
      batch.emplace_back(line, row);
      if (std::ssize(batch) == family_.batch()) solve_batch();
    }
  }
  if (!batch.empty()) solve_batch();
  for (Line* line : growing) line->solved = line->wanted;
}

void ShiftedLikelihood::solve(std::span<const std::pair<Line*, Index>> rows) {
  RealMatrix points(grid_.unknowns(), std::ssize(rows));
  for (Index k = 0; k < points.cols(); ++k) {
    Steps place = rows[k].first->first_place;
    place[last_axis_] += rows[k].second;
    points.col(k) = point_at(place);
  }
  const RealMatrix found =
      means() > 0 ? counted_at(points) : outcome_probabilities(family_, points, povm_);
  RealMatrix entropies = found.topRows(classes());
  to_entropy_terms({entropies.data(), std::size_t(entropies.size())});
  for (Index k = 0; k < points.cols(); ++k) {
    // Eigen's sum would depend on the column's alignment, and so on its batch.
    double entropy = 0;
    for (const double term : entropies.col(k)) entropy += term;
    auto row = rows[k].first->values.row(rows[k].second);
    row.head(classes()) = found.col(k).head(classes());
    row[classes()] = entropy;
    row.tail(2 * means()) = found.col(k).tail(2 * means());
  }
}

Eigen::Block<const RealMatrix> ShiftedLikelihood::columns(const GridRun& run,
                                                          const Steps& shift) const {
  const RealMatrix& values = lines_[line_of(run.first_place, shift)].values;
  return values.block(row_of(run.first_place, shift), 0, run.points.count, classes() + 1);
}

RealVector ShiftedLikelihood::chances_of(int outcome, const GridRun& run,
                                         const Steps& shift) const {
  if (means() == 0) return columns(run, shift).col(outcome);
  const auto values = lines_[line_of(run.first_place, shift)].values.block(
      row_of(run.first_place, shift), classes() + 1, run.points.count, 2 * means());
  RealVector chances = RealVector::Zero(values.rows());
  for (Index r = 0; r < means(); ++r) {
    const auto mean = values.col(means() + r);
    double chance = 0;
    for (Index k = 0; k < chances.size(); ++k) {
      if (k == 0 || mean[k] != mean[k - 1]) chance = poisson_chance(outcome, mean[k]);
      chances[k] += values(k, r) * chance;
    }
  }
  return chances;
}

}  // namespace qestim::detail
