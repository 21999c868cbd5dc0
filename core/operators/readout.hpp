#pragma once

#include <functional>
#include <memory>
#include <span>

#include "core/operators/photon_counts.hpp"
#include "core/operators/readings.hpp"

// What an apparatus reports when its POVM has given outcome m with the chance p_m: first the
// outcome r with q_r = sum_m C_rm p_m, and then the count n with sum_r q_r P(n; mu_r).

namespace qestim::detail {

/// A real table and its derivative by each unknown. No derivatives means zero.
struct TableJet {
  RealMatrix value;
  std::vector<RealMatrix> derivatives = {};

  [[nodiscard]] bool empty() const { return value.size() == 0; }
};

/// C and the column mu, of which either may be empty; or the derivative of a real function by them.
struct ReadoutNumbers {
  TableJet confusion;
  TableJet photons;

  /// Of a derivative: how the function changes when the numbers do so by `change`.
  [[nodiscard]] double along(const ReadoutNumbers& change) const;
};

/// Copies share the numbers. Nothing here checks that they are valid.
class Readout {
 public:
  /// The numbers at other values of the unknowns. Throws InputError where they are not valid.
  using Follow = std::function<ReadoutNumbers(const RealVector& point, bool with_derivatives)>;

  /// The ideal one, which reports the outcome of the POVM.
  Readout() = default;
  /// Without `follow` the numbers are the same at all values of the unknowns.
  explicit Readout(ReadoutNumbers numbers, Follow follow = {});

  [[nodiscard]] bool is_ideal() const { return shared_ == nullptr; }
  [[nodiscard]] bool counts_photons() const { return shared_ && !numbers().photons.empty(); }
  [[nodiscard]] bool follows_unknowns() const { return follow_ != nullptr; }
  /// Itself, unless it follows the unknowns.
  [[nodiscard]] Readout at(const RealVector& point, bool with_derivatives) const;
  /// Whether it can stand behind a POVM of so many outcomes.
  [[nodiscard]] bool fits(Index outcomes) const { return is_ideal() || inputs() == outcomes; }
  /// The multiply-adds for each column of some readings, and the most rows that those get.
  [[nodiscard]] double multiply_adds() const;
  [[nodiscard]] double most_rows() const;

  /// The outcome that a row of its readings stands for.
  [[nodiscard]] Index outcome_of(Index row) const {
    return counts_photons() ? count_table().counts()[row] : row;
  }
  /// From p, the chance of each such row.
  [[nodiscard]] RealVector report(const RealVector& chances) const;
  /// That of some outcomes. No tail cuts off a count here.
  [[nodiscard]] RealVector report(const RealVector& chances, std::span<const Index> chosen) const;
  void report(const RealVector& chances, std::span<const Index> chosen, RealVector& some) const;
  /// q, from p.
  [[nodiscard]] RealVector confused(const RealVector& chances) const;

  // The rest is not for the ideal one.

  [[nodiscard]] const ReadoutNumbers& numbers() const { return shared_->numbers; }
  [[nodiscard]] Index inputs() const;
  /// What it reports counts from 0 to one less than this, but for the tail of a count.
  [[nodiscard]] Index outcomes() const;
  /// Only if it counts photons. It is built when it is first needed.
  [[nodiscard]] const CountTable& count_table() const;

  /// From the readings of the POVM to those of the apparatus. Counts get the rows of their table.
  void apply(Readings& readings) const;
  /// Follows `apply`. Turns the derivative of a real function by the values into that by the values
  /// of the POVM, and writes that by the numbers.
  void pull_back(const Readings& readings, RealMatrix& by_values, ReadoutNumbers& by_numbers) const;

 private:
  struct Shared {
    ReadoutNumbers numbers;
    std::unique_ptr<CountTable> table = {};
  };

  std::shared_ptr<Shared> shared_;
  std::shared_ptr<const Follow> follow_;
};

}  // namespace qestim::detail
