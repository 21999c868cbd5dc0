#pragma once

#include "core/expressions/evaluator.hpp"
#include "core/model/movable.hpp"

namespace qestim::detail {

/// Arrays without t, and the evaluator with movable values that gave them.
struct ArrayFormulas {
  std::vector<formula::Array> arrays;
  std::shared_ptr<formula::Evaluator> evaluator;
};

struct ArrayRecipe {
  /// At all the values. It is called once, or at each new point if the tape turns out local.
  std::function<ArrayFormulas(std::span<const double>)> read;
  /// Throws InvalidValues.
  std::function<void(const std::vector<ArrayJet>&)> check;
  /// Unless it is 0, each array is a stack of pieces of so many rows, which count by themselves.
  Index rows = 0;
};

/// Throws InputError if the arrays cannot be read at the nominal values.
[[nodiscard]] std::shared_ptr<MovableArrays> make_movable_arrays(ArrayRecipe recipe,
                                                                 std::vector<double> nominal);

}  // namespace qestim::detail
