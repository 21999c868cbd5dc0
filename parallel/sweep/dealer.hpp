#pragma once

#include <map>
#include <optional>
#include <set>
#include <span>
#include <vector>

namespace qestim::detail {

/// What a point of a sweep is expected to take.
struct PointCost {
  struct Step {
    int ranks;
    double seconds;
  };
  /// From the fewest ranks that can hold it to the most that it can use.
  std::vector<Step> steps;
  /// Lost when it stops and goes on with more ranks. Infinite if it must not.
  double move_seconds = 0;
  /// The point that starts from this one's design.
  std::optional<std::size_t> follower = {};

  [[nodiscard]] int fewest() const { return steps.front().ranks; }
  [[nodiscard]] int most() const { return steps.back().ranks; }
  /// In seconds of one rank.
  [[nodiscard]] double work() const { return steps.front().ranks * steps.front().seconds; }
  [[nodiscard]] double seconds_on(int ranks) const;
};

/// Decides which ranks run which point, and when: the dearest first, on a share of the ranks that
/// matches its share of the work. Ranks that find the queue empty join the points under way. It
/// sends nothing and reads no clock, so that a plan can be tried out without the ranks.
class Dealer {
 public:
  struct Deal {
    std::size_t point;
    /// In rising order. The first leads.
    std::vector<int> ranks;
    /// For a rank that is still at work, to start as soon as it is free.
    bool is_ahead = false;
    /// Whether it has run before.
    bool is_moved = false;
  };
  struct Recall {
    std::size_t point;
    int leader;
    /// It is wanted back only if it has not started.
    bool is_ahead;
  };
  struct Orders {
    std::vector<Deal> deals;
    std::vector<Recall> recalls;
  };

  /// `costs` must outlive it. A follower waits for the point before it, if that is `pending`.
  Dealer(std::span<const PointCost> costs, std::span<const std::size_t> pending, int ranks);

  [[nodiscard]] Orders orders(double now);
  void finish(std::size_t point, double now);
  /// For a point that has stopped, or never started. It goes back into the queue.
  void take_back(std::size_t point, double now);

  [[nodiscard]] bool has_points_out() const { return !out_.empty(); }
  [[nodiscard]] bool is_finished() const { return left_ == 0; }
  /// The points under way, each with its ranks.
  [[nodiscard]] std::map<std::size_t, std::vector<int>> under_way() const;

 private:
  struct Out {
    Deal deal;
    double since;
    bool is_recalled = false;
    /// The ranks that wait to join it.
    std::vector<int> joining = {};
  };

  void enqueue(std::size_t point);
  std::size_t dequeue();
  /// Of its estimate.
  [[nodiscard]] double share_left(const Out& out, double now) const;
  [[nodiscard]] int group_size(std::size_t point, double now) const;
  [[nodiscard]] std::vector<int> take_idle(int count);
  void hand_out(Deal deal, double now, Orders& orders);
  void deal_quickest(double now, Orders& orders);
  void deal_to_idle(double now, Orders& orders);
  void deal_ahead(double now, Orders& orders);
  void recall(double now, Orders& orders);
  void release(const Out& out, double now);

  std::span<const PointCost> costs_;
  int ranks_;
  bool master_works_ = true;
  std::size_t left_;
  /// By point: its work and that of all that follow it.
  std::vector<double> chain_work_;
  /// The points that can start, by falling `chain_work_`.
  std::set<std::pair<double, std::size_t>> queue_;
  double queued_work_ = 0;
  std::set<int> idle_;
  std::map<std::size_t, Out> out_;
  /// Those of them that came from the end of the queue.
  std::set<std::size_t> quick_;
  /// By rank, the point that it has been dealt ahead.
  std::map<int, std::size_t> ahead_;
  /// The share of its estimate that a point had run when it was last moved.
  std::map<std::size_t, double> shares_run_;
  /// Points that have stopped for their new ranks.
  std::vector<Deal> moved_;
  double next_recall_ = 0;
};

struct SweepForecast {
  double seconds = 0;
  /// By point, the ranks that it starts on.
  std::vector<int> first_ranks;
  std::size_t most_at_once = 0;
};

/// How a Dealer fares if every point takes what is expected.
[[nodiscard]] SweepForecast forecast_sweep(std::span<const PointCost> costs, int ranks);

}  // namespace qestim::detail
