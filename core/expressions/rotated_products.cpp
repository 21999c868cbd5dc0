// Products with exponentials of movable values. They are taken from the right, so that a ket meets
// each exponential in turn and no large matrix is formed.

#include <algorithm>

#include "core/expressions/evaluator.hpp"
#include "core/expressions/restore.hpp"
#include "core/expressions/rotations.hpp"

namespace qestim::detail::formula {

std::optional<Array> Evaluator::rotation_exponent(const Syntax& syntax) {
  if (syntax.kind == Syntax::Kind::kName) {
    const auto definition = definitions_.values.find(syntax.text);
    const auto is_counter = [&](const auto& counter) { return counter.first == syntax.text; };
    if (definition == definitions_.values.end() ||
        std::ranges::any_of(frame_.counters, is_counter) ||
        definition->second->kind != Syntax::Kind::kCall ||
        std::ranges::count(definitions_.movables, syntax.text, &MovableName::name) > 0) {
      return std::nullopt;
    }
    const Restore frame(frame_, Frame{});
    return rotation_exponent(*definition->second);
  }
  if (syntax.kind != Syntax::Kind::kCall || syntax.text != "exp" || syntax.operands.size() != 1) {
    return std::nullopt;
  }
  Value argument = evaluate(syntax.operands[0]);
  Array* const exponent = std::get_if<Array>(&argument);
  if (exponent == nullptr || !definitions_.rotations->suits(*exponent, algebra_))
    return std::nullopt;
  return std::move(*exponent);
}

std::optional<Value> Evaluator::rotated_product(const Syntax& syntax) {
  if (!definitions_.rotations) return std::nullopt;
  std::vector<std::optional<Array>> exponents;
  exponents.reserve(syntax.operands.size());
  for (const Syntax& operand : syntax.operands) {
    exponents.push_back(operand.inverse ? std::nullopt : rotation_exponent(operand));
  }
  if (std::ranges::none_of(exponents, &std::optional<Array>::has_value)) return std::nullopt;
  Value total = Number{1};
  for (std::size_t k = exponents.size(); k-- > 0;) {
    const Syntax& operand = syntax.operands[k];
    if (const std::optional<Array>& exponent = exponents[k]) {
      const Array right = as_array(total, exponent->cols);
      if (Rotations::fits(*exponent, right, algebra_)) {
        total = definitions_.rotations->apply(*exponent, right, algebra_);
        continue;
      }
    }
    total = multiply(
        operand.inverse ? algebra_.numbers().divide({1}, number(operand)) : evaluate(operand),
        total);
  }
  return total;
}

}  // namespace qestim::detail::formula
