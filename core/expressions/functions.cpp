// The functions that an expression can call.

#include <fmt/format.h>

#include <algorithm>

#include "core/expressions/builtins.hpp"
#include "core/expressions/evaluator.hpp"
#include "core/expressions/exponential.hpp"
#include "core/expressions/restore.hpp"
#include "core/expressions/spelling.hpp"
#include "core/expressions/symmetry.hpp"
#include "core/operators/kets.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim::detail::formula {
namespace {

/// For a Kronecker product that is larger than the system. Values that double each other reach it
/// while they still take little time and memory.
constexpr double kMostOversizedEntries = 2'000'000;
/// The share of a state that may be cut off without a warning.
constexpr double kHarmlessTail = 1e-8;

const std::map<std::string_view, Operation>& elementary_functions() {
  static const std::map<std::string_view, Operation> functions{
      {"sin", Operation::kSin},   {"cos", Operation::kCos},   {"tan", Operation::kTan},
      {"exp", Operation::kExp},   {"log", Operation::kLog},   {"sqrt", Operation::kSqrt},
      {"tanh", Operation::kTanh}, {"abs", Operation::kAbs},   {"step", Operation::kStep},
      {"asin", Operation::kAsin}, {"acos", Operation::kAcos}, {"atan", Operation::kAtan},
      {"erf", Operation::kErf}};
  return functions;
}

void require_arguments(const Syntax& call, std::size_t count) {
  if (call.operands.size() == count) return;
  throw Fault(fmt::format("'{}' takes {} argument{}, not {},", call.text, count,
                          count == 1 ? "" : "s", call.operands.size()));
}

/// The size of a Kronecker product, known before it is built.
struct KroneckerSize {
  double rows = 1;
  double cols = 1;
  double entries = 1;

  void include(const Array& factor, Index system_levels) {
    rows *= double(factor.rows);
    cols *= double(factor.cols);
    entries *= double(factor.entries());
    if (std::max(rows, cols) <= double(system_levels)) return;
    if (std::max({rows, cols, entries}) <= kMostOversizedEntries) return;
    throw Fault(fmt::format("'kron' grows to {:.0f} x {:.0f}", rows, cols),
                fmt::format("; what is larger than the system may have at most {:.0f} rows, "
                            "columns or entries, unless it comes from a file",
                            kMostOversizedEntries));
  }
};

}  // namespace

const std::vector<std::string_view>& function_names() {
  static const std::vector<std::string_view> names = [] {
    std::vector<std::string_view> all{"dag",    "kron",     "diag",          "proj",    "sum",
                                      "ket",    "coherent", "coherent_spin", "ghz",     "load",
                                      "box",    "squeezed", "ground",        "thermal", "trace",
                                      "expect", "real",     "imag"};
    for (const auto& function : elementary_functions()) all.push_back(function.first);
    // Last, as the first of equally near names is suggested, and "sine" is "sin".
    all.insert(all.end(), {"sinh", "cosh", "dicke"});
    return all;
  }();
  return names;
}

