// What the numbers of a task's entry mean.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "drivers/formats/text.hpp"
#include "drivers/report/parts.hpp"

namespace qestim::detail::report {
namespace {

constexpr const char* kQuantumBound = "quantum Cramér–Rao bound";
constexpr const char* kClassicalBound = "classical Cramér–Rao bound";

const std::map<std::string, std::string>& key_labels() {
  static const std::map<std::string, std::string> kLabels = {
      {"qfim", "quantum Fisher information"},
      {"emission_qfim", "quantum Fisher information with the emitted light"},
      {"emission_qcrb", "quantum bound Tr W F⁻¹ with the emitted light"},
      {"cfim", "classical Fisher information"},
      {"qcrb", "quantum bound Tr W F⁻¹"},
      {"ccrb", "classical bound Tr W F⁻¹"},
      {"qcrb_rld", "RLD bound"},
      {"qcrb_lld", "LLD bound"},
      {"cfim_error", "sampling error of the information"},
      {"ccrb_error", "sampling error of the bound"},
      {"holevo", "Holevo bound"},
      {"nagaoka_hayashi", "Nagaoka–Hayashi bound"},
      {"squeezing_ku", "Kitagawa–Ueda squeezing"},
      {"squeezing_wineland", "Wineland squeezing"},
      {"channel_limit", "limit for any probe and ancilla"},
      {"control_limit", "limit for any probe, control and ancilla"},
      {"target_time", "time to the target"},
      {"time", "shortest time"},
      {"bcfim", "mean classical Fisher information"},
      {"bqfim", "mean quantum Fisher information"},
      {"bcrb1", "Bayesian Cramér–Rao bound, type 1"},
      {"bcrb2", "Bayesian Cramér–Rao bound, type 2"},
      {"bcrb3", "Bayesian Cramér–Rao bound, type 3"},
      {"bqcrb1", "Bayesian quantum Cramér–Rao bound, type 1"},
      {"bqcrb2", "Bayesian quantum Cramér–Rao bound, type 2"},
      {"bqcrb3", "Bayesian quantum Cramér–Rao bound, type 3"},
      {"vtb", "Van Trees bound"},
      {"qvtb", "quantum Van Trees bound"},
      {"obb", "optimal biased bound"},
      {"qzzb", "quantum Ziv–Zakai bound"},
      {"bcb", "Bayesian cost bound"},
      {"bayes_cost", "Bayesian cost"},
      {"mean", "posterior mean"},
      {"map", "peak of the posterior"},
      {"mle", "peak of the likelihood"},
      {"variance", "Holevo variance"},
      {"information", "mutual information in bits"},
      {"initial_precision", "precision at the start"},
      {"prior_deviation", "width of the prior"},
      {"measured_precision", "precision with the job's measurement"},
      {"initial_measured_precision", "precision with the job's measurement at the start"},
      {"cycle", "cycle: duration and overhead"},
      {"initial_cycle", "cycle at the start"},
      {"sensitivity_error", "sampling error of the sensitivity"},
      {"photon_tail", "chance of the photon counts that are left out"},
      {"step_error", "step error, relative"},
      {"monte_carlo_error", "Monte Carlo error"},
      {"grid_error", "largest grid error, relative"},
      {"starts", "independent starts"},
      {"starts_at_best", "starts within 1% of the best value"},
      {"single_precision_evaluations", "evaluations in single precision"},
      {"failed_evaluations", "evaluations that failed"},
      {"stop", "why it stopped"},
      {"nearest", "nearest miss"}};
  return kLabels;
}

bool is_emission_rate(const TaskRecord& task, const std::string& key) {
  return key.starts_with("emission_") && task.entry().contains("steady");
}

std::string objective_key(const TaskRecord& task) {
  std::string given = text_in(task.asked("objective"));
  if (!given.empty()) return given;
  const Json& varied = task.asked("vary");
  return text_in(varied).find("measurement") == std::string::npos ? "qfim" : "cfim";
}

std::string objective_label(const TaskRecord& task) {
  if (task.kind() == "mzi") {
    return task.asked("target") == "mi" ? label_of(task, "information") : "sharpness";
  }
  std::string key = objective_key(task);
  const std::size_t place = key.find("fim");
  if (task.wanted().size() > 1 && place != std::string::npos) key.replace(place, 3, "crb");
  return label_of(task, key);
}

/// What `per_time` has done to the figure of this key.
std::string timing_of(const TaskRecord& task, const std::string& key) {
  if (key == "time" || key == "target_time" || key == "cycle" || key == "initial_cycle")
    return task.unit_of("time").empty() ? "" : " (" + task.unit_of("time") + ")";
  if (task.asked("per_time") != true && !is_emission_rate(task, key)) return {};
  if (key.ends_with("fim") || key.ends_with("_limit")) return " per unit of time";
  const bool is_bound =
      key.find("crb") != std::string::npos || key == "holevo" || key == "nagaoka_hayashi";
  return is_bound ? " in a unit of time" : "";
}

Numbers roots_of_diagonal(const Json& matrix) {
  const Json& real = matrix.is_object() ? field(matrix, "re") : matrix;
  if (!real.is_array()) return real.is_null() ? Numbers() : Numbers{std::sqrt(number_in(real))};
  Numbers roots;
  for (std::size_t a = 0; a < real.size(); ++a) {
    roots.push_back(std::sqrt(number_in(element(real[a], a))));
  }
  return roots;
}

Precision precision_of_search(const TaskRecord& task) {
  const std::string objective = objective_key(task);
  Precision precision{objective == "cfim" ? kClassicalBound : kQuantumBound,
                      numbers_in(task.found("precision")),
                      numbers_in(task.found("initial_precision"))};
  if (is_design_over_prior(task)) precision.measure = "root of the " + label_of(task, objective);
  precision.limits = numbers_in(field(task.found("limit"), "precision"));
  // A run that stored no precision still has the information of a lone unknown.
  const bool is_information = objective == "qfim" || objective == "cfim";
  if (precision.after.empty() && task.unknown_count() == 1 && is_information) {
    const auto deviation = [&](const char* key) {
      Numbers values = numbers_in(task.found(key));
      for (double& value : values) value = 1 / std::sqrt(std::abs(value));
      return values;
    };
    precision.after = deviation("objective");
    precision.before = deviation("initial_objective");
  }
  return precision;
}

Precision precision_of_evaluation(const TaskRecord& task) {
  const bool is_quantum = std::ranges::any_of(
      std::array{"qfim", "qcrb", "holevo", "nagaoka_hayashi", "quantum_sensitivity"},
      [&](const char* key) { return task.entry().contains(key); });
  Precision precision{is_quantum ? kQuantumBound : kClassicalBound,
                      numbers_in(task.found("precision"))};
  // A run that stored no precision may have what it follows from.
  if (precision.after.empty())
    precision.after = deviations_from(task.found(is_quantum ? "qfim" : "cfim"));
  if (precision.after.empty() && task.unknown_count() == 1 && task.asked("weight").is_null()) {
    precision.after = roots_of_diagonal(task.found(is_quantum ? "qcrb" : "ccrb"));
  }
  return precision;
}

/// Costs are attained. The next two hold for any estimator, Van Trees' only if the prior vanishes
/// at its edge, and the rest only for estimators of one bias.
int standing_of_bound(const std::string& key) {
  if (key == "bcb" || key == "bayes_cost") return 3;
  if (key == "qzzb" || key.starts_with("obb")) return 2;
  return key.find("vtb") == std::string::npos ? 0 : 1;
}

/// From the tightest of the bounds that assume least.
Precision precision_of_bayes_bounds(const TaskRecord& task) {
  const auto bounds = error_bounds_in(task);
  if (bounds.empty()) return {};
  const auto& [key, deviations] = *std::ranges::max_element(bounds, {}, [](const auto& bound) {
    double size = 0;
    for (const double deviation : bound.second) size += std::log(deviation);
    return std::pair(standing_of_bound(bound.first), size);
  });
  // A bound for estimators of one bias may well exceed the prior's width.
  const bool compares = standing_of_bound(key) > 0;
  return {label_of(task, key), deviations,
          compares ? numbers_in(task.found("initial_precision")) : Numbers()};
}

Precision precision_by_kind(const TaskRecord& task) {
  const std::string kind = task.kind();
  if (kind == "optimize" || kind == "mintime") return precision_of_search(task);
  if (kind == "evaluate") return precision_of_evaluation(task);
  if (kind == "bayes_bounds") return precision_of_bayes_bounds(task);
  if (kind == "mzi") {
    Precision precision{"root of the Holevo variance",
                        roots_of_diagonal(task.found("variance")),
                        {},
                        numbers_in(task.found("estimate"))};
    if (task.asked("target") != "mi") {
      for (const double sharpness : numbers_in(task.found("initial_objective"))) {
        precision.before.push_back(std::sqrt(1 / (sharpness * sharpness) - 1));
      }
    }
    return precision;
  }
  return {"standard deviation of the posterior", roots_of_diagonal(task.found("covariance")),
          numbers_in(task.found("initial_precision")), numbers_in(task.found("mean"))};
}

}  // namespace

bool is_design_over_prior(const TaskRecord& task) {
  return task.asked("objective") == "bayes_cost" || task.asked("objective") == "bcb";
}

std::vector<std::pair<std::string, Numbers>> error_bounds_in(const TaskRecord& task) {
  std::vector<std::pair<std::string, Numbers>> bounds;
  if (task.kind() != "bayes_bounds") return bounds;
  // With a weight or several unknowns, a cost is no unknown's mean square error.
  const bool costs_are_errors = task.wanted().size() == 1 && task.asked("weight").is_null();
  for (const auto& [key, value] : task.entry().items()) {
    const auto has = [&name = key](const char* part) {
      return name.find(part) != std::string::npos;
    };
    if (has("crb") || has("vtb") || has("obb") || key == "qzzb" ||
        (costs_are_errors && (key == "bcb" || key == "bayes_cost"))) {
      bounds.emplace_back(key, roots_of_diagonal(value));
    }
  }
  return bounds;
}

std::vector<std::string> joint_bounds_in(const TaskRecord& task) {
  if (task.wanted().size() < 2) return {};
  std::vector<std::string> keys{"nagaoka_hayashi", "holevo"};
  if (task.kind() == "optimize" || task.kind() == "mintime") {
    const std::string objective = objective_key(task);
    if (objective != "qfim" && objective != "cfim" && objective != "bayes_cost")
      keys = {"objective"};
  }
  std::erase_if(keys, [&](const std::string& key) { return !task.entry().contains(key); });
  return keys;
}

Precision precision_of(const TaskRecord& task) {
  Precision precision = precision_by_kind(task);
  if (task.entry().contains("measured_precision")) {
    precision.measure = "classical Cramér–Rao bound of the job's measurement";
    precision.ideal = std::exchange(precision.after, numbers_in(task.found("measured_precision")));
    precision.before = numbers_in(task.found("initial_measured_precision"));
  } else if (!joint_bounds_in(task).empty()) {
    precision.measure += " for each unknown alone";
  }
  precision.is_sensitivity = task.entry().contains("cycle");
  const std::vector<std::size_t> wanted = task.wanted();
  for (Numbers* list : {&precision.after, &precision.before, &precision.estimates,
                        &precision.limits, &precision.ideal}) {
    if (list->size() == task.unknown_count()) {
      for (std::size_t k = 0; k < wanted.size(); ++k) (*list)[k] = (*list)[wanted[k]];
      list->resize(wanted.size());
    }
    if (list->size() != precision.after.size()) list->clear();
    if (!precision.is_sensitivity) continue;
    const double cycle =
        number_in(task.found(list == &precision.before ? "initial_cycle" : "cycle"));
    for (double& value : *list) value *= std::isinf(value) ? 1 : std::sqrt(cycle);
  }
  // Robust members may each have a cycle of their own.
  const Json& robust = task.found("robust");
  if (robust.contains("sensitivity")) {
    const Numbers exact = numbers_in(robust.at("sensitivity"));
    const auto is_same = [](double a, double b) { return a == b || std::abs(a - b) <= 1e-9 * a; };
    if (!std::ranges::equal(exact, precision.after, is_same))
      precision.before = precision.ideal = {};
    precision.after = exact;
  }
  return precision;
}

std::string unit_of(const TaskRecord& task, const Precision& precision, std::size_t which) {
  const std::string own = task.unit_of(task.unknown(which, precision.after.size()));
  return precision.is_sensitivity ? sensitivity_unit(own, task.unit_of("time"), true) : own;
}

std::string label_of(const TaskRecord& task, const std::string& key) {
  if (key == "objective") return objective_label(task);
  if (key == "initial_objective") return objective_label(task) + " at the start";
  if (key == "initial_precision" && !task.entry().contains("objective"))
    return "width of the prior";
  if (key == "channel_limit" && task.evaluate(task.asked("uses")) > 1) {
    return fmt::format("limit for {} uses of the channel", text_in(task.asked("uses")));
  }
  if ((key == "bcb" || key == "bayes_cost") && task.asked("cost") == "periodic")
    return "periodic " + key_labels().at(key);
  if (const auto known = key_labels().find(key); known != key_labels().end())
    return known->second + timing_of(task, key);
  for (const auto& [ending, words] :
       {std::pair{"_rld", " (RLD)"}, std::pair{"_lld", " (LLD)"},
        std::pair{"_gap", ": duality gap"}, std::pair{"_grid_error", ": grid error"}}) {
    if (key.ends_with(ending)) return label_of(task, key.substr(0, key.rfind(ending))) + words;
  }
  std::string words = key;
  std::ranges::replace(words, '_', ' ');
  return words;
}

std::vector<std::string> figures_in(const TaskRecord& task) {
  static const std::set<std::string> kOthers = {"point",
                                                "folder",
                                                "task",
                                                "seed",
                                                "episodes",
                                                "evaluations",
                                                "rounds",
                                                "credibility",
                                                "first_phase",
                                                "step_error",
                                                "cfim_error",
                                                "ccrb_error",
                                                "precision",
                                                "initial_precision",
                                                "prior_deviation",
                                                "deviation",
                                                "log_evidence",
                                                "goodness_of_fit",
                                                "chi_square",
                                                "degrees_of_freedom",
                                                "boson_levels",
                                                "cutoff_error",
                                                "phases",
                                                "covariance",
                                                "values",
                                                "design",
                                                "estimator",
                                                "initial_objective",
                                                "working_point",
                                                "cycle",
                                                "initial_cycle",
                                                "photon_tail",
                                                "sensitivity_error",
                                                "measured_precision",
                                                "initial_measured_precision",
                                                "sensitivity",
                                                "quantum_sensitivity"};
  std::vector<std::string> keys;
  for (const auto& [key, value] : task.entry().items()) {
    if (kOthers.contains(key) || key.ends_with("_gap") || std::isnan(number_in(value))) continue;
    if (key.ends_with("grid_error")) continue;
    // It repeats the sharpness or the information.
    if (key != "objective" || task.kind() != "mzi") keys.push_back(key);
  }
  return keys;
}

std::string purpose_of(const TaskRecord& task) {
  const std::string kind = task.kind();
  if (kind == "optimize") {
    const Json& varied = task.asked("vary");
    std::string words = "Optimise the ";
    std::size_t left = varied.size();
    for (const Json& part : varied) {
      --left;
      words += text_in(part) + (left > 1 ? ", " : "") + (left == 1 ? " and " : "");
    }
    return words;
  }
  static const std::map<std::string, std::string> kPurposes = {
      {"evaluate", "Evaluate the experiment"}, {"mintime", "Find the shortest time"},
      {"bayes_bounds", "Bayesian bounds"},     {"infer", "Estimate from outcomes"},
      {"adapt", "Adaptive estimation"},        {"mzi", "Adaptive interferometry"}};
  const auto known = kPurposes.find(kind);
  return known == kPurposes.end() ? kind : known->second;
}

}  // namespace qestim::detail::report
