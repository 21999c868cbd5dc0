#include "core/generator/superoperator.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

#include "core/operators/site_sum.hpp"

namespace qestim::detail {
namespace {

/// Collects one row of a real matrix from contributions in any order.
class RowSum {
 public:
  explicit RowSum(const Layout& layout) : layout_(layout) {}

  /// Has the next contributions read this tier, with a weight.
  void read_tier(Index tier, double weight) {
    offset_ = tier * layout_.tier_size();
    weight_ = weight;
  }

  void add(Index column, double value) {
    if (value != 0) parts_.emplace_back(offset_ + column, weight_ * value);
  }

  /// Adds Re(z rho_kl), times the weight that makes the row's own coordinate orthonormal.
  void add_density_entry(Complex z, Index k, Index l, bool diagonal_row) {
    if (k == l) {
      add(layout_.place_of(k, k).real, z.real() * (diagonal_row ? 1 : std::numbers::sqrt2 / 2));
      return;
    }
    z *= diagonal_row ? std::numbers::sqrt2 / 2 : 0.5;
    const EntryPlace place = layout_.place_of(std::min(k, l), std::max(k, l));
    add(place.real, z.real());
    add(place.imaginary, k < l ? -z.imag() : z.imag());
  }

  void append_to(RealSparseMatrix& matrix, Index row) {
    std::ranges::sort(parts_);
    matrix.startVec(row);
    for (auto part = parts_.begin(); part != parts_.end();) {
      const Index column = part->first;
      double sum = 0;
      double size = 0;
      for (; part != parts_.end() && part->first == column; ++part) {
        sum += part->second;
        size += std::abs(part->second);
      }
      // What is left of an exact cancellation would only fill the matrix.
      const bool cancelled = std::abs(sum) < std::numeric_limits<double>::epsilon() * size;
      if (!cancelled) matrix.insertBack(row, column) = sum;
    }
    parts_.clear();
  }

