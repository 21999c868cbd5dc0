#include "parallel/search/rough_error.hpp"

#include <algorithm>
#include <utility>

#include "core/numerics/archive.hpp"
#include "core/optimizers/points.hpp"

namespace qestim::detail {
namespace {

/// Beyond these, rough scores could lead a search to another hill.
constexpr double kMostRoughBias = 0.05;
constexpr double kMostRoughSpread = 0.003;
/// A tenth of what it takes for two starts to disagree.
constexpr double kHarmlessBias = 1e-3;
/// A few points can miss the spread by luck, but it is no less than the rounding of one number, nor
/// than a small share of the bias.
constexpr double kLeastRoughSpread = 1e-7;
constexpr double kSpreadPerBias = 0.01;
/// A gain that is wrong by less than this share of itself is still a gain.
constexpr double kHarmlessShare = 0.25;

}  // namespace

void RoughError::add(double rough, double exact) {
  if (!std::isnormal(rough) || !std::isnormal(exact)) {
    fresh_spread_ = HUGE_VAL;
    return;
  }
  if (last_rough_ != 0) {
    const double gain = relative_gain(last_exact_, exact);
    const double error = std::abs(relative_gain(last_rough_, rough) - gain);
    fresh_spread_ = std::max(fresh_spread_, error - kHarmlessShare * std::abs(gain));
  }
  fresh_spread_ = std::max(fresh_spread_, kLeastRoughSpread);
  last_rough_ = rough;
  last_exact_ = exact;
}

void RoughError::update() {
  if (!is_usable() || fresh_spread_ == 0) return;
  if (last_rough_ != 0) ratio_ = last_exact_ / last_rough_;
  const double bias = std::abs(ratio_ - 1);
  spread_ = std::max({std::exchange(fresh_spread_, 0), spread_ / 2, kSpreadPerBias * bias});
  if (bias > kMostRoughBias || spread_ > kMostRoughSpread) give_up();
}

bool RoughError::resolves(double difference) const {
  constexpr double kMargin = 10;
  return difference > kMargin * spread_;
}

bool RoughError::is_unbiased() const { return is_usable() && std::abs(ratio_ - 1) < kHarmlessBias; }

void RoughError::keep(const Archive& archive) {
  archive.keep("spread", spread_);
  archive.keep("ratio", ratio_);
  archive.keep("fresh_spread", fresh_spread_);
  archive.keep("last_rough", last_rough_);
  archive.keep("last_exact", last_exact_);
}

}  // namespace qestim::detail
