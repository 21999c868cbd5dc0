#pragma once

#include <deque>
#include <optional>

#include "parallel/world.hpp"

namespace qestim::detail {

/// Messages between ranks that are busy with other things. Sending never waits, and those of one
/// sender arrive in order. A rank may write to itself.
class Mailbox {
 public:
  /// Collective.
  explicit Mailbox(const World& world);
  ~Mailbox();
  Mailbox(const Mailbox&) = delete;
  Mailbox& operator=(const Mailbox&) = delete;

  void send(int peer, std::string bytes);
  /// The next message, if one comes within `seconds`, which may be 0 or infinite.
  [[nodiscard]] std::optional<std::string> receive(double seconds);
  /// Waits until all that this rank has sent is on its way.
  void flush();

  /// In seconds, by MPI's clock, which a simulator can replace.
  [[nodiscard]] double now() const;
  /// Spent in `receive` with nothing to read.
  [[nodiscard]] double waited_seconds() const { return waited_; }

 private:
  struct Transit;

  World world_;
  std::deque<std::string> arrived_;
  /// Null in a world of one.
  std::unique_ptr<Transit> transit_;
  double waited_ = 0;
};

}  // namespace qestim::detail
