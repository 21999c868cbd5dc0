#pragma once

#include <map>

#include "core/numerics/sparse.hpp"

namespace qestim::detail {

/// How two entries add up, where that is not plainly.
using Addition = Complex (*)(Complex, Complex);

/// A sum of products of operators on single sites, such as Jx^2 over qubits. It takes the room of
/// its formula, whatever the number of levels, and builds any of its rows on demand.
///
/// Each factor is one cyclic diagonal of its site, so a product has one entry in a row, and
/// products that shift every site alike have theirs in the same place.
class SiteSum {
 public:
  /// Row k of a site has `entries[k]` in column k + `shift`, modulo its levels.
  struct Factor {
    /// The levels of all later sites together.
    Index stride;
    Index shift;
    std::vector<Complex> entries;

    bool operator<(const Factor& other) const;
  };
  /// By rising stride. The sites that it leaves out have the identity.
  using Product = std::vector<Factor>;
  using Terms = std::map<Product, Complex>;

  /// Of the matrix.
  struct Sizes {
    double entries = 0;
    double largest_entry = 0;
    /// A bound on the largest singular value.
    double norm = 0;
  };

  SiteSum() = default;
  SiteSum(Index dimension, Terms terms) : dimension_(dimension), terms_(std::move(terms)) {}
  [[nodiscard]] static SiteSum identity(Index dimension) { return {dimension, {{{}, 1.0}}}; }
  [[nodiscard]] static SiteSum on_site(const SparseMatrix& matrix, Index stride, Index dimension);

  [[nodiscard]] const Terms& terms() const { return terms_; }
  /// Whether its rows take not much longer to build than to read.
  [[nodiscard]] bool is_concise() const;
  [[nodiscard]] Sizes sizes() const;
  [[nodiscard]] Vector diagonal() const;
  /// Rows `first` to `last` - 1.
  [[nodiscard]] SparseMatrix rows(Index first, Index last) const;

  [[nodiscard]] SiteSum plus(const SiteSum& other, Addition addition) const;
  [[nodiscard]] SiteSum times(Complex number) const;
  [[nodiscard]] SiteSum times(const SiteSum& other) const;
  [[nodiscard]] SiteSum adjoint() const;

 private:
  void add(Product product, Complex coefficient, Addition addition = nullptr);

  Index dimension_ = 0;
  Terms terms_;
};

}  // namespace qestim::detail
