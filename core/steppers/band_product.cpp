#include "core/steppers/band_product.hpp"

namespace qestim::detail {

BandGenerator::BandGenerator(const std::vector<Generator::Term>& all, const Layout& layout)
    : orders(1 + layout.unknowns),
      shape(layout),
      onward(all, layout, false, shape),
      back(all, layout, true, shape) {
  for (Index k = 0; k < std::ssize(all); ++k) {
    const RealVector alone = RealVector::Unit(std::ssize(all), k);
    terms.push_back(
        {onward.at(alone), back.at(alone), all[k].is_varied || all[k].control != kNoControl});
  }
}

BandProduct::BandProduct(const BandGenerator& generator, Window window, const Partition& partition)
    : generator_(generator),
      partition_(partition),
      frame_(std::make_shared<BandFrame>(generator.shape, std::move(window), generator.orders,
                                         partition)),
      slopes_(RealVector::Zero(std::ssize(generator.terms))) {}

std::unique_ptr<JetProduct> BandProduct::transposed() {
  auto other = std::make_unique<BandProduct>(*this);
  other->is_transposed_ = true;
  other->sum_ = nullptr;
  return other;
}

std::vector<NumericalRange> BandProduct::ranges() {
  while (ranges_.size() < generator_.terms.size()) {
    const BandGenerator::Term& term = generator_.terms[ranges_.size()];
    std::array extents = band_extents(frame_->view(), term.onward.taps[0], term.back.taps[0]);
    partition_.take_largest(extents);
    ranges_.push_back(std::isinf(extents[0]) && extents[0] < 0
                          ? NumericalRange{}
                          : NumericalRange{-extents[0], extents[1], extents[2]});
  }
  return ranges_;
}

RealVector BandProduct::load(RealJet& jet) const { return frame_->load(std::exchange(jet, {})); }

void BandProduct::set_coefficients(const RealVector& coefficients) {
  if (sum_ && coefficients == coefficients_) return;
  coefficients_ = coefficients;
  sum_ = std::make_shared<BandOperators::Sum>(
      (is_transposed_ ? generator_.back : generator_.onward).at(coefficients));
}

void BandProduct::recur_with(const BandOperators::Sum& sum, const Recurrence& step) const {
  const std::vector<std::span<const BandTap>> taps(sum.taps.begin(), sum.taps.end());
  band_recur(frame_->view(), taps, is_transposed_, step);
}

void BandProduct::add_slopes(const JetProduct& /*back*/, const RealVector& left,
                             const RealVector& right) {
  if (image_.size() == 0) image_ = frame_->zeros();
  for (Index k = 0; k < slopes_.size(); ++k) {
    if (!generator_.terms[k].is_varied) continue;
    recur_with(generator_.terms[k].onward,
               {{1, 0, 0, 0}, right.data(), right.data(), right.data(), image_.data()});
    slopes_[k] += frame_->own_product(left, image_);
  }
}

RealVector BandProduct::take_slopes() {
  return std::exchange(slopes_, RealVector::Zero(slopes_.size()));
}

}  // namespace qestim::detail
