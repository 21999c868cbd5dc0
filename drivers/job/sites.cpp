// The sites of the [system] table.

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/expressions/spelling.hpp"
#include "drivers/formats/limits.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

bool is_site_name(const formula::Syntax& syntax) {
  if (syntax.kind == formula::Syntax::Kind::kName) return syntax.text == "qubit";
  return syntax.kind == formula::Syntax::Kind::kCall && syntax.operands.size() == 1 &&
         (syntax.text == "spin" || syntax.text == "boson" || syntax.text == "levels");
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
  if (site.text == "spin") {
    run.levels = 1 + site_count(entry, site.operands[0], 2, 1, "needs a spin of 1/2, 1, 3/2, ...");
  } else if (site.text != "qubit") {
    run.kind = site.text == "boson" ? Site::Kind::kBoson : Site::Kind::kLevels;
    run.levels = site_count(entry, site.operands[0], 1, 2, "needs 2, 3, 4, ... levels");
  }
  return run;
}

}  // namespace

Space read_sites(const Entry& sites, std::size_t unknowns) {
  std::vector<SiteRun> runs;
  double levels = 1;
  for (const Entry& entry : sites.list()) {
    runs.push_back(read_site_run(entry));
    levels *= std::pow(runs.back().levels, runs.back().count);
  }
  if (levels == 1) sites.refuse("has no site");
  // The probe, the state and one operator, each with its derivatives.
  require_job_memory(
      sites, 64 * levels * double(unknowns + 1),
      std::isfinite(levels) ? fmt::format("even a ket of {:.4g} levels", levels) : "even a ket");
  if (levels > double(kMostLevels)) {
    sites.refuse(fmt::format("is too large: {:.0f} levels, and at most {} can be indexed in memory",
                             levels, kMostLevels));
  }
  Space space;
  for (const SiteRun& run : runs) {
    if (run.count > 0) space.insert(space.end(), Index(run.count), {run.kind, Index(run.levels)});
  }
  return space;
}

}  // namespace qestim::detail
