#include "parallel/sweep/dealer.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace qestim::detail {
namespace {

/// Among so many, the master's own work is worth less than its prompt answers.
constexpr int kRanksForOwnDealer = 32;
/// A move must shorten the rest of a point by this share, and by twice what it costs.
constexpr double kLeastGainOfMove = 0.2;
constexpr double kSecondsBetweenRecalls = 0.05;
/// A point that outlasts its estimate is taken to need this share of its time again.
constexpr double kLeastShareLeft = 0.25;

}  // namespace

double PointCost::seconds_on(int ranks) const {
  const auto above = std::ranges::lower_bound(steps, ranks, {}, &Step::ranks);
  if (above == steps.begin()) return above->seconds;
  const Step& below = *std::prev(above);
  if (above == steps.end()) return below.seconds;
  return std::lerp(below.seconds, above->seconds,
                   (1.0 / below.ranks - 1.0 / ranks) / (1.0 / below.ranks - 1.0 / above->ranks));
}

Dealer::Dealer(std::span<const PointCost> costs, std::span<const std::size_t> pending, int ranks)
    : costs_(costs), ranks_(ranks), left_(pending.size()), chain_work_(costs.size()) {
  std::vector<bool> waits(costs.size());
  bool needs_all = false;
  // A follower has a higher number than the point before it.
  for (auto point = pending.rbegin(); point != pending.rend(); ++point) {
    const PointCost& cost = costs[*point];
    chain_work_[*point] = cost.work() + (cost.follower ? chain_work_[*cost.follower] : 0);
    if (cost.follower) waits[*cost.follower] = true;
    needs_all = needs_all || cost.fewest() == ranks;
  }
  for (const std::size_t point : pending) {
    if (!waits[point]) enqueue(point);
  }
  master_works_ = ranks < kRanksForOwnDealer || std::ssize(pending) <= ranks || needs_all;
  for (int rank = master_works_ ? 0 : 1; rank < ranks; ++rank) idle_.insert(rank);
}

void Dealer::enqueue(std::size_t point) {
  // One rank gains nothing by another order.
  queue_.emplace(ranks_ == 1 ? 0 : -chain_work_[point], point);
  queued_work_ += chain_work_[point];
}

std::size_t Dealer::dequeue() {
  const std::size_t point = queue_.extract(queue_.begin()).value().second;
  queued_work_ = queue_.empty() ? 0 : queued_work_ - chain_work_[point];
  return point;
}

double Dealer::share_left(const Out& out, double now) const {
  const auto before = shares_run_.find(out.deal.point);
  const double run =
      (before == shares_run_.end() ? 0 : before->second) +
      (now - out.since) / costs_[out.deal.point].seconds_on(int(out.deal.ranks.size()));
  return std::max(1 - run, kLeastShareLeft * run);
}

int Dealer::group_size(std::size_t point, double now) const {
  const PointCost& cost = costs_[point];
  const auto size_within = [&](double work) {
    const double share = std::round(ranks_ * std::min(1.0, chain_work_[point] / work));
    return std::clamp(static_cast<int>(share), cost.fewest(), cost.most());
  };
  double work = queued_work_;
  if (size_within(work) == cost.fewest()) return cost.fewest();
  for (const auto& [other, out] : out_) {
    work += chain_work_[other] - costs_[other].work() * (1 - share_left(out, now));
  }
  return size_within(work);
}

/// From the top, so that the master, which also has to answer, gets the least of the work.
std::vector<int> Dealer::take_idle(int count) {
  const auto first = std::prev(idle_.end(), count);
  std::vector<int> ranks(first, idle_.end());
  idle_.erase(first, idle_.end());
  return ranks;
}

void Dealer::hand_out(Deal deal, double now, Orders& orders) {
  deal.is_moved = shares_run_.contains(deal.point);
  out_.emplace(deal.point, Out{deal, now});
  orders.deals.push_back(std::move(deal));
}

/// Were all quick points left for the end, the ranks would then ask faster than the master answers.
void Dealer::deal_quickest(double now, Orders& orders) {
  constexpr double kSecondsToAnswer = 2e-4;
  constexpr int kRanksPerQuickOne = 16;
  const auto is_quick = [&](std::size_t point) {
    return costs_[point].fewest() == 1 && chain_work_[point] < ranks_ * kSecondsToAnswer;
  };
  while (!master_works_ && !idle_.empty() && std::ssize(queue_) > ranks_ &&
         std::ssize(quick_) < ranks_ / kRanksPerQuickOne) {
    const std::size_t point = queue_.rbegin()->second;
    if (!is_quick(point) || is_quick(queue_.begin()->second)) return;
    queue_.erase(std::prev(queue_.end()));
    queued_work_ -= chain_work_[point];
    quick_.insert(point);
    hand_out({point, take_idle(1)}, now, orders);
  }
}

