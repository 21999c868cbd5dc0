#pragma once

#include <span>
#include <vector>

namespace qestim::detail {

/// A positive definite matrix whose rows start near the diagonal, and then its factors L D L',
/// which fill nothing to the left of those starts.
class SkylineMatrix {
 public:
  SkylineMatrix() = default;
  /// A multiple of the identity. `starts` has the first column of each row that may be filled.
  SkylineMatrix(std::vector<int> starts, double diagonal);

  /// In the lower triangle.
  [[nodiscard]] double& operator()(int row, int column) { return entries_[origins_[row] + column]; }

  void factorise();
  /// In place, once it is factorised.
  void solve(std::span<double> vector) const;

 private:
  std::vector<int> starts_;
  /// Where column 0 of each row would lie.
  std::vector<std::ptrdiff_t> origins_;
  std::vector<double> entries_;
};

}  // namespace qestim::detail
