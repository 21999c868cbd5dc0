#pragma once

#include "parallel/mailbox.hpp"
#include "parallel/sweep/dealer.hpp"

namespace qestim::detail {

/// What the ranks of a SweepCrew do with a point. A failure that is to be survived is part of a
/// report.
class PointWorker {
 public:
  struct Outcome {
    std::string report;
    /// Whether it ended early at a pause, and can go on.
    bool has_paused = false;
    /// Why the whole sweep must stop, if it must.
    std::string stop = {};
  };

  virtual ~PointWorker() = default;
  /// Only the outcome on the master of `group` counts. Collective on `group`.
  virtual Outcome run(const World& group, const Dealer::Deal& deal, const std::string& brief) = 0;
};

/// What the master of a SweepCrew says and hears. It may be in the middle of a point of its own, so
/// no call may throw.
class SweepListener {
 public:
  virtual ~SweepListener() = default;
  /// For the ranks that are dealt the point.
  [[nodiscard]] virtual std::string brief(std::size_t point) = 0;
  virtual void hear(std::size_t point, const std::string& news) = 0;
  /// A point that `has_paused` is dealt again, unless the sweep stops.
  virtual void receive(std::size_t point, const std::string& report, bool has_paused) = 0;
  /// Called often. Returns why the sweep must stop, if it must; that is asked only while the master
  /// `is_free` of a point.
  virtual std::string watch(const Dealer& dealer, bool is_free) = 0;
};

/// Carries out a Dealer's orders on the ranks of a World. The master works too, and reads its mail
/// whenever its own point asks whether to pause.
class SweepCrew {
 public:
  /// What `pause_wanted` says to a point that is to go on with more ranks.
  static constexpr std::string_view kRecall = "to go on with more ranks";

  /// Collective.
  SweepCrew(World world, PointWorker& worker);

  /// Runs the points. Only the master passes a dealer and a listener, and learns why the sweep
  /// stopped early, if it did. Collective.
  std::string run(Dealer* dealer, SweepListener* listener);

  /// For the point under way: why it should end at its next pause; mostly empty. Cheap.
  [[nodiscard]] std::string_view pause_wanted();
  /// From the leader of that point to the listener.
  void tell(const std::string& news);

  /// Without a point to work on.
  [[nodiscard]] double idle_seconds() const { return mailbox_.waited_seconds(); }

 private:
  struct Letter;
  struct Assignment {
    Dealer::Deal deal;
    std::string brief;
  };

  void send(int rank, const Letter& letter);
  void read_mail(double seconds);
  void read(Letter letter);
  void direct();
  void stop_all(const std::string& cause);
  void return_unstarted(const std::function<bool(std::size_t point)>& is_wanted);
  void run_next();

  World world_;
  PointWorker& worker_;
  Mailbox mailbox_;
  std::deque<Assignment> hand_;
  std::optional<std::size_t> running_;
  /// The point that is to go on with more ranks.
  std::optional<std::size_t> recalled_;
  std::string stop_;
  double next_reading_ = 0;
  bool is_dismissed_ = false;

  // The master's alone.
  Dealer* dealer_ = nullptr;
  SweepListener* listener_ = nullptr;
  bool has_dealt_ = false;
  std::string stop_of_all_;
};

}  // namespace qestim::detail
