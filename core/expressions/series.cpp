// Long sums: sum(k, first, last, term), and the adding up of many terms.

#include <fmt/format.h>

#include <algorithm>

#include <utility>
#include "core/expressions/builtins.hpp"
#include "core/expressions/evaluator.hpp"
#include "core/expressions/restore.hpp"
#include "core/expressions/symmetry.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim::detail::formula {
namespace {

constexpr std::int64_t kMostSeriesTerms = 1'000'000;

bool is_series(const Syntax& syntax) {
  return syntax.kind == Syntax::Kind::kCall && syntax.text == "sum" && syntax.operands.size() == 4;
}

/// Those that no other one encloses.
void collect_series(const Syntax& syntax, std::vector<const Syntax*>& found) {
  if (is_series(syntax)) return found.push_back(&syntax);
  for (const Syntax& operand : syntax.operands) collect_series(operand, found);
}

void require_few_terms(std::int64_t count) {
  if (count <= kMostSeriesTerms) return;
  throw Fault(fmt::format("sums have more than {} terms", kMostSeriesTerms));
}

Index entries_in(const Value& value) {
  const Array* const array = std::get_if<Array>(&value);
  return array == nullptr ? 0 : array->entries();
}

bool are_like_arrays(const Value& a, const Value& b) {
  const Array* const first = std::get_if<Array>(&a);
  const Array* const second = std::get_if<Array>(&b);
  return first && second && first->rows == second->rows && first->cols == second->cols;
}

}  // namespace

void Evaluator::Total::add(Value term) {
  if (parts_.empty()) parts_.emplace_back(Number{}, 0);
  if (!are_like_arrays(parts_.back().first, term)) {
    // At once, so that a term which does not fit gets the blame.
    evaluator_.add_to(parts_.back().first, std::move(term));
    parts_.back().second = entries_in(parts_.back().first);
    return;
  }
  const Index entries = entries_in(term);
  parts_.emplace_back(std::move(term), entries);
  while (parts_.size() > 1 && 2 * parts_.back().second >= parts_.end()[-2].second) merge_last();
}

void Evaluator::Total::merge_last() {
  auto& [sum, entries] = parts_.end()[-2];
  evaluator_.add_to(sum, std::move(parts_.back().first));
  entries = entries_in(sum);
  parts_.pop_back();
  // Unlike a product's, the entries of a sum are counted, not bounded, and seldom have derivatives.
  ArrayAlgebra& algebra = evaluator_.algebra_;
  algebra.require_memory(double(entries) / double(algebra.numbers().unknowns() + 1));
}

Value Evaluator::Total::take() {
  while (parts_.size() > 1) merge_last();
  return parts_.empty() ? Value(Number{}) : std::move(parts_[0].first);
}

/// Evaluates the ends of the sums and none of their terms, and stops at the limit.
void Evaluator::count_terms(const Syntax& syntax, std::int64_t& count) {
  const std::int64_t first = whole_number(syntax.operands[1]);
  const std::int64_t last = whole_number(syntax.operands[2]);
  count += std::max<std::int64_t>(last - first + 1, 0);
  std::vector<const Syntax*> inner;
  if (first <= last) collect_series(syntax.operands[3], inner);
  for (std::int64_t k = first; k <= last && !inner.empty(); ++k) {
    const Binding binding(*this, syntax.operands[0].text, k);
    for (const Syntax* const nested : inner) {
      if (count > kMostSeriesTerms) return;
      count_terms(*nested, count);
    }
  }
}

Value Evaluator::series(const Syntax& syntax) {
  const Syntax& counter = syntax.operands[0];
  if (counter.kind != Syntax::Kind::kName) {
    throw Fault("'sum' does not start with a name", "; write sum(k, first, last, term)");
  }
  const bool is_outermost = !frame_.is_counted;
  const Restore counted(frame_.is_counted, true);
  if (is_outermost) {
    std::int64_t count = series_terms_;
    const Restore uncounted_ends(series_terms_, series_terms_);
    count_terms(syntax, count);
    require_few_terms(count);
  }
  const std::int64_t first = whole_number(syntax.operands[1]);
  const std::int64_t last = whole_number(syntax.operands[2]);
  series_terms_ += std::max<std::int64_t>(last - first + 1, 0);
  require_few_terms(series_terms_);
  Total total(*this);
  for (std::int64_t k = first; k <= last; ++k) {
    const Binding binding(*this, counter.text, k);
    total.add(evaluate(syntax.operands[3]));
  }
  return total.take();
}

std::vector<std::size_t> Evaluator::on_each_site(const Syntax& op, const std::string& counter,
                                                 const std::function<void(Value)>& visit) {
  const Space& sites = definitions_.space;
  std::vector<std::size_t> places;
  std::string first_fault;
  for (std::size_t place = 0; place < sites.size(); ++place) {
    const bool is_identical = sites[place].qubits > 0;
    const Binding binding(*this, counter, number_of_site(sites, place));
    const Restore any(frame_.any_qubit, is_identical ? counter : "");
    Space lone = sites;
    lone[place] = {Site::Kind::kSpin, 2};
    Value value;
    try {
      const Restore narrowed(frame_.with_one_qubit,
                             is_identical ? std::optional(lone) : std::nullopt);
      missed_site_ = Missed::kNone;
      value = evaluate(op);
    } catch (const InputError& error) {
      if (missed_site_ == Missed::kNone) throw;
      if (missed_site_ == Missed::kBeyond) {
        warn(fmt::format("{}, so 'each' leaves out {} = {}", error.what(), counter,
                         number_of_site(sites, place)));
      }
      if (first_fault.empty()) first_fault = error.what();
      continue;
    }
    places.push_back(place);
    if (!is_identical) {
      visit(std::move(value));
      continue;
    }
    const Array own = as_array(std::move(value), dimension_of(lone));
    if (own.rows != dimension_of(lone) || own.cols != own.rows) {
      op.position.refuse(fmt::format("{} is no operator on one of the qubits", own.shape()));
    }
    for (Array& jump : jumps_on_each_qubit(sites, own)) visit(std::move(jump));
  }
  if (places.empty()) throw InputError(first_fault);
  return places;
}

Value Evaluator::beside_one_qubit(const std::string& name, const Syntax* index) {
  const Space& sites = definitions_.space;
  const bool is_any =
      index != nullptr && index->kind == Syntax::Kind::kName && index->text == frame_.any_qubit;
  if (is_any) {
    const auto site = std::ranges::find_if(sites, [](const Site& own) { return own.qubits > 0; });
    return named_operator(name, space(), site - sites.begin());
  }
  const std::optional<std::int64_t> number =
      index != nullptr ? std::optional(whole_number(*index)) : std::nullopt;
  Array whole = named_operator(name, sites, number);
  if (symmetry_of(sites)->qubits() == 1) return whole;
  if (name == "I") return named_operator(name, space(), std::nullopt);
  if (number) return named_operator(name, space(), place_of_number(sites, *number));
  throw Fault(fmt::format("'{}' acts on all the qubits", name), kOneQubitHint);
}

}  // namespace qestim::detail::formula
