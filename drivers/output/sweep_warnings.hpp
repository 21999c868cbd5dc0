#pragma once

#include <map>

#include "drivers/formats/json.hpp"

namespace qestim::detail {

/// Gathers the warnings of a sweep's points, so that each is said once. Two are the same if they
/// differ only in their figures; numbers that name a task, a site or a place in the job are none.
class SweepWarnings {
 public:
  /// Points must come in rising order.
  void add(std::size_t point, const std::vector<std::string>& warnings);

  /// Appends to the `warnings` of result.json, and sets its `warning_points`. `place_of` gives what
  /// a message of one point starts with.
  void write(Json& record, std::size_t point_count,
             const std::function<std::string(std::size_t)>& place_of) const;
  /// The inverse of `write`: the warnings of each point. Throws InputError.
  [[nodiscard]] static std::map<std::size_t, std::vector<std::string>> read(const Json& record);

 private:
  struct Group {
    std::string first_text;
    std::vector<std::size_t> points;
    /// Those in the text of each point.
    std::vector<std::vector<double>> figures;
  };

  std::vector<Group> groups_;
  /// By the text without its figures, and by how many like it the point has had before.
  std::map<std::pair<std::string, int>, std::size_t> index_;
};

}  // namespace qestim::detail
