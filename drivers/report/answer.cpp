#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "drivers/formats/text.hpp"
#include "drivers/report/parts.hpp"

namespace qestim::detail::report {
namespace {

constexpr std::size_t kMostCardsOfFigures = 4;
constexpr std::size_t kMostEntriesShown = 8;

Html card(const Html& title, const Html& value, const Html& remark,
          const char* opening = "div class=card") {
  return tag(opening, tag("div class=what", title) + tag("div class=value", value) +
                          tag("div class=remark", remark)) +
         "\n";
}

Html from_to(double before, double after, int digits) {
  if (std::isnan(before)) return shown(after, digits);
  return tag("span class=before", shown(before, digits) + " → ") + shown(after, digits);
}

std::string change_in_words(double before, double after) {
  if (std::isinf(after)) return "It cannot be estimated. ";
  if (std::isinf(before)) return "At first it could not be estimated. ";
  if (!(before > 0 && after > 0)) return "";
  const double factor = std::max(before / after, after / before);
  const char* const way = after < before ? "better" : "worse";
  if (factor < 1.0005) return "Unchanged. ";
  if (factor < 1.2) return fmt::format("{:.2g}% {}. ", 100 * std::abs(after / before - 1), way);
  return fmt::format("{} times {}. ", shown(factor, 3), way);
}

/// To the second digit of its error.
std::string estimate_in_digits(double estimate, double error) {
  return fmt::format("{} ± {}", shown_to(estimate, error),
                     error > 0 && std::isfinite(error) ? shown_to(error, error) : shown(error));
}

/// With one unknown the limit has a card of its own.
Html distance_in_words(const Precision& precision, std::size_t which) {
  if (precision.limits.size() < 2 || std::isinf(precision.after[which])) return {};
  const double limit = precision.limits[which];
  return tag("div", fmt::format("{} times the limit of {}.",
                                shown(precision.after[which] / limit, 3), shown(limit, 3)));
}

Html precision_cards(const TaskRecord& task, const Precision& precision) {
  const Html alone = joint_bounds_in(task).empty() || !precision.ideal.empty() ? "" : " alone";
  Html cards;
  for (std::size_t a = 0; a < precision.after.size(); ++a) {
    const Html name = tag("b", task.unknown(a, precision.after.size()));
    const double after = precision.after[a];
    const double before = precision.before.empty() ? kNoValue : precision.before[a];
    const Html unit = with_unit("", unit_of(task, precision, a));
    if (precision.estimates.empty()) {
      const std::string ideal = precision.ideal.empty()
                                    ? ""
                                    : fmt::format("The quantum bound for any measurement is {}. ",
                                                  shown(precision.ideal[a], 4));
      cards += card(precision.noun() + " of " + name + alone, from_to(before, after, 4) + unit,
                    change_in_words(before, after) + ideal + distance_in_words(precision, a));
      continue;
    }
    const std::string prior =
        std::isnan(before) ? "" : fmt::format("The prior had ± {}. ", shown(before, 3));
    cards += card("Estimate of " + name, estimate_in_digits(precision.estimates[a], after) + unit,
                  prior + change_in_words(before, after));
  }
  return cards;
}

/// `share` is of an information, so the deviation is larger than the limit's by its inverse root.
Html limit_card(double share, const std::string& remark, const char* title = "Share of the limit") {
  if (!(share >= 0) || std::isinf(share)) return {};
  const Html meter = Html::trusted(fmt::format(
      "<div class=meter><div style=\"width:{:.1f}%\"></div></div>", 100 * std::min(share, 1.0)));
  const std::string apart =
      share > 0 && share < 0.99
          ? fmt::format(" The deviation is {} times the limit's.", shown(1 / std::sqrt(share), 3))
          : "";
  return card(title, shown(100 * share, 3) + "%", meter + (remark + apart),
              "div class=\"card limit\"");
}

Html evaluation_limit_cards(const TaskRecord& task) {
  const std::string reached = task.entry().contains("qfim") ? "qfim" : "cfim";
  const auto compare = [&](const std::string& key, const std::string& limit, const char* title) {
    const double most = number_in(task.found(limit));
    return limit_card(number_in(task.found(key)) / most,
                      fmt::format("The {} against {}, the {}.", label_of(task, key), shown(most),
                                  label_of(task, limit)),
                      title);
  };
  const bool is_one_use = !(task.evaluate(task.asked("uses")) > 1);
  return compare("cfim", "qfim", "Share that the measurement gets") +
         (is_one_use ? compare(reached, "channel_limit", "Share of the channel limit") : Html()) +
         compare(reached, "control_limit", "Share of the control limit");
}

Html limit_cards(const TaskRecord& task) {
  if (task.kind() == "evaluate") return evaluation_limit_cards(task);
  if (task.kind() == "mzi") {
    // The limit holds for the mean over all outcomes, from a flat prior.
    if (task.asked("mode") != "offline" || !task.job("prior", "grid").is_null()) return {};
    const double photons = task.evaluate(task.asked("photons"));
    const double least = std::pow(std::tan(std::numbers::pi / (photons + 2)), 2);
    return limit_card(least / number_in(task.found("variance")),
                      fmt::format("No scheme with {} photons has a Holevo variance below {}.",
                                  photons, shown(least)));
  }
  const double limit = number_in(field(task.found("limit"), "value"));
  return limit_card(number_in(task.found("objective")) / limit,
                    fmt::format("Of an information of {}, {}.", shown(limit, 4),
                                text_in(field(task.found("limit"), "description"))),
                    task.entry().contains("measured_precision")
                        ? "Share of the limit, with the best measurement"
                        : "Share of the limit");
}

Html figure_card(const TaskRecord& task, const std::string& key) {
  const double value = number_in(task.found(key));
  const bool is_unreached = key.ends_with("time") && std::isinf(value);
  return card(label_of(task, key),
              is_unreached ? Html("not reached")
                           : from_to(number_in(task.found("initial_" + key)), value, 5),
              "");
}

Html figure_cards(const TaskRecord& task, bool has_precision) {
  static const std::set<std::string> kBesidePrecision = {
      "objective",     "time", "target_time", "qfim",
      "emission_qfim", "qcrb", "holevo",      "nagaoka_hayashi"};
  std::vector<std::string> keys = figures_in(task);
  if (has_precision) {
    std::erase_if(keys, [](const std::string& key) { return !kBesidePrecision.contains(key); });
  }
  for (const std::string& key : joint_bounds_in(task)) std::erase(keys, key);
  keys.resize(std::min(keys.size(), kMostCardsOfFigures));
  Html cards;
  for (const std::string& key : keys) cards += figure_card(task, key);
  return cards;
}

/// What qualifies the precisions.
std::string caveats_of(const TaskRecord& task) {
  if (!joint_bounds_in(task).empty() && !task.entry().contains("measured_precision")) {
    return "Each can be attained alone, but in general not together with the others. ";
  }
  const std::string key = task.entry().contains("cfim_error") ? "cfim" : "ccrb";
  if (!task.entry().contains(key + "_error")) return {};
  return fmt::format(
      "With its sampling error, the {} is {}. ", label_of(task, key),
      estimate_in_digits(number_in(task.found(key)), number_in(task.found(key + "_error"))));
}

std::string fine_print(const TaskRecord& task, const Precision& precision) {
  const std::string kind = task.kind();
  std::string text;
  if (!precision.after.empty()) {
    const bool is_bound = kind != "infer" && kind != "adapt" && kind != "mzi";
    if (precision.is_sensitivity) {
      text += fmt::format(
          "Sensitivity is the standard deviation after repeating the experiment for a unit of "
          "time, "
          "in cycles of {}, from the ",
          with_unit(shown(number_in(task.found("cycle"))), task.unit_of("time")));
    } else if (task.asked("objective") == "emission_qfim" && task.entry().contains("steady")) {
      text += "Precision is a standard deviation after a unit of time, from the ";
    } else {
      text += is_bound ? "Precision is a standard deviation in one run of the experiment, from the "
                       : "The precision, or error, is the ";
    }
    text += precision.measure + ". " + caveats_of(task);
    if (const Json& robust = task.found("robust"); robust.contains("over")) {
      text += fmt::format(
          "It is the {} over the robust members; Fisher matrices, and shares of them, are those of "
          "the nominal values. ",
          robust.at("over") == "mean" ? "mean" : "worst");
    }
    if (task.wanted().size() < task.unknown_count()) text += "It allows for the nuisances. ";
  }
  const bool is_search = kind == "optimize" || kind == "mintime";
  if (is_design_over_prior(task)) {
    text += "The cost is a mean over the prior. ";
  } else if (is_search && task.entry().contains("objective")) {
    if (precision.after.empty()) text += "The run has not stored the precision of each unknown. ";
    if (task.found("limit").is_null()) {
      text += task.found("unfinished") == true ? "The limit is computed when the task ends. "
                                               : "The run has stored no limit to compare with. ";
    } else if (task.wanted().size() > 1) {
      text += fmt::format("Each is compared with {}, which need not be within reach. ",
                          text_in(field(task.found("limit"), "description")));
    }
  }
  if (task.entry().contains("starts")) {
    text += fmt::format("Of {} independent starts, {} came within 1% of the best value{}. ",
                        text_in(task.found("starts")), text_in(task.found("starts_at_best")),
                        kind == "mintime" ? " that missed the target" : "");
  }
  if (kind == "bayes_bounds" && !precision.before.empty())
    text += "It is compared with the prior's width. ";
  if (const Json& dropped = field(task.found("noise"), "cumulant_error"); !dropped.is_null()) {
    text += fmt::format("The spectrum's second cumulant leaves out about {} of the state. ",
                        shown(number_in(dropped), 2));
  }
  if (task.entry().contains("step_error")) {
    text += fmt::format("Terms depend on t; the relative step error is about {}. ",
                        shown(number_in(task.found("step_error")), 2));
  }
  return text;
}

std::string complex_shown(const Json& real, const Json& imaginary) {
  const double part = number_in(imaginary);
  std::string text = shown(number_in(real), 7);
  if (std::isnan(part) || part == 0) return text;
  return fmt::format("{} {} {}i", text, part < 0 ? "−" : "+", shown(std::abs(part), 7));
}

/// A list or matrix, of which a large one shows only its corner.
Html array_shown(const Json& real, const Json& imaginary) {
  const auto row_of = [](const Json& reals, const Json& imaginaries) {
    Row row;
    for (std::size_t k = 0; k < std::min(reals.size(), kMostEntriesShown); ++k) {
      row.emplace_back(complex_shown(element(reals, k), element(imaginaries, k)));
    }
    if (reals.size() > kMostEntriesShown) row.emplace_back("…");
    return row;
  };
  if (!element(real, 0).is_array()) return table_of({}, {row_of(real, imaginary)});
  std::vector<Row> rows;
  for (std::size_t k = 0; k < std::min(real.size(), kMostEntriesShown); ++k) {
    rows.push_back(row_of(real[k], element(imaginary, k)));
  }
  if (real.size() > kMostEntriesShown) rows.push_back({"⋮"});
  return table_of({}, rows);
}

Html value_shown(const Json& value) {
  if (value.is_boolean()) return value == true ? "yes" : "no";
  if (value.is_array()) return array_shown(value, {});
  if (value.contains("re")) return array_shown(field(value, "re"), field(value, "im"));
  if (value.is_object()) {
    Html parts;
    for (const auto& [key, part] : value.items()) {
      parts += tag("div class=part", tag("code", key) + value_shown(part));
    }
    return parts;
  }
  const bool is_real = !value.is_number_integer() && !std::isnan(number_in(value));
  return is_real ? shown(number_in(value), 7) : text_in(value);
}

/// The results that are places in a posterior, each to the digits of its width.
std::optional<Html> estimates_shown(const TaskRecord& task, const std::string& key) {
  static const std::set<std::string> kEstimates = {"mean", "map", "mle", "credible_intervals"};
  const Numbers errors = numbers_in(task.found("precision"));
  const Json& values = task.found(key);
  if (!kEstimates.contains(key) || errors.size() != values.size()) return std::nullopt;
  std::vector<Row> rows;
  for (std::size_t a = 0; a < errors.size(); ++a) {
    if (a == 0 || element(values, a).is_array()) rows.emplace_back();
    for (const double value : numbers_in(element(values, a)))
      rows.back().emplace_back(shown_to(value, errors[a]));
  }
  return table_of({}, rows);
}

}  // namespace

Html answer_of(const TaskRecord& task) {
  const Precision precision = precision_of(task);
  Html joint;
  for (const std::string& key : joint_bounds_in(task)) joint += figure_card(task, key);
  const Html own = precision_cards(task, precision);
  const Html cards = (precision.ideal.empty() ? joint + own : own + joint) +
                     figure_cards(task, !precision.after.empty()) + limit_cards(task);
  const bool is_cut_short = task.found("unfinished") == true;
  return tag("div class=cards", cards) +
         tag("p class=note",
             (is_cut_short ? "This task has not ended: these are its figures so far. " : "") +
                 fine_print(task, precision));
}

Html course_of(const std::vector<TaskRecord>& chain) {
  const std::size_t count = chain.front().wanted().size();
  const auto is_timed = [](const TaskRecord& task) { return task.entry().contains("cycle"); };
  const bool all_timed = std::ranges::all_of(chain, is_timed);
  Row header{"Task"};
  for (std::size_t a = 0; a < count; ++a) {
    header.emplace_back((all_timed ? "Sensitivity of " : "Precision of ") +
                        chain.front().unknown(a, count));
  }
  header.emplace_back("From the");
  std::vector<Row> rows;
  for (const TaskRecord& task : chain) {
    const Precision precision = precision_of(task);
    if (count == 0 || precision.after.size() != count) continue;
    Row& row = rows.emplace_back(Row{fmt::format("{}: {}", task.index(), purpose_of(task))});
    for (std::size_t a = 0; a < count; ++a) {
      const double before = precision.before.empty() ? kNoValue : precision.before[a];
      row.push_back(from_to(before, precision.after[a], 4) +
                    with_unit("", unit_of(task, precision, a)));
    }
    row.emplace_back(precision.measure +
                     (is_timed(task) && !all_timed ? ", in a unit of time" : ""));
  }
  return rows.size() > 1 ? tag("div class=course", table_of(header, rows)) : Html();
}

Html results_of(const TaskRecord& task) {
  static const std::set<std::string> kShownElsewhere = {"kind",   "seed", "point",
                                                        "values", "task", "design"};
  std::vector<Row> rows;
  for (const auto& [key, value] : task.entry().items()) {
    // That of an interferometer repeats its sharpness or information.
    if (kShownElsewhere.contains(key) || (key == "objective" && task.kind() == "mzi")) continue;
    rows.push_back({label_of(task, key), estimates_shown(task, key).value_or(value_shown(value)),
                    tag("code", key)});
  }
  for (const auto& [name, value] : field(task.found("design"), "values").items()) {
    rows.push_back(
        {"Varied value " + name, value_shown(value), tag("code", "design.values." + name)});
  }
  return tag("div class=results", table_of({"Result", "Value", "In result.json"}, rows));
}

}  // namespace qestim::detail::report
