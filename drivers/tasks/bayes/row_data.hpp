#pragma once

#include "core/bayes/observations.hpp"
#include "drivers/tasks/bayes/settings.hpp"

namespace qestim::detail {

/// A record as observations, under the design that earlier tasks left.
class RowData {
 public:
  /// All must outlive it. Throws InputError.
  RowData(const Setup& setup, const OutcomeRecord& record, const RowSettings& settings,
          const DesignState& state);

  /// Rows of outcomes and counts are added up wherever their settings agree.
  [[nodiscard]] const Observations& observations() const { return seen_; }
  /// With a tally for each row that differs from the earlier ones. `tallies` gets each row's.
  [[nodiscard]] Observations row_by_row(std::vector<Index>& tallies) const;
  /// What the likelihood lacks, as rows of counts do not tell the order of their shots.
  [[nodiscard]] double log_orders() const;
  /// Writes fit.csv for this point, and adds `chi_square` and `degrees_of_freedom`.
  void report_fit(const RealVector& point, Json& entry, TaskOutput& output) const;

 private:
  void add_row(Index row, Tally& tally) const;
  /// Rows with equal keys share a tally. `places` gets that of each row within its scan.
  template <class KeyOf>
  [[nodiscard]] Observations tallied(const KeyOf& key_of, std::vector<Index>& places) const;

  const OutcomeRecord& record_;
  const RowSettings& settings_;
  RowModels models_;
  std::vector<Index> places_;
  Observations seen_;
};

}  // namespace qestim::detail
