#include "core/expressions/evaluator.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <numbers>

#include "core/expressions/builtins.hpp"
#include "core/expressions/restore.hpp"
#include "core/expressions/spelling.hpp"
#include "core/expressions/symmetry.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim::detail::formula {
namespace {

/// Counts the definitions that an expression refers to as well as its own brackets.
constexpr int kDeepestEvaluation = 1000;

/// Runs an action, and gives its Fault a place.
template <class Action>
auto blaming(const Position& position, const Action& action) {
  try {
    return action();
  } catch (const Fault& fault) {
    position.refuse(fault.what(), fault.hint());
  }
}

bool is_operator_name(std::string_view name) { return std::ranges::count(operator_names(), name); }

OperatorJet with_all_derivatives(OperatorJet jet, std::size_t unknowns) {
  jet.derivatives.resize(unknowns, Operator(jet.value.rows(), jet.value.cols()));
  return jet;
}

bool gives_entries(const Syntax& syntax) {
  return syntax.kind == Syntax::Kind::kList ||
         (syntax.kind == Syntax::Kind::kCall && (syntax.text == "diag" || syntax.text == "load"));
}

}  // namespace

Evaluator::Evaluator(Definitions definitions)
    : definitions_(std::move(definitions)),
      algebra_(definitions_.unknowns.size(), definitions_.memory_bytes) {
  for (std::size_t k = 0; k < definitions_.variables.size(); ++k) {
    known_.emplace(definitions_.variables[k], Number{1, {}, algebra_.numbers().tape().variable(k)});
  }
  if (definitions_.movables.empty()) return;
  algebra_.numbers().tape().allow_movables(definitions_.point, definitions_.varied);
}

Evaluator::Binding::Binding(Evaluator& evaluator, std::string name, Number number)
    : evaluator_(evaluator) {
  evaluator_.frame_.counters.emplace_back(std::move(name), std::move(number));
}

Evaluator::Binding::~Binding() { evaluator_.frame_.counters.pop_back(); }

Value Evaluator::evaluate(const Syntax& syntax) {
  if (depth_ == 0) series_terms_ = 0;
  if (depth_ >= kDeepestEvaluation) {
    syntax.position.refuse(
        "values are nested too deeply",
        fmt::format("; they refer to each other in a circle, or through over {} operations",
                    kDeepestEvaluation));
  }
  const Restore deeper(depth_, depth_ + 1);
  const bool had_ambiguous = std::exchange(has_met_ambiguous_, false) && depth_ > 1;
  Value value = blaming(syntax.position, [&] {
    try {
      return dispatch(syntax);
    } catch (const SiteFault& fault) {
      if (syntax.kind == Syntax::Kind::kIndexed)
        missed_site_ = dynamic_cast<const MissingSite*>(&fault) != nullptr ? Missed::kBeyond
                                                                           : Missed::kOfOtherKind;
      throw;
    }
  });
  if (syntax.kind == Syntax::Kind::kIndexed) has_met_ambiguous_ = false;
  if (Array* const array = std::get_if<Array>(&value)) {
    array->is_ambiguous |=
        has_met_ambiguous_ || (gives_entries(syntax) && has_ambiguous_size(space(), *array));
    has_met_ambiguous_ = array->is_ambiguous;
  }
  has_met_ambiguous_ |= had_ambiguous;
  return value;
}

Value Evaluator::dispatch(const Syntax& syntax) {
  switch (syntax.kind) {
    case Syntax::Kind::kNumber:
      return Number{syntax.number};
    case Syntax::Kind::kImaginary:
      if (!is_defined(syntax.text)) return Number{Complex(0, syntax.number)};
      throw Fault(fmt::format("'{}{}' is ambiguous", syntax.number, syntax.text),
                  fmt::format("; write {}*{} for a product, or sqrt(-1) for the imaginary unit",
                              syntax.number, syntax.text));
    case Syntax::Kind::kText:
      throw Fault("text in quotes stands outside load()");
    case Syntax::Kind::kName:
      return name(syntax);
    case Syntax::Kind::kIndexed:
      return indexed(syntax);
    case Syntax::Kind::kCall:
      return call(syntax);
    case Syntax::Kind::kList:
      return list(syntax);
    case Syntax::Kind::kSum:
      return sum(syntax);
    case Syntax::Kind::kProduct:
      return product(syntax);
    case Syntax::Kind::kPower:
      break;
  }
  return power(syntax);
}

