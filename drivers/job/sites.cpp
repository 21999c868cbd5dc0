// The sites of the [system] table.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/expressions/spelling.hpp"
#include "core/operators/site_operators.hpp"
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
  bool is_repeated = false;

  [[nodiscard]] bool has_qubits() const {
    return kind == Site::Kind::kSpin && levels == 2 && count > 0;
  }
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
  run.is_repeated = count.operands.size() > 1;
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

void require_room_for_ket(const Entry& sites, double levels, std::size_t unknowns,
                          std::string_view hint) {
  // The probe, the state and one operator, each with its derivatives.
  require_job_memory(
      sites, 64 * levels * double(unknowns + 1),
      std::isfinite(levels) ? fmt::format("even a ket of {:.4g} levels", levels) : "even a ket",
      hint);
  if (levels > double(kMostLevels)) {
    sites.refuse(
        fmt::format("is too large: {:.0f} levels, and at most {} can be indexed in memory{}",
                    levels, kMostLevels, hint));
  }
}

/// Leaves the identical qubits as one run, and returns its place. They are those that are written
/// as 'N * qubit', or without such an entry all that there are.
std::size_t join_qubits(const Entry& symmetry, std::vector<SiteRun>& runs) {
  constexpr double kMostQubits = 1e6;
  const auto is_repeated = [](const SiteRun& run) { return run.has_qubits() && run.is_repeated; };
  const bool has_repeat = std::ranges::any_of(runs, is_repeated);
  const auto is_identical = [&](const SiteRun& run) {
    return has_repeat ? is_repeated(run) : run.has_qubits();
  };
  const auto first = std::ranges::find_if(runs, is_identical);
  if (first == runs.end()) symmetry.refuse("needs 'N * qubit' among system.sites");
  while (!has_repeat && first + 1 != runs.end() && is_identical(first[1])) {
    first->count += first[1].count;
    runs.erase(first + 1);
  }
  if (std::ranges::count_if(runs, is_identical) > 1) {
    symmetry.refuse("takes one set of identical qubits; write them as one 'N * qubit'");
  }
  if (first->count > kMostQubits) symmetry.refuse("takes at most a million qubits");
  return first - runs.begin();
}

}  // namespace

void require_room(const Entry& sites, const Space& space, std::size_t unknowns) {
  double levels = 1;
  for (const Site& site : space) levels *= double(site.levels);
  require_room_for_ket(sites, levels, unknowns, "");
}

Space read_sites(Table system, std::size_t unknowns) {
  const Entry sites = system.at("sites");
  std::vector<SiteRun> runs;
  for (const Entry& entry : sites.list()) runs.push_back(read_site_run(entry));
  const std::optional<Entry> symmetry = system.find("symmetry");
  if (symmetry) (void)symmetry->choice({"permutation"});
  const std::size_t joined = symmetry ? join_qubits(*symmetry, runs) : runs.size();
  double levels = 1;
  for (std::size_t k = 0; k < runs.size(); ++k) {
    levels *= k == joined ? runs[k].count + 1 : std::pow(runs[k].levels, runs[k].count);
  }
  if (levels == 1) sites.refuse("has no site");
  const auto are_many = [](const SiteRun& run) { return run.has_qubits() && run.count > 8; };
  require_room_for_ket(sites, levels, unknowns,
                       !symmetry && std::ranges::any_of(runs, are_many) ? kSymmetryHint : "");
  Space space;
  for (std::size_t k = 0; k < runs.size(); ++k) {
    const SiteRun& run = runs[k];
    if (k == joined) {
      space.push_back(identical_qubits(Index(run.count), 1));
    } else if (run.count > 0) {
      space.insert(space.end(), Index(run.count), {run.kind, Index(run.levels), run.top});
    }
  }
  return space;
}

}  // namespace qestim::detail
