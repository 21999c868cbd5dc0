#include "core/kernels/series_table.hpp"

#include <cmath>

namespace qestim::detail {

SeriesTable::SeriesTable() {
  // The first term left out of a derivative's series, relative to its leading term.
  constexpr double kTruncation = 1e-14;
  double factorial = 1;
  for (int k = 1; k <= kMaxSeriesTerms; ++k) {
    reciprocal[k] = 1.0 / k;
    needed_above[k] = k <= kLeastTerms ? -1 : std::pow(kTruncation * factorial, 1.0 / (k - 1));
    factorial *= k;
    inverse_factorial[k] = 1 / factorial;
  }
}

const SeriesTable& series_table() {
  static const SeriesTable table;
  return table;
}

}  // namespace qestim::detail
