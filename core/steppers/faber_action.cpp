#include "core/steppers/faber_action.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/numerics/progress.hpp"
#include "core/steppers/chunk_matrix.hpp"
#include "core/steppers/faber_cost.hpp"

namespace qestim::detail {
namespace {

/// The generator or its transpose, with the vectors that its products read.
class Direction {
 public:
  using Numbers = RealVector;

  Direction(const std::vector<Generator::Term>& terms, const Layout& layout,
            const Partition& partition, bool transposed)
      : matrix(terms, layout, partition.own_coordinates(layout.size()).first,
               partition.own_coordinates(layout.size()).second, transposed),
        state(zeros()),
        halo_(partition.make_halo(matrix.chunks(), layout.size())),
        newer_(zeros()),
        older_(zeros()) {}

  [[nodiscard]] Numbers zeros() const { return Numbers::Zero(matrix.chunks().size()); }

  void load(const RealJet& jet) { own_part(state, jet.cols()) = jet.transpose(); }
  void unload(RealJet& jet) { jet = own_part(state, jet.cols()).transpose(); }

  /// One step of the series on `state`, by Clenshaw's rule. `visit(k, b)` sees the partial sum of
  /// the terms from k on, for each k from the degree down to 1.
  template <class Visit>
  void apply(const FaberSeries& series, const Visit& visit) {
    newer_ = series.coefficients.back() * state;
    older_.setZero();
    for (int k = series.degree(); k >= 1; --k) {
      Progress::reach(1 - double(k) / series.degree());
      visit(k, newer_);
      recur(series, k == 1 ? 2 : 1, newer_, older_, series.coefficients[k - 1], older_);
      newer_.swap(older_);
    }
    state.swap(newer_);
  }

  void apply(const FaberSeries& series) {
    apply(series, [](int, const Numbers&) {});
  }

  /// F_k on `terms[0]` for every k below the degree, each with its halo.
  void expand(const FaberSeries& series, std::vector<Numbers>& terms) {
    while (std::ssize(terms) < series.degree()) terms.push_back(zeros());
    for (int k = 1; k < series.degree(); ++k) {
      const int older_weight = k == 1 ? 0 : (k == 2 ? 2 : 1);
      recur(series, older_weight, terms[k - 1], terms[std::max(k - 2, 0)], 0, terms[k]);
    }
    halo_(terms[series.degree() - 1].data());
  }

  ChunkMatrix matrix;
  Numbers state;

 private:
  [[nodiscard]] Eigen::Map<RealMatrix, 0, Eigen::OuterStride<>> own_part(Numbers& vector,
                                                                         Index size) const {
    const HeldChunks& chunks = matrix.chunks();
    return {vector.data() + chunks.first_owned * kChunk, size, chunks.orders,
            Eigen::OuterStride<>(chunks.stride())};
  }

  /// out = W in - older_weight * flatness * older + state_weight * state.
  void recur(const FaberSeries& series, int older_weight, Numbers& in, const Numbers& older,
             double state_weight, Numbers& out) {
    halo_(in.data());
    const double scale = 1 / series.radius;
    chunk_recur(matrix.view(),
                {{scale / static_cast<double>(series.repeats), -series.centre * scale,
                  -older_weight * series.flatness, state_weight},
                 in.data(),
                 older.data(),
                 state.data(),
                 out.data()});
  }

  Partition::Halo halo_;
  Numbers newer_;
  Numbers older_;
};

class FaberAction final : public ExponentialAction {
 public:
  FaberAction(const std::vector<Generator::Term>& terms, const Layout& layout,
              const Partition& partition)
      : terms_(terms),
        layout_(layout),
        partition_(partition),
        ranges_(numerical_ranges(terms, layout, partition)),
        onward_(terms, layout, partition, false) {}

  void forward(const RealMatrix& exponents, RealJet& state) override {
    onward_.load(state);
    for (Index piece = 0; piece < exponents.cols(); ++piece) {
      const Progress part(double(piece), double(piece + 1), double(exponents.cols()));
      apply_piece(onward_, exponents.col(piece));
    }
    onward_.unload(state);
  }

