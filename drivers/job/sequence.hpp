#pragma once

#include "core/model/sequence.hpp"
#include "drivers/entries/scope.hpp"

// time.sequence. Its order is read once. The waits, gates and drives can then be read in any scope.

namespace qestim::detail {

class SequenceText {
 public:
  enum class Part { kWait, kGate, kDrive };
  /// Takes the place of the entry among those of its part.
  using Visitor = std::function<void(Index, const Entry&)>;

  explicit SequenceText(const Entry& sequence);

  [[nodiscard]] const std::shared_ptr<const SequenceOrder>& order() const { return order_; }
  /// Shows each different entry of a part, with the counts of `each` that it uses in force. It
  /// adds those to the message of an InputError.
  void for_each(Part part, JobScope& scope, const Visitor& read) const;
  /// Such as "time.sequence[1].wait".
  [[nodiscard]] const std::string& name_of(Part part, Index place) const {
    return sources_[uses_.at(static_cast<std::size_t>(part))[place].source].name;
  }

 private:
  class Reader;

  /// An entry as it is written, and the counters that it uses.
  struct Source {
    const JobNode* node;
    std::string name;
    std::vector<std::string> counters;
  };
  struct Use {
    std::size_t source;
    std::vector<std::int64_t> counts;

    bool operator<(const Use& other) const {
      return std::tie(source, counts) < std::tie(other.source, other.counts);
    }
  };

  void visit(const Use& use, JobScope& scope, const std::function<void(const Entry&)>& read) const;

  std::shared_ptr<const SequenceOrder> order_;
  std::vector<Source> sources_;
  /// By part.
  std::array<std::vector<Use>, 3> uses_;
};

/// The sequence without its gates.
[[nodiscard]] std::shared_ptr<const Sequence> read_waits(const SequenceText& text, JobScope& scope);
/// Gives the model's sequence its gates, and the master equation its drives. Those gates that are
/// `known` are not read again.
void read_gates_and_drives(const SequenceText& text, JobScope& scope, const Sequence::Gates& known,
                           Model& model);

/// A wait this far below zero, as a share of the longest, is a rounded zero.
inline constexpr double kRoundedWait = 1e-14;
/// How far the sum of dag(K)*K may be off the identity in a gate that is played so often.
[[nodiscard]] double gate_tolerance(double uses);

}  // namespace qestim::detail
