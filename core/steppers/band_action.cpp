#include "core/steppers/band_action.hpp"

#include <array>

#include <optional>
#include "core/numerics/progress.hpp"
#include "core/steppers/band_product.hpp"
#include "core/steppers/faber_action.hpp"

namespace qestim::detail {
namespace {

/// A longer series needs fewer terms for each radian, but a wider margin.
constexpr int kWindowDegree = 160;
constexpr int kFirstMargin = 16;
/// A window serves at least so many products, as finding it takes about ten.
constexpr int kProductsPerWindow = 64;
/// The last layer may reach this multiple of what is negligible.
constexpr double kMostInLastLayer = 10;
/// With more than this share of the entries, a window is not worth watching.
constexpr double kMostWindowShare = 0.75;

/// One state on its way.
class WindowedRun {
 public:
  /// `whole` gives the product on all entries.
  WindowedRun(const BandGenerator& generator, const Partition& partition, double negligible,
              std::function<std::shared_ptr<BandProduct>()> whole, RealJet& state)
      : generator_(generator),
        partition_(partition),
        negligible_(negligible),
        whole_(std::move(whole)),
        most_runs_(kMostWindowShare * runs_in(whole_window(generator.shape))),
        product_(product_on(BandFrame::occupied_by(generator.shape, state, partition))),
        faber_(std::in_place, *product_) {
    faber_->state = product_->load(state);
    sizes_ = product_->frame().sizes_outside(faber_->state, {});
  }

  void apply(const RealVector& exponent) {
    for (double left = 1; left > 0;) {
      if (products_ >= kProductsPerWindow) find_window();
      NumericalRange range;
      const std::vector<NumericalRange> ranges = product_->ranges();
      for (Index k = 0; k < exponent.size(); ++k) range.add(left * exponent[k], ranges[k]);
      // Where the window has had to be whole, it is tried again less often.
      FaberSeries series = faber_series(range, (inner_.empty() ? 2 : 1) * kWindowDegree);
      const double share = left / static_cast<double>(std::exchange(series.repeats, 1));
      const Progress part(1 - left, 1 - left + share);
      product_->set_coefficients(share * exponent);
      if (try_step(series)) left -= share;
    }
  }

  FoundError finish(RealJet& state) {
    product_->unload(faber_->take_state(), state);
    return {error_, phase_ > 0 ? std::min(1.0, sized_phase_ / phase_) : 1};
  }

 private:
  [[nodiscard]] std::shared_ptr<BandProduct> product_on(Window window) const {
    if (runs_in(window) > most_runs_) return whole_();
    return std::make_shared<BandProduct>(generator_, std::move(window), partition_);
  }

  /// Returns the window. Each way has a margin of its own, as total spin mostly only falls.
  [[nodiscard]] Window add_margins(Window window) {
    const BandShape& shape = generator_.shape;
    for (int way = 0; way < kWays; ++way) {
      Window before;
      for (int layer = 1; layer < margins_[way] && window != before; ++layer) {
        before = std::exchange(window, widened(shape, window, way));
        if (runs_in(window) > most_runs_) return window;
      }
    }
    for (int way = 0; way < kWays; ++way) {
      without_way_[way] =
          widened(shape, widened(shape, window, (way + 1) % kWays), (way + 2) % kWays);
    }
    inner_ = std::move(window);
    return widened(shape, without_way_[0], 0);
  }

  void find_window() {
    products_ = 0;
    const BandFrame& before = product_->frame();
    Window live = before.above(faber_->state, negligible_ * sizes_.largest);
    std::shared_ptr<BandProduct> next = product_on(add_margins(std::move(live)));
    const bool is_whole = runs_in(next->frame().window()) > most_runs_;
    if (is_whole) inner_.clear();
    if (next == product_) return;
    RealVector state = faber_->take_state();
    if (!is_whole) add_error(before.sizes_outside(state, inner_).norm);
    state = next->frame().taken_from(before, state, is_whole ? next->frame().window() : inner_);
    product_ = std::move(next);
    faber_.emplace(*product_).state = std::move(state);
  }