  RealMatrix differentiate(const RealMatrix& exponents, RealJet& state, const ToCostate& to_costate,
                           bool by_exponents) override {
    if (!back_) back_.emplace(terms_, layout_, partition_, true);
    if (by_exponents) return differentiate_fully(exponents, state, to_costate);
    forward(exponents, state);
    to_costate(state);
    back_->load(state);
    for (Index piece = exponents.cols(); piece-- > 0;) apply_piece(*back_, exponents.col(piece));
    back_->unload(state);
    return {};
  }

 private:
  static constexpr int kMostDegree = 4096;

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

  void apply_piece(Direction& direction, const RealVector& exponent) {
    const FaberSeries& series = series_for(exponent, kMostDegree);
    direction.matrix.set_coefficients(exponent);
    for (Index step = 0; step < series.repeats; ++step) {
      const Progress part(double(step), double(step + 1), double(series.repeats));
      direction.apply(series);
    }
  }

  /// Keeps the state before every stretch of about sqrt(steps) steps, and on the way back
  /// recomputes the states within each.
  RealMatrix differentiate_fully(const RealMatrix& exponents, RealJet& state,
                                 const ToCostate& to_costate) {
    const auto state_bytes = static_cast<double>(layout_.size() * state.rows()) * 8;
    const int most_degree = static_cast<int>(
        std::clamp<double>(kKeptTermBytes / state_bytes, kLeastKeptTerms, kMostDegree));
    std::vector<Index> piece_of;
    for (Index piece = 0; piece < exponents.cols(); ++piece) {
      piece_of.insert(piece_of.end(), series_for(exponents.col(piece), most_degree).repeats, piece);
    }
    const auto take_step = [&](Index step) {
      onward_.matrix.set_coefficients(exponents.col(piece_of[step]));
      onward_.apply(series_for(exponents.col(piece_of[step]), most_degree));
    };
    const Index steps = std::ssize(piece_of);
    const auto stretch = static_cast<Index>(std::sqrt(static_cast<double>(steps))) + 1;

    std::vector<Direction::Numbers> checkpoints;
    onward_.load(state);
    for (Index step = 0; step < steps; ++step) {
      if (step % stretch == 0) checkpoints.push_back(onward_.state);
      take_step(step);
    }
    onward_.unload(state);
    to_costate(state);
    back_->load(state);

    RealMatrix sensitivity = RealMatrix::Zero(exponents.rows(), exponents.cols());
    std::vector<Direction::Numbers> history;
    std::vector<Direction::Numbers> series_terms(1);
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
    back_->unload(state);
    partition_.take_sums({sensitivity.data(), static_cast<std::size_t>(sensitivity.size())});
    return sensitivity;
  }

  /// With b_k the partial sums of Clenshaw's rule on the costate, df = sum_k b_k' dW F_(k-1) x.
  RealVector step_back(const FaberSeries& series, const RealVector& exponent,
                       std::vector<Direction::Numbers>& series_terms) {
    onward_.matrix.set_coefficients(exponent);
    back_->matrix.set_coefficients(exponent);
    onward_.expand(series, series_terms);
    std::vector<double> by_slots(onward_.matrix.slot_size());
    const ChunkView back = back_->matrix.view();
    back_->apply(series, [&](int k, const Direction::Numbers& partial) {
      chunk_contract(onward_.matrix.view(), partial.data() + back.offset, back.stride,
                     series_terms[k - 1].data(), by_slots.data());
    });
    return onward_.matrix.by_coefficients(by_slots) /
           (series.radius * static_cast<double>(series.repeats));
  }

  const std::vector<Generator::Term>& terms_;
  Layout layout_;
  const Partition& partition_;
  std::vector<NumericalRange> ranges_;
  Direction onward_;
  std::optional<Direction> back_;

  FaberSeries series_;
  RealVector planned_exponent_;
  int planned_degree_ = 0;
};

}  // namespace

std::unique_ptr<ExponentialAction> make_faber_action(const std::vector<Generator::Term>& terms,
                                                     const Layout& layout,
                                                     const Partition& partition) {
  return std::make_unique<FaberAction>(terms, layout, partition);
}

}  // namespace qestim::detail
