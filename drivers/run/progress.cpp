#include "drivers/run/progress.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace qestim::detail {
namespace {

constexpr std::size_t kMostPointsNamed = 16;

/// The time for all that is done, from the `seconds` for that which this launch has added.
double at_this_pace(double seconds, double done_before, double done) {
  return done > done_before ? seconds * done / (done - done_before) : seconds;
}

double share_of_point(const PointNews& news) {
  return (double(news.task) + (std::isnan(news.fraction) ? 0 : news.fraction)) / news.task_count;
}

std::vector<std::string> details_of(const PointNews& news, int digits) {
  std::vector<std::string> details;
  if (news.task_count > 1) details.push_back(fmt::format("task {}", news.task));
  if (news.episode >= 0) details.push_back(fmt::format("episode {}", news.episode));
  if (!std::isnan(news.best)) details.push_back(fmt::format("best {:.{}g}", news.best, digits));
  return details;
}

}  // namespace

void PointNews::keep(const Archive& archive) {
  archive.keep("task", task);
  archive.keep("task_count", task_count);
  std::array<double, 3> figures{double(episode), fraction, best};
  archive.keep("figures", figures);
  episode = std::int64_t(figures[0]);
  fraction = figures[1];
  best = figures[2];
  archive.keep("is_checkpoint", is_checkpoint);
  bool has_findings = so_far.has_value();
  archive.keep("has_findings", has_findings);
  if (has_findings) (so_far ? *so_far : so_far.emplace()).keep(archive.within("found"));
}

RunProgress::RunProgress(std::span<const PointCost> costs, std::span<const std::size_t> pending,
                         bool is_sweep, bool is_resumed)
    : costs_(costs),
      is_sweep_(is_sweep),
      is_resumed_(is_resumed),
      points_done_(costs.size() - pending.size()) {
  for (const PointCost& cost : costs) all_work_ += cost.work();
  work_done_ = all_work_;
  for (const std::size_t point : pending) work_done_ -= costs[point].work();
  share_before_ = std::max(0.0, work_done_ / all_work_);
}

void RunProgress::hear(std::size_t point, const PointNews& news) {
  PointNews& latest = latest_[point];
  if (!is_sweep_ && std::isnan(news.fraction)) clock_ = {};
  if (!is_sweep_ && std::isnan(latest.fraction)) share_before_ = is_resumed_ ? news.fraction : 0;
  latest = {news.task, news.task_count, news.episode, news.fraction, news.best};
}

void RunProgress::finish(std::size_t point, bool has_failed) {
  latest_.erase(point);
  work_done_ += costs_[point].work();
  ++points_done_;
  if (has_failed) ++failures_;
}

PointNews RunProgress::news_of(std::size_t point) const {
  const auto found = latest_.find(point);
  return found == latest_.end() ? PointNews{} : found->second;
}

void RunProgress::show(Console& console, const Groups& groups) const {
  if (!groups.empty()) is_sweep_ ? show_sweep(console, groups) : show_task(console);
}

void RunProgress::show_task(Console& console) const {
  const PointNews news = news_of(0);
  if (std::isnan(news.fraction)) return;
  console.show_progress(fmt::format("{}", fmt::join(details_of(news, 7), ", ")), news.fraction,
                        at_this_pace(clock_.seconds(), share_before_, news.fraction));
}

void RunProgress::show_sweep(Console& console, const Groups& groups) const {
  double work = work_done_;
  for (const auto& [point, news] : latest_) work += share_of_point(news) * costs_[point].work();
  std::string status = fmt::format("{} of {} done", points_done_, costs_.size());
  if (failures_ > 0) status += fmt::format(", {} failed", failures_);
  std::size_t named = 0;
  for (const auto& [point, ranks] : groups) {
    if (named++ == kMostPointsNamed) break;
    const PointNews news = news_of(point);
    status += fmt::format("; point {}", point);
    if (!std::isnan(news.fraction)) status += fmt::format(" {:.0f}%", 100 * share_of_point(news));
    const std::vector<std::string> details = details_of(news, 5);
    if (!details.empty() && !console.has_one_line()) {
      status += fmt::format(" ({})", fmt::join(details, ", "));
    }
  }
  if (groups.size() > kMostPointsNamed) {
    status += fmt::format("; {} more under way", groups.size() - kMostPointsNamed);
  }
  const double share = work / all_work_;
  console.show_progress(status, share, at_this_pace(clock_.seconds(), share_before_, share));
}

Json RunProgress::describe(std::size_t point, std::size_t ranks) const {
  const PointNews news = news_of(point);
  Json state = {{"ranks", ranks}, {"task", news.task}, {"fraction", share_of_point(news)}};
  if (news.episode >= 0) state["episode"] = news.episode;
  if (!std::isnan(news.best)) state["best"] = to_json(news.best);
  return state;
}

}  // namespace qestim::detail
