#include "core/operators/readout.hpp"

#include <algorithm>

#include "core/numerics/products.hpp"
#include "core/numerics/rounding.hpp"

namespace qestim::detail {
namespace {

/// A state without derivatives has no use for those of the numbers.
Index followed_unknowns(const TableJet& jet, const RealMatrix& values) {
  return std::min(std::ssize(jet.derivatives), values.cols() - 1);
}

double overlap_of_jets(const TableJet& one, const TableJet& other) {
  if (one.empty() || other.empty()) return 0;
  double sum = one.value.cwiseProduct(other.value).sum();
  for (std::size_t a = 0; a < std::min(one.derivatives.size(), other.derivatives.size()); ++a)
    sum += one.derivatives[a].cwiseProduct(other.derivatives[a]).sum();
  return sum;
}

/// Moves the values to `before`, and returns their errors with the rounding of a sum of them.
RealMatrix set_aside(Readings& readings, RealMatrix& before) {
  before = readings.values;
  return readings.errors + kRounding * before.cwiseAbs();
}

void confuse(const TableJet& confusion, Readings& readings) {
  const RealMatrix errors = set_aside(readings, readings.unconfused);
  const RealMatrix& before = readings.unconfused;
  readings.values = times(confusion.value, before);
  readings.errors = times(confusion.value, errors);
  for (Index a = 0; a < followed_unknowns(confusion, before); ++a) {
    const RealMatrix& slope = confusion.derivatives[a];
    readings.values.col(1 + a) += times(slope, before.leftCols(1));
    readings.errors.col(1 + a) += times(RealMatrix(slope.cwiseAbs()), errors.leftCols(1));
  }
}

void pull_back_confusion(const TableJet& confusion, const RealMatrix& before, RealMatrix& by_values,
                         TableJet& by_confusion) {
  by_confusion = {times_adjoint(by_values, before)};
  RealMatrix by_before = adjoint_times(confusion.value, by_values);
  for (Index a = 0; a + 1 < before.cols(); ++a) {
    const auto by_slope = by_values.middleCols(1 + a, 1);
    by_confusion.derivatives.push_back(times_adjoint(by_slope, before.leftCols(1)));
    if (a < followed_unknowns(confusion, before))
      by_before.col(0) += adjoint_times(confusion.derivatives[a], by_slope);
  }
  by_values = std::move(by_before);
}

void count_photons(const TableJet& photons, const CountTable& table, Readings& readings) {
  const RealMatrix errors = set_aside(readings, readings.uncounted);
  const RealMatrix& before = readings.uncounted;
  readings.values.setZero(std::ssize(table.counts()), before.cols());
  readings.errors.setZero(std::ssize(table.counts()), before.cols());
  for (Index r = 0; r < before.rows(); ++r) {
    const RealMatrix& chances = table.bands()[r].chances;
    const auto add = [&](Index column, Index order, double value, double error) {
      const Index first = table.bands()[r].first_row;
      readings.values.col(column).segment(first, chances.rows()) += value * chances.col(order);
      readings.errors.col(column).segment(first, chances.rows()) +=
          error * chances.col(order).cwiseAbs();
    };
    for (Index c = 0; c < before.cols(); ++c) add(c, 0, before(r, c), errors(r, c));
    for (Index a = 0; a < followed_unknowns(photons, before); ++a) {
      const double slope = photons.derivatives[a](r, 0);
      if (slope != 0) add(1 + a, 1, slope * before(r, 0), std::abs(slope) * errors(r, 0));
    }
  }
}

void pull_back_counts(const TableJet& photons, const CountTable& table, const RealMatrix& before,
                      RealMatrix& by_values, TableJet& by_photons) {
  by_photons.value.setZero(before.rows(), 1);
  by_photons.derivatives.assign(before.cols() - 1, by_photons.value);
  RealMatrix by_before(before.rows(), before.cols());
  for (Index r = 0; r < before.rows(); ++r) {
    const CountTable::Band& band = table.bands()[r];
    const RealMatrix sums =
        adjoint_times(band.chances, by_values.middleRows(band.first_row, band.chances.rows()));
    by_before.row(r) = sums.row(0);
    by_photons.value(r, 0) = sums.row(1).dot(before.row(r));
    for (Index a = 0; a + 1 < before.cols(); ++a) {
      by_photons.derivatives[a](r, 0) = sums(1, 1 + a) * before(r, 0);
      const double slope =
          a < followed_unknowns(photons, before) ? photons.derivatives[a](r, 0) : 0;
      by_before(r, 0) += slope * sums(1, 1 + a);
      by_photons.value(r, 0) += slope * sums(2, 1 + a) * before(r, 0);
    }
  }
  by_values = std::move(by_before);
}

}  // namespace

double ReadoutNumbers::along(const ReadoutNumbers& change) const {
  return overlap_of_jets(confusion, change.confusion) + overlap_of_jets(photons, change.photons);
}

Readout::Readout(ReadoutNumbers numbers, Follow follow) {
  if (numbers.confusion.empty() && numbers.photons.empty()) return;
  shared_ = std::make_shared<Shared>(Shared{std::move(numbers)});
  if (follow) follow_ = std::make_shared<const Follow>(std::move(follow));
}

Readout Readout::at(const RealVector& point, bool with_derivatives) const {
  return follow_ ? Readout((*follow_)(point, with_derivatives)) : *this;
}

double Readout::multiply_adds() const {
  // The sums for the values and the errors, and a division for each row.
  constexpr double kPerCount = 30;
  if (is_ideal()) return 0;
  return 4 * double(numbers().confusion.value.size()) +
         (counts_photons() ? kPerCount * most_rows() : 0);
}

double Readout::most_rows() const {
  if (!counts_photons()) return is_ideal() ? 0 : double(outcomes());
  double rows = 0;
  for (const double mean : numbers().photons.value.col(0)) rows += most_count_rows(mean);
  return rows;
}

Index Readout::inputs() const {
  const auto& [confusion, photons] = numbers();
  return confusion.empty() ? photons.value.rows() : confusion.value.cols();
}

Index Readout::outcomes() const {
  const auto& [confusion, photons] = numbers();
  return photons.empty() ? confusion.value.rows() : count_limit(photons.value.maxCoeff());
}

const CountTable& Readout::count_table() const {
  if (!shared_->table) shared_->table = std::make_unique<CountTable>(numbers().photons.value);
  return *shared_->table;
}

void Readout::apply(Readings& readings) const {
  if (!numbers().confusion.empty()) confuse(numbers().confusion, readings);
  if (counts_photons()) count_photons(numbers().photons, count_table(), readings);
}

void Readout::pull_back(const Readings& readings, RealMatrix& by_values,
                        ReadoutNumbers& by_numbers) const {
  const auto& [confusion, photons] = numbers();
  by_numbers = {};
  if (!photons.empty())
    pull_back_counts(photons, count_table(), readings.uncounted, by_values, by_numbers.photons);
  if (!confusion.empty())
    pull_back_confusion(confusion, readings.unconfused, by_values, by_numbers.confusion);
}

RealVector Readout::confused(const RealVector& chances) const {
  if (is_ideal() || numbers().confusion.empty()) return chances;
  const RealMatrix& confusion = numbers().confusion.value;
  RealVector sum = RealVector::Zero(confusion.rows());
  for (Index m = 0; m < chances.size(); ++m) sum += chances[m] * confusion.col(m);
  return sum;
}

RealVector Readout::report(const RealVector& chances) const {
  RealVector shares = confused(chances);
  if (!counts_photons()) return shares;
  RealVector all = RealVector::Zero(std::ssize(count_table().counts()));
  for (Index r = 0; r < shares.size(); ++r) {
    const CountTable::Band& band = count_table().bands()[r];
    all.segment(band.first_row, band.chances.rows()) += shares[r] * band.chances.col(0);
  }
  return all;
}

void Readout::report(const RealVector& chances, std::span<const Index> chosen,
                     RealVector& some) const {
  some.resize(std::ssize(chosen));
  const bool is_confused = !is_ideal() && !numbers().confusion.empty();
  const auto share = [&](Index r) {
    if (!is_confused) return chances[r];
    double sum = 0;
    for (Index m = 0; m < chances.size(); ++m) sum += chances[m] * numbers().confusion.value(r, m);
    return sum;
  };
  if (!counts_photons()) {
    std::ranges::transform(chosen, some.begin(), share);
    return;
  }
  const RealMatrix& means = numbers().photons.value;
  some.setZero();
  for (Index r = 0; r < means.rows(); ++r) {
    const double own = share(r);
    for (Index k = 0; k < some.size(); ++k) some[k] += own * poisson_chance(chosen[k], means(r, 0));
  }
}

RealVector Readout::report(const RealVector& chances, std::span<const Index> chosen) const {
  RealVector some;
  report(chances, chosen, some);
  return some;
}

}  // namespace qestim::detail