 private:
  const Layout& layout_;
  Index offset_ = 0;
  double weight_ = 1;
  std::vector<std::pair<Index, double>> parts_;
};

/// A sandwich with the rows of its operators at hand, from `first` on. `right` may be null.
struct HeldSandwich {
  Complex factor;
  std::shared_ptr<const SparseMatrix> left;
  std::shared_ptr<const SparseMatrix> right;
  Index first = 0;
};

/// For these rows of the map's matrix. Those of a ket read only the same rows of an operator.
HeldSandwich hold_sandwich(const Sandwich& term, const Layout& layout, Index first, Index last) {
  if (!layout.ket || layout.tiers > 1 || !term.left.site_sum()) {
    return {term.factor, term.left.whole(), term.right.rows() == 0 ? nullptr : term.right.whole()};
  }
  return {term.factor, Operator(term.left.middle_rows(first / 2, (last + 1) / 2)).whole(), nullptr,
          first / 2};
}

/// Adds Re(weight * (left rho right')_ij).
void add_output_entry(const HeldSandwich& term, Complex weight, Index i, Index j, RowSum& sum) {
  for (SparseMatrix::InnerIterator x(*term.left, i); x; ++x) {
    const Complex z = weight * term.factor * x.value();
    if (!term.right) {
      sum.add_density_entry(z, x.col(), j, i == j);
      continue;
    }
    for (SparseMatrix::InnerIterator y(*term.right, j); y; ++y) {
      sum.add_density_entry(z * std::conj(y.value()), x.col(), y.col(), i == j);
    }
  }
}

void add_density_row(const HeldSandwich& term, const Layout& layout, Index row, RowSum& sum) {
  const auto [i, j, imaginary] = layout.entry_of(row);
  const Complex weight = imaginary ? Complex(0, -1) : Complex(1);
  add_output_entry(term, weight, i, j, sum);
  if (i != j) add_output_entry(term, std::conj(weight), j, i, sum);
}

void add_ket_row(const HeldSandwich& term, Index row, RowSum& sum) {
  const Complex weight = term.factor * (row % 2 == 0 ? Complex(0.5) : Complex(0, -0.5));
  for (SparseMatrix::InnerIterator x(*term.left, row / 2 - term.first); x; ++x) {
    const Complex z = weight * x.value();
    sum.add(2 * x.col(), z.real());
    sum.add(2 * x.col() + 1, -z.imag());
  }
}

}  // namespace

RealSparseMatrix real_rows(const Superoperator& map, const Layout& layout, Index first,
                           Index last) {
  RealSparseMatrix matrix(last - first, layout.size());
  RowSum sum(layout);
  std::vector<HeldSandwich> held;
  held.reserve(map.size());
  for (const Sandwich& term : map) held.push_back(hold_sandwich(term, layout, first, last));
  for (Index row = first; row < last; ++row) {
    const Index tier = row / layout.tier_size();
    const Index place = row % layout.tier_size();
    for (std::size_t k = 0; k < map.size(); ++k) {
      const auto add_from = [&](Index source, double weight) {
        sum.read_tier(source, weight);
        layout.ket ? add_ket_row(held[k], place, sum)
                   : add_density_row(held[k], layout, place, sum);
      };
      if (!map[k].tiers) {
        add_from(tier, 1);
        continue;
      }
      for (RealSparseMatrix::InnerIterator it(*map[k].tiers, tier); it; ++it) {
        add_from(it.col(), it.value());
      }
    }
    sum.append_to(matrix, row - first);
  }
  matrix.finalize();
  return matrix;
}

Superoperator transposed(const Superoperator& map) {
  Superoperator result;
  for (const Sandwich& term : map) {
    result.push_back(
        {std::conj(term.factor), term.left.adjoint(), term.right.adjoint(), term.tiers});
  }
  return result;
}

double norm_bound(const RealSparseMatrix& matrix) {
  constexpr int kRefinements = 8;
  constexpr double kFloor = 1e-3;
  RealSparseMatrix moduli = matrix.cwiseAbs();
  const double largest = moduli.nonZeros() == 0 ? 0 : moduli.coeffs().maxCoeff();
  if (largest == 0) return 0;
  moduli /= largest;
  // Collatz and Wielandt: for any positive v, max (B v)_i / v_i bounds the spectrum of B >= 0.
  RealVector trial = RealVector::Ones(moduli.cols());
  double bound = std::numeric_limits<double>::infinity();
  for (int pass = 0; pass < kRefinements; ++pass) {
    const RealVector image = moduli.transpose() * RealVector(moduli * trial);
    bound = std::min(bound, image.cwiseQuotient(trial).maxCoeff());
    trial = (image / image.maxCoeff()).cwiseMax(kFloor);
  }
  return largest * std::sqrt(bound);
}

double norm_bound(const Superoperator& map, const Layout& layout) {
  const auto norm = [](const Operator& op) {
    if (op.rows() == 0) return 1.0;
    return (op.stored() ? norm_bound(RealSparseMatrix(op.stored()->cwiseAbs())) : 0) +
           (op.site_sum() ? op.site_sum()->sizes().norm : 0);
  };
  double sum = 0;
  for (const Sandwich& term : map) {
    sum += std::abs(term.factor) * norm(term.left) * norm(term.right) *
           (term.tiers ? norm_bound(*term.tiers) : 1);
  }
  return layout.ket ? sum / 2 : sum;
}

double entry_estimate(const Superoperator& map, const Layout& layout) {
  const auto d = static_cast<double>(layout.dimension);
  double sum = 0;
  for (const Sandwich& term : map) {
    const double right = term.right.rows() == 0 ? d : term.right.entries();
    const auto links = static_cast<double>(term.tiers ? term.tiers->nonZeros() : layout.tiers);
    sum += 2 * term.left.entries() * (layout.ket ? 1 : right) * links;
  }
  const auto size = static_cast<double>(layout.size());
  if (layout.blocks) sum *= static_cast<double>(layout.tier_size()) / (d * d);
  return std::min(sum, size * size);
}

}  // namespace qestim::detail
