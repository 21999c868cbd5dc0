#include "parallel/sweep/crew.hpp"

#include <array>
#include <cmath>
#include <cstring>
#include <utility>

namespace qestim::detail {
namespace {

constexpr double kSecondsBetweenReadings = 1e-3;
/// An idle master still shows progress, and looks for signals.
constexpr double kLongestWaitOfMaster = 0.05;

}  // namespace

struct SweepCrew::Letter {
  enum Kind : std::int64_t {
    // To the leader of a point, or to all its ranks.
    kDeal,
    kRecall,
    kRecallUnstarted,
    kStop,
    kDismiss,
    // To the master, which gets one of the last three for each deal.
    kNews,
    kFinished,
    kPaused,
    kUnstarted,
  };

  Kind kind;
  Dealer::Deal deal = {};
  std::string body = {};
  std::string stop = {};

  using Head = std::array<std::int64_t, 6>;

  [[nodiscard]] std::string to_bytes() const {
    const Head head{kind,
                    std::int64_t(deal.point),
                    deal.is_ahead ? 1 : 0,
                    deal.is_moved ? 1 : 0,
                    std::ssize(deal.ranks),
                    std::ssize(stop)};
    std::string bytes(reinterpret_cast<const char*>(head.data()), sizeof head);
    for (const int rank : deal.ranks)
      bytes.append(reinterpret_cast<const char*>(&rank), sizeof rank);
    return bytes.append(stop).append(body);
  }

  [[nodiscard]] static Letter from_bytes(std::string_view bytes) {
    const auto take = [&](void* target, std::size_t size) {
      std::memcpy(target, bytes.data(), size);
      bytes.remove_prefix(size);
    };
    Head head{};
    take(head.data(), sizeof head);
    const auto [kind, point, is_ahead, is_moved, ranks, stop_size] = head;
    Letter letter{Kind(kind),
                  {std::size_t(point), std::vector<int>(ranks), is_ahead != 0, is_moved != 0}};
    for (int& rank : letter.deal.ranks) take(&rank, sizeof rank);
    letter.stop = bytes.substr(0, stop_size);
    letter.body = bytes.substr(stop_size);
    return letter;
  }
};

SweepCrew::SweepCrew(World world, PointWorker& worker)
    : world_(std::move(world)), worker_(worker), mailbox_(world_) {}

void SweepCrew::send(int rank, const Letter& letter) { mailbox_.send(rank, letter.to_bytes()); }

std::string SweepCrew::run(Dealer* dealer, SweepListener* listener) {
  dealer_ = dealer;
  listener_ = listener;
  // A rank that lags behind its leader may be dismissed during its last point, or even before.
  for (read_mail(0); !is_dismissed_ || !hand_.empty();) {
    if (!hand_.empty()) run_next();
    const bool is_idle = hand_.empty() && !is_dismissed_;
    read_mail(!is_idle ? 0 : (dealer_ != nullptr ? kLongestWaitOfMaster : HUGE_VAL));
  }
  mailbox_.flush();
  return dealer_ != nullptr && !dealer_->is_finished() ? stop_of_all_ : "";
}

void SweepCrew::read_mail(double seconds) {
  for (auto bytes = mailbox_.receive(seconds); bytes; bytes = mailbox_.receive(0)) {
    read(Letter::from_bytes(*bytes));
  }
  if (dealer_ != nullptr && !is_dismissed_) direct();
  next_reading_ = mailbox_.now() + kSecondsBetweenReadings;
}

void SweepCrew::read(Letter letter) {
  const std::size_t point = letter.deal.point;
  switch (letter.kind) {
    case Letter::kDeal:
      hand_.push_back({std::move(letter.deal), std::move(letter.body)});
      break;
    case Letter::kRecall:
      recalled_ = point;
      break;
    case Letter::kRecallUnstarted:
      return_unstarted([&](std::size_t held) { return held == point; });
      break;
    case Letter::kStop:
      if (stop_.empty()) stop_ = letter.stop;
      break;
    case Letter::kDismiss:
      is_dismissed_ = true;
      break;
    case Letter::kNews:
      listener_->hear(point, letter.body);
      break;
    case Letter::kUnstarted:
      dealer_->take_back(point, mailbox_.now());
      break;
    case Letter::kFinished:
    case Letter::kPaused:
      letter.kind == Letter::kPaused ? dealer_->take_back(point, mailbox_.now())
                                     : dealer_->finish(point, mailbox_.now());
      listener_->receive(point, letter.body, letter.kind == Letter::kPaused);
      stop_all(letter.stop);
      break;
  }
  if (!stop_.empty()) return_unstarted([](std::size_t) { return true; });
}

/// Any other point starts even after a stop: its group counts on it, and each launch gets on.
void SweepCrew::return_unstarted(const std::function<bool(std::size_t point)>& is_wanted) {
  std::erase_if(hand_, [&](const Assignment& held) {
    if (!held.deal.is_ahead || !is_wanted(held.deal.point)) return false;
    send(0, {Letter::kUnstarted, {held.deal.point, {}}});
    return true;
  });
}

void SweepCrew::stop_all(const std::string& cause) {
  if (cause.empty() || !stop_of_all_.empty()) return;
  stop_of_all_ = cause;
  for (int rank = 0; rank < world_.size(); ++rank)
    send(rank, {.kind = Letter::kStop, .stop = cause});
}

void SweepCrew::direct() {
  if (std::exchange(has_dealt_, true)) stop_all(listener_->watch(*dealer_, !running_));
  if (stop_of_all_.empty()) {
    const Dealer::Orders orders = dealer_->orders(mailbox_.now());
    for (const Dealer::Deal& deal : orders.deals) {
      const Letter letter{Letter::kDeal, deal, listener_->brief(deal.point)};
      for (const int rank : deal.ranks) send(rank, letter);
    }
    for (const Dealer::Recall& recall : orders.recalls) {
      send(recall.leader,
           {recall.is_ahead ? Letter::kRecallUnstarted : Letter::kRecall, {recall.point, {}}});
    }
  }
  if (dealer_->has_points_out()) return;
  for (int rank = 1; rank < world_.size(); ++rank) send(rank, {Letter::kDismiss});
  is_dismissed_ = true;
}

void SweepCrew::run_next() {
  const Assignment next = std::move(hand_.front());
  hand_.pop_front();
  const World group = world_.some(next.deal.ranks);
  running_ = next.deal.point;
  PointWorker::Outcome outcome = worker_.run(group, next.deal, next.brief);
  running_.reset();
  recalled_.reset();
  if (!group.is_master()) return;
  if (stop_.empty()) stop_ = outcome.stop;
  send(0, {outcome.has_paused ? Letter::kPaused : Letter::kFinished,
           {next.deal.point, {}},
           std::move(outcome.report),
           outcome.stop});
  if (!stop_.empty()) return_unstarted([](std::size_t) { return true; });
}

std::string_view SweepCrew::pause_wanted() {
  if (!running_) return {};
  if (world_.size() > 1 && mailbox_.now() >= next_reading_) read_mail(0);
  if (!stop_.empty()) return stop_;
  return recalled_ == running_ ? kRecall : "";
}

void SweepCrew::tell(const std::string& news) {
  if (listener_ == nullptr) return send(0, {Letter::kNews, {*running_, {}}, news});
  listener_->hear(*running_, news);
  read_mail(0);
}

}  // namespace qestim::detail
