#pragma once

#include "core/bayes/integrand.hpp"
#include "core/information/information.hpp"

namespace qestim::detail {

/// A real Fisher matrix at grid points. Where an outcome or an eigenvalue vanishes at a point but
/// not around it, its share is 0/0; the integrals need the limit, which is found beside the point.
class PointInformation {
 public:
  /// `fisher` is the classical one or that of the SLD.
  PointInformation(const GridPass& pass, Fisher fisher);

  void compute(Index point, const StateJet& state);
  /// Without the share that diverges, if one does.
  [[nodiscard]] const RealMatrix& finite_part() const { return *finite_part_; }
  /// What to invert: there it is huge, and elsewhere the same.
  [[nodiscard]] const RealMatrix& whole() const { return diverges_ ? near_ : *finite_part_; }
  [[nodiscard]] bool diverges() const { return diverges_; }

 private:
  /// Returns a number that falls by one for each outcome or eigenvalue that vanishes.
  Index measure(const StateJet& state, const std::function<RealVector()>& point);
  void take_limit(Index point);

  const GridPass& pass_;
  Fisher fisher_;
  SldInformation quantum_{Division::kPlain};
  ClassicalInformation classical_{Division::kPlain};
  Index ordinary_rank_ = std::numeric_limits<Index>::min();
  const RealMatrix* finite_part_ = nullptr;
  bool diverges_ = false;
  RealMatrix own_;
  RealMatrix near_;
  std::vector<StateJet> beside_;
};

/// The same interface for the RLD, which has no limit there. Throws InputError, naming the point,
/// where it does not exist.
class PointRldInformation {
 public:
  PointRldInformation(const GridPass& pass, Fisher /*fisher*/) : grid_(pass.grid) {}

  void compute(Index point, const StateJet& state);
  [[nodiscard]] const Matrix& finite_part() const { return *fisher_; }
  [[nodiscard]] const Matrix& whole() const { return *fisher_; }
  [[nodiscard]] static bool diverges() { return false; }

 private:
  const Grid& grid_;
  RldInformation information_{Division::kPlain};
  const Matrix* fisher_ = nullptr;
};

}  // namespace qestim::detail
