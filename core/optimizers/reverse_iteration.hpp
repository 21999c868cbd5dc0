#pragma once

#include "core/optimizers/local_search.hpp"
#include "core/optimizers/methods.hpp"

namespace qestim::detail {

/// Repeats Problem::iterate until the loss stops falling.
class ReverseIteration final : public LocalSearch {
 public:
  ReverseIteration(Problem& problem, const SearchOptions& options, Point start, Nudges nudges);

  [[nodiscard]] std::span<const double> ask() const override { return state_.point; }
  Status tell(double loss, std::span<const double> gradient) override;
  void keep(const Archive& archive) override;

  [[nodiscard]] static SearchCost cost(const SearchShare& share) {
    constexpr double kUsualSteps = 50;
    return {share.bytes_of(4.0 * share.own), share.own * std::min(share.episodes, kUsualSteps), 0,
            share.own};
  }

 private:
  struct State {
    Point point;
    double loss = 0;
    RecentLosses recent;
    Nudges nudges;
  };

  Problem& problem_;
  double tolerance_;
  State state_;
  Point next_;
};

}  // namespace qestim::detail
