#include "core/steppers/jet_product.hpp"

#include <algorithm>

#include "core/numerics/large_pages.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {

void FaberRecurrence::apply(const FaberSeries& series,
                            const std::function<void(int, const RealVector&)>& visit) {
  make_room(newer_, state.size());
  make_room(older_, state.size());
  newer_ = series.coefficients.back() * state;
  older_.setZero();
  for (int k = series.degree(); k >= 1; --k) {
    Progress::reach(1 - double(k) / series.degree());
    if (visit) visit(k, newer_);
    recur(series, k == 1 ? 2 : 1, newer_, older_, series.coefficients[k - 1], state, older_);
    newer_.swap(older_);
  }
  state.swap(newer_);
}

void FaberRecurrence::expand(const FaberSeries& series, std::vector<RealVector>& terms) {
  while (std::ssize(terms) < series.degree()) terms.emplace_back(RealVector::Zero(terms[0].size()));
  for (int k = 1; k < series.degree(); ++k) {
    const int older_weight = k == 1 ? 0 : (k == 2 ? 2 : 1);
    recur(series, older_weight, terms[k - 1], terms[std::max(k - 2, 0)], 0, terms[k - 1], terms[k]);
  }
  product.refresh(terms[series.degree() - 1]);
}

RealVector FaberRecurrence::take_state() {
  newer_.resize(0);
  older_.resize(0);
  return std::exchange(state, {});
}

void FaberRecurrence::recur(const FaberSeries& series, int older_weight, RealVector& in,
                            const RealVector& older, double base_weight, const RealVector& base,
                            RealVector& out) const {
  product.refresh(in);
  const double scale = 1 / series.radius;
  product.recur({{scale / static_cast<double>(series.repeats), -series.centre * scale,
                  -older_weight * series.flatness, base_weight},
                 in.data(),
                 older.data(),
                 base.data(),
                 out.data()});
}

}  // namespace qestim::detail
