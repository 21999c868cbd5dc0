#pragma once

#include "core/optimizers/local_search.hpp"

namespace qestim::detail {

/// Repeats Problem::iterate until the loss stops falling.
class ReverseIteration final : public LocalSearch {
 public:
  ReverseIteration(Problem& problem, double tolerance, Point start, Nudges nudges);

  [[nodiscard]] std::span<const double> ask() const override { return state_.point; }
  Status tell(double loss, std::span<const double> gradient) override;
  void keep(const Archive& archive) override;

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
