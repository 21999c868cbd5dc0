#pragma once

#include "core/bands/window.hpp"
#include "core/generator/partition.hpp"

namespace qestim::detail {

/// How the entries of a window are held in vectors, and shared out. Each process computes some
/// neighbouring rows, of equal work, and also holds those that they read. Around the columns that
/// are computed a row has those that others read: zeros, or below the diagonal the mirror images.
/// All that takes a vector is collective.
class BandFrame {
 public:
  /// `shape` and `partition` must outlive it.
  BandFrame(const BandShape& shape, Window window, Index orders, const Partition& partition);

  [[nodiscard]] const Window& window() const { return window_; }
  [[nodiscard]] BandView view() const;
  [[nodiscard]] RealVector zeros() const;

  /// The window of all that is not zero in a jet, which the first process alone has.
  [[nodiscard]] static Window occupied_by(const BandShape& shape, const RealJet& jet,
                                          const Partition& partition);
  [[nodiscard]] RealVector load(const RealJet& jet) const;
  void unload(const RealVector& vector, RealJet& jet) const;
  /// A vector of another frame, with only what lies in `kept`, a part of this window.
  [[nodiscard]] RealVector taken_from(const BandFrame& other, const RealVector& vector,
                                      const Window& kept) const;
  void refresh(RealVector& vector) const;

  /// For each order: the largest real or imaginary part, and the Frobenius norm.
  struct Sizes {
    RealVector largest;
    RealVector norm;
  };
  /// Of the entries that are computed, but are not in `inner`, which may be empty.
  [[nodiscard]] Sizes sizes_outside(const RealVector& vector, const Window& inner) const;
  [[nodiscard]] RealVector largest_outside(const RealVector& vector, const Window& inner) const;
  /// The window of those that exceed the `floors` of their orders.
  [[nodiscard]] Window above(const RealVector& vector, const RealVector& floors) const;
  /// This process's share of Re Tr(x y), summed over the orders. `y` is zero where it is not
  /// computed.
  [[nodiscard]] double own_product(const RealVector& x, const RealVector& y) const;

 private:
  struct Mirror {
    int row;
    int column;
  };

  [[nodiscard]] int rank() const { return partition_.rank(); }
  [[nodiscard]] Index count_of(Span rows) const { return starts_[rows.to] - starts_[rows.from]; }
  /// Of some rows, in a vector that begins with row `first`.
  [[nodiscard]] std::span<double> numbers_of(const RealVector& vector, int first, Span rows) const;
  /// The same for column 0 of one plane: twice the order, and one more for the imaginary parts.
  [[nodiscard]] Index origin_of(int row, Index plane, int first) const;
  /// Those of `wanted` for this process, from the processes that compute them.
  [[nodiscard]] RealVector fetched(const RealVector& vector, std::span<const Span> wanted) const;
  /// Calls `visit(place in a vector from these rows on, order, coordinate, size of the
  /// coordinate)`.
  void for_each_coordinate(Span rows, const auto& visit) const;
  /// Calls `visit(order, numbers)` for what this process computes outside `inner`.
  void for_each_outside(const RealVector& vector, const Window& inner, const auto& visit) const;

  void share_out();
  void place_rows();

  const BandShape& shape_;
  Window window_;
  Index orders_;
  const Partition& partition_;
  std::vector<BandRow> rows_;
  /// Where each row would begin in a vector of them all, and its first column.
  std::vector<Index> starts_;
  std::vector<int> first_columns_;
  /// For each process: the rows that it computes, and those that it holds.
  std::vector<Span> owned_;
  std::vector<Span> held_;
  std::vector<int> own_rows_;
  std::vector<Mirror> mirrors_;
  std::vector<double> ones_;
  std::vector<double> zeros_;
};

}  // namespace qestim::detail