Value Evaluator::call(const Syntax& syntax) {
  constexpr std::array<std::string_view, 11> kFunctionsOfAllSites{
      "ghz",    "coherent_spin", "dicke", "ket",    "coherent", "squeezed",
      "ground", "thermal",       "trace", "expect", "kron"};
  const std::string& function = syntax.text;
  if (std::ranges::count(function_names(), function) == 0) {
    throw Fault(fmt::format("unknown function '{}'", function),
                is_defined(function) ? fmt::format("; a product is written {}*(...)", function)
                                     : spelling_hint(function, function_names()));
  }
  if (frame_.with_one_qubit && symmetry_of(definitions_.space)->qubits() > 1 &&
      std::ranges::count(kFunctionsOfAllSites, function) > 0) {
    throw Fault(fmt::format("'{}' concerns all the qubits", function), kOneQubitHint);
  }
  if (function == "ghz") {
    require_arguments(syntax, 0);
    return ghz_ket(space());
  }
  if (syntax.operands.empty()) throw Fault(fmt::format("'{}' lacks its arguments", function));
  if (function == "sum") {
    require_arguments(syntax, 4);
    return series(syntax);
  }
  if (function == "box") {
    require_arguments(syntax, 3);
    const Number x = number(syntax.operands[0]);
    const Number from = number(syntax.operands[1]);
    return algebra_.numbers().box(x, from, number(syntax.operands[2]));
  }
  if (function == "kron") return kron(syntax);
  if (function == "diag") return diag(syntax);
  if (function == "load") return load(syntax);
  if (function == "coherent") return coherent_state(syntax);
  if (function == "coherent_spin") {
    require_arguments(syntax, 2);
    const Number theta = number(syntax.operands[0]);
    return coherent_spin(space(), theta, number(syntax.operands[1]), algebra_);
  }
  if (function == "dicke") {
    require_arguments(syntax, 1);
    return dicke_ket(space(), whole_number(syntax.operands[0]));
  }
  if (function == "ground") {
    require_arguments(syntax, 1);
    return ground_state(syntax);
  }
  if (function == "thermal" || function == "squeezed" || function == "expect") {
    require_arguments(syntax, 2);
    if (function == "expect") return expectation(syntax);
    return function == "thermal" ? thermal_state(syntax) : squeezed_state(syntax);
  }
  if (function != "ket") return call_on_value(syntax);
  std::vector<std::int64_t> levels;
  levels.reserve(syntax.operands.size());
  for (const Syntax& operand : syntax.operands) levels.push_back(whole_number(operand));
  // In a factor of kron, one level serves all the identical qubits.
  if (frame_.site && levels.size() == 1) levels.resize(space()[0].width(), levels[0]);
  return basis_ket(space(), levels);
}

Value Evaluator::call_on_value(const Syntax& syntax) {
  require_arguments(syntax, 1);
  const Value argument = evaluate(syntax.operands[0]);
  const Array* const array = std::get_if<Array>(&argument);
  if (syntax.text == "proj") {
    if (!array) throw Fault("'proj' needs a ket, not a number,");
    const Array ket = algebra_.normalised(*array);
    return algebra_.multiply(ket, algebra_.adjoint(ket));
  }
  const auto turned = [&](double way, const Value& value) {
    return multiply(Number{Complex(0, way)}, value);
  };
  if (syntax.text == "trace") return trace(argument);
  if (syntax.text == "real") return real_part(argument);
  if (syntax.text == "imag") return real_part(turned(-1, argument));
  if (syntax.text == "cosh")
    return function_of(Operation::kCos, turned(1, argument), syntax.position);
  if (syntax.text == "sinh") {
    return turned(-1, function_of(Operation::kSin, turned(1, argument), syntax.position));
  }
  return function_of(
      syntax.text == "dag" ? Operation::kConjugate : elementary_functions().at(syntax.text),
      argument, syntax.position);
}

Value Evaluator::function_of(Operation operation, const Value& argument, const Position& position) {
  const Array* const array = std::get_if<Array>(&argument);
  if (!array) return algebra_.numbers().apply(operation, std::get<Number>(argument));
  if (operation == Operation::kConjugate) return algebra_.adjoint(*array);
  return matrix_function(operation, *array, algebra_, position);
}

Value Evaluator::real_part(const Value& value) {
  const Array* const array = std::get_if<Array>(&value);
  if (!array) return algebra_.numbers().real_part(std::get<Number>(value));
  std::vector<Cell> cells = algebra_.cells_of(*array);
  for (Cell& cell : cells) cell.number = algebra_.numbers().real_part(cell.number);
  return algebra_.from_cells(array->rows, array->cols, cells);
}

Number Evaluator::trace(const Value& value) {
  const Array* const array = std::get_if<Array>(&value);
  if (!array || array->rows != array->cols) {
    throw Fault(
        fmt::format("'trace' needs an operator, not {},", array ? array->shape() : "a number"));
  }
  Number total;
  for (const auto& [factor, term] : times_copies(space(), *array, 1, algebra_).terms) {
    Number own{term.value.diagonal().sum(), {}, factor};
    for (const Operator& derivative : term.derivatives)
      own.derivatives.push_back(derivative.diagonal().sum());
    total = algebra_.numbers().add(total, own);
  }
  return total;
}