bool Evaluator::is_defined(std::string_view name) const {
  return definitions_.values.contains(name) ||
         std::ranges::any_of(frame_.counters, [&](const auto& c) { return c.first == name; });
}

void Evaluator::refuse_name(const std::string& name) const {
  if (std::ranges::count(function_names(), name) > 0) {
    throw Fault(fmt::format("'{}' lacks its brackets", name), fmt::format("; write {}(...)", name));
  }
  std::vector<std::string_view> known;
  known.reserve(frame_.counters.size() + definitions_.values.size());
  for (const auto& counter : frame_.counters) known.emplace_back(counter.first);
  for (const auto& value : definitions_.values) known.emplace_back(value.first);
  known.insert(known.end(), operator_names().begin(), operator_names().end());
  known.insert(known.end(), {"i", "pi", "t"});
  throw Fault(fmt::format("unknown name '{}'", name), spelling_hint(name, known));
}

Value Evaluator::name(const Syntax& syntax) {
  const std::string& text = syntax.text;
  for (auto counter = frame_.counters.rbegin(); counter != frame_.counters.rend(); ++counter) {
    if (counter->first != text) continue;
    if (text != frame_.any_qubit) return counter->second;
    throw Fault(fmt::format("'{}' tells the identical qubits apart here", text),
                fmt::format("; it can only be the index of an operator, as in Z[{}]", text));
  }
  if (definitions_.values.contains(text)) {
    const Value& value = value_of(text);
    const Array* const array = std::get_if<Array>(&value);
    if (!frame_.with_one_qubit || !array || array->rows != dimension_of(definitions_.space))
      return value;
    const Restore counters(frame_.counters, {});
    return evaluate(*definitions_.values.at(text));
  }
  if (text == "i" || text == "im") return Number{Complex(0, 1)};
  if (text == "pi" || text == "\u03C0") return Number{std::numbers::pi};
  if (text == "t") return Number{1, {}, Tape::kTime};
  if (!is_operator_name(text)) refuse_name(text);
  if (frame_.with_one_qubit && !frame_.site) return beside_one_qubit(text, nullptr);
  return named_operator(text, space(), std::nullopt);
}

const Value& Evaluator::value_of(const std::string& name) {
  if (const auto known = known_.find(name); known != known_.end()) return known->second;
  if (const auto start = std::ranges::find(pending_, name); start != pending_.end()) {
    throw Fault(fmt::format("a circular definition ({} -> {})",
                            fmt::join(start, pending_.end(), " -> "), name));
  }
  const Restore pending(pending_, pending_);
  pending_.push_back(name);
  const Restore frame(frame_, Frame{});
  const Syntax& syntax = *definitions_.values.at(name);
  std::optional<Value> moving = movable(name);
  Value value = as_unknown(moving ? std::move(*moving) : evaluate(syntax), name, syntax.position);
  return known_.emplace(name, std::move(value)).first->second;
}

std::optional<Value> Evaluator::movable(const std::string& name) {
  Tape& tape = algebra_.numbers().tape();
  std::size_t first = 0;
  for (const MovableName& own : definitions_.movables) {
    if (own.name != name) {
      first += own.size();
      continue;
    }
    if (own.entries == 0) return Number{1, {}, tape.movable(first)};
    std::vector<Cell> cells;
    cells.reserve(own.entries);
    for (std::size_t k = 0; k < own.entries; ++k) {
      cells.push_back({Index(k), 0, {1, {}, tape.movable(first + k)}});
    }
    return algebra_.from_cells(std::ssize(cells), 1, cells);
  }
  return std::nullopt;
}

Value Evaluator::as_unknown(Value value, const std::string& name, const Position& position) {
  const std::vector<std::string>& unknowns = definitions_.unknowns;
  const auto found = std::ranges::find(unknowns, name);
  if (found == unknowns.end()) return value;
  const Number* const truth = std::get_if<Number>(&value);
  NumberAlgebra& numbers = algebra_.numbers();
  const bool moves = truth != nullptr && numbers.is_steady(truth->factor);
  if (truth == nullptr || (!moves && (truth->is_timed() || !is_real(truth->value)))) {
    position.refuse("an unknown's true value must be a real, constant number");
  }
  Number result{moves ? 0 : truth->value.real(), std::vector<Complex>(unknowns.size())};
  result.derivatives[found - unknowns.begin()] = 1;
  if (!moves) return result;
  return numbers.add(result, {1, {}, numbers.tape().frozen(numbers.record(*truth))});
}

