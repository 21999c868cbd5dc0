#pragma once

#include <span>
#include <vector>

#include "core/numerics/skyline.hpp"

namespace qestim::detail {

/// The moves d that some limits allow from a point, to first order: lower <= a.d <= upper for each
/// row a. Every point has the same rows in the same order.
struct LinearLimits {
  struct Entry {
    int variable;
    double slope;
  };
  struct Row {
    std::size_t first;
    std::size_t end;
    double lower;
    double upper;
    /// Whether its variables lie far apart. Only a few rows may be wide.
    bool is_wide;
  };

  explicit LinearLimits(std::size_t variables);

  /// Makes a row of the entries that were added since the last.
  void end_row(double lower, double upper, bool is_wide = false) {
    rows.push_back({rows.empty() ? 0 : rows.back().end, entries.size(), lower, upper, is_wide});
  }
  [[nodiscard]] std::span<const Entry> of(const Row& row) const {
    return std::span(entries).subspan(row.first, row.end - row.first);
  }
  /// Measures the variables in these units, and gives each row the length 1. A row of zeros then
  /// allows everything.
  void rescale(std::span<const double> units);
  /// By how much the point itself breaks the worst row; 0 if it breaks none.
  [[nodiscard]] double excess() const;
  /// The sum of the rows, each times its weight.
  [[nodiscard]] std::vector<double> combine(std::span<const double> weights) const;

  std::vector<Entry> entries;
  std::vector<Row> rows;
  /// The place of each variable in an order in which those of any row that is not wide are close.
  std::vector<int> places;
};

/// The move nearest to a wish that linear limits allow, and the rows that hold it back.
///
/// Rows that hold are stiff springs, so it does no harm if they nearly depend on each other, as
/// those of a spline's neighbouring samples do. As in Remez' exchange, each turn lets go of all
/// rows that pull, or else takes hold of the worst in each run of broken ones. Should that gain
/// nothing, they are let go of one by one (Lawson and Hanson). A turn takes a time linear in the
/// variables.
class HeldLimits {
 public:
  /// `limits` must be rescaled. Rows that leave more room than `reach` are passed over. The
  /// forces of a like problem, if there was one, save time.
  HeldLimits(LinearLimits limits, std::span<const double> wish, double reach,
             std::span<const double> like_forces = {});

  [[nodiscard]] const LinearLimits& limits() const { return limits_; }
  /// It may overstep the rows by 1e-7 of the wish, or of their own excess.
  [[nodiscard]] const std::vector<double>& move() const { return move_; }
  /// The weights of the rows in wish - move: 0 for those that do not hold.
  [[nodiscard]] const std::vector<double>& forces() const { return forces_; }
  /// Removes from a vector what would change a row that holds.
  void slide(std::span<double> vector) const;
  /// The part of the move that leads onto those rows.
  [[nodiscard]] std::vector<double> approach() const;

 private:
  /// `side` is 1 while it is stretched at its upper end, -1 at its lower, and else 0.
  struct Spring {
    std::size_t row;
    int side = 0;
    /// Whether it shares a variable with the spring before it.
    bool is_neighbour = false;
  };

  [[nodiscard]] double along(std::size_t row, std::span<const double> vector) const;
  [[nodiscard]] double end_of(const Spring& spring) const;
  void find_springs(double reach, std::span<const double> like_forces);
  /// Both return whether they changed anything. They ignore less than `slack`.
  bool take_hold(double slack);
  bool let_go(double slack, bool of_all);
  void factorise();
  void solve_narrow(std::span<double> vector) const;
  /// Solves for the springs as they are stretched, with their ends or as if those were 0.
  void relax(std::span<double> vector, bool with_ends) const;

  LinearLimits limits_;
  std::vector<Spring> springs_;
  std::vector<double> move_;
  std::vector<double> forces_;
  bool is_held_ = false;
  /// Of the identity and the narrow springs, in the order of `places`.
  SkylineMatrix narrow_;
  /// The wide springs, the solution of `narrow_` for each, and their Schur complement.
  std::vector<Spring> wide_;
  std::vector<std::vector<double>> wide_images_;
  SkylineMatrix complement_;
  mutable std::vector<double> ordered_;
};

}  // namespace qestim::detail
