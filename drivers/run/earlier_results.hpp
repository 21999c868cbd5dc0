#pragma once

#include <map>

#include "drivers/run/result.hpp"

namespace qestim::detail {

class JobIdentity;

/// What earlier launches have left of a sweep's points, by the numbers that these have now. A
/// launch that ends before it reaches a point hands that on, for the user to read and for the
/// point's checkpoints to refer to.
class EarlierPoints {
 public:
  /// Reads `folder` before the launch writes to it, and stages the files whose numbers have
  /// changed.
  EarlierPoints(std::filesystem::path folder, const JobIdentity& identity);

  [[nodiscard]] std::set<std::size_t> points() const;
  /// Stages the point's files, each in its newest form, and gives them with its newest entries.
  [[nodiscard]] Findings carry_over(std::size_t point) const;
  /// The point as a finished run has left it, with its files staged, if its results tell it whole.
  [[nodiscard]] std::optional<Findings> finished(std::size_t point) const;
  /// How many of the point's tasks have a result in the folder itself.
  [[nodiscard]] std::size_t published_tasks(std::size_t point) const;
  /// How the points differ from those of the results in the folder; empty if they do not.
  [[nodiscard]] const std::string& change() const { return change_; }

 private:
  struct Launch {
    std::filesystem::path root;
    /// Of the files only the names, as that launch gave them.
    std::map<std::size_t, Findings> points = {};
    /// Those whose entries and files are all that this job would give.
    std::set<std::size_t> whole = {};
    /// That of its result.json, and each point's place in those arrays.
    Json gathered = {};
    std::map<std::size_t, std::size_t> numbers_then = {};
  };

  void read_launch(const std::filesystem::path& root, const JobIdentity& identity);
  /// False if the file is gone.
  bool stage(const Launch& launch, const std::string& name, std::size_t point,
             Findings& findings) const;

  std::filesystem::path folder_;
  /// The newest first.
  std::vector<Launch> launches_;
  std::string change_;
};

}  // namespace qestim::detail
