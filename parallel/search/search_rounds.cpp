#include "parallel/search/search_rounds.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/optimizers/points.hpp"

namespace qestim::detail {

std::vector<Point> SearchRounds::centres() const {
  std::vector<Point> points;
  points.reserve(leaders_.size());
  for (const ScoredPoint& leader : leaders_) points.push_back(leader.point);
  return points;
}

SearchOptions SearchRounds::next(const SearchOptions& whole) const {
  if (done_ >= whole.rounds) {
    throw InputError(fmt::format(
        "cannot resume: the search has already begun round {}, and the job's rounds allow {}",
        done_ + 1, whole.rounds));
  }
  if (done_ > 0 && episodes_ != whole.episodes.value_or(0)) {
    throw InputError(
        "cannot resume: 'episodes' limits each round, and so cannot change once a round is done; "
        "raise 'rounds' in its place");
  }
  // Far from the seeds that a user, or the trials of a search for the shortest time, count through.
  constexpr std::uint64_t kSeedStride = 0x9E3779B97F4A7C15;
  SearchOptions options = whole;
  options.seed += kSeedStride * static_cast<std::uint64_t>(done_);
  options.is_warm = whole.is_warm && done_ == 0;
  return options;
}

void SearchRounds::add(const SearchResult& result, const SearchOptions& whole) {
  constexpr std::size_t kMostLeaders = 8;
  const auto is_same_hill = [&](const ScoredPoint& leader) {
    return std::abs(relative_gain(leader.loss, result.loss)) < kDistinctEnds;
  };
  if (done_ == 0 || (result.loss < best_loss() && !is_same_hill(best()))) {
    best_round_ = done_ + 1;
  }
  if (done_ == 0 || result.loss < best_loss()) best_stop_ = result.stop;
  const auto known = std::ranges::find_if(leaders_, is_same_hill);
  if (known == leaders_.end()) {
    leaders_.push_back({result.best, result.loss});
  } else if (result.loss < known->loss) {
    *known = {result.best, result.loss};
  }
  std::ranges::stable_sort(leaders_, {}, &ScoredPoint::loss);
  leaders_.resize(std::min(leaders_.size(), kMostLeaders));
  ++done_;
  episodes_ = whole.episodes.value_or(0);
  starts_ += std::ssize(result.end_losses);
  close_ends_.insert(close_ends_.end(), result.end_losses.begin(), result.end_losses.end());
  std::erase_if(close_ends_, [&](double loss) { return !agrees(loss, best_loss()); });
}

void SearchRounds::keep(const Archive& archive, std::size_t variables) {
  if (!archive.has("done")) return;
  archive.keep("done", done_);
  archive.keep("best_round", best_round_, done_);
  archive.keep_text("best_stop", best_stop_);
  archive.keep("episodes", episodes_);
  archive.keep_each("leader", leaders_, [&](const Archive& item, ScoredPoint& leader) {
    leader.point.resize(variables);
    item.keep("point", leader.point);
    item.keep("loss", leader.loss);
  });
  archive.require(leaders_.empty() == (done_ == 0), "done");
  archive.keep("starts", starts_);
  archive.keep_list("close_ends", close_ends_);
}

}  // namespace qestim::detail
