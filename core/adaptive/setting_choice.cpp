#include "core/adaptive/setting_choice.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/bayes/outcome_law.hpp"
#include "core/kernels/adaptive_kernel.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

std::span<const double> column_of(const RealMatrix& matrix, Index column) {
  return {matrix.col(column).data(), std::size_t(matrix.rows())};
}

double entropy_in_bits(std::vector<double> chances) {
  to_entropy_terms(chances);
  return std::accumulate(chances.begin(), chances.end(), 0.0);
}

Index largest_panel(const std::vector<Scan>& scans, std::size_t settings,
                    const SettingOptions& options) {
  const Detector& povm = scans[0].povm;
  const bool counts_photons = povm.readout().counts_photons();
  return panel_points(options, double(settings),
                      std::max(double(povm.size()), counts_photons ? 0 : double(povm.outcomes())),
                      counts_photons);
}

/// Between whole numbers, and about equally likely apart.
RealVector edges_of_sums(const std::vector<OutcomeLaw>& laws, const RealVector& masses,
                         double shots) {
  Random random(0);
  std::vector<std::pair<double, double>> sums;
  for (Index k = 0; k < masses.size(); ++k) {
    const double width = std::sqrt(shots * laws[k].variance());
    sums.emplace_back(shots * laws[k].mean() + width * random.normal(), masses[k]);
  }
  std::ranges::sort(sums);
  RealVector edges = RealVector::Constant(kMostSumClasses - 1, HUGE_VAL);
  Index edge = 0;
  double below = 0;
  for (const auto& [sum, mass] : sums) {
    for (below += mass; edge < edges.size() && below * kMostSumClasses > double(edge + 1); ++edge)
      edges[edge] = std::round(sum) + 0.5;
  }
  return edges;
}

/// `moments` has the masses, and then the masses times each weighted distance from the mean.
double fall_of_loss(const RealMatrix& table, const RealMatrix& moments) {
  double fall = 0;
  for (Index y = 0; y < table.cols(); ++y) {
    const double chance = expectation(column_of(moments, 0), table.col(y).data());
    for (Index j = 1; chance > 0 && j < moments.cols(); ++j)
      fall += std::pow(expectation(column_of(moments, j), table.col(y).data()), 2) / chance;
  }
  return fall;
}

}  // namespace

Index panel_points(const SettingOptions& options, double settings, double outcomes,
                   bool counts_photons) {
  constexpr double kMostTableEntries = 8e6;
  constexpr double kFewestPoints = 256;
  const double sums = counts_photons ? HUGE_VAL : double(options.shots) * (outcomes - 1) + 1;
  const double columns = std::max(outcomes, std::min(sums, double(kMostSumClasses)));
  return Index(std::clamp(kMostTableEntries / (settings * columns), kFewestPoints,
                          double(options.most_points)));
}

SettingChoice::SettingChoice(const std::vector<Scan>& scans, std::vector<Setting> settings,
                             SettingOptions options, const Team& team)
    : scans_(scans),
      settings_(std::move(settings)),
      options_(std::move(options)),
      team_(team),
      panel_(largest_panel(scans, settings_.size(), options_),
             options_.weight.size() == 0 ? options_.nuisances : std::vector<Index>()),
      starts_{0} {
  for (const Scan& scan : scans)
    starts_.push_back(starts_.back() + scan.stops() * std::ssize(scan.povm));
  if (options_.weight.size() == 0) return;
  // With a unit diagonal, as the unknowns may differ in size by many orders.
  const RealVector sizes = options_.weight.diagonal().cwiseSqrt();
  const RealVector inverses = (sizes.array() > 0).select(sizes.cwiseInverse(), 0);
  const auto [values, vectors] =
      symmetric_spectrum(inverses.asDiagonal() * options_.weight * inverses.asDiagonal());
  const Index rank = (values.array() > 1e-14).count();
  weight_root_ = values.tail(rank).cwiseSqrt().asDiagonal() * vectors.rightCols(rank).transpose() *
                 sizes.asDiagonal();
}

RealMatrix SettingChoice::solve_panel() const {
  const RealMatrix& points = panel_.points();
  const Stretch share = team_.share(points.cols());
  RealMatrix own;
  team_.together([&] {
    own.resize(starts_.back(), share.count);
    for (std::size_t number = 0; number < scans_.size(); ++number) {
      const Scan& scan = scans_[number];
      const Progress part(double(number), double(number + 1), double(scans_.size()));
      for (Index first = 0; first < share.count; first += scan.family->batch()) {
        const Index count = std::min(scan.family->batch(), share.count - first);
        const Progress batch(double(first), double(first + count), double(share.count));
        const auto take = [&](Index k, Index stop, const RealVector& chances) {
          own.col(first + k).segment(starts_[number] + stop * chances.size(), chances.size()) =
              chances;
        };
        scan.for_each_stop(scan.povm, points.middleCols(share.first + first, count), take);
      }
    }
  });
  const std::vector<double> all = team_.concatenate({own.data(), std::size_t(own.size())});
  return RealMatrix::Map(all.data(), own.rows(), points.cols()).transpose();
}

