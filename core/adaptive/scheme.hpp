#pragma once

#include <optional>

#include "core/adaptive/lattice.hpp"
#include "core/model/model.hpp"

// Each round multiplies the posterior of x by p(y | x + u). The next shift u moves the estimate to
// the point of least Cramer-Rao bound, or has the most mutual information: "Adaptive measurement
// schemes" in Zhang et al., Phys. Rev. Research 4, 043057 (2022).

namespace qestim::detail {

struct AdaptiveOptions {
  /// Where the fixed optimal point method moves its estimate to. Without one, each shift is that of
  /// the most mutual information.
  std::optional<RealVector> working_point;
  /// The first rounds, which have no shift.
  std::int64_t pre_estimation = 0;
  /// For each unknown, the shifts that the experiment can make. Where it has none, or the list is
  /// empty, those that take some grid point to another.
  std::vector<std::optional<Interval>> shifts;
  /// The mutual information is that with the other unknowns.
  std::vector<Index> nuisances = {};
};

/// An experiment on the model at x + u, whose shift u follows the posterior of x. Every method is
/// collective, and gives the same bits at any number of ranks.
class AdaptiveScheme {
 public:
  /// The references must outlive it.
  AdaptiveScheme(const Prior& prior, StateFamily& family, const Detector& povm,
                 AdaptiveOptions options, const Team& team);

  [[nodiscard]] const Posterior& posterior() const { return posterior_; }
  /// Where the model's domain limits the shifts.
  [[nodiscard]] const std::vector<std::string>& warnings() const { return warnings_; }

  /// The shift for the next round. The model is solved for it, so its outcome cannot be lost to a
  /// fault of the model.
  [[nodiscard]] RealVector next_shift();
  /// Takes a round's outcome, at a shift that `next_shift` could have given. False, with nothing
  /// changed, if the outcome is impossible at every point that is still possible.
  [[nodiscard]] bool observe(const RealVector& shift, int outcome);

 private:
  [[nodiscard]] bool is_adapting() const { return rounds_ >= options_.pre_estimation; }
  [[nodiscard]] ShiftedLikelihood& likelihood() { return is_adapting() ? shifted_ : *unshifted_; }
  [[nodiscard]] StepBox wanted_shifts() const;
  [[nodiscard]] Steps choose_steps();
  void prepare(const Steps& steps);

  const Grid& grid_;
  const Team& team_;
  AdaptiveOptions options_;
  Posterior posterior_;
  ShiftedLikelihood shifted_;
  /// During the pre-estimation.
  std::optional<ShiftedLikelihood> unshifted_;
  std::vector<GridRun> own_runs_;
  std::vector<std::string> warnings_;
  std::int64_t rounds_ = 0;
  RealVector updated_;
};

}  // namespace qestim::detail
