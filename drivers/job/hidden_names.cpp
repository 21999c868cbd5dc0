// Values that hide a built-in name where the job seems to mean the built-in.

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "core/expressions/builtins.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

using formula::Syntax;

bool is_call_of(const Syntax& syntax, std::initializer_list<std::string_view> functions) {
  return syntax.kind == Syntax::Kind::kCall && std::ranges::count(functions, syntax.text) > 0;
}

/// The expressions under a key of a table, or of each table in a list.
void collect_expressions(const Entry& entry, std::string_view key,
                         std::vector<std::shared_ptr<const Syntax>>& found) {
  if (entry.is_table()) {
    if (const auto item = entry.table().find(key)) collect_expressions(*item, {}, found);
  } else if (entry.is_list()) {
    for (const Entry& item : entry.list()) {
      // A list of numbers is an array.
      if (item.is_table() || (key.empty() && item.is_text() && entry.name() != "system.probe")) {
        collect_expressions(item, key, found);
      }
    }
  } else if (entry.is_text() && entry.node().syntax) {
    found.push_back(entry.node().syntax);
  }
}

std::vector<std::shared_ptr<const Syntax>> expressions_at(Table& job, std::string_view table,
                                                          std::string_view key,
                                                          std::string_view inner_key = {}) {
  std::vector<std::shared_ptr<const Syntax>> found;
  const std::optional<Entry> outer = job.find(table);
  const std::optional<Entry> entry = outer ? outer->table().find(key) : std::nullopt;
  if (entry) collect_expressions(*entry, inner_key, found);
  return found;
}

std::vector<std::shared_ptr<const Syntax>> expressions_in_sequence(
    Table& job, std::initializer_list<std::string_view> keys) {
  std::vector<std::shared_ptr<const Syntax>> found;
  const std::optional<Entry> time = job.find("time");
  for (const Entry& entry : time ? entries_within(*time, keys) : std::vector<Entry>()) {
    collect_expressions(entry, {}, found);
  }
  return found;
}

/// Walks through expressions and the values that they use. Every value must have been evaluated.
class HiddenNames {
 public:
  HiddenNames(formula::Evaluator& evaluator, std::vector<std::string>& warnings)
      : evaluator_(evaluator), definitions_(evaluator.definitions()), warnings_(warnings) {}

  /// `syntax` stands where an operator or a state does. A number there is a mere multiple of the
  /// identity, while a number that scales an operator, as in `a*Z`, is just what it seems.
  void check_operator(const Syntax& syntax, bool is_one_site = false) {
    if (const Syntax* const definition = definition_of(syntax)) {
      if (hides_operator(syntax, is_one_site)) return warn(syntax, "the operator");
      if (operators_seen_.insert(syntax.text).second) check_operator(*definition);
    } else if (syntax.kind == Syntax::Kind::kPower) {
      check_operator(syntax.operands[0], is_one_site);
    } else if (syntax.kind == Syntax::Kind::kProduct) {
      const bool has_operator = holds_operator(syntax);
      for (const Syntax& factor : syntax.operands) {
        if (factor.inverse || (has_operator && !holds_operator(factor))) continue;
        check_operator(factor, is_one_site);
      }
    } else if (syntax.kind == Syntax::Kind::kSum ||
               is_call_of(syntax, {"dag", "exp", "sin", "cos", "kron"})) {
      for (const Syntax& operand : syntax.operands) {
        check_operator(operand, is_one_site || syntax.text == "kron");
      }
    } else if (is_call_of(syntax, {"sum"})) {
      check_operator(syntax.operands.back(), is_one_site);
    }
  }

  /// `syntax` may depend on the time. A `t` that only scales an operator is taken for a hopping,
  /// unless `is_timelike`: it is within a function, or times another value as in a ramp.
  void check_time(const Syntax& syntax, bool is_timelike) {
    if (const Syntax* const definition = definition_of(syntax)) {
      if (syntax.text == "t" && is_timelike) return warn(syntax, "the time");
      if (times_seen_.emplace(syntax.text, is_timelike).second) {
        check_time(*definition, is_timelike);
      }
      return;
    }
    const auto is_rate = [&](const Syntax& factor) {
      return factor.text != "t" && is_number_value(factor);
    };
    is_timelike =
        is_timelike || is_call_of(syntax, {"sin", "cos", "tan", "exp", "tanh", "step", "box"}) ||
        (syntax.kind == Syntax::Kind::kProduct && std::ranges::any_of(syntax.operands, is_rate));
    for (const Syntax& operand : syntax.operands) check_time(operand, is_timelike);
  }