RealMatrix SettingChoice::outcome_table(const RealMatrix& elements,
                                        const std::vector<Readout>& readouts) const {
  const Index count = elements.rows();
  const bool counts_photons = readouts[0].counts_photons();
  if (options_.shots == 1 && !counts_photons) {
    if (readouts[0].is_ideal()) return elements;
    RealMatrix table(count, readouts[0].outcomes());
    for (Index k = 0; k < count; ++k)
      table.row(k) = elements.row(k).lazyProduct(readouts[k].numbers().confusion.value.transpose());
    return table;
  }
  const auto shots = double(options_.shots);
  std::vector<OutcomeLaw> laws;
  double reach = 0;
  for (Index k = 0; k < count; ++k) {
    const OutcomeLaw& law = laws.emplace_back(elements.row(k).transpose(), readouts[k]);
    reach = std::max(reach, shots * law.mean() + 3 * std::sqrt(shots * law.variance()) + 2);
  }
  const Index outcomes = readouts[0].is_ideal() ? elements.cols() : readouts[0].outcomes();
  if (!counts_photons) reach = std::min(reach, shots * double(outcomes - 1));
  const bool is_exact = reach < kMostSumClasses;
  const RealVector edges = is_exact ? RealVector() : edges_of_sums(laws, panel_.masses(), shots);
  RealMatrix table(count, is_exact ? Index(reach) + 1 : kMostSumClasses);
  for (Index k = 0; k < count; ++k) {
    table.row(k) = is_exact ? laws[k].chances_of_sums(options_.shots, table.cols())
                            : laws[k].rough_chances(shots, edges);
  }
  return table;
}

void SettingChoice::tabulate() {
  tables_.clear();
  const RealMatrix elements = solve_panel();
  const Stretch share = team_.share(std::ssize(settings_));
  team_.together([&] {
    std::vector<Readout> readouts(elements.rows());
    Index scan = -1;
    for (const Setting& setting : std::span(settings_).subspan(share.first, share.count)) {
      Progress::stay();
      const Detector& povm = scans_[setting.scan].povm;
      for (Index k = 0; setting.scan != scan && k < elements.rows(); ++k)
        readouts[k] = povm.readout().at(panel_.points().col(k), false);
      scan = setting.scan;
      const Index size = std::ssize(povm);
      RealMatrix& table = tables_.emplace_back(
          outcome_table(elements.middleCols(starts_[scan] + setting.stop * size, size), readouts));
      if (options_.weight.size() > 0 || !panel_.cells().empty()) continue;
      RealMatrix terms = table;
      to_entropy_terms({terms.data(), std::size_t(terms.size())});
      table.conservativeResize(Eigen::NoChange, table.cols() + 1);
      table.rightCols(1) = terms.rowwise().sum();
    }
  });
  tabulated_draw_ = panel_.draws();
}

double SettingChoice::information(const RealMatrix& table) const {
  const std::span masses(panel_.masses().data(), table.rows());
  std::vector<double> chances(table.cols());
  if (panel_.cells().empty()) {
    for (Index y = 0; y < table.cols(); ++y) chances[y] = expectation(masses, table.col(y).data());
    const double mean_entropy = std::exchange(chances.back(), 0);
    return entropy_in_bits(std::move(chances)) - mean_entropy;
  }
  std::vector<double> of_cells;
  std::vector<double> joint;
  for (const Stretch& cell : panel_.cells()) {
    of_cells.push_back(0);
    for (Index y = 0; y < table.cols(); ++y) {
      joint.push_back(expectation(masses.subspan(cell.first, cell.count), &table(cell.first, y)));
      chances[y] += joint.back();
      of_cells.back() += joint.back();
    }
  }
  return entropy_in_bits(std::move(chances)) + entropy_in_bits(std::move(of_cells)) -
         entropy_in_bits(std::move(joint));
}

Index SettingChoice::best() {
  if (tabulated_draw_ != panel_.draws()) tabulate();
  const RealVector& masses = panel_.masses();
  RealMatrix moments(masses.size(), 1 + weight_root_.rows());
  if (weight_root_.size() > 0) {
    const RealVector mean = panel_.points().lazyProduct(masses);
    const RealMatrix offsets = panel_.points().colwise() - mean;
    moments << masses, masses.asDiagonal() * weight_root_.lazyProduct(offsets).transpose();
  }
  const Stretch share = team_.share(std::ssize(settings_));
  Peak peak;
  for (Index k = 0; k < share.count; ++k) {
    const double gain =
        weight_root_.size() > 0 ? fall_of_loss(tables_[k], moments) : information(tables_[k]);
    peak.offer(gain / settings_[share.first + k].price, share.first + k);
  }
  return std::max<Index>(0, peak.over(team_).item);
}

}  // namespace qestim::detail
