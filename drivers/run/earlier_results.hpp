#pragma once

#include <map>

#include "drivers/run/result.hpp"

namespace qestim::detail {

class JobIdentity;

/// What earlier launches have left of a sweep's points. A launch that ends before it reaches a
/// point hands that on, for the user to read and for the point's checkpoints to refer to.
class EarlierPoints {
 public:
  /// Reads `folder` before the launch writes to it.
  EarlierPoints(std::filesystem::path folder, const JobIdentity& identity);

  [[nodiscard]] std::set<std::size_t> points() const;
  /// Stages the point's files, each in its newest form, and gives them with its newest entries.
  [[nodiscard]] Findings carry_over(std::size_t point) const;

 private:
  struct Launch {
    std::filesystem::path root;
    /// Of the files only the names.
    std::map<std::size_t, Findings> points;
  };

  std::filesystem::path folder_;
  /// The newest first.
  std::vector<Launch> launches_;
};

}  // namespace qestim::detail
