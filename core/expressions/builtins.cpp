#include "core/expressions/builtins.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numbers>

#include "core/expressions/symmetry.hpp"
#include "core/operators/kets.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim::detail::formula {
namespace {

struct NamedOperator {
  enum class Family { kPauli, kSpin, kBoson };
  std::string_view name;
  Family family;
  SiteOperator which;
  double scale;
};

using Family = NamedOperator::Family;

constexpr NamedOperator kNamedOperators[] = {
    {"X", Family::kPauli, SiteOperator::kJx, 2},
    {"Y", Family::kPauli, SiteOperator::kJy, 2},
    {"Z", Family::kPauli, SiteOperator::kJz, 2},
    {"Sp", Family::kPauli, SiteOperator::kJp, 1},
    {"Sm", Family::kPauli, SiteOperator::kJm, 1},
    {"Jx", Family::kSpin, SiteOperator::kJx, 1},
    {"Jy", Family::kSpin, SiteOperator::kJy, 1},
    {"Jz", Family::kSpin, SiteOperator::kJz, 1},
    {"Jp", Family::kSpin, SiteOperator::kJp, 1},
    {"Jm", Family::kSpin, SiteOperator::kJm, 1},
    {"a", Family::kBoson, SiteOperator::kAnnihilation, 1},
    {"n", Family::kBoson, SiteOperator::kNumber, 1},
};

const Space& or_one_qubit(const Space& space) {
  static const Space qubit{{Site::Kind::kSpin, 2}};
  return space.empty() ? qubit : space;
}

std::string site_as_written(const Site& site) {
  if (site.kind == Site::Kind::kBoson) return fmt::format("boson({})", site.levels);
  if (site.kind == Site::Kind::kLevels) return fmt::format("levels({})", site.levels);
  if (site.qubits > 0) return "qubit";
  return site.levels == 2 ? "qubit" : fmt::format("spin({})", double(site.levels - 1) / 2);
}

void require_family(std::string_view name, Family family, const Space& space, std::size_t index) {
  const Site& site = or_one_qubit(space)[index];
  bool fits = site.levels == 2 && site.kind != Site::Kind::kBoson;
  std::string_view needed = "qubit";
  if (family != Family::kPauli) {
    fits = site.kind == (family == Family::kSpin ? Site::Kind::kSpin : Site::Kind::kBoson);
    needed = family == Family::kSpin ? "spin" : "boson";
  }
  if (fits) return;
  throw SiteFault(fmt::format("'{}' needs a {}", name, needed),
                  space.empty() ? ", but there are no sites"
                                : fmt::format(", but the site is '{}'", site_as_written(site)));
}

void require_one_per_site(std::string_view name, std::size_t count, const Space& space) {
  const Index sites = number_of_site(space, space.size());
  if (Index(count) == sites) return;
  throw Fault(fmt::format("'{}' has {} argument{}", name, count, count == 1 ? "" : "s"),
              fmt::format(", but needs {}: one per site", sites));
}

Array ket_on_levels(Index dimension, const std::vector<Index>& levels, double amplitude) {
  SparseMatrix ket(dimension, 1);
  for (const Index level : levels) ket.insert(level, 0) = amplitude;
  return ArrayAlgebra::constant(ket);
}

/// Beyond it, the powers that spell out a coherent state could leave the range of numbers.
constexpr Index kMostSpelledLevels = 100;

/// Whether a ket with these arguments is to be built from a formula for each entry.
bool is_spelled_out(Index levels, const std::vector<Number>& arguments, NumberAlgebra& numbers) {
  return levels <= kMostSpelledLevels && std::ranges::any_of(arguments, &Number::is_timed) &&
         std::ranges::none_of(arguments,
                              [&](const Number& a) { return numbers.tape().needs_time(a.factor); });
}

/// Entry k is up^k down^(levels - 1 - k), times the root of the product of ratio(1) to ratio(k).
Array ket_of_powers(Index levels, const Number& up, const Number& down,
                    const std::function<double(double)>& ratio, ArrayAlgebra& algebra) {
  NumberAlgebra& numbers = algebra.numbers();
  std::vector<Cell> cells{{0, 0, {1}}};
  for (Index k = 1; k < levels; ++k) {
    const Number step = numbers.multiply(up, {std::sqrt(ratio(double(k)))});
    cells.push_back({k, 0, numbers.multiply(cells.back().number, step)});
  }
  Number power{1};
  for (auto cell = cells.rbegin(); cell != cells.rend(); ++cell) {
    cell->number = numbers.multiply(cell->number, power);
    power = numbers.multiply(power, down);
  }
  return algebra.from_cells(levels, 1, cells);
}

Array spelled_spin_ket(Index levels, const Number& theta, const Number& phi,
                       ArrayAlgebra& algebra) {
  NumberAlgebra& numbers = algebra.numbers();
  const Number half = numbers.multiply(theta, {0.5});
  const Number turn = numbers.apply(Operation::kExp, numbers.multiply(phi, {Complex(0, 1)}));
  const Number up = numbers.multiply(numbers.apply(Operation::kSin, half), turn);
  return ket_of_powers(
      levels, up, numbers.apply(Operation::kCos, half),
      [&](double k) { return (double(levels) - k) / k; }, algebra);
}

/// Applies the chain rule from a ket's own arguments to the unknowns.
Array chained_ket(const KetWithSlopes& ket, const std::vector<Number>& arguments,
                  ArrayAlgebra& algebra) {
  const auto as_array = [](const Vector& v) {
    return ArrayAlgebra::constant(SparseMatrix(v.sparseView(0, 0)));
  };
  Array result = as_array(ket.ket);
  for (std::size_t k = 0; k < arguments.size(); ++k) {
    if (arguments[k].is_timed()) throw Fault("a coherent state cannot depend on t");
    algebra.add_to(result, algebra.scale({0, arguments[k].derivatives}, as_array(ket.slopes[k])));
  }
  return result;
}

/// The operator that takes level k - 1 to level k, times the root of ratio(k).
Array next_level(Index levels, const std::function<double(double)>& ratio) {
  SparseMatrix matrix(levels, levels);
  matrix.reserve(Eigen::VectorXi::Ones(levels));
  for (Index k = 1; k < levels; ++k) matrix.insert(k, k - 1) = std::sqrt(ratio(double(k)));
  matrix.makeCompressed();
  return ArrayAlgebra::constant(matrix);
}

// Movable arguments of a large ket are followed to first order. Its slopes are operators times the
// ket, and so have their own derivatives by the unknowns.

Array large_spin_ket(Index levels, const Number& theta, const Number& phi, ArrayAlgebra& algebra) {
  NumberAlgebra& numbers = algebra.numbers();
  const auto [polar, polar_shift] = numbers.split_at_point(theta);
  const auto [azimuth, azimuth_shift] = numbers.split_at_point(phi);
  Array ket = chained_ket(coherent_spin_ket(levels, polar.value.real(), azimuth.value.real()),
                          {polar, azimuth}, algebra);
  if (polar_shift.is_zero() && azimuth_shift.is_zero()) return ket;
  const Number turn = numbers.apply(Operation::kExp, numbers.multiply(azimuth, {Complex(0, 1)}));
  const Array lower = algebra.scale(
      turn, next_level(levels, [&](double k) { return k * (double(levels) - k) / 4; }));
  Array tilt = algebra.scale({-1}, algebra.adjoint(lower));
  algebra.add_to(tilt, lower);
  const Array up = next_level(levels, [](double k) { return k; });
  const Array twist = algebra.scale({Complex(0, 1)}, algebra.multiply(up, algebra.adjoint(up)));
  Array result = ket;
  algebra.add_to(result, algebra.scale(polar_shift, algebra.multiply(tilt, ket)));
  algebra.add_to(result, algebra.scale(azimuth_shift, algebra.multiply(twist, ket)));
  return result;
}

Array large_coherent_ket(Index levels, const Number& alpha, ArrayAlgebra& algebra) {
  const auto [here, shift] = algebra.numbers().split_at_point(alpha);
  Array ket = chained_ket(unnormalised_coherent_ket(levels, here.value), {here}, algebra);
  if (shift.is_zero()) return ket;
  const Array slope = algebra.multiply(next_level(levels, [](double k) { return k; }), ket);
  algebra.add_to(ket, algebra.scale(shift, slope));
  return ket;
}

}  // namespace

