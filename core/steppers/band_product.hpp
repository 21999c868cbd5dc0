#pragma once

#include "core/bands/band_frame.hpp"
#include "core/steppers/jet_product.hpp"

namespace qestim::detail {

/// What the products of all windows share.
struct BandGenerator {
  BandGenerator(const std::vector<Generator::Term>& all, const Layout& layout);

  Index orders;
  /// It has the neighbours of both directions, so that they share their frames.
  BandShape shape;
  BandOperators onward;
  BandOperators back;
  /// Each term alone, in both directions; and whether a gradient wants its coefficient.
  struct Term {
    BandOperators::Sum onward;
    BandOperators::Sum back;
    bool is_varied;
  };
  std::vector<Term> terms;
};

/// With the entries outside a window taken as zero. Its arguments must outlive it.
class BandProduct final : public JetProduct {
 public:
  BandProduct(const BandGenerator& generator, Window window, const Partition& partition);

  [[nodiscard]] const BandFrame& frame() const { return *frame_; }

  [[nodiscard]] std::unique_ptr<JetProduct> transposed() override;
  [[nodiscard]] std::vector<NumericalRange> ranges() override;
  [[nodiscard]] RealVector load(RealJet& jet) const override;
  void unload(RealVector vector, RealJet& jet) const override { frame_->unload(vector, jet); }
  void set_coefficients(const RealVector& coefficients) override;
  void refresh(RealVector& vector) const override { frame_->refresh(vector); }
  void recur(const Recurrence& step) const override { recur_with(*sum_, step); }
  void add_slopes(const JetProduct& back, const RealVector& left, const RealVector& right) override;
  [[nodiscard]] RealVector take_slopes() override;

 private:
  void recur_with(const BandOperators::Sum& sum, const Recurrence& step) const;

  const BandGenerator& generator_;
  const Partition& partition_;
  std::shared_ptr<const BandFrame> frame_;
  bool is_transposed_ = false;
  std::vector<NumericalRange> ranges_;
  RealVector coefficients_;
  std::shared_ptr<const BandOperators::Sum> sum_;
  RealVector image_;
  RealVector slopes_;
};

}  // namespace qestim::detail
