#include "drivers/values/member_axis.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/expressions/builtins.hpp"
#include "core/expressions/spelling.hpp"

namespace qestim::detail {
namespace {

using formula::Syntax;

/// Has a point at the centre, where a narrow resonance would lie.
constexpr Index kFirstNormalPoints = 5;

void rename(Syntax& syntax, const std::string& from, const std::string& to) {
  if (syntax.kind == Syntax::Kind::kName && syntax.text == from) syntax.text = to;
  for (Syntax& operand : syntax.operands) rename(operand, from, to);
}

/// Also of an entry that has not been read yet.
bool holds(const Entry& entry, const std::string& name) {
  (void)syntax_of(entry);
  return uses_name(entry, name);
}

class AxisReader {
 public:
  AxisReader(const Entry& entry, bool is_robust, std::span<const std::string> followed,
             formula::Definitions& definitions)
      : entry_(entry),
        name_(entry.node().key),
        prefix_(name_before_members(name_, is_robust)),
        is_robust_(is_robust),
        followed_(followed.begin(), followed.end()),
        definitions_(definitions),
        axis_{name_, definitions.point.size()} {}

  MemberAxis read() {
    require_real_value();
    is_from_unknown_ = std::ranges::any_of(definitions_.unknowns, [&](const std::string& unknown) {
      return uses_name(*definitions_.values.at(name_), unknown, definitions_);
    });
    if (is_from_unknown_) followed_.push_back(name_);
    entry_.is_table() ? read_table(entry_.table()) : read_list(entry_, std::nullopt);
    return std::move(axis_);
  }

 private:
  void read_table(Table table) {
    table.allow_only({"deviation", "points", "values", "weights", "from", "to"});
    if (const std::optional<Entry> deviation = table.find("deviation")) {
      read_normal(*deviation, table.find("points"));
      table.refuse_unused("beside 'deviation'");
    } else if (const std::optional<Entry> values = table.find("values")) {
      read_list(*values, table.find("weights"));
      table.refuse_unused("beside 'values'");
    } else {
      if (!table.find("from")) table.refuse("needs 'values', 'deviation', or 'from' and 'to'");
      read_range(table.at("from"), table.at("to"), table.at("points"));
      table.refuse_unused("beside 'from'");
    }
  }

  void require_real_value() {
    formula::Evaluator& evaluator = entry_.scope().evaluator();
    std::vector<std::string_view> known;
    for (const auto& value : evaluator.definitions().values) known.emplace_back(value.first);
    if (std::ranges::count(known, name_) == 0) {
      entry_.refuse("is not an entry of [values]" + spelling_hint(name_, known));
    }
    const auto* const number = std::get_if<formula::Number>(&evaluator.value_of(name_));
    if (number == nullptr || number->is_timed() || !formula::is_real(number->value)) {
      entry_.refuse("must name a real number of [values] that does not depend on the time");
    }
    nominal_ = number->value.real();
    position_ = definitions_.values.at(name_)->position;
  }

  [[nodiscard]] Syntax node(Syntax::Kind kind, std::vector<Syntax> operands) const {
    return {kind, position_, 0, {}, std::move(operands)};
  }
  [[nodiscard]] Syntax named(const std::string& name) const {
    return {Syntax::Kind::kName, position_, 0, name, {}};
  }
  [[nodiscard]] Syntax number(double value) const {
    return {Syntax::Kind::kNumber, position_, value, {}, {}};
  }
  void define(const std::string& name, Syntax syntax) {
    definitions_.values[name] = std::make_shared<Syntax>(std::move(syntax));
  }

  Syntax add_movable(double nominal) {
    const std::string name = fmt::format("{}{}", prefix_, definitions_.point.size());
    define(name, number(nominal));
    definitions_.movables.push_back({name});
    definitions_.point.push_back(nominal);
    return named(name);
  }