  bool try_step(const FaberSeries& series) {
    constexpr int kProductsPerLook = 16;
    const BandFrame& frame = product_->frame();
    const RealVector zero = RealVector::Zero(generator_.orders);
    BandFrame::Sizes last{zero, zero};
    std::array<RealVector, kWays> by_way{zero, zero, zero};
    const auto look = [&](int k, const RealVector& partial) {
      if (inner_.empty() || k % kProductsPerLook != 1) return;
      const BandFrame::Sizes found = frame.sizes_outside(partial, inner_);
      if ((found.largest.array() <= last.largest.array()).all()) return;
      last = {last.largest.cwiseMax(found.largest), last.norm.cwiseMax(found.norm)};
      for (int way = 0; way < kWays; ++way) {
        by_way[way] = by_way[way].cwiseMax(generator_.shape.blocks() == 1
                                               ? RealVector(way == 0 ? found.largest : zero)
                                               : frame.largest_outside(partial, without_way_[way]));
      }
    };
    faber_->apply(series, look);
    look(1, faber_->state);
    const BandFrame::Sizes reached = frame.sizes_outside(faber_->state, {});
    const RealVector allowed =
        kMostInLastLayer * negligible_ * reached.largest.cwiseMax(sizes_.largest);
    const auto share_of = [&](const RealVector& largest) {
      return (largest.array() > 0).select(largest.array() / allowed.array(), 0).maxCoeff();
    };
    const double worst = share_of(last.largest);
    products_ += worst > 0.1 ? kProductsPerWindow : series.degree();
    std::array<double, kWays> shares{};
    std::ranges::transform(by_way, shares.begin(), share_of);
    if (!inner_.empty() && products_ >= kProductsPerWindow) adapt_margins(worst, shares);
    if (worst > 1) {
      faber_->undo();
      return false;
    }
    const double phase = series.radius;
    phase_ += phase;
    sized_phase_ += phase * std::max(sizes_.norm[0], reached.norm[0]);
    sizes_ = reached;
    add_error(2 * phase * last.norm);
    return true;
  }

  /// From the shares of what is allowed that the last layer has held: in all, and for each way.
  void adapt_margins(double worst, const std::array<double, kWays>& shares) {
    const bool is_explained = std::ranges::max(shares) > 0.5 * std::min(worst, 1.0);
    for (int way = 0; way < kWays; ++way) {
      int& margin = margins_[way];
      const double share = is_explained ? shares[way] : worst;
      if (share > 0.5 && worst > 1) {
        margin += 2 + margin * (share > 1e4 ? 2 : 1) / 2;
      } else if (share > 0.1) {
        margin += 1 + margin / 8;
      } else if (share < 1e-3 && worst <= 1) {
        margin = std::max(3, margin - 1 - margin / (share < 1e-6 ? 4 : 12));
      }
    }
  }

  /// That of a derivative counts as the same share of the state.
  void add_error(const RealVector& norms) {
    double share = 0;
    for (Index order = 0; order < norms.size(); ++order) {
      if (norms[order] > 0) share = std::max(share, norms[order] / sizes_.norm[order]);
    }
    error_ += share * sizes_.norm[0];
  }

  const BandGenerator& generator_;
  const Partition& partition_;
  double negligible_;
  std::function<std::shared_ptr<BandProduct>()> whole_;
  double most_runs_;
  std::shared_ptr<BandProduct> product_;
  std::optional<FaberRecurrence> faber_;
  /// The window without its last layer; empty if the window is whole.
  Window inner_;
  BandFrame::Sizes sizes_;
  /// The same without the last layer of one way alone.
  std::array<Window, kWays> without_way_;
  std::array<int, kWays> margins_{kFirstMargin, kFirstMargin, kFirstMargin};
  /// Since the window was found.
  int products_ = kProductsPerWindow;
  double error_ = 0;
  /// The radii of the series so far, and the same times the norm of the state.
  double phase_ = 0;
  double sized_phase_ = 0;
};

class BandAction final : public ExponentialAction {
 public:
  BandAction(const std::vector<Generator::Term>& terms, const Layout& layout,
             const Partition& partition, double negligible)
      : generator_(terms, layout),
        layout_(layout),
        partition_(partition),
        negligible_(negligible) {}

  FoundError forward(const RealMatrix& exponents, RealJet& state) override {
    if (negligible_ == 0) return on_all_entries().forward(exponents, state);
    const auto whole = [this] { return whole_ ? whole_ : whole_ = whole_product(); };
    WindowedRun run(generator_, partition_, negligible_, whole, state);
    for (Index piece = 0; piece < exponents.cols(); ++piece) {
      const Progress part(double(piece), double(piece + 1), double(exponents.cols()));
      run.apply(exponents.col(piece));
    }
    return run.finish(state);
  }

  RealMatrix differentiate(const RealMatrix& exponents, RealJet& state, const ToCostate& to_costate,
                           bool by_exponents) override {
    return on_all_entries().differentiate(exponents, state, to_costate, by_exponents);
  }

 private:
  [[nodiscard]] std::unique_ptr<BandProduct> whole_product() const {
    return std::make_unique<BandProduct>(generator_, whole_window(generator_.shape), partition_);
  }
  ExponentialAction& on_all_entries() {
    if (!plain_) plain_ = make_faber_action(whole_product(), layout_, partition_);
    return *plain_;
  }

  BandGenerator generator_;
  Layout layout_;
  const Partition& partition_;
  double negligible_;
  std::shared_ptr<BandProduct> whole_;
  std::unique_ptr<ExponentialAction> plain_;
};

}  // namespace

std::unique_ptr<ExponentialAction> make_band_action(const std::vector<Generator::Term>& terms,
                                                    const Layout& layout,
                                                    const Partition& partition, double negligible) {
  return std::make_unique<BandAction>(terms, layout, partition, negligible);
}

}  // namespace qestim::detail
