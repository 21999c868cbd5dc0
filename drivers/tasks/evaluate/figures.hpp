#pragma once

#include "drivers/tasks/evaluate/request.hpp"

namespace qestim::detail {

/// The value of a quantity: a Fisher matrix, or a 1 x 1 matrix for a number.
struct Figure {
  Matrix value;
  /// The duality gap, where a convex programme gave the value.
  std::optional<double> gap;

  [[nodiscard]] static Figure number(double value) { return {Matrix::Constant(1, 1, value), {}}; }
  [[nodiscard]] static Figure certified(const Certified& found) {
    return {Matrix::Constant(1, 1, found.value), found.gap};
  }
};

/// The quantities of one state, each Fisher matrix computed once. The arguments must outlive it.
class StateFigures {
 public:
  /// `state` is empty if the request brings a Fisher matrix of its own.
  StateFigures(const EvaluateRequest& request, const StateJet& state, const Povm& povm);

  /// For all but the limits and the files. Throws InputError or RunError where there is no value.
  [[nodiscard]] Figure of(Quantity quantity);

  /// What the user should know of the figures so far.
  [[nodiscard]] const std::vector<std::string>& warnings() const { return warnings_; }

 private:
  const RealMatrix& quantum();
  const RealMatrix& classical();
  /// Tr W F^-1. Warns of the lost directions that have weight, or of all if there is no weight.
  double inspect(const RealMatrix& fisher, std::string_view kind, const RealMatrix* weight);

  const EvaluateRequest& request_;
  const StateJet& state_;
  const Povm& povm_;
  std::optional<RealMatrix> quantum_;
  std::optional<RealMatrix> classical_;
  std::vector<std::string> warnings_;
};

}  // namespace qestim::detail
