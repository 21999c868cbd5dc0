#pragma once

#include <string_view>

#include "core/numerics/checkpoints.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

/// Where the checkpoints of one task go. Every rank has one, and all but the master only ask what
/// is due.
class CheckpointStore {
 public:
  virtual ~CheckpointStore() = default;

  [[nodiscard]] virtual Due due() = 0;
  /// Whether the end of a search is saved. The same on every rank.
  [[nodiscard]] virtual bool keeps_end() const { return true; }
  /// An encoded section of the checkpoint that the task resumes from; empty if there is none, or
  /// if it has been taken.
  [[nodiscard]] virtual std::string take(const std::string& name) = 0;

  virtual void begin() = 0;
  virtual void add(std::string_view section) = 0;
  /// Until this returns, the checkpoint before stands.
  virtual void commit(Due why) = 0;
};

/// Passes sections between the ranks and the master's store one at a time, so that the master
/// never holds more than one of them.
class RankCheckpoints final : public Checkpoints {
 public:
  /// Without a store it does nothing. Work that the master does alone passes a World of one.
  RankCheckpoints(World world, CheckpointStore* store) : world_(std::move(world)), store_(store) {}

  [[nodiscard]] Due due() const override { return store_ ? store_->due() : Due::kNothing; }
  [[nodiscard]] bool recall(const std::string& name, const Keeper& keeper) const override;
  void save(Due agreed, const SectionSource& own) const override;

  /// The highest of what is due on any rank, for work with no message to carry it. Collective.
  [[nodiscard]] Due agree() const;

 private:
  [[nodiscard]] std::exception_ptr write_everyones(Due why, const SectionSource& own) const;
  [[nodiscard]] std::exception_ptr send_own(const SectionSource& own) const;

  World world_;
  CheckpointStore* store_;
};

}  // namespace qestim::detail
