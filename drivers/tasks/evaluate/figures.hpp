#pragma once

#include "core/states/sld_sums.hpp"
#include "drivers/tasks/evaluate/request.hpp"

namespace qestim::detail {

/// Ends a warning that a state of less than full rank has no information.
inline constexpr std::string_view kUnlessInEigenvalues =
    ", unless the information lies in eigenvalues that are too small to compute, as in a very cold "
    "state";

/// The value of a quantity: a Fisher matrix, a 1 x 1 matrix for a number, or a diagonal one for
/// a list.
struct Figure {
  Matrix value;
  /// The duality gap, where a convex programme gave the value.
  std::optional<double> gap;
  /// The sampling error, where data gave it.
  std::optional<double> error = {};

  [[nodiscard]] static Figure number(double value) { return {Matrix::Constant(1, 1, value), {}}; }
  [[nodiscard]] static Figure certified(const Certified& found) {
    return {Matrix::Constant(1, 1, found.value), found.gap};
  }
};

/// From the figure of one shot to the one that is asked for, where a shot takes `cycle`.
[[nodiscard]] Figure in_cycles(Figure figure, Quantity quantity, const EvaluateRequest& request,
                               double cycle);

/// The quantities of one state, each Fisher matrix computed once. The arguments must outlive it.
class StateFigures {
 public:
  /// `state` is empty if the request brings a Fisher matrix of its own.
  StateFigures(const EvaluateRequest& request, const StateJet& state, const Detector& povm,
               SldBackend* backend = nullptr);

  /// Of one shot, for all but the limits and the files. Throws InputError or RunError where there
  /// is no value.
  [[nodiscard]] Figure of(Quantity quantity);

  /// Adds the warnings of the quantum Fisher matrix, for results that rest on the same eigenvalues.
  void check_eigenvalues();

  /// What the user should know of the figures so far.
  [[nodiscard]] const std::vector<std::string>& warnings() const { return warnings_; }

 private:
  const RealMatrix& quantum();
  const RealMatrix& classical();
  [[nodiscard]] Matrix right();
  /// The classical information, or a figure that goes as a power of its inverse, with the
  /// error of the data behind it.
  [[nodiscard]] Figure with_sampling_error(Figure figure,
                                           std::optional<double> inverse_power) const;
  [[nodiscard]] Figure deviations(const RealMatrix& fisher, std::string_view kind);
  /// The identity, but zero for the nuisances.
  [[nodiscard]] RealMatrix plain_weight() const;
  /// Tr W F^-1. Warns of the lost directions that have weight; if there is no weight, of all but
  /// those among the nuisances.
  double inspect(const RealMatrix& fisher, std::string_view kind, const RealMatrix* weight);

  const EvaluateRequest& request_;
  const StateJet& state_;
  const Detector& povm_;
  SldBackend* backend_;
  std::optional<RealMatrix> quantum_;
  std::optional<RealMatrix> classical_;
  bool has_kernel_ = false;
  std::vector<std::string> warnings_;
};

}  // namespace qestim::detail
