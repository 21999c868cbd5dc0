#include "core/members/in_turns.hpp"

#include "core/numerics/error.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// Every rank's rows. A rank that fails gives none, and then all meet its exception themselves.
std::vector<double> shared_rows(const Team& team, Stretch turn, Index width, const RowWork& work) {
  const Stretch own = team.share(turn.count);
  std::vector<double> rows(own.count * width);
  try {
    if (own.count > 0) work({turn.first + own.first, own.count}, rows);
  } catch (const std::exception&) {
    rows.clear();
  }
  rows = team.concatenate(rows);
  if (std::ssize(rows) == turn.count * width) return rows;
  rows.assign(turn.count * width, 0);
  for (Index k = 0; k < turn.count; ++k) {
    work({turn.first + k, 1}, std::span(rows).subspan(k * width, width));
  }
  return rows;
}

}  // namespace

void in_turns(const Team& team, Index count, Index width, Index at_once, const RowWork& work,
              const RowTaker& take) {
  // Every rank holds the rows of a whole turn.
  constexpr Index kMostNumbers = 8'000'000;
  const Index most = std::min(at_once * team.size(), std::max(kMostNumbers / width, at_once));
  std::vector<double> rows;
  for (Stretch turn; turn.first < count; turn.first = turn.end()) {
    turn.count = std::min(most, count - turn.first);
    const Progress part(double(turn.first), double(turn.end()), double(count));
    if (team.size() > 1) {
      rows = shared_rows(team, turn, width, work);
    } else {
      rows.assign(turn.count * width, 0);
      work(turn, rows);
    }
    for (Index k = 0; k < turn.count; ++k) {
      take(turn.first + k, std::span(rows).subspan(k * width, width));
    }
  }
}

const Team& lone_team() {
  static const Team alone;
  return alone;
}

}  // namespace qestim::detail
