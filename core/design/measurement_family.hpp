#pragma once

#include <memory>
#include <optional>

#include "core/design/domain.hpp"
#include "core/operators/detector.hpp"

namespace qestim::detail {

enum class MeasurementType {
  kProjective,   ///< The projectors on any orthonormal basis.
  kRotation,     ///< U' M_k U, for a given POVM M and any unitary U.
  kCombination,  ///< sum_j B_kj M_j, for a given POVM M and any stochastic matrix B.
  kGeneral,      ///< Any POVM with a given number of outcomes.
};

/// A set of measurements, and the map to it from a block of variables. Every point of the block
/// gives positive elements that sum to the identity, to rounding.
class MeasurementFamily {
 public:
  virtual ~MeasurementFamily() = default;

  [[nodiscard]] virtual const Domain& domain() const = 0;
  [[nodiscard]] virtual Detector decode(std::span<const double> variables) const = 0;
  /// The derivative of a real function by the variables, from its derivative by each element.
  virtual void pull_back(std::span<const double> variables, const DetectorSlope& slope,
                         std::span<double> gradient) const = 0;
  /// The variables of `povm`, or of a member that splits its outcomes and so tells no less.
  /// Nothing if the family has neither.
  [[nodiscard]] virtual std::optional<Point> encode(const Detector& povm) const = 0;
};

/// `given` is the POVM to rotate or combine; `outcomes` counts for the last two types.
[[nodiscard]] std::unique_ptr<MeasurementFamily> make_measurement_family(MeasurementType type,
                                                                         Index dimension,
                                                                         const Detector& given,
                                                                         Index outcomes);

/// Whether two measurements agree to the digits that a file of an earlier run keeps.
[[nodiscard]] bool same_measurement(const Detector& one, const Detector& other);

}  // namespace qestim::detail
