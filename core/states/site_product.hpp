#pragma once

#include <cstdint>

#include "core/operators/operator.hpp"
#include "core/operators/site_sum.hpp"

namespace qestim::detail {

/// Multiplies vectors by a SiteSum without storing its rows. The levels are cut into blocks that
/// the last few sites span. A term then takes each block from one other, with one factor for the
/// earlier sites, and within it by a pattern that all blocks share.
class BlockProduct {
 public:
  explicit BlockProduct(const SiteSum& sum);

  [[nodiscard]] Index block_size() const { return block_size_; }
  [[nodiscard]] bool is_real() const { return is_real_; }
  /// The blocks that this one reads, some of them more than once.
  [[nodiscard]] std::vector<Index> sources_of(Index block) const;

  /// Adds one block of the product to `image`. `source` gives the start of any block of the vector.
  /// Real numbers need a real sum.
  void add_block(Index block, const std::function<const double*(Index)>& source,
                 double* image) const;
  void add_block(Index block, const std::function<const Complex*(Index)>& source,
                 Complex* image) const;

 private:
  /// Row k of a block takes `weights[k]` times entry `columns[k]`. Both are empty for the identity.
  struct Pattern {
    std::vector<std::int32_t> columns;
    std::vector<Complex> weights;
    std::vector<double> real_weights = {};
  };
  struct Term {
    Complex coefficient;
    SiteSum::Product early;
    std::size_t pattern;
  };
  /// The terms that take one block by one pattern.
  struct Share {
    Index source;
    std::size_t pattern;
    Complex factor;
  };

  [[nodiscard]] Pattern pattern_of(const SiteSum::Product& late) const;
  [[nodiscard]] std::vector<Share> shares_of(Index block) const;

  Index block_size_ = 1;
  std::vector<Pattern> patterns_;
  std::vector<Term> terms_;
  bool is_real_ = true;
};

/// `op` times `vector`, in the memory of the two vectors.
[[nodiscard]] Vector applied(const Operator& op, const Vector& vector);
[[nodiscard]] bool is_real(const Operator& op);
/// A bound on the largest singular value of a Hermitian operator.
[[nodiscard]] double norm_of_hermitian(const Operator& op);

}  // namespace qestim::detail