bool is_real(Complex z) { return std::abs(z.imag()) <= 1e-12 * std::abs(z.real()); }

bool is_real(Complex value, const std::vector<Complex>& derivatives) {
  // A derivative that cancels to zero leaves rounding of the size of the value.
  return is_real(value) && std::ranges::all_of(derivatives, [&](Complex d) {
           return is_real(d) || std::abs(d.imag()) <= 1e-14 * std::abs(value);
         });
}

const std::vector<std::string_view>& operator_names() {
  static const std::vector<std::string_view> names = [] {
    std::vector<std::string_view> all{"I"};
    for (const NamedOperator& entry : kNamedOperators) all.push_back(entry.name);
    return all;
  }();
  return names;
}

Array named_operator(std::string_view name, const Space& space, std::optional<std::int64_t> site) {
  const Space& sites = or_one_qubit(space);
  const Index count = number_of_site(sites, sites.size());
  if (site && (*site < 0 || *site >= count)) {
    throw MissingSite(fmt::format("there is no site {}", *site),
                      fmt::format("; sites count from 0 to {}", count - 1));
  }
  if (name == "I") return ArrayAlgebra::constant(identity_on(sites));
  const NamedOperator& entry = *std::ranges::find(kNamedOperators, name, &NamedOperator::name);
  const std::size_t index = place_of_number(sites, site.value_or(0));
  const bool is_identical = sites[index].qubits > 1;
  if (is_identical && (site ? entry.family != Family::kBoson : entry.family == Family::kPauli)) {
    throw Fault(site ? fmt::format("'{}[{}]' tells the identical qubits apart", name, *site)
                     : fmt::format("'{}' is that of one qubit", name),
                "; under system.symmetry write Jx, Jy, Jz, Jp or Jm, or a decay with 'each'");
  }
  if (!site && count > 1) {
    if (entry.family != Family::kSpin) {
      throw Fault(fmt::format("'{}' needs a site", name), fmt::format(", as in {}[0]", name));
    }
    if (std::ranges::count(sites, Site::Kind::kSpin, &Site::kind) > 0) {
      return ArrayAlgebra::constant(collective_spin(entry.which, sites));
    }
  }
  require_family(name, entry.family, space, index);
  return ArrayAlgebra::constant(entry.scale * site_operator(entry.which, sites, index));
}

