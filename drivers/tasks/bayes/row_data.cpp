#include "drivers/tasks/bayes/row_data.hpp"

#include <fmt/format.h>

#include <cmath>

#include <set>
#include "core/bayes/outcome_law.hpp"
#include "core/numerics/progress.hpp"
#include "drivers/tasks/bayes/common.hpp"

namespace qestim::detail {
namespace {

using RowForm = OutcomeRecord::Form;

/// Some shots, and the sum of their outcomes; or a mean, as the sum of one shot, with its error.
struct FitRow {
  Index row;
  double shots = 0;
  double sum = 0;
  double error = 0;
};

void add_to_fit(const OutcomeRecord& record, Index row, FitRow& fit) {
  fit.shots += record.shots(row);
  if (record.form == RowForm::kOutcome) {
    fit.sum += record.shots(row) * record.outcomes[row];
  } else if (record.form == RowForm::kCounts) {
    for (Index y = 0; y < record.numbers.rows(); ++y) fit.sum += double(y) * record.numbers(y, row);
  } else if (record.form == RowForm::kSum) {
    fit.sum = record.numbers(1, row);
  } else {
    fit.sum = record.numbers(0, row);
    fit.error = record.numbers(1, row);
  }
}

}  // namespace

template <class KeyOf>
Observations RowData::tallied(const KeyOf& key_of, std::vector<Index>& places) const {
  Observations seen{models_.scans(), record_.rows()};
  std::map<std::pair<RowSettings::Place, decltype(key_of(0))>, Index> known;
  places.resize(record_.rows());
  for (Index row = 0; row < record_.rows(); ++row) {
    const RowSettings::Place place = settings_.place_of(row);
    std::vector<Tally>& tallies = seen.scans[place.group].tallies;
    const auto [found, is_new] = known.try_emplace({place, key_of(row)}, std::ssize(tallies));
    if (is_new) tallies.push_back({.stop = place.stop});
    places[row] = found->second;
  }
  return seen;
}

RowData::RowData(const Setup& setup, const OutcomeRecord& record, const RowSettings& settings,
                 const DesignState& state)
    : record_(record), settings_(settings), models_(setup, record, settings, state) {
  std::set<Index> limits;
  for (const Scan& scan : models_.scans()) limits.insert(outcome_limit(scan.povm));
  for (const Index limit : limits) record.require_below(limit);
  const bool adds_up = record.form == RowForm::kOutcome || record.form == RowForm::kCounts;
  seen_ = tallied([&](Index row) { return adds_up ? 0 : row; }, places_);
  for (Index row = 0; row < record.rows(); ++row)
    add_row(row, seen_.scans[settings.place_of(row).group].tallies[places_[row]]);
}

void RowData::add_row(Index row, Tally& tally) const {
  const RealMatrix& numbers = record_.numbers;
  if (record_.form == RowForm::kOutcome) {
    tally.add(record_.outcomes[row], record_.shots(row), row);
  } else if (record_.form == RowForm::kCounts) {
    for (int y = 0; y < numbers.rows(); ++y) tally.add(y, numbers(y, row), row);
  } else if (record_.form == RowForm::kMean) {
    tally.total = {numbers(0, row), 0, numbers(1, row), row};
  } else if (record_.shots(row) > 0) {
    tally.total = {numbers(1, row), numbers(0, row), 0, row};
  }
}

Observations RowData::row_by_row(std::vector<Index>& tallies) const {
  const auto content = [&](Index row) {
    return record_.form == RowForm::kOutcome
               ? std::pair(double(record_.outcomes[row]), record_.shots(row))
               : std::pair(double(row), 0.0);
  };
  Observations seen = tallied(content, tallies);
  std::vector<Index> firsts{0};
  for (const Scan& scan : seen.scans) firsts.push_back(firsts.back() + std::ssize(scan.tallies));
  for (Index row = 0; row < record_.rows(); ++row) {
    const int group = settings_.place_of(row).group;
    Tally& tally = seen.scans[group].tallies[tallies[row]];
    if (tally.counts.empty()) add_row(row, tally);
    tallies[row] += firsts[group];
  }
  return seen;
}

double RowData::log_orders() const {
  double sum = 0;
  for (Index row = 0; record_.form == RowForm::kCounts && row < record_.rows(); ++row) {
    sum += std::lgamma(record_.shots(row) + 1);
    for (const double count : record_.numbers.col(row)) sum -= std::lgamma(count + 1);
  }
  return sum;
}

void RowData::report_fit(const RealVector& point, Json& entry, TaskOutput& output) const {
  std::vector<FitRow> fits;
  std::map<RowSettings::Place, std::size_t> known;
  for (Index row = 0; row < record_.rows(); ++row) {
    if (record_.shots(row) == 0) continue;
    const std::size_t number =
        record_.form == RowForm::kOutcome
            ? known.try_emplace(settings_.place_of(row), fits.size()).first->second
            : fits.size();
    if (number == fits.size()) fits.push_back({row});
    add_to_fit(record_, row, fits[number]);
  }
  std::vector<std::string> header = record_.settings;
  header.insert(header.end(), {"data", "error", "prediction", "residual"});
  std::vector<RealMatrix> chances;
  chances.reserve(seen_.scans.size());
  for (const Scan& scan : seen_.scans) chances.push_back(scan.chances_at(point));
  RealMatrix table(fits.size(), header.size());
  for (Index k = 0; k < table.rows(); ++k) {
    const FitRow& fit = fits[k];
    const int group = settings_.place_of(fit.row).group;
    const OutcomeLaw law(chances[group].col(places_[fit.row]),
                         seen_.scans[group].povm.readout().at(point, false));
    const double mean = fit.sum / fit.shots;
    const double error = fit.error > 0 ? fit.error : std::sqrt(law.variance() / fit.shots);
    if (!record_.settings.empty())
      table.row(k).head(record_.values.rows()) = record_.values.col(fit.row);
    table.row(k).tail(4) << mean, error, law.mean(), error > 0 ? (mean - law.mean()) / error : 0;
  }
  output.write_csv("fit.csv", table, header);
  const double chi_square = table.rightCols(1).squaredNorm();
  const Index freedom = table.rows() - point.size();
  if (freedom < 1) return;
  entry["chi_square"] = chi_square;
  entry["degrees_of_freedom"] = freedom;
  output.summarise(
      fmt::format("fit: chi-square {:.4g} with {} degrees of freedom", chi_square, freedom));
}

}  // namespace qestim::detail
