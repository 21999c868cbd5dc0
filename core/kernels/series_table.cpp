#include "core/kernels/series_table.hpp"

#include <cmath>

namespace qestim::detail {

SeriesTable::SeriesTable(double tolerance) {
  double factorial = 1;
  for (int k = 1; k <= kMaxSeriesTerms; ++k) {
    reciprocal[k] = 1.0 / k;
    needed_above[k] = k <= kLeastTerms ? -1 : std::pow(tolerance * factorial, 1.0 / (k - 1));
    factorial *= k;
    inverse_factorial[k] = 1 / factorial;
  }
}

const SeriesTable& series_table() {
  static const SeriesTable table(1e-14);
  return table;
}

const SeriesTable& rough_series_table() {
  static const SeriesTable table(3e-7);
  return table;
}

}  // namespace qestim::detail