 private:
  [[nodiscard]] const Syntax* definition_of(const Syntax& syntax) const {
    if (syntax.kind != Syntax::Kind::kName) return nullptr;
    const auto found = definitions_.values.find(syntax.text);
    return found == definitions_.values.end() ? nullptr : found->second.get();
  }

  [[nodiscard]] bool is_number_value(const Syntax& syntax) const {
    return definition_of(syntax) != nullptr &&
           std::holds_alternative<formula::Number>(evaluator_.value_of(syntax.text));
  }

  /// Whether it is a number with the name of an operator that these sites have.
  [[nodiscard]] bool hides_operator(const Syntax& syntax, bool is_one_site) const {
    if (!is_number_value(syntax) || !names_operator(syntax)) return false;
    const auto exists_in = [&](const Space& space) {
      try {
        return formula::named_operator(syntax.text, space, std::nullopt).rows > 0;
      } catch (const formula::Fault&) {
        return false;
      }
    };
    if (!is_one_site) return exists_in(definitions_.space);
    return std::ranges::any_of(definitions_.space, [&](Site site) { return exists_in({site}); });
  }

  static bool names_operator(const Syntax& syntax) {
    return std::ranges::count(formula::operator_names(), syntax.text) > 0;
  }

  /// The adjoint of a hidden operator counts as one.
  [[nodiscard]] bool holds_operator(const Syntax& syntax) const {
    if (syntax.kind == Syntax::Kind::kName) {
      return definition_of(syntax) != nullptr ? !is_number_value(syntax) : names_operator(syntax);
    }
    return syntax.kind == Syntax::Kind::kIndexed || syntax.kind == Syntax::Kind::kList ||
           is_call_of(syntax, {"ket", "coherent", "coherent_spin", "ghz", "load", "diag"}) ||
           (is_call_of(syntax, {"dag"}) && hides_operator(syntax.operands[0], false) &&
            is_real_number(syntax.operands[0])) ||
           std::ranges::any_of(syntax.operands, [&](const Syntax& s) { return holds_operator(s); });
  }

  /// Nobody would conjugate it.
  [[nodiscard]] bool is_real_number(const Syntax& syntax) const {
    return formula::is_real(std::get<formula::Number>(evaluator_.value_of(syntax.text)).value);
  }

  void warn(const Syntax& name, std::string_view meaning) {
    if (!warned_.insert(name.text).second) return;
    warnings_.push_back(name.position.describe(
        fmt::format("the value '{0}' hides {1} {0}", name.text, meaning),
        fmt::format(", so a plain number stands there; rename it in [values] if you mean {}",
                    meaning)));
  }

  formula::Evaluator& evaluator_;
  const formula::Definitions& definitions_;
  std::vector<std::string>& warnings_;
  std::set<std::string> warned_;
  std::set<std::string> operators_seen_;
  std::set<std::pair<std::string, bool>> times_seen_;
};

}  // namespace

void warn_of_hidden_names(Table& job, Setup& setup) {
  const formula::Definitions& definitions = setup.scope->evaluator().definitions();
  const auto is_value = [&](std::string_view name) { return definitions.values.contains(name); };
  if (!is_value("t") && std::ranges::none_of(formula::operator_names(), is_value)) return;
  HiddenNames names(setup.scope->evaluator(), setup.warnings);
  const auto dynamics = {expressions_at(job, "system", "hamiltonian"),
                         expressions_at(job, "system", "decay", "operator"),
                         expressions_at(job, "system", "noise", "operator"),
                         expressions_in_sequence(job, {"drive"}),
                         expressions_at(job, "control", "operators")};
  const auto others = {
      expressions_in_sequence(job, {"gate", "kraus"}), expressions_at(job, "system", "kraus"),
      expressions_at(job, "system", "probe"), expressions_at(job, "measurement", "povm"),
      expressions_at(job, "measurement", "observable")};
  for (const auto& group : {dynamics, others}) {
    for (const auto& list : group) {
      for (const auto& syntax : list) names.check_operator(*syntax);
    }
  }
  // An unknown is surely meant as one.
  if (!is_value("t") || std::ranges::count(definitions.unknowns, "t") > 0) return;
  const auto duration = expressions_at(job, "time", "duration");
  const bool is_duration =
      !duration.empty() && duration[0]->kind == Syntax::Kind::kName && duration[0]->text == "t";
  for (const auto& list : dynamics) {
    for (const auto& syntax : list) names.check_time(*syntax, is_duration);
  }
  for (const auto& rate : expressions_at(job, "system", "decay", "rate")) {
    names.check_time(*rate, is_duration);
  }
}

}  // namespace qestim::detail