  [[nodiscard]] bool follows(const Entry& entry) const {
    return std::ranges::any_of(followed_,
                               [&](const std::string& name) { return holds(entry, name); });
  }

  /// In it, the value's own name means what it is without this entry.
  [[nodiscard]] Syntax expression(const Entry& entry) const {
    if (!follows(entry)) return number(entry.number());
    Syntax syntax = *syntax_of(entry);
    rename(syntax, name_, prefix_);
    return syntax;
  }

  /// Gives the value as it has been the name `prefix_`, and its own name this meaning.
  void redefine(Syntax syntax) {
    definitions_.values[prefix_] = definitions_.values.at(name_);
    for (formula::MovableName& movable : definitions_.movables) {
      if (movable.name == name_) movable.name = prefix_;
    }
    // An unknown is the centre of its ensemble, but a robust member's own value.
    if (!is_robust_) std::ranges::replace(definitions_.unknowns, name_, prefix_);
    define(name_, std::move(syntax));
  }

  /// Listed values would leave nothing of what sets the value otherwise, unless they hold it.
  void require_replaceable(std::span<const Entry> items) const {
    if (std::ranges::count(followed_, name_) == 0) return;
    if (std::ranges::any_of(items, [&](const Entry& item) { return holds(item, name_); })) return;
    const auto& unknowns = entry_.scope().evaluator().definitions().unknowns;
    entry_.refuse(fmt::format(
        "would replace '{0}', which {1}; give it a deviation, or values such as \"{0} + 0.1\"",
        name_,
        std::ranges::count(unknowns, name_) > 0 ? "is an unknown"
        : is_from_unknown_                      ? "is defined from an unknown"
                                                : "is varied or robust"));
  }

  void read_normal(const Entry& deviation, const std::optional<Entry>& points) {
    axis_.centre = nominal_;
    axis_.scale = deviation.number();
    // On a prior's grid, or in a search, only its square matters.
    if (axis_.scale < 0 && !follows(deviation)) {
      deviation.refuse(fmt::format("must not be negative, but is {}", axis_.scale));
    }
    axis_.is_open = !points;
    axis_.set_normal_points(points ? points->integer(1, Members::kMost) : kFirstNormalPoints);
    const Syntax offset = node(Syntax::Kind::kProduct, {expression(deviation), add_movable(0)});
    redefine(node(Syntax::Kind::kSum, {named(prefix_), offset}));
  }

  void read_range(const Entry& from, const Entry& to, const Entry& points) {
    const Index count = points.integer(2, Members::kMost);
    if (!(from.number() < to.number()) && !follows(from) && !follows(to)) {
      entry_.refuse(
          fmt::format("is an empty range: it runs from {} up to {}", from.number(), to.number()));
    }
    require_replaceable(std::vector{from, to});
    axis_.values.resize(2, count);
    axis_.values.row(1).setLinSpaced(0, 1);
    axis_.values.row(0) = axis_.values.row(1).reverse();
    axis_.shown = from.number() * axis_.values.row(0) + to.number() * axis_.values.row(1);
    axis_.weights.setConstant(1, count, 1 / static_cast<double>(count));
    const Syntax first = node(Syntax::Kind::kProduct, {expression(from), add_movable(0)});
    const Syntax last = node(Syntax::Kind::kProduct, {expression(to), add_movable(0)});
    replace_by({first, last});
  }

  /// The members are the sum of these terms, all of which are switched off at the nominal point.
  void replace_by(std::vector<Syntax> terms) {
    terms.push_back(node(Syntax::Kind::kProduct, {named(prefix_), add_movable(1)}));
    axis_.values.conservativeResize(std::ssize(terms), Eigen::NoChange);
    axis_.values.bottomRows(1).setZero();
    redefine(node(Syntax::Kind::kSum, std::move(terms)));
  }