Number Evaluator::expectation(const Syntax& syntax) {
  Value op = evaluate(syntax.operands[0]);
  const Array state = as_array(evaluate(syntax.operands[1]), 1);
  const Array observable = as_array(std::move(op), state.rows);
  if (state.rows < 2 || observable.rows != state.rows || observable.cols != state.rows ||
      (state.cols != 1 && state.cols != state.rows)) {
    throw Fault(
        fmt::format("'expect' needs an operator and then a state of its size, not {} and {},",
                    observable.shape(), state.shape()));
  }
  if (state.cols > 1)
    return algebra_.numbers().divide(trace(algebra_.multiply(observable, state)), trace(state));
  const Array ket = algebra_.normalised(state);
  return trace(algebra_.multiply(algebra_.adjoint(ket), algebra_.multiply(observable, ket)));
}

Value Evaluator::kron(const Syntax& syntax) {
  const Space sites = space();
  // With a factor per site, X, I or ket(0) in a factor can only mean that site's own.
  const bool by_site = sites.size() > 1 && sites.size() == syntax.operands.size();
  if (!by_site && std::ssize(syntax.operands) == number_of_site(sites, sites.size()) &&
      syntax.operands.size() > 1) {
    throw Fault("a factor of 'kron' for each of the identical qubits tells them apart",
                "; give one factor for them all");
  }
  std::vector<Array> factors;
  KroneckerSize size;
  for (std::size_t k = 0; k < syntax.operands.size(); ++k) {
    const Restore site(frame_.site, by_site ? std::optional(Space{sites[k]}) : frame_.site);
    factors.push_back(as_array(evaluate(syntax.operands[k]), 1));
    if (by_site) factors.back() = on_all_levels(space(), std::move(factors.back()), algebra_);
    size.include(factors.back(), dimension_of(definitions_.space));
  }
  Array result = as_array(Number{1}, 1);
  for (const Array& factor : factors) result = algebra_.kronecker(result, factor);
  return result;
}

Value Evaluator::diag(const Syntax& syntax) {
  std::vector<Cell> cells;
  if (syntax.operands.size() == 1) {
    const Array entries = as_array(evaluate(syntax.operands[0]), 1);
    if (entries.cols != 1) throw Fault(fmt::format("'diag' cannot take {}", entries.shape()));
    cells = algebra_.cells_of(entries);
    for (Cell& cell : cells) cell.col = cell.row;
    return algebra_.from_cells(entries.rows, entries.rows, cells);
  }
  const Index size = std::ssize(syntax.operands);
  for (Index k = 0; k < size; ++k) cells.push_back({k, k, number(syntax.operands[k])});
  return algebra_.from_cells(size, size, cells);
}

Value Evaluator::coherent_state(const Syntax& syntax) {
  std::vector<Number> amplitudes;
  amplitudes.reserve(syntax.operands.size());
  for (const Syntax& operand : syntax.operands) amplitudes.push_back(number(operand));
  Array ket = coherent(space(), amplitudes, algebra_);
  for (std::size_t k = 0; k < amplitudes.size(); ++k) {
    // Its size is not known until the values are.
    if (algebra_.numbers().is_steady(amplitudes[k].factor)) continue;
    warn_of_tail(syntax, space()[k], coherent_tail(space()[k].levels, amplitudes[k].value));
  }
  return ket;
}

Value Evaluator::squeezed_state(const Syntax& syntax) {
  const Number r = number(syntax.operands[0]);
  Array ket = squeezed(space(), r, number(syntax.operands[1]), algebra_);
  if (!r.is_timed())
    warn_of_tail(syntax, space()[0], squeezed_tail(space()[0].levels, r.value.real()));
  return ket;
}

void Evaluator::warn_of_tail(const Syntax& syntax, const Site& site, double tail) {
  if (tail <= kHarmlessTail || !site.is_cut_off()) return;
  warn(syntax.position.describe(
      fmt::format("{} levels cut off {:.2g} of the {} state", site.levels, tail, syntax.text),
      "; give the boson more levels"));
}

Value Evaluator::load(const Syntax& syntax) const {
  require_arguments(syntax, 1);
  const Syntax& file = syntax.operands[0];
  if (file.kind != Syntax::Kind::kText) throw Fault("'load' needs a file name in quotes");
  if (!definitions_.load) throw Fault("files cannot be loaded");
  try {
    return ArrayAlgebra::constant(definitions_.load(file.text));
  } catch (const InputError& error) {
    throw Fault(fmt::format("cannot load '{}'", file.text), fmt::format(": {}", error.what()));
  }
}

}  // namespace qestim::detail::formula
