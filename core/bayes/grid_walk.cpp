#include "core/bayes/grid_walk.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <utility>

#include "core/numerics/error.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// Between two pauses. The clock decides only when the ranks meet, never what they compute.
constexpr double kSecondsPerSlice = 0.2;
constexpr const char* kOtherGrid = "cannot resume: the checkpoint is of another grid";

std::vector<Stretch> gaps_between(std::vector<Stretch> visited, Index count) {
  std::ranges::sort(visited, {}, &Stretch::first);
  visited.push_back({count, 0});
  std::vector<Stretch> gaps;
  Index next = 0;
  for (const Stretch& stretch : visited) {
    if (stretch.first < next) throw InputError(kOtherGrid);
    if (stretch.first > next) gaps.push_back({next, stretch.first - next});
    next = stretch.end();
  }
  return gaps;
}

/// What the ranks tell each other at a pause.
struct SliceNews {
  Due due = Due::kNothing;
  bool has_items_left = false;
  /// The first rank that has failed; the team's size if none has.
  int failed_rank = 0;
  double seconds = 0;

  /// Collective.
  [[nodiscard]] SliceNews over(const Team& team) const {
    const std::array own{double(int(due)), double(has_items_left), double(failed_rank), seconds};
    const std::vector<double> all = team.concatenate(own);
    SliceNews news = *this;
    for (std::size_t at = 0; at < all.size(); at += own.size()) {
      news.due = std::max(news.due, Due(int(all[at])));
      news.has_items_left = news.has_items_left || all[at + 1] != 0;
      news.failed_rank = std::min(news.failed_rank, int(all[at + 2]));
      news.seconds = std::max(news.seconds, all[at + 3]);
    }
    return news;
  }
};

}  // namespace

Stretch overlap(Stretch a, Stretch b) {
  const Index first = std::max(a.first, b.first);
  return {first, std::max<Index>(0, std::min(a.end(), b.end()) - first)};
}

void keep_records(const Archive& archive, const std::string& name, std::vector<double>& records) {
  if (!archive.is_reading()) return archive.keep_list(name, records);
  std::vector<double> stored;
  archive.keep_list(name, stored);
  records.insert(records.end(), stored.begin(), stored.end());
}

Index stored_item(double number, Index count) {
  if (!(number >= 0 && number < double(count))) throw InputError(kOtherGrid);
  return Index(number);
}

GridWalk::GridWalk(const Team& team, std::string name, Index count, Deal deal, Keep keep)
    : team_(team), name_(std::move(name)), keep_(std::move(keep)) {
  const std::vector<Stretch> gaps = gaps_between(recall_parts(count, deal), count);
  Index total = 0;
  for (const Stretch& gap : gaps) total += gap.count;
  const Stretch share = team.share(deal == Deal::kEvenly ? total : count);
  Index before = 0;
  Index own_items = 0;
  for (const Stretch& gap : gaps) {
    // An even share is counted in the items that are left.
    const Index skipped = deal == Deal::kEvenly ? gap.first - before : 0;
    const Stretch own = overlap(gap, {share.first + skipped, share.count});
    if (own.count > 0) left_.push_back(own);
    own_items += own.count;
    before += gap.count;
  }
  if (own_items > 0) {
    done_ -= double(total) / double(count);
    share_of_item_ = (1 - done_) / double(own_items);
  }
  std::ranges::reverse(left_);
}

std::string GridWalk::part_name(int part) const { return fmt::format("{}-{}", name_, part); }

std::vector<Stretch> GridWalk::recall_parts(Index count, Deal deal) {
  std::vector<Stretch> all;
  int part = 0;
  const Keeper take = [&](const Archive& archive) {
    std::vector<Stretch> items;
    keep_stretches(archive, "visited", items);
    for (const Stretch& stretch : items) archive.require(stretch.end() <= count, "visited");
    all.insert(all.end(), items.begin(), items.end());
    if (deal == Deal::kEvenly && part % team_.size() != team_.rank()) return;
    keep_(archive, items);
    for (const Stretch& stretch : items) {
      const Stretch own = deal == Deal::kEvenly ? stretch : overlap(stretch, team_.share(count));
      if (own.count > 0) visited_.push_back(own);
    }
  };
  while (team_.checkpoints().recall(part_name(part), take)) ++part;
  return all;
}

void GridWalk::add_part(const SectionSink& sink) const {
  sink(part_name(team_.rank()), [&](const Archive& archive) {
    std::vector<Stretch> items = visited_;
    keep_stretches(archive, "visited", items);
    keep_(archive, items);
  });
}

void GridWalk::visit_next(Index batches, Index batch, const std::function<void(Stretch)>& visit) {
  for (; batches > 0 && !left_.empty(); --batches) {
    Stretch& rest = left_.back();
    const Stretch items{rest.first, std::min(batch, rest.count)};
    const double before = std::exchange(done_, done_ + share_of_item_ * double(items.count));
    const Progress part(before, done_);
    visit(items);
    if (visited_.empty() || visited_.back().end() != items.first) {
      visited_.push_back({items.first, 0});
    }
    visited_.back().count += items.count;
    rest = {items.end(), rest.count - items.count};
    if (rest.count == 0) left_.pop_back();
  }
}

void GridWalk::run(Index batch, const std::function<void(Stretch)>& visit,
                   const SectionSource& earlier) {
  using Clock = std::chrono::steady_clock;
  constexpr double kFastestGrowth = 8;
  // All ranks take equally many batches: in equal times, one would often wait out another's last.
  for (double batches = 1;;) {
    const Clock::time_point start = Clock::now();
    std::exception_ptr failure;
    try {
      visit_next(Index(batches), batch, visit);
    } catch (...) {
      failure = std::current_exception();
    }
    const SliceNews news =
        SliceNews{team_.checkpoints().due(), !left_.empty(), failure ? team_.rank() : team_.size(),
                  std::chrono::duration<double>(Clock::now() - start).count()}
            .over(team_);
    if (news.failed_rank < team_.size()) {
      // The ranks with earlier items go on, so that the error is that of the first bad item.
      team_.together([&] {
        if (failure) std::rethrow_exception(failure);
        if (team_.rank() > news.failed_rank) return;
        visit_next(std::numeric_limits<Index>::max(), batch, visit);
      });
    }
    if (!news.has_items_left) return;
    team_.checkpoints().save(news.due, [&](const SectionSink& sink) {
      if (earlier) earlier(sink);
      add_part(sink);
    });
    batches = std::max(1.0, batches * std::min(kFastestGrowth, kSecondsPerSlice / news.seconds));
  }
}

}  // namespace qestim::detail