  /// One movable value has the plain numbers. Each other item has one more, which switches it on.
  void read_list(const Entry& list, const std::optional<Entry>& weights) {
    const std::vector<Entry> items = list.is_list() ? list.list() : std::vector<Entry>();
    if (list.is_list() && items.empty()) list.refuse("is empty");
    if (!list.is_list() && follows(list)) {
      list.refuse("must be written out as a list, to follow unknown or varied values");
    }
    require_replaceable(items);
    const RealMatrix given = real_series(list);
    if (std::min(given.rows(), given.cols()) != 1) list.refuse("must be a list of numbers");
    axis_.shown = given.reshaped();
    axis_.values = axis_.shown.transpose();
    std::vector<Syntax> terms{add_movable(0)};
    for (Index k = 0; k < std::ssize(items); ++k) {
      if (!follows(items[k])) continue;
      terms.push_back(node(Syntax::Kind::kProduct, {expression(items[k]), add_movable(0)}));
      axis_.values.conservativeResize(std::ssize(terms), Eigen::NoChange);
      axis_.values.bottomRows(1) = RealVector::Unit(axis_.size(), k).transpose();
      axis_.values(0, k) = 0;
    }
    replace_by(std::move(terms));
    axis_.weights.setConstant(1, axis_.size(), 1 / static_cast<double>(axis_.size()));
    if (weights) read_weights(*weights);
  }

  void read_weights(const Entry& entry) {
    const auto& unknowns = entry.scope().evaluator().definitions().unknowns;
    for (const std::string& name : followed_) {
      const bool is_robust = definitions_.values.contains(name_before_members(name, true));
      const bool is_fixed = std::ranges::count(unknowns, name) > 0 || name == name_;
      if ((is_fixed && !is_robust) || !holds(entry, name)) continue;
      entry.refuse(fmt::format("uses '{}', but weights cannot be varied or robust", name));
    }
    const RealVector given = real_series(entry).reshaped();
    if (given.size() != axis_.size()) {
      entry.refuse(
          fmt::format("has {} entries, but there are {} values", given.size(), axis_.size()));
    }
    if (given.minCoeff() < 0) {
      entry.refuse(fmt::format("must not be negative, but has {}", given.minCoeff()));
    }
    if (!(given.maxCoeff() > 0)) entry.refuse("is all zero");
    RealMatrix& weights = axis_.weights = given.transpose() / given.sum();
    if (!is_robust_ && follows(entry)) {
      for (const SparseMatrix& derivative : entry.jet().derivatives) {
        const RealVector slope = Matrix(derivative).real().reshaped() / given.sum();
        weights.conservativeResize(weights.rows() + 1, Eigen::NoChange);
        weights.bottomRows(1) = slope.transpose() - slope.sum() * weights.row(0);
      }
    }
    drop_weightless();
  }

  void drop_weightless() {
    Index kept = 0;
    for (Index k = 0; k < axis_.size(); ++k) {
      if (axis_.weights.col(k).isZero(0)) continue;
      axis_.values.col(kept) = axis_.values.col(k);
      axis_.weights.col(kept) = axis_.weights.col(k);
      axis_.shown[kept++] = axis_.shown[k];
    }
    axis_.values.conservativeResize(Eigen::NoChange, kept);
    axis_.weights.conservativeResize(Eigen::NoChange, kept);
    axis_.shown.conservativeResize(kept);
  }

  const Entry& entry_;
  std::string name_;
  /// Also starts the names of its movable values.
  std::string prefix_;
  bool is_robust_;
  std::vector<std::string> followed_;
  formula::Definitions& definitions_;
  MemberAxis axis_;
  double nominal_ = 0;
  bool is_from_unknown_ = false;
  formula::Position position_;
};

}  // namespace

MemberAxis read_member_axis(const Entry& entry, bool is_robust,
                            std::span<const std::string> followed,
                            formula::Definitions& definitions) {
  return AxisReader(entry, is_robust, followed, definitions).read();
}

}  // namespace qestim::detail
