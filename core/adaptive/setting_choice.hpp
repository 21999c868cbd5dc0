#pragma once

#include <cstdint>
#include <vector>

#include "core/adaptive/panel.hpp"
#include "core/bayes/observations.hpp"

// Bayesian design of the next experiment, one round ahead: Granade, Ferrie, Wiebe and Cory, New J.
// Phys. 14, 103013 (2012). The gain of a setting is the mutual information of its outcome y with
// the unknowns x, or the expected fall of Tr W Cov(x), which is sum_y p(y) |<x>_y - <x>|_W^2.

namespace qestim::detail {

/// Of equal chance, so many keep 99% of the Fisher information in a normal sum.
inline constexpr Index kMostSumClasses = 32;

/// An experiment that a round can make.
struct Setting {
  Index scan = 0;
  Index stop = 0;
  /// Its gain is divided by this.
  double price = 1;
};

struct SettingOptions {
  /// Empty for the mutual information.
  RealMatrix weight;
  /// The mutual information is that with the other unknowns.
  std::vector<Index> nuisances;
  /// A round reports the sum of their outcomes.
  std::int64_t shots = 1;
  /// Of the panel, if memory allows.
  Index most_points = 0;
};

/// For so many settings, each with up to so many elements or outcomes.
[[nodiscard]] Index panel_points(const SettingOptions& options, double settings, double outcomes,
                                 bool counts_photons);

/// Every method is collective, and gives the same bits at any number of ranks.
class SettingChoice {
 public:
  /// The references must outlive it.
  SettingChoice(const std::vector<Scan>& scans, std::vector<Setting> settings,
                SettingOptions options, const Team& team);

  /// Call it at first and after every round, so that a resumed experiment chooses alike.
  void follow(const WeightedPoints& posterior) { panel_.follow(posterior); }
  /// The first of those with the most gain.
  [[nodiscard]] Index best();

 private:
  /// A row for each point of the panel; a column for each element, stop and scan.
  [[nodiscard]] RealMatrix solve_panel() const;
  void tabulate();
  /// Sums that are many fall into classes.
  [[nodiscard]] RealMatrix outcome_table(const RealMatrix& elements,
                                         const std::vector<Readout>& readouts) const;
  [[nodiscard]] double information(const RealMatrix& table) const;

  const std::vector<Scan>& scans_;
  std::vector<Setting> settings_;
  SettingOptions options_;
  const Team& team_;
  Panel panel_;
  /// The first column of each scan in `solve_panel`, and the end.
  std::vector<Index> starts_;
  /// R with R' R = W.
  RealMatrix weight_root_;
  /// For this rank's settings, with a row for each point: the chance of each outcome, and where the
  /// information needs it, their entropy.
  std::vector<RealMatrix> tables_;
  std::int64_t tabulated_draw_ = -1;
};

}  // namespace qestim::detail