Value Evaluator::list_entry(const Syntax& syntax) {
  const std::string& text = syntax.text;
  const Value value = name(syntax);
  const Array* const list = std::get_if<Array>(&value);
  if (list == nullptr || std::min(list->rows, list->cols) > 1) {
    throw Fault(fmt::format("'{}' takes no index", text),
                is_operator_name(text) ? "; your own name hides the built-in operator"
                                       : "; only a list of numbers does");
  }
  const std::int64_t index = whole_number(syntax.operands[0]);
  const Index length = std::max(list->rows, list->cols);
  if (index >= 0 && index < length) return algebra_.entry(*list, index);
  throw Fault(fmt::format("'{}' has no entry {}", text, index),
              fmt::format("; its entries count from 0 to {}", length - 1));
}

Value Evaluator::indexed(const Syntax& syntax) {
  const std::string& text = syntax.text;
  if (is_defined(text)) return list_entry(syntax);
  if (!is_operator_name(text)) {
    throw Fault(fmt::format("unknown operator '{}'", text), spelling_hint(text, operator_names()));
  }
  if (frame_.site) throw Fault("a factor of 'kron' acts on one site and takes no index");
  if (frame_.with_one_qubit) return beside_one_qubit(text, syntax.operands.data());
  return named_operator(text, space(), place_of_site(whole_number(syntax.operands[0])));
}

std::int64_t Evaluator::place_of_site(std::int64_t number) const {
  if (!definitions_.is_space_observed) return number;
  const std::vector<std::size_t>& sites = definitions_.observed;
  const auto found = std::ranges::find(sites, std::size_t(number));
  if (found != sites.end()) return found - sites.begin();
  throw Fault(fmt::format("site {} cannot be measured", number), "; it is not in system.observed");
}

void Evaluator::warn(std::string warning) {
  if (std::ranges::count(warnings_, warning) == 0) warnings_.push_back(std::move(warning));
}

Number Evaluator::number(const Syntax& syntax) {
  Value value = evaluate(syntax);
  if (const Array* const array = std::get_if<Array>(&value)) {
    syntax.position.refuse(fmt::format("a number is needed, not {},", array->shape()));
  }
  return std::get<Number>(std::move(value));
}

std::int64_t Evaluator::whole_number(const Syntax& syntax) {
  const Number result = number(syntax);
  if (algebra_.numbers().is_steady(result.factor)) {
    syntax.position.refuse("a size, an index or another whole number cannot be varied");
  }
  if (result.is_timed() || !result.derivatives.empty()) {
    syntax.position.refuse("a whole number cannot depend on t or on an unknown");
  }
  const double nearest = std::round(result.value.real());
  if (std::abs(nearest) > 1e15 || std::abs(result.value - nearest) > 1e-9) {
    syntax.position.refuse(is_real(result.value) && std::abs(nearest) <= 1e15
                               ? fmt::format("{} is not a whole number", result.value.real())
                               : "a real whole number of at most 1e15 is needed");
  }
  return std::int64_t(nearest);
}

Value Evaluator::list(const Syntax& syntax) {
  const std::vector<Syntax>& rows = syntax.operands;
  const bool nested = !rows.empty() && rows[0].kind == Syntax::Kind::kList;
  const Index cols = nested ? std::ssize(rows[0].operands) : 1;
  if (rows.empty() || cols == 0) throw Fault("a list is empty");
  std::vector<Cell> cells;
  for (Index row = 0; row < std::ssize(rows); ++row) {
    const Syntax& item = rows[row];
    if (nested && (item.kind != Syntax::Kind::kList || std::ssize(item.operands) != cols)) {
      item.position.refuse(fmt::format("this row is not a list of {} like the first", cols));
    }
    for (Index col = 0; col < cols; ++col) {
      cells.push_back({row, col, number(nested ? item.operands[col] : item)});
    }
  }
  return algebra_.from_cells(std::ssize(rows), cols, cells);
}

