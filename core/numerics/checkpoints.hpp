#pragma once

#include <exception>

#include "core/numerics/archive.hpp"

namespace qestim::detail {

/// What long work should do at its next pause. The ranks agree on the highest.
enum class Due {
  kNothing,
  kSave,
  kStop,
  /// No rank asks for this one: the work is done, and its end is saved so that more can be added.
  kEnd,
};

/// Ends a task that was due to stop, once its checkpoint is written.
class Interrupted : public std::exception {
 public:
  [[nodiscard]] const char* what() const noexcept override { return "the task was stopped"; }
};

/// Adds a section to the checkpoint that is being written.
using SectionSink = std::function<void(const std::string& name, const Keeper&)>;
/// Gives the sections that one rank adds. It makes no collective call.
using SectionSource = std::function<void(const SectionSink&)>;

/// The checkpoints of one task, as the ranks that work on it see them. This class keeps none.
class Checkpoints {
 public:
  virtual ~Checkpoints() = default;

  /// This rank's own view. Cheap.
  [[nodiscard]] virtual Due due() const { return Due::kNothing; }
  /// Whether the checkpoint that the task resumes from has this section; each is given out once.
  /// If so, every rank with a `keeper` reads it. Collective.
  [[nodiscard]] virtual bool recall(const std::string& /*name*/, const Keeper& /*keeper*/) const {
    return false;
  }
  /// Does as the ranks have `agreed`: nothing; writes a checkpoint; or writes one and throws
  /// Interrupted. Collective.
  virtual void save(Due /*agreed*/, const SectionSource& /*own*/) const {}
};

}  // namespace qestim::detail
