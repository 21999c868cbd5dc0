#pragma once

#include "core/optimizers/multistart.hpp"
#include "parallel/search/search.hpp"

namespace qestim::detail {

/// What the finished rounds of a search have found. Each round is a search of its own, which
/// depends on those before it through `centres` alone, and never on how many are to follow.
class SearchRounds {
 public:
  [[nodiscard]] std::int64_t done() const { return done_; }
  /// Only once a round is done. Rounds count from 1.
  [[nodiscard]] const ScoredPoint& best() const { return leaders_.front(); }
  [[nodiscard]] std::int64_t best_round() const { return best_round_; }
  [[nodiscard]] const std::string& best_stop() const { return best_stop_; }
  /// Infinite before that.
  [[nodiscard]] double best_loss() const { return done_ > 0 ? best().loss : HUGE_VAL; }
  /// The best points of distinct loss, the best first.
  [[nodiscard]] std::vector<Point> centres() const;
  /// Of the independent starts of all rounds.
  [[nodiscard]] Agreement agreement() const { return {starts_, std::ssize(close_ends_)}; }

  /// The options of the next round. Throws InputError if `whole` does not fit the rounds done.
  [[nodiscard]] SearchOptions next(const SearchOptions& whole) const;
  /// `result.end_losses` are those of its independent starts.
  void add(const SearchResult& result, const SearchOptions& whole);
  void keep(const Archive& archive, std::size_t variables);

 private:
  std::int64_t done_ = 0;
  std::int64_t best_round_ = 0;
  std::string best_stop_;
  /// The limit that they ran under; 0 for the method's own.
  std::int64_t episodes_ = 0;
  std::vector<ScoredPoint> leaders_;
  std::int64_t starts_ = 0;
  /// The end losses that agree with the best.
  std::vector<double> close_ends_;
};

}  // namespace qestim::detail