Array Evaluator::as_array(Value value, Index size) {
  if (Array* const array = std::get_if<Array>(&value)) return std::move(*array);
  const Operator one =
      size == dimension_of(space()) ? identity_on(space()) : identity_operator(size);
  return algebra_.scale(std::get<Number>(value), ArrayAlgebra::constant(one));
}

void Evaluator::add_to(Value& total, Value term) {
  if (Number* const number = std::get_if<Number>(&total)) {
    if (const Number* const other = std::get_if<Number>(&term)) {
      *number = algebra_.numbers().add(*number, *other);
      return;
    }
    std::swap(total, term);
  }
  auto& array = std::get<Array>(total);
  if (const Number* const number = std::get_if<Number>(&term)) {
    if (number->is_zero()) return;
    if (array.rows != array.cols) throw Fault("cannot add a number to " + array.shape());
  }
  algebra_.add_to(array, as_array(std::move(term), array.rows));
}

Value Evaluator::multiply(const Value& a, const Value& b) {
  const Number* const a_number = std::get_if<Number>(&a);
  const Number* const b_number = std::get_if<Number>(&b);
  if (a_number && b_number) return algebra_.numbers().multiply(*a_number, *b_number);
  if (a_number) return algebra_.scale(*a_number, std::get<Array>(b));
  if (b_number) return algebra_.scale(*b_number, std::get<Array>(a));
  Array result = algebra_.multiply(std::get<Array>(a), std::get<Array>(b));
  if (result.rows > 1 || result.cols > 1) return result;
  const std::vector<Cell> cells = algebra_.cells_of(result);  // A bra times a ket is a number.
  return cells.empty() ? Number{} : cells[0].number;
}

Value Evaluator::sum(const Syntax& syntax) {
  Total total(*this);
  for (const Syntax& operand : syntax.operands) {
    Value term = evaluate(operand);
    blaming(operand.position,
            [&] { total.add(operand.inverse ? multiply(Number{-1}, term) : std::move(term)); });
  }
  return total.take();
}

Value Evaluator::product(const Syntax& syntax) {
  if (std::optional<Value> rotated = rotated_product(syntax)) return std::move(*rotated);
  Value total = evaluate(syntax.operands[0]);
  for (const Syntax& operand : std::span(syntax.operands).subspan(1)) {
    total = blaming(operand.position, [&]() -> Value {
      if (!operand.inverse) return multiply(total, evaluate(operand));
      const Number divisor = number(operand);
      const Number* const dividend = std::get_if<Number>(&total);
      if (dividend) return algebra_.numbers().divide(*dividend, divisor);
      return multiply(total, algebra_.numbers().divide({1}, divisor));
    });
  }
  return total;
}

Value Evaluator::power(const Syntax& syntax) {
  Value base = evaluate(syntax.operands[0]);
  if (const Number* const scalar = std::get_if<Number>(&base)) {
    return algebra_.numbers().power(*scalar, number(syntax.operands[1]));
  }
  const std::int64_t exponent = whole_number(syntax.operands[1]);
  if (exponent < 0) throw Fault("an operator has a negative power");
  return algebra_.power(std::get<Array>(std::move(base)), exponent);
}

Array Evaluator::normalised(const Array& ket, const Position& position) {
  return blaming(position, [&] { return algebra_.normalised(ket); });
}

SparseJet Evaluator::constant_jet(const Array& array) const {
  algebra_.require_room_to_build(array);
  const OperatorJet zero({array.rows, array.cols}, {});
  return with_all_derivatives(array.terms.empty() ? zero : array.terms.at(Tape::kNone),
                              definitions_.unknowns.size())
      .whole();
}

TimedOperator Evaluator::timed_operator(const Array& array, const Position& position) {
  TimedOperator result;
  result.terms.reserve(array.terms.size());
  for (const auto& [factor, matrix] : array.terms) {
    result.terms.push_back(
        {factor == Tape::kNone ? TimeFunction() : time_function({1, {}, factor}, position),
         with_all_derivatives(matrix, definitions_.unknowns.size())});
  }
  return result;
}

TimeFunction Evaluator::time_function(const Number& number, const Position& position) {
  return algebra_.numbers().tape().compile(algebra_.numbers().record(number), position);
}

}  // namespace qestim::detail::formula
