#include "drivers/job/sweep_range.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <set>

#include "drivers/entries/scope.hpp"
#include "drivers/formats/limits.hpp"

namespace qestim::detail {
namespace {

/// The decimal that was meant: 0.3 for 0.30000000000000004, and 0 for what rounding leaves of it.
double tidied(long double value, double scale) {
  constexpr double kRounding = 2 * std::numeric_limits<double>::epsilon();
  if (std::abs(value) < kRounding * scale) return 0;
  const double decimal = std::strtod(fmt::format("{:.14g}", double(value)).c_str(), nullptr);
  const bool is_near = std::abs(decimal - value) <= kRounding * std::max(scale, std::abs(decimal));
  return is_near ? decimal : static_cast<double>(value);
}

std::string as_operand(const JobNode& end) {
  return fmt::format("({})",
                     end.kind == JobNode::Kind::kText ? end.text : fmt::to_string(end.number));
}

/// The point `part` of `whole` of the way.
JobNode between(const JobNode& from, const JobNode& to, std::int64_t part, std::int64_t whole,
                bool is_log) {
  if (part == 0 || part == whole) return part == 0 ? from : to;
  JobNode point;
  point.kind = JobNode::Kind::kNumber;
  point.place = from.place;
  if (from.kind == JobNode::Kind::kText || to.kind == JobNode::Kind::kText) {
    point.kind = JobNode::Kind::kText;
    // No column of the job is that of a character of this text.
    point.place = {std::make_shared<JobText>(JobText{from.place.describe(), {}})};
    point.text = is_log ? fmt::format("{0}*({1}/{0})^({2}/{3})", as_operand(from), as_operand(to),
                                      part, whole)
                        : fmt::format("({}*{} + {}*{})/{}", as_operand(from), whole - part,
                                      as_operand(to), part, whole);
    return point;
  }
  const long double first = from.number;
  const long double last = to.number;
  const long double share = static_cast<long double>(part) / whole;
  const double scale =
      std::max(std::abs(from.number) * double(1 - share), std::abs(to.number) * double(share));
  point.number = is_log ? tidied(first * std::pow(last / first, share), 0)
                        : tidied((first * (whole - part) + last * part) / whole, scale);
  return point;
}

/// Whether the expression names one of `swept`, itself or through other values.
bool follows(const formula::Syntax& syntax, const formula::Definitions& definitions,
             std::span<const std::string> swept, std::set<std::string>& seen) {
  using Kind = formula::Syntax::Kind;
  if (syntax.kind == Kind::kName || syntax.kind == Kind::kIndexed) {
    if (std::ranges::count(swept, syntax.text) > 0) return true;
    const auto value = definitions.values.find(syntax.text);
    if (value != definitions.values.end() && seen.insert(syntax.text).second &&
        follows(*value->second, definitions, swept, seen)) {
      return true;
    }
  }
  return std::ranges::any_of(syntax.operands, [&](const formula::Syntax& operand) {
    return follows(operand, definitions, swept, seen);
  });
}

bool follows(const Entry& entry, std::span<const std::string> swept) {
  // Also refuses values that are nested without end.
  (void)entry.number();
  std::set<std::string> seen;
  return follows(*syntax_of(entry), entry.scope().evaluator().definitions(), swept, seen);
}

void require_distinct_ends(const Entry& range, double from, double to, bool is_log) {
  if (from == to) {
    range.refuse(fmt::format("starts and ends at {}; for one value, write a list", to));
  }
  if (is_log && !(std::min(from, to) > 0) && !(std::max(from, to) < 0)) {
    range.refuse(fmt::format(
        "has a logarithmic spacing, so it cannot reach 0, but runs from {} to {}", from, to));
  }
}

}  // namespace

JobNode expand_range(const Entry& range, std::span<const std::string> swept) {
  Table table = range.table();
  table.allow_only({"from", "to", "points", "spacing"});
  const Entry from = table.at("from");
  const Entry to = table.at("to");
  const Entry points = table.at("points");
  if (follows(points, swept))
    points.refuse("cannot depend on a swept value: an axis has one length");
  const std::int64_t steps = points.integer(2, kMostJobValues) - 1;
  const std::optional<Entry> spacing = table.find("spacing");
  const bool is_log = spacing && spacing->choice({"linear", "log"}) == 1;
  if (!follows(from, swept) && !follows(to, swept)) {
    require_distinct_ends(range, from.number(), to.number(), is_log);
  }
  JobNode list = range.node();
  list.kind = JobNode::Kind::kList;
  list.items.clear();
  for (std::int64_t k = 0; k <= steps; ++k) {
    const std::int64_t common = std::gcd(k, steps);
    list.items.push_back(between(from.node(), to.node(), k / common, steps / common, is_log));
    list.items.back().key.clear();
  }
  return list;
}

}  // namespace qestim::detail
