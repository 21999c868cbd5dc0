#include "core/adaptive/expected_information.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "core/kernels/adaptive_kernel.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// Points this far below the peak take no part in the choice. They stay in the posterior.
constexpr double kNegligibleMass = 1e-12;
/// Shifts times points in a scan, counting each run as `kPointsPerRun` more.
constexpr double kScanWork = 4.2e6;
constexpr double kPointsPerRun = 48;
constexpr double kFewestShifts = 512;

/// The shifts in `box` that lie whole strides from `centre`.
std::vector<Steps> shifts_around(const Steps& centre, const Steps& strides, const StepBox& box) {
  const Steps first = centre - (centre - box.least).cwiseQuotient(strides).cwiseProduct(strides);
  std::vector<Steps> shifts;
  Steps shift = first;
  for (Index axis = 0; axis >= 0;) {
    shifts.push_back(shift);
    for (axis = shift.size() - 1; axis >= 0; --axis) {
      shift[axis] += strides[axis];
      if (shift[axis] <= box.most[axis]) break;
      shift[axis] = first[axis];
    }
  }
  return shifts;
}

/// Thins the axis that has the most shifts until few enough are left.
Steps scan_strides(const StepBox& box, double most_shifts) {
  const Eigen::ArrayXd widths = (box.most - box.least).cast<double>();
  Steps strides = Steps::Ones(widths.size());
  while (true) {
    const Eigen::ArrayXd counts = (widths / strides.cast<double>().array()).floor() + 1;
    Index axis = 0;
    if (counts.maxCoeff(&axis) <= 3 || counts.prod() <= most_shifts) return strides;
    strides[axis] += 1 + strides[axis] / 8;
  }
}

class InformationScan {
 public:
  InformationScan(const Grid& grid, std::span<const double> masses, ShiftedLikelihood& likelihood,
                  const Team& team, std::span<const Index> nuisances)
      : masses_(masses), likelihood_(likelihood), team_(team) {
    const double least = kNegligibleMass * std::ranges::max(masses);
    for (Index first = 0; first < grid.size(); ++first) {
      Index end = first;
      for (; end < grid.size() && masses[end] > least; ++end) total_ += masses[end];
      append_runs(grid, {first, end - first}, support_);
      work_ += double(end - first);
      first = end;
    }
    work_ += kPointsPerRun * double(support_.size());
    if (!nuisances.empty()) group_by_wanted(grid, nuisances);
  }

  [[nodiscard]] double affordable_shifts() const {
    return std::max(kFewestShifts, kScanWork / work_);
  }

  [[nodiscard]] Steps best_of(const std::vector<Steps>& shifts) {
    const Stretch share = team_.share(std::ssize(shifts));
    const auto own = std::span(shifts).subspan(share.first, share.count);
    team_.together([&] { likelihood_.prepare(support_, own); });
    Peak peak;
    for (Index k = 0; k < share.count; ++k) peak.offer(information(own[k]), share.first + k);
    return shifts.at(peak.over(team_).item);
  }

 private:
  /// The points that differ in their nuisances alone make a group.
  void group_by_wanted(const Grid& grid, std::span<const Index> nuisances) {
    std::map<Index, Index> numbers;
    for (const GridRun& run : support_) {
      for (Index point = run.points.first; point < run.points.end(); ++point) {
        Index key = point;
        for (const Index a : nuisances) key -= grid.place(point, a) * grid.stride(a);
        groups_.push_back(numbers.try_emplace(key, std::ssize(numbers)).first->second);
      }
    }
    group_count_ = std::ssize(numbers);
  }

  /// H(y) - H(y, wanted), which lacks only the constant H(wanted).
  [[nodiscard]] double information_on_wanted(const Steps& shift) {
    const Index outcomes = likelihood_.columns(support_[0], shift).cols() - 1;
    joint_.assign(outcomes * group_count_, 0);
    Index done = 0;
    for (const GridRun& run : support_) {
      const auto columns = likelihood_.columns(run, shift);
      for (Index y = 0; y < outcomes; ++y) {
        for (Index k = 0; k < run.points.count; ++k)
          joint_[y * group_count_ + groups_[done + k]] +=
              masses_[run.points.first + k] * columns(k, y);
      }
      done += run.points.count;
    }
    means_.assign(outcomes, 0);
    for (Index k = 0; k < std::ssize(joint_); ++k) means_[k / group_count_] += joint_[k] /= total_;
    to_entropy_terms(means_);
    to_entropy_terms(joint_);
    return std::accumulate(means_.begin(), means_.end(), 0.0) -
           std::accumulate(joint_.begin(), joint_.end(), 0.0);
  }

  /// The entropy of the mean outcome, less the mean entropy.
  [[nodiscard]] double information(const Steps& shift) {
    if (!groups_.empty()) return information_on_wanted(shift);
    means_.clear();
    for (const GridRun& run : support_) {
      const auto columns = likelihood_.columns(run, shift);
      const auto masses = masses_.subspan(run.points.first, run.points.count);
      means_.resize(columns.cols());
      for (Index y = 0; y < columns.cols(); ++y) {
        means_[y] += expectation(masses, columns.col(y).data());
      }
    }
    for (double& mean : means_) mean /= total_;
    double bits = -means_.back();
    means_.pop_back();
    to_entropy_terms(means_);
    for (const double term : means_) bits += term;
    return bits;
  }

  std::span<const double> masses_;
  ShiftedLikelihood& likelihood_;
  const Team& team_;
  std::vector<GridRun> support_;
  double total_ = 0;
  double work_ = 0;
  std::vector<double> means_;
  /// With nuisances: the group of each point of the support, and the chance of each outcome and
  /// group.
  std::vector<Index> groups_;
  Index group_count_ = 0;
  std::vector<double> joint_;
};

}  // namespace

Steps most_informative_shift(const Grid& grid, std::span<const double> masses,
                             ShiftedLikelihood& likelihood, const Team& team,
                             std::span<const Index> nuisances) {
  InformationScan scan(grid, masses, likelihood, team, nuisances);
  const StepBox& box = likelihood.allowed();
  Steps strides = scan_strides(box, scan.affordable_shifts());
  Steps best = scan.best_of(shifts_around((box.least + box.most) / 2, strides, box));
  const Progress refining(1, 1);
  while (strides.maxCoeff() > 1) {
    strides = (strides.array() + 1) / 2;
    const StepBox near{box.least.cwiseMax(best - strides), box.most.cwiseMin(best + strides)};
    best = scan.best_of(shifts_around(best, strides, near));
  }
  return best;
}

}  // namespace qestim::detail
