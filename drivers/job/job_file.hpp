#pragma once

#include <map>
#include <nlohmann/json_fwd.hpp>

#include "drivers/job/setup.hpp"

namespace qestim::detail {

class GroundBackend;
struct JobDocument;
struct JobNode;

/// A parsed job file, with the command line's changes applied.
class JobFile {
 public:
  /// `changes` are the KEY=VALUE arguments of --set. Throws InputError.
  JobFile(const std::filesystem::path& path, const std::vector<std::string>& changes);
  /// For a job that is in no file.
  JobFile(JobDocument document, const std::vector<std::string>& changes);

  /// The job as it runs.
  [[nodiscard]] nlohmann::ordered_json as_json() const;

  /// The names in [sweep], in the file's order; none for a plain job.
  [[nodiscard]] std::vector<std::string> sweep_names() const;
  /// By name, the list of each; a range is spelt out.
  [[nodiscard]] nlohmann::ordered_json sweep_lists() const;
  struct Axis {
    /// From the number of a point to that of the next along the axis.
    std::size_t stride;
    std::size_t length;

    [[nodiscard]] std::size_t place_of(std::size_t point) const { return point / stride % length; }
  };
  /// Of one of the `sweep_names`.
  [[nodiscard]] Axis sweep_axis(const std::string& name) const;
  /// Whether the points' tables go into arrays of the whole sweep, and not into files of their own.
  [[nodiscard]] bool gathers() const { return gathers_; }
  /// 1 for a plain job.
  [[nodiscard]] std::size_t point_count() const;
  /// The values of the swept names at a point; the last name runs fastest.
  [[nodiscard]] std::vector<double> sweep_values(std::size_t point) const;

  /// Validates every table. A system that cannot fit into `memory_bytes` is refused before any
  /// operator is built. Each `boson(auto)` gets the levels that the job's own design needs.
  /// Unless there is one, `grounds` is as in formula::Definitions.
  [[nodiscard]] Setup setup(std::size_t point, double memory_bytes,
                            std::optional<std::shared_ptr<GroundBackend>> grounds = nullptr) const;
  /// The same with the levels of `space`, for a design that needs more.
  [[nodiscard]] Setup setup_in(const Space& space, std::size_t point, double memory_bytes) const;

  /// Whether a job with many qubits lacks system.symmetry, and has a system that suits it.
  [[nodiscard]] bool could_use_symmetry(const Setup& first) const;

 private:
  /// Leaves nothing in the table but lists.
  void list_axes(JobNode& sweep);
  [[nodiscard]] Setup least_setup(Space space, std::size_t point, double memory_bytes) const;

  std::shared_ptr<const JobDocument> document_;
  std::shared_ptr<const JobNode> written_sweep_;
  bool gathers_ = false;
  /// By point, as they are costly to find.
  mutable std::map<std::size_t, Space> automatic_spaces_;
};

}  // namespace qestim::detail
