#pragma once

#include <filesystem>
#include <optional>

#include "drivers/formats/json.hpp"

// A resumed sweep may have other points than the launch before, and so other numbers for those that
// it shares with it. A point is known by its items of the sweep's lists, as the job spells them.

namespace qestim::detail {

/// Such as "point-3".
[[nodiscard]] std::string point_folder(std::size_t point);
/// The number in a name that starts with such a folder.
[[nodiscard]] std::optional<std::size_t> point_of_file(std::string_view name);
/// The same file of another point.
[[nodiscard]] std::string file_of_point(const std::string& name, std::size_t point);

/// The lists of the sweep in a result.json or a saved job, by name.
[[nodiscard]] Json sweep_lists_in(const Json& saved);

/// From the numbers of points in one sweep to those in another of the same names.
class Renumbering {
 public:
  Renumbering(const Json& from_lists, const Json& to_lists);

  /// Nothing for a point that the other sweep lacks.
  [[nodiscard]] std::optional<std::size_t> operator()(std::size_t point) const;
  /// Whether the two have the same points, in the same order.
  [[nodiscard]] bool is_identity() const { return is_identity_; }
  /// The numbers of points in the first sweep, in the second, and in both.
  [[nodiscard]] std::size_t from_count() const { return from_count_; }
  [[nodiscard]] std::size_t to_count() const { return to_count_; }
  [[nodiscard]] std::size_t shared_count() const { return shared_count_; }

 private:
  /// The fastest axis first. For each item, what it adds to the number in the other sweep.
  std::vector<std::vector<std::optional<std::size_t>>> offsets_;
  std::size_t from_count_ = 1;
  std::size_t to_count_ = 1;
  std::size_t shared_count_ = 1;
  bool is_identity_;
};

/// The numbers that points have in the state folder, which never change: those of the first launch,
/// and after them those of each later sweep.
class PointSlots {
 public:
  /// Notes the sweep in the state of `folder`, if it is new there, and gives the files that a
  /// killed launch has staged their new numbers. Throws InputError.
  PointSlots(const std::filesystem::path& folder, const Json& lists);

  [[nodiscard]] std::size_t operator()(std::size_t point) const;

 private:
  /// From this launch's sweep to each that the state has had.
  std::vector<Renumbering> sweeps_;
};

}  // namespace qestim::detail
