#include "core/steppers/faber_action.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

class FaberAction final : public ExponentialAction {
 public:
  FaberAction(std::unique_ptr<JetProduct> product, const Layout& layout, const Partition& partition)
      : product_(std::move(product)),
        state_bytes_(8 * static_cast<double>(layout.size() * (1 + layout.unknowns))),
        partition_(partition),
        ranges_(product_->ranges()),
        onward_(*product_) {}

  FoundError forward(const RealMatrix& exponents, RealJet& state) override {
    run_forward(exponents, state);
    product_->unload(onward_.take_state(), state);
    return {};
  }

  RealMatrix differentiate(const RealMatrix& exponents, RealJet& state, const ToCostate& to_costate,
                           bool by_exponents) override {
    if (!back_) back_.emplace(*(transposed_ = product_->transposed()));
    if (by_exponents && exponents.rows() > 1)
      return differentiate_fully(exponents, state, to_costate);
    run_forward(exponents, state);
    RealVector last = by_exponents ? onward_.state : RealVector();
    product_->unload(onward_.take_state(), state);
    to_costate(state);
    back_->state = transposed_->load(state);
    // A lone term commutes with the whole evolution, so its slope is that at the end.
    double slope = 0;
    if (by_exponents) {
      product_->refresh(last);
      product_->add_slopes(*transposed_, back_->state, last);
      slope = product_->take_slopes()[0];
      partition_.take_sums({&slope, 1});
    }
    for (Index piece = exponents.cols(); piece-- > 0;) apply_piece(*back_, exponents.col(piece));
    transposed_->unload(back_->take_state(), state);
    return RealMatrix::Constant(by_exponents ? 1 : 0, by_exponents ? exponents.cols() : 0, slope);
  }

 private:
  static constexpr int kMostDegree = 4096;

  void run_forward(const RealMatrix& exponents, RealJet& state) {
    onward_.state = product_->load(state);
    for (Index piece = 0; piece < exponents.cols(); ++piece) {
      const Progress part(double(piece), double(piece + 1), double(exponents.cols()));
      apply_piece(onward_, exponents.col(piece));
    }
  }

  /// The last series is kept, as neighbouring steps share it.
  const FaberSeries& series_for(const RealVector& exponent, int most_degree) {
    if (most_degree != planned_degree_ || exponent != planned_exponent_) {
      NumericalRange range;
      for (Index k = 0; k < exponent.size(); ++k) range.add(exponent[k], ranges_[k]);
      series_ = faber_series(range, most_degree);
      planned_degree_ = most_degree;
      planned_exponent_ = exponent;
    }
    return series_;
  }

  void apply_piece(FaberRecurrence& direction, const RealVector& exponent) {
    const FaberSeries& series = series_for(exponent, kMostDegree);
    direction.product.set_coefficients(exponent);
    for (Index step = 0; step < series.repeats; ++step) {
      const Progress part(double(step), double(step + 1), double(series.repeats));
      direction.apply(series);
    }
  }

  /// Keeps the state before every stretch of about sqrt(steps) steps, and on the way back
  /// recomputes the states within each.
  RealMatrix differentiate_fully(const RealMatrix& exponents, RealJet& state,
                                 const ToCostate& to_costate) {
    const int most_degree = static_cast<int>(
        std::clamp<double>(kKeptTermBytes / state_bytes_, kLeastKeptTerms, kMostDegree));
    std::vector<Index> piece_of;
    for (Index piece = 0; piece < exponents.cols(); ++piece) {
      piece_of.insert(piece_of.end(), series_for(exponents.col(piece), most_degree).repeats, piece);
    }
    const auto take_step = [&](Index step) {
      product_->set_coefficients(exponents.col(piece_of[step]));
      onward_.apply(series_for(exponents.col(piece_of[step]), most_degree));
    };
    const Index steps = std::ssize(piece_of);
    const auto stretch = static_cast<Index>(std::sqrt(static_cast<double>(steps))) + 1;

    std::vector<RealVector> checkpoints;
    onward_.state = product_->load(state);
    for (Index step = 0; step < steps; ++step) {
      if (step % stretch == 0) checkpoints.push_back(onward_.state);
      take_step(step);
    }
    product_->unload(onward_.take_state(), state);
    to_costate(state);
    back_->state = transposed_->load(state);

    RealMatrix sensitivity = RealMatrix::Zero(exponents.rows(), exponents.cols());
    std::vector<RealVector> history;
    std::vector<RealVector> series_terms(1);
    for (Index step = steps; step-- > 0; history.pop_back()) {
      if (history.empty()) {
        history.push_back(onward_.state = std::move(checkpoints[step / stretch]));
        for (Index earlier = step - step % stretch; earlier < step; ++earlier) {
          take_step(earlier);
          history.push_back(onward_.state);
        }
      }
      series_terms[0].swap(history.back());
      const RealVector exponent = exponents.col(piece_of[step]);
      sensitivity.col(piece_of[step]) +=
          step_back(series_for(exponent, most_degree), exponent, series_terms);
    }
    (void)onward_.take_state();
    transposed_->unload(back_->take_state(), state);
    partition_.take_sums({sensitivity.data(), static_cast<std::size_t>(sensitivity.size())});
    return sensitivity;
  }

  /// With b_k the partial sums of Clenshaw's rule on the costate, df = sum_k b_k' dW F_(k-1) x.
  RealVector step_back(const FaberSeries& series, const RealVector& exponent,
                       std::vector<RealVector>& series_terms) {
    product_->set_coefficients(exponent);
    transposed_->set_coefficients(exponent);
    onward_.expand(series, series_terms);
    back_->apply(series, [&](int k, const RealVector& partial) {
      product_->add_slopes(*transposed_, partial, series_terms[k - 1]);
    });
    return product_->take_slopes() / (series.radius * static_cast<double>(series.repeats));
  }

  std::unique_ptr<JetProduct> product_;
  std::unique_ptr<JetProduct> transposed_;
  double state_bytes_;
  const Partition& partition_;
  std::vector<NumericalRange> ranges_;
  FaberRecurrence onward_;
  std::optional<FaberRecurrence> back_;

  FaberSeries series_;
  RealVector planned_exponent_;
  int planned_degree_ = 0;
};

}  // namespace

std::unique_ptr<ExponentialAction> make_faber_action(std::unique_ptr<JetProduct> product,
                                                     const Layout& layout,
                                                     const Partition& partition) {
  return std::make_unique<FaberAction>(std::move(product), layout, partition);
}

}  // namespace qestim::detail