void Dealer::deal_to_idle(double now, Orders& orders) {
  std::vector<std::pair<std::size_t, int>> groups;
  int spare = static_cast<int>(idle_.size());
  while (!queue_.empty() && costs_[queue_.begin()->second].fewest() <= spare) {
    const std::size_t point = queue_.begin()->second;
    groups.emplace_back(point, std::min(spare, group_size(point, now)));
    spare -= groups.back().second;
    queue_.erase(queue_.begin());
  }
  // Until now they had to count in the work that the groups are shares of.
  for (const auto& group : groups) queued_work_ -= chain_work_[group.first];
  const auto need = [&](const std::pair<std::size_t, int>& group) {
    return group.second < costs_[group.first].most() ? chain_work_[group.first] / group.second : 0;
  };
  for (; spare > 0 && !groups.empty(); --spare) {
    auto& neediest = *std::ranges::max_element(groups, {}, need);
    if (need(neediest) == 0) break;
    ++neediest.second;
  }
  for (const auto& [point, size] : groups) hand_out({point, take_idle(size)}, now, orders);
}

/// A master that works answers only at its pauses, so the others keep a point in hand.
void Dealer::deal_ahead(double now, Orders& orders) {
  if (!master_works_) return;
  std::vector<int> lacking;
  for (const auto& [point, out] : out_) {
    const int leader = out.deal.ranks[0];
    const bool is_alone = out.deal.ranks.size() == 1 && !out.is_recalled;
    if (leader != 0 && is_alone && !ahead_.contains(leader)) lacking.push_back(leader);
  }
  for (const int rank : lacking) {
    if (std::ssize(queue_) <= ranks_) return;
    const std::size_t next = queue_.begin()->second;
    // It must not be what the end of the sweep then waits for.
    if (costs_[next].fewest() > 1 || (ranks_ + 1) * chain_work_[next] > queued_work_) return;
    ahead_[rank] = dequeue();
    hand_out({next, {rank}, true}, now, orders);
  }
}

void Dealer::recall(double now, Orders& orders) {
  next_recall_ = now + kSecondsBetweenRecalls;
  for (const auto& [rank, point] : ahead_) {
    if (!std::exchange(out_.at(point).is_recalled, true)) {
      orders.recalls.push_back({point, rank, true});
    }
  }
  if (!ahead_.empty()) return;
  std::vector<std::pair<double, Out*>> by_time_left;
  double work = 0;
  auto ranks = static_cast<double>(idle_.size());
  for (auto& [point, out] : out_) {
    const int size = static_cast<int>(out.deal.ranks.size());
    const PointCost& cost = costs_[point];
    if (out.is_recalled || size >= cost.most() || std::isinf(cost.move_seconds)) continue;
    by_time_left.emplace_back(share_left(out, now) * cost.seconds_on(size), &out);
    work += size * by_time_left.back().first;
    ranks += size;
  }
  std::ranges::stable_sort(by_time_left, std::greater(), [](const auto& one) { return one.first; });
  for (const auto& [left, out] : by_time_left) {
    const PointCost& cost = costs_[out->deal.point];
    const int size = static_cast<int>(out->deal.ranks.size());
    const int fair = static_cast<int>(std::ceil(ranks * size * left / work));
    const int grown = std::min({fair, cost.most(), size + static_cast<int>(idle_.size())});
    const double gain = 1 - cost.seconds_on(grown) / cost.seconds_on(size);
    if (grown <= size || gain < kLeastGainOfMove || gain * left < 2 * cost.move_seconds) continue;
    out->is_recalled = true;
    out->joining = take_idle(grown - size);
    orders.recalls.push_back({out->deal.point, out->deal.ranks[0], false});
  }
}

Dealer::Orders Dealer::orders(double now) {
  Orders orders;
  for (Deal& deal : std::exchange(moved_, {})) hand_out(std::move(deal), now, orders);
  deal_quickest(now, orders);
  deal_to_idle(now, orders);
  deal_ahead(now, orders);
  if (queue_.empty() && !idle_.empty() && now >= next_recall_) recall(now, orders);
  return orders;
}

void Dealer::release(const Out& out, double now) {
  const int leader = out.deal.ranks[0];
  quick_.erase(out.deal.point);
  idle_.insert(out.joining.begin(), out.joining.end());
  const auto in_hand = ahead_.extract(leader);
  if (in_hand.empty()) return idle_.insert(out.deal.ranks.begin(), out.deal.ranks.end());
  if (in_hand.mapped() == out.deal.point) return;
  Out& next = out_.at(in_hand.mapped());
  next = {{next.deal.point, next.deal.ranks}, now};
}

void Dealer::finish(std::size_t point, double now) {
  release(out_.extract(point).mapped(), now);
  shares_run_.erase(point);
  --left_;
  if (costs_[point].follower) enqueue(*costs_[point].follower);
}

void Dealer::take_back(std::size_t point, double now) {
  Out out = std::move(out_.extract(point).mapped());
  if (out.joining.empty()) {
    release(out, now);
    return enqueue(point);
  }
  std::vector<int>& ranks = out.deal.ranks;
  shares_run_[point] += (now - out.since) / costs_[point].seconds_on(int(ranks.size()));
  ranks.insert(ranks.end(), out.joining.begin(), out.joining.end());
  std::ranges::sort(ranks);
  moved_.push_back(std::move(out.deal));
}

std::map<std::size_t, std::vector<int>> Dealer::under_way() const {
  std::map<std::size_t, std::vector<int>> groups;
  for (const auto& [point, out] : out_) {
    if (!out.deal.is_ahead) groups[point] = out.deal.ranks;
  }
  return groups;
}

}  // namespace qestim::detail