Array basis_ket(const Space& space, const std::vector<std::int64_t>& levels) {
  const Space& sites = or_one_qubit(space);
  require_one_per_site("ket", levels.size(), sites);
  Index level = 0;
  auto given = levels.begin();
  for (const Site& site : sites) {
    const std::int64_t own = *given;
    const Index most = site.qubits > 0 ? 1 : site.levels - 1;
    for (const auto end = given + site.width(); given != end; ++given) {
      if (*given < 0 || *given > most) {
        throw Fault(fmt::format("there is no level {}", *given),
                    fmt::format("; those of '{}' count from 0 to {}", site_as_written(site), most));
      }
      if (*given == own) continue;
      throw Fault("'ket' with unlike levels tells the identical qubits apart",
                  "; dicke(n) is the symmetric state with n of them in level 1");
    }
    level = level * site.levels + own * site.width();
  }
  return ket_on_levels(dimension_of(sites), {level}, 1);
}

Array ghz_ket(const Space& space) {
  Index last = 0;
  for (const Site& site : or_one_qubit(space)) last = last * site.levels + site.ket_levels() - 1;
  return ket_on_levels(dimension_of(or_one_qubit(space)), {0, last}, std::numbers::sqrt2 / 2);
}

Array dicke_ket(const Space& space, std::int64_t steps) {
  const Space& sites = or_one_qubit(space);
  Index most = 0;
  for (std::size_t k = 0; k < sites.size(); ++k) {
    require_family("dicke", Family::kSpin, space, k);
    most += sites[k].ket_levels() - 1;
  }
  if (steps < 0 || steps > most) {
    throw Fault(fmt::format("there is no dicke({})", steps),
                fmt::format("; these spins have 0 to {}", most));
  }
  if (sites.size() == 1) return ket_on_levels(sites[0].levels, {steps}, 1);
  const auto lower = collective_spin(SiteOperator::kJm, sites).whole();
  Vector ket = Vector::Unit(lower->rows(), 0);
  for (std::int64_t k = 0; k < steps; ++k) ket = Vector(*lower * ket).normalized();
  return ArrayAlgebra::constant(SparseMatrix(ket.sparseView(0, 0)));
}

