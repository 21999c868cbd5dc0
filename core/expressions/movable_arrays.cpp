#include "core/expressions/movable_arrays.hpp"

#include <algorithm>

namespace qestim::detail {
namespace {

class TapedArrays final : public MovableArrays {
 public:
  TapedArrays(ArrayRecipe recipe, std::vector<double> nominal)
      : recipe_(std::move(recipe)), nominal_(std::move(nominal)) {
    compile(recipe_.read(nominal_));
  }

  const std::vector<ArrayJet>& at(std::span<const double> values) override {
    wanted_ = nominal_;
    std::ranges::copy(values, wanted_.begin());
    if (is_filled_ && wanted_ == *point_) return arrays_;
    is_filled_ = false;
    try {
      if (is_local_ && wanted_ != *point_) compile(recipe_.read(wanted_));
      *point_ = wanted_;
      (void)routine_.run(0);
    } catch (const InputError& error) {
      throw InvalidValues(error.what());
    }
    if (!routine_.is_finite()) throw InvalidValues("a value or its derivative is not finite");
    fill();
    if (arrays_.size() == 1) found_.describe(arrays_[0]);
    recipe_.check(arrays_);
    is_filled_ = true;
    return arrays_;
  }

  void pull_back(std::span<const double> values, std::span<const ArrayJet> by_arrays,
                 std::span<double> by_values) override {
    if (!is_varied_) return;
    (void)at(values);
    std::vector<Complex> by_outputs(outputs_ * width_);
    for (const Share& share : shares_) {
      const ArrayJet& slope = by_arrays[share.piece];
      for_each_product(share, [&](std::size_t order, std::size_t of_factor) {
        if (order > slope.drho.size()) return;
        const Matrix& matrix = order == 0 ? slope.rho : slope.drho[order - 1];
        if (matrix.size() == 0) return;
        by_outputs[share.output * width_ + of_factor] +=
            std::conj(matrix(share.row, share.col)) * share.coefficient;
      });
    }
    (void)routine_.pull_back(by_outputs, by_values);
  }

  [[nodiscard]] bool is_varied() const override { return is_varied_; }

 private:
  /// An entry of a term's matrix, or of a derivative of that, to be multiplied by an output.
  struct Share {
    Index piece;
    Index row;
    Index col;
    std::size_t order;
    std::size_t output;
    Complex coefficient;
  };

  /// The product rule: each order of the array that the share enters, with that of its factor.
  void for_each_product(const Share& share, const auto& visit) const {
    visit(share.order, 0);
    for (std::size_t order = 1; order < width_ && share.order == 0; ++order) visit(order, order);
  }

  void add_shares(const SparseJet& term, Index rows, std::size_t output) {
    for (std::size_t order = 0; order <= term.derivatives.size(); ++order) {
      const SparseMatrix& matrix = order == 0 ? term.value : term.derivatives[order - 1];
      for (Index row = 0; row < matrix.rows(); ++row) {
        for (SparseMatrix::InnerIterator it(matrix, row); it; ++it) {
          shares_.push_back(
              {std::ssize(arrays_) + row / rows, row % rows, it.col(), order, output, it.value()});
        }
      }
    }
  }

  void compile(const ArrayFormulas& formulas) {
    formula::NumberAlgebra& numbers = formulas.evaluator->algebra().numbers();
    width_ = 1 + numbers.unknowns();
    shares_.clear();
    arrays_.clear();
    std::vector<formula::Tape::Step> outputs;
    for (const formula::Array& array : formulas.arrays) {
      const Index rows = recipe_.rows > 0 ? recipe_.rows : array.rows;
      for (const auto& [factor, term] : array.terms) {
        add_shares(term.whole(), rows, outputs.size());
        outputs.push_back(numbers.record({1, {}, factor}));
        is_varied_ = is_varied_ || numbers.tape().holds(factor).varied;
      }
      const Matrix room(rows, array.cols);
      arrays_.insert(arrays_.end(), array.rows / rows, {room, std::vector(width_ - 1, room)});
    }
    found_ = formulas.evaluator->found();
    outputs_ = outputs.size();
    routine_ = numbers.tape().routine(outputs);
    point_ = numbers.tape().point();
    is_local_ = is_local_ || numbers.tape().is_local();
    // What vanishes to first order here need not elsewhere.
    is_varied_ = is_varied_ || (is_local_ && formulas.evaluator->definitions().varied > 0);
  }

  void fill() {
    for (ArrayJet& array : arrays_) {
      array.rho.setZero();
      for (Matrix& derivative : array.drho) derivative.setZero();
    }
    for (const Share& share : shares_) {
      ArrayJet& array = arrays_[share.piece];
      const std::span<const Complex> factor = routine_.jet(share.output);
      for_each_product(share, [&](std::size_t order, std::size_t of_factor) {
        (order == 0 ? array.rho : array.drho[order - 1])(share.row, share.col) +=
            share.coefficient * factor[of_factor];
      });
    }
  }

  ArrayRecipe recipe_;
  std::vector<double> nominal_;
  std::vector<double> wanted_;

  formula::FoundStates found_;
  formula::Routine routine_;
  formula::SharedPoint point_;
  std::size_t width_ = 1;
  std::size_t outputs_ = 0;
  std::vector<Share> shares_;
  bool is_local_ = false;
  bool is_varied_ = false;

  std::vector<ArrayJet> arrays_;
  bool is_filled_ = false;
};

}  // namespace

std::shared_ptr<MovableArrays> make_movable_arrays(ArrayRecipe recipe,
                                                   std::vector<double> nominal) {
  return std::make_shared<TapedArrays>(std::move(recipe), std::move(nominal));
}

}  // namespace qestim::detail
