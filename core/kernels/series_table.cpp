#include "core/kernels/series_table.hpp"

#include <cmath>
#include <type_traits>

namespace qestim::detail {

template <class Real>
SeriesTable<Real>::SeriesTable(double tolerance) {
  double factorial = 1;
  for (int k = 1; k <= kMaxSeriesTerms; ++k) {
    reciprocal[k] = Real(1.0 / k);
    needed_above[k] = Real(k <= kLeastTerms ? -1 : std::pow(tolerance * factorial, 1.0 / (k - 1)));
    factorial *= k;
    inverse_factorial[k] = Real(1 / factorial);
  }
}

template <class Real>
const SeriesTable<Real>& series_table() {
  // The state's own series is better by the number of terms, which is five or more where this
  // binds.
  static const SeriesTable<Real> table(std::is_same_v<Real, float> ? 3e-7 : 1e-14);
  return table;
}

template const SeriesTable<double>& series_table();
template const SeriesTable<float>& series_table();

}  // namespace qestim::detail
