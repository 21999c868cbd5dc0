#pragma once

#include <deque>
#include <map>

#include "core/generator/generator.hpp"
#include "core/kernels/band_kernel.hpp"

// A generator as the diagonals of its operators. It takes the memory of those, however large the
// density matrix is.

namespace qestim::detail {

/// The taps of one product, from a few rows of each operator.
struct BandCount {
  /// Of L, and of all its derivatives.
  double shared = 0;
  double others = 0;
  /// How many of all those an entry has on average that are not zero.
  double filled = 0;
  /// The furthest that one reads below the diagonal.
  Index reach = 0;
};

[[nodiscard]] BandCount count_bands(const std::vector<Generator::Term>& terms,
                                    const Layout& layout);
/// Whether bands are the better form of this generator.
[[nodiscard]] bool is_banded(const std::vector<Generator::Term>& terms, const Layout& layout);

/// The rows of all blocks in turn, as a BandView counts them, and the neighbours that entries read.
struct BandShape {
  struct Neighbour {
    int blocks;
    int down;
    int across;

    auto operator<=>(const Neighbour&) const = default;
  };

  explicit BandShape(const Layout& layout);

  [[nodiscard]] int blocks() const { return int(starts.size()) - 1; }
  [[nodiscard]] int rows() const { return starts.back(); }
  [[nodiscard]] int size_of(int block) const {
    return starts[block + 1] - starts[block] - kBandLanes;
  }
  /// -1 if there is none.
  [[nodiscard]] int row_at(int block, int row) const {
    return block < 0 || block >= blocks() || row < 0 || row >= size_of(block) ? -1
                                                                              : starts[block] + row;
  }
  void add_neighbour(Neighbour neighbour);

  std::vector<int> starts;
  /// Sorted, and each once.
  std::vector<Neighbour> neighbours;
  /// The furthest that an entry reads below the diagonal.
  int reach = 0;
};

/// The terms of a generator, or of its transpose.
class BandOperators {
 public:
  /// It adds the neighbours that it reads to `shape`.
  BandOperators(const std::vector<Generator::Term>& terms, const Layout& layout, bool is_transposed,
                BandShape& shape);

  struct Diagonal {
    int blocks = 0;
    int shift = 0;
    /// Empty where they are zero.
    std::vector<double> real = {};
    std::vector<double> imaginary = {};

    void add(Complex factor, const Diagonal& other);
    [[nodiscard]] BandFactors factors() const;
  };

  /// The sum of the terms at some coefficients. It must not outlive the operators.
  struct Sum {
    /// For L and then for each derivative, sorted by neighbour.
    std::vector<std::vector<BandTap>> taps;
    /// The operators that act from one side, summed, by their order and shift.
    std::map<std::pair<Index, int>, Diagonal> one_sided;

    Sum() = default;
    Sum(Sum&&) = default;
    Sum& operator=(Sum&&) = default;
  };
  [[nodiscard]] Sum at(const RealVector& coefficients) const;

 private:
  using Diagonals = std::vector<Diagonal>;
  /// A sandwich; `right` may be null.
  struct Part {
    Index term;
    Index order;
    Complex factor;
    const Diagonals* left;
    const Diagonals* right;
  };

  Index orders_;
  Index terms_;
  std::deque<Diagonals> diagonals_;
  std::vector<Part> parts_;
};

}  // namespace qestim::detail
