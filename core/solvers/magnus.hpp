#pragma once

#include "core/generator/schedule.hpp"

// Steps of commutator-free Magnus methods: Alvermann and Fehske, J. Comput. Phys. 230, 5930 (2011).
// With A_n the generator's moments against the Legendre polynomials over a step, found from four
// Gauss points, the step is a product of exponentials exp(sum_n f_in A_n). It is a schedule like
// any other, and so has the same adjoint.
//
// The usual step has five exponentials and is of order six. One of the five runs backwards, which a
// fast decay would blow up; such a step takes the method of order four of Blanes and Moan, Appl.
// Numer. Math. 56, 1519 (2006), whose two exponentials both run forwards.
// Where the generators at all times commute, one exponential of their integral is exact.

namespace qestim::detail {

class MagnusSteps {
 public:
  /// The product of decay rate and step up to which the method of order six serves.
  static constexpr double kStiff = 8;

  /// `generator` must outlive it.
  explicit MagnusSteps(const Generator& generator);

  /// Takes steps of one exponential from now on, if these matrices of the terms show that to do.
  void look_for_commuting(std::span<const RealTerm> terms);

  /// Appends one step, and returns a bound on its length times the fastest decay rate.
  /// It counts as `stretch` times as long as it is.
  double append(Schedule& schedule, Index segment, double from, double length, double stretch = 1);
  /// The same bound for the weights of one exponential.
  [[nodiscard]] double damping_of(std::span<const double> weights) const;

 private:
  const Generator& generator_;
  /// A bound on the norm of each term's dissipators.
  std::vector<double> damping_;
  /// The coefficients at each Gauss point in turn.
  std::vector<double> samples_;
  std::vector<double> weights_;
  bool commutes_ = false;
};

}  // namespace qestim::detail
