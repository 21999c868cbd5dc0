#pragma once

#include <cstdint>
#include <filesystem>
#include <span>
#include <string>
#include <vector>

#include "core/numerics/types.hpp"

namespace qestim::detail {

class Dialogue;
class TaskCheckpoints;

/// What a task that can be stopped and resumed, or that talks to a laboratory, needs of its run.
struct TaskSurroundings {
  /// The task's own, and not made yet unless a run that is being resumed saved something there.
  std::filesystem::path state_folder;
  Dialogue* dialogue = nullptr;
  /// Null where nothing is to be saved.
  TaskCheckpoints* checkpoints = nullptr;
};

/// Where a task leaves its files and messages. Only the master of a task's world may call it.
/// Each file appears whole or not at all.
class TaskOutput {
 public:
  virtual ~TaskOutput() = default;

  /// `header`, if any, becomes a first line that starts with '#', which numpy.loadtxt skips.
  virtual void write_csv(const std::string& name, const RealMatrix& rows,
                         const std::vector<std::string>& header) = 0;
  /// Complex entries as numpy.loadtxt(dtype=complex) reads them.
  virtual void write_csv(const std::string& name, const Matrix& rows) = 0;
  /// `values` are in row-major order.
  virtual void write_npy(const std::string& name, const std::vector<Index>& shape,
                         std::span<const double> values) = 0;
  virtual void write_npy(const std::string& name, const std::vector<Index>& shape,
                         std::span<const Complex> values) = 0;

  /// Cheap enough to call on every episode. `fraction_done` is an estimate, from 0 to 1.
  virtual void progress(std::int64_t episode, double fraction_done, double best) = 0;
  virtual void warn(std::string message) = 0;
  /// A line of the closing summary.
  virtual void summarise(std::string line) = 0;

  /// Any rank may call this one.
  [[nodiscard]] virtual const TaskSurroundings& surroundings() const = 0;
};

}  // namespace qestim::detail