Array coherent_spin(const Space& space, const Number& theta, const Number& phi,
                    ArrayAlgebra& algebra) {
  if (!is_real(theta.value, theta.derivatives) || !is_real(phi.value, phi.derivatives)) {
    throw Fault("the angles of 'coherent_spin' must be real");
  }
  const Space& sites = or_one_qubit(space);
  Array product = ket_on_levels(1, {0}, 1);
  for (std::size_t k = 0; k < sites.size(); ++k) {
    require_family("coherent_spin", Family::kSpin, space, k);
    const Index levels = sites[k].ket_levels();
    Array own = is_spelled_out(levels, {theta, phi}, algebra.numbers())
                    ? spelled_spin_ket(levels, theta, phi, algebra)
                    : large_spin_ket(levels, theta, phi, algebra);
    product = algebra.kronecker(product, on_all_levels({sites[k]}, std::move(own), algebra));
  }
  return product;
}

Array coherent(const Space& space, const std::vector<Number>& amplitudes, ArrayAlgebra& algebra) {
  require_one_per_site("coherent", amplitudes.size(), or_one_qubit(space));
  Array product = ket_on_levels(1, {0}, 1);
  for (std::size_t k = 0; k < amplitudes.size(); ++k) {
    require_family("coherent", Family::kBoson, space, k);
    const Index levels = space[k].levels;
    const Number& alpha = amplitudes[k];
    const Array ket = is_spelled_out(levels, {alpha}, algebra.numbers())
                          ? ket_of_powers(
                                levels, alpha, {1}, [](double n) { return 1 / n; }, algebra)
                          : large_coherent_ket(levels, alpha, algebra);
    product = algebra.kronecker(product, algebra.normalised(ket));
  }
  return product;
}

Array squeezed(const Space& space, const Number& r, const Number& phi, ArrayAlgebra& algebra) {
  if (space.size() > 1) {
    throw Fault("'squeezed' is the state of one boson",
                "; write kron(squeezed(r, phi), ...), with a factor per site");
  }
  require_family("squeezed", Family::kBoson, space, 0);
  if (!is_real(r.value, r.derivatives) || !is_real(phi.value, phi.derivatives)) {
    throw Fault("the arguments of 'squeezed' must be real");
  }
  NumberAlgebra& numbers = algebra.numbers();
  const Number turn = numbers.apply(Operation::kExp, numbers.multiply(phi, {Complex(0, 1)}));
  const Number ratio = numbers.multiply(numbers.apply(Operation::kTanh, r), turn);
  const Index levels = space[0].levels;
  std::vector<Cell> cells{{0, 0, {1}}};
  for (Index k = 2; k < levels; k += 2) {
    const Number step = numbers.multiply(ratio, {-std::sqrt(double(k - 1) / double(k))});
    cells.push_back({k, 0, numbers.multiply(cells.back().number, step)});
  }
  return algebra.normalised(algebra.from_cells(levels, 1, cells));
}

}  // namespace qestim::detail::formula
