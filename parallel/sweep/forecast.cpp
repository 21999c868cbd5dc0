#include <algorithm>
#include <numeric>

#include "parallel/sweep/dealer.hpp"

namespace qestim::detail {
namespace {

/// Ranks that do at once as they are told, in the time that was expected.
class IdealRanks {
 public:
  IdealRanks(std::span<const PointCost> costs, std::span<const std::size_t> points, int ranks)
      : costs_(costs), dealer_(costs, points, ranks), left_(costs.size(), 1) {
    forecast_.first_ranks.resize(costs.size());
  }

  SweepForecast run() {
    while (!dealer_.is_finished()) {
      const Dealer::Orders orders = dealer_.orders(now_);
      for (const Dealer::Deal& deal : orders.deals) {
        deal.is_ahead ? static_cast<void>(in_hand_.emplace(deal.ranks[0], deal)) : start(deal);
      }
      for (const Dealer::Recall& recall : orders.recalls) give_back(recall);
      forecast_.most_at_once = std::max(forecast_.most_at_once, ends_.size());
      if (orders.recalls.empty()) finish_next();
    }
    forecast_.seconds = now_;
    return std::move(forecast_);
  }

 private:
  struct Run {
    int leader;
    double seconds;
    double end;
  };

  void start(const Dealer::Deal& deal) {
    const int size = static_cast<int>(deal.ranks.size());
    const PointCost& cost = costs_[deal.point];
    if (!deal.is_moved) forecast_.first_ranks[deal.point] = size;
    const double end =
        now_ + left_[deal.point] * cost.seconds_on(size) + (deal.is_moved ? cost.move_seconds : 0);
    runs_[deal.point] = {deal.ranks[0], cost.seconds_on(size), end};
    ends_.emplace(end, deal.point);
  }

  void give_back(const Dealer::Recall& recall) {
    if (recall.is_ahead) {
      in_hand_.erase(recall.leader);
    } else {
      const Run run = runs_.extract(recall.point).mapped();
      ends_.erase({run.end, recall.point});
      left_[recall.point] = std::min(left_[recall.point], (run.end - now_) / run.seconds);
    }
    dealer_.take_back(recall.point, now_);
  }

  void finish_next() {
    const auto [end, point] = ends_.extract(ends_.begin()).value();
    now_ = end;
    dealer_.finish(point, now_);
    if (const auto next = in_hand_.extract(runs_.extract(point).mapped().leader)) {
      start(next.mapped());
    }
  }

  std::span<const PointCost> costs_;
  Dealer dealer_;
  /// By point, the share that is still to be run.
  std::vector<double> left_;
  std::map<std::size_t, Run> runs_;
  std::set<std::pair<double, std::size_t>> ends_;
  std::map<int, Dealer::Deal> in_hand_;
  double now_ = 0;
  SweepForecast forecast_;
};

}  // namespace

SweepForecast forecast_sweep(std::span<const PointCost> costs, int ranks) {
  std::vector<std::size_t> points(costs.size());
  std::iota(points.begin(), points.end(), 0);
  return IdealRanks(costs, points, ranks).run();
}

}  // namespace qestim::detail
