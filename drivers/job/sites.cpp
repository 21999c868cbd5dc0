// The sites of the [system] table.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/expressions/spelling.hpp"
#include "drivers/formats/limits.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

constexpr double kFirstAutomaticLevels = 4;

bool is_site_name(const formula::Syntax& syntax) {
  if (syntax.kind == formula::Syntax::Kind::kName) return syntax.text == "qubit";
  if (syntax.kind != formula::Syntax::Kind::kCall) return false;
  if (syntax.text == "boson") return !syntax.operands.empty();
  return syntax.operands.size() == 1 && (syntax.text == "spin" || syntax.text == "levels");
}

Site::Top top_of_boson(const Entry& entry, const std::vector<formula::Syntax>& arguments) {
  const auto is_named = [&](std::size_t k, std::string_view word) {
    return arguments[k].kind == formula::Syntax::Kind::kName && arguments[k].text == word;
  };
  const bool is_automatic =
      is_named(0, "auto") && !entry.scope().evaluator().definitions().values.contains("auto");
  if (arguments.size() == 1) return is_automatic ? Site::Top::kAutomatic : Site::Top::kGiven;
  if (arguments.size() > 2 || is_automatic || !is_named(1, "exact")) {
    entry.refuse("must be 'boson(levels)', 'boson(auto)' or 'boson(levels, exact)'");
  }
  return Site::Top::kExact;
}

/// The value of a part of a site's description, times `scale`, which must be a whole number.
double site_count(const Entry& entry, const formula::Syntax& syntax, double scale, double least,
                  std::string_view rule) {
  const formula::Value value = entry.scope().evaluator().evaluate(syntax);
  const auto* const number = std::get_if<formula::Number>(&value);
  if (number == nullptr || number->is_timed()) entry.refuse(rule);
  if (!number->derivatives.empty()) entry.refuse("cannot depend on an unknown");
  const double count = std::round(scale * number->value.real());
  if (count < least || std::abs(scale * number->value - count) > 1e-9) entry.refuse(rule);
  return count;
}

/// Sizes are kept as real numbers until they are known to be small.
struct SiteRun {
  Site::Kind kind = Site::Kind::kSpin;
  double levels = 2;
  double count = 1;
  Site::Top top = Site::Top::kGiven;
};

SiteRun read_site_run(const Entry& entry) {
  formula::Syntax count = *syntax_of(entry);
  if (count.kind != formula::Syntax::Kind::kProduct) {
    count = {formula::Syntax::Kind::kProduct, count.position, 0, {}, {count}};
  }
  const auto found = std::ranges::find_if(count.operands, is_site_name);
  if (found == count.operands.end() || found->inverse) {
    entry.refuse("must be 'qubit', 'spin(j)', 'boson(levels)' or 'levels(n)', perhaps after 'N *'" +
                 spelling_hint(count.operands.back().text, {"qubit", "spin", "boson", "levels"}));
  }
  const formula::Syntax site =
      std::exchange(*found, {formula::Syntax::Kind::kNumber, found->position, 1, {}, {}});
  SiteRun run;
  run.count = site_count(entry, count, 1, 0, "must be repeated a whole number of times");
  if (site.text == "boson") run.top = top_of_boson(entry, site.operands);
  if (run.top == Site::Top::kAutomatic) {
    run.kind = Site::Kind::kBoson;
    run.levels = kFirstAutomaticLevels;
  } else if (site.text == "spin") {
    run.levels = 1 + site_count(entry, site.operands[0], 2, 1, "needs a spin of 1/2, 1, 3/2, ...");
  } else if (site.text != "qubit") {
    run.kind = site.text == "boson" ? Site::Kind::kBoson : Site::Kind::kLevels;
    run.levels = site_count(entry, site.operands[0], 1, 2, "needs 2, 3, 4, ... levels");
  }
  return run;
}

void require_room(const Entry& sites, double levels, std::size_t unknowns) {
  // The probe, the state and one operator, each with its derivatives.
  require_job_memory(
      sites, 64 * levels * double(unknowns + 1),
      std::isfinite(levels) ? fmt::format("even a ket of {:.4g} levels", levels) : "even a ket");
  if (levels > double(kMostLevels)) {
    sites.refuse(fmt::format("is too large: {:.0f} levels, and at most {} can be indexed in memory",
                             levels, kMostLevels));
  }
}

}  // namespace

Space read_sites(const Entry& sites, std::size_t unknowns, const Space& chosen) {
  double levels = 1;
  if (!chosen.empty()) {
    for (const Site& site : chosen) levels *= double(site.levels);
    require_room(sites, levels, unknowns);
    return chosen;
  }
  std::vector<SiteRun> runs;
  for (const Entry& entry : sites.list()) {
    runs.push_back(read_site_run(entry));
    levels *= std::pow(runs.back().levels, runs.back().count);
  }
  if (levels == 1) sites.refuse("has no site");
  require_room(sites, levels, unknowns);
  Space space;
  for (const SiteRun& run : runs) {
    if (run.count == 0) continue;
    space.insert(space.end(), Index(run.count), {run.kind, Index(run.levels), run.top});
  }
  return space;
}

}  // namespace qestim::detail
