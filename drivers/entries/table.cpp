#include "drivers/entries/table.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/expressions/builtins.hpp"
#include "core/expressions/spelling.hpp"
#include "drivers/entries/scope.hpp"
#include "drivers/formats/text_decoding.hpp"

namespace qestim::detail {
namespace {

/// Ends that no user could reach are left unsaid.
template <class T>
std::string range_in_words(T least, T most) {
  if (double(most) >= 9e18) return fmt::format("at least {}", least);
  if (double(least) <= -9e18) return fmt::format("at most {}", most);
  return fmt::format("from {} to {}", least, most);
}

}  // namespace

Entry::Entry(std::shared_ptr<JobScope> scope, const JobNode& node, std::string name)
    : scope_(std::move(scope)), node_(&node), name_(std::move(name)) {}

const std::string& Entry::name() const { return name_; }

void Entry::refuse(std::string_view cause) const {
  node_->place.refuse(fmt::format("{} {}", name_, cause));
}

bool Entry::is_text() const { return node_->kind == JobNode::Kind::kText; }
bool Entry::is_list() const { return node_->kind == JobNode::Kind::kList; }
bool Entry::is_table() const { return node_->kind == JobNode::Kind::kTable; }

bool Entry::flag() const {
  if (node_->kind != JobNode::Kind::kFlag) refuse("must be true or false");
  return node_->integer != 0;
}

std::string Entry::text() const {
  if (!is_text()) refuse("must be text in quotes");
  return node_->text;
}

std::size_t Entry::choice(const std::vector<std::string_view>& options) const {
  const auto found = std::ranges::find(options, lower_case(node_->text));
  if (is_text() && found != options.end()) return std::size_t(found - options.begin());
  const std::string rule = fmt::format("must be {}'{}'", options.size() > 1 ? "one of " : "",
                                       fmt::join(options, "', '"));
  if (!is_text()) refuse(rule);
  refuse(fmt::format("{}, not '{}'{}", rule, node_->text, spelling_hint(node_->text, options)));
}

double Entry::number() const {
  if (is_list()) refuse("must be a number, not a list");
  const formula::Value value = value_of(*this);
  if (const auto* const array = std::get_if<formula::Array>(&value)) {
    refuse("must be a number, not " + array->shape());
  }
  const auto& result = std::get<formula::Number>(value);
  if (result.is_timed()) refuse("cannot depend on the time t");
  if (!result.derivatives.empty()) require_true_values(*this, jet());
  if (!formula::is_real(result.value)) {
    refuse(fmt::format("must be real, not {:g}{:+g}i", result.value.real(), result.value.imag()));
  }
  return result.value.real();
}

double Entry::number(double least, double most) const {
  const double value = number();
  if (value >= least && value <= most) return value;
  const bool just_positive = least > 0 && least <= std::numeric_limits<double>::min();
  refuse(fmt::format("must be {}, not {}",
                     just_positive && value < least ? "positive" : range_in_words(least, most),
                     value));
}

std::int64_t Entry::integer(std::int64_t least, std::int64_t most) const {
  std::int64_t whole = node_->integer;
  if (node_->kind != JobNode::Kind::kInteger) {
    const double value = number();
    if (std::abs(value) > 9e18) refuse(fmt::format("is out of range at {}", value));
    whole = std::llround(value);
    if (std::abs(value - double(whole)) > 1e-14 * std::abs(value)) {
      refuse(fmt::format("must be a whole number, not {}", value));
    }
  }
  if (whole < least || whole > most) {
    refuse(fmt::format("must be {}, not {}", range_in_words(least, most), whole));
  }
  return whole;
}

SparseJet Entry::jet() const { return scope_->evaluator().constant_jet(constant_array(*this, 1)); }

Matrix Entry::matrix() const {
  const SparseJet sparse = jet();
  require_true_values(*this, sparse);
  require_job_memory(*this, 16 * double(sparse.value.rows()) * double(sparse.value.cols()),
                     "the dense matrix");
  return sparse.value;
}

RealMatrix Entry::real_matrix() const {
  const Matrix values = matrix();
  if (values.imag().cwiseAbs().maxCoeff() > 1e-12 * values.real().cwiseAbs().maxCoeff()) {
    refuse("must be real");
  }
  return values.real();
}

std::filesystem::path Entry::path() const { return scope_->document().folder / text(); }

std::vector<Entry> Entry::list() const {
  if (is_text() || is_table()) return {*this};
  if (!is_list()) refuse("must be a list");
  std::vector<Entry> entries;
  entries.reserve(node_->items.size());
  for (std::size_t k = 0; k < node_->items.size(); ++k) entries.push_back(item(k));
  return entries;
}

Entry Entry::item(std::size_t index) const {
  return {scope_, node_->items.at(index), fmt::format("{}[{}]", name_, index)};
}

Table Entry::table() const {
  if (!is_table()) refuse("must be a table");
  return {scope_, *node_, name_};
}

Table::Table(std::shared_ptr<JobScope> scope, const JobNode& node, std::string name)
    : scope_(std::move(scope)),
      node_(&node),
      name_(std::move(name)),
      asked_(std::make_shared<std::set<std::string, std::less<>>>()) {}

std::string Table::name_of(std::string_view key) const {
  return name_.empty() ? std::string(key) : fmt::format("{}.{}", name_, key);
}

std::optional<Entry> Table::find(std::string_view key) {
  asked_->emplace(key);
  const JobNode* const item = node_->find(key);
  if (item == nullptr) return std::nullopt;
  return Entry(scope_, *item, name_of(key));
}

Entry Table::at(std::string_view key) {
  if (std::optional<Entry> entry = find(key)) return std::move(*entry);
  for (const JobNode& item : node_->items) {
    const std::string hint = spelling_hint(item.key, {key});
    if (hint.empty() || asked_->contains(item.key)) continue;
    item.key_place.refuse(
        fmt::format("{} is missing, but there is '{}'{}", name_of(key), item.key, hint));
  }
  node_->place.refuse(fmt::format("{} is missing", name_of(key)));
}

std::vector<std::string> Table::keys() const {
  const std::vector<std::string_view> names = node_->keys();
  return {names.begin(), names.end()};
}

void Table::allow_only(const std::vector<std::string_view>& known) const {
  for (const JobNode& item : node_->items) {
    if (std::ranges::count(known, item.key) > 0) continue;
    std::string hint = spelling_hint(item.key, known);
    if (hint.empty()) hint = fmt::format("; the keys are {}", fmt::join(known, ", "));
    item.key_place.refuse(
        fmt::format("unknown key '{}' in {}{}", item.key, name_.empty() ? "the job" : name_, hint));
  }
}

void Table::refuse_unused(std::string_view context) const {
  for (const JobNode& item : node_->items) {
    if (asked_->contains(item.key)) continue;
    item.key_place.refuse(fmt::format("{} has no effect {}", name_of(item.key), context));
  }
}

void Table::refuse(std::string_view cause) const {
  node_->place.refuse(fmt::format("{} {}", name_.empty() ? "the job" : name_, cause));
}

}  // namespace qestim::detail
