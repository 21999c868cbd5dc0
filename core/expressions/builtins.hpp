#pragma once

#include <optional>

#include "core/expressions/arrays.hpp"
#include "core/operators/space.hpp"

// The operators and kets that expressions know by name. Each throws Fault where it does not fit
// the space. An empty space stands for one qubit, so that a job without sites has Pauli matrices.

namespace qestim::detail::formula {

[[nodiscard]] const std::vector<std::string_view>& operator_names();

/// An operator has no meaning on the site that it is given, or there is no such site.
class SiteFault : public Fault {
 public:
  using Fault::Fault;
};

/// The second of those.
class MissingSite : public SiteFault {
 public:
  using SiteFault::SiteFault;
};

/// `name` is one of operator_names(), and `site` a number as the job counts.
[[nodiscard]] Array named_operator(std::string_view name, const Space& space,
                                   std::optional<std::int64_t> site);

[[nodiscard]] Array basis_ket(const Space& space, const std::vector<std::int64_t>& levels);
[[nodiscard]] Array ghz_ket(const Space& space);
/// The symmetric ket of all spins that is so many steps below their highest Jz.
[[nodiscard]] Array dicke_ket(const Space& space, std::int64_t steps);
/// The same direction on every site.
[[nodiscard]] Array coherent_spin(const Space& space, const Number& theta, const Number& phi,
                                  ArrayAlgebra& algebra);
/// An amplitude per site. The states are cut off at the sites' levels, and then normalised.
[[nodiscard]] Array coherent(const Space& space, const std::vector<Number>& amplitudes,
                             ArrayAlgebra& algebra);

/// exp((conj(z) a^2 - z dag(a)^2) / 2) on the vacuum of one boson, with z = r exp(i phi); likewise.
[[nodiscard]] Array squeezed(const Space& space, const Number& r, const Number& phi,
                             ArrayAlgebra& algebra);

/// Whether an imaginary part is no more than rounding.
[[nodiscard]] bool is_real(Complex z);
[[nodiscard]] bool is_real(Complex value, const std::vector<Complex>& derivatives);

}  // namespace qestim::detail::formula
