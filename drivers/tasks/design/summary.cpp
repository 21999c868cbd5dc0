#include "drivers/tasks/design/summary.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <tuple>

#include "core/bounds/applicable_limit.hpp"
#include "core/design/design_problem.hpp"
#include "core/design/moved_design.hpp"
#include "core/information/eigenframe.hpp"
#include "core/information/sld_figures.hpp"
#include "core/model/inspection.hpp"
#include "core/objectives/bayes_loss.hpp"
#include "core/states/exact_spectrum.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/tasks/evaluate/figures.hpp"
#include "drivers/tasks/member_report.hpp"
#include "drivers/tasks/state_report.hpp"

namespace qestim::detail {
namespace {

bool counts_time(const DesignRequest& request, const Model& model) {
  return request.objective.per_time || model.overhead > 0 ||
         (model.movable && model.movable->overhead);
}

/// A readout that follows an unknown tells of it beyond what the state does.
bool may_pass_quantum_limit(const DesignRequest& request, const Model& model,
                            const Readout& readout) {
  if (!request.objective.kind->needs_povm || readout.is_ideal()) return false;
  const bool sees_nuisances = !request.varied.probe && !request.varied.pulse;
  for (const TableJet* jet : {&readout.numbers().confusion, &readout.numbers().photons}) {
    for (Index a = 0; a < std::ssize(jet->derivatives); ++a) {
      const bool is_wanted = std::ranges::count(request.objective.nuisances, a) == 0;
      if (!jet->derivatives[a].isZero(0) && (is_wanted || (sees_nuisances && has_effect(model, a))))
        return true;
    }
  }
  return false;
}

/// Of the state that a design has at these movable values.
DesignPrecision precision_at(const Model& model, const Design& design, bool is_classical,
                             const Detector& given, const StateJet& end,
                             std::span<const double> values) {
  const double cycle = model.cycle(values);
  const Detector own = detector_at(model, design.povm, values);
  DesignPrecision found{{least_deviations(is_classical, end, own), cycle, is_classical}};
  if (!given.empty()) found.measured = attained_with(detector_at(model, given, values), end, cycle);
  return found;
}

/// The worst or the mean over the robust members.
DesignPrecision robust_precision(const Model& model, const SolverOptions& solver,
                                 const Design& design, bool is_classical, const Detector& given) {
  const Index count = 2 * std::ssize(model.unknowns);
  const auto deviations_of = [&](const StateJet& end, std::span<const double> values,
                                 std::span<double> row) {
    const DesignPrecision one = precision_at(model, design, is_classical, given, end, values);
    one.own.pack(row);
    if (one.measured) one.measured->pack(row.subspan(count));
  };
  const RealVector whole =
      robust_figures(model, solver, design, 2 * count, deviations_of).value.whole;
  const std::span<const double> all(whole.data(), whole.size());
  const double cycle = model.cycle(design.values);
  DesignPrecision found{Attained::unpack(all.first(count), cycle, is_classical)};
  if (!given.empty()) found.measured = Attained::unpack(all.last(count), cycle, true);
  return found;
}

/// Where the starts have agreed only because none of them could look further, or closer.
void warn_of_unseen_values(const JobDesignRequest& request, const Design& design,
                           TaskOutput& output) {
  constexpr double kSpanOfAScan = 3000;
  if (!request.search.method->explores || request.search.is_warm) return;
  const std::vector<std::string> labels = request.values.labels();
  std::vector<std::string> vast;
  std::vector<std::string> at_edge;
  for (std::size_t k = 0; k < labels.size(); ++k) {
    const ValueRange& range = request.varied.values[k];
    if (range.span() > kSpanOfAScan) vast.push_back(labels[k]);
    const double away = std::abs(design.values[k] - range.start);
    const bool has_many_fringes = range.farthest_draw() > 100 * range.reach;
    if (!range.is_bounded() && has_many_fringes &&
        std::abs(design.values[k]) > std::abs(range.start) &&
        std::abs(away / range.farthest_draw() - 1) < 0.05) {
      at_edge.push_back(labels[k]);
    }
  }
  if (vast.size() > 1) {
    output.warn(fmt::format(
        "the ranges of {} each span thousands of radians, so the search may have passed over a "
        "narrow resonance; start on it in [values], narrow 'ranges', or try method 'de'",
        fmt::join(vast, ", ")));
  }
  if (at_edge.empty()) return;
  output.warn(
      fmt::format("{} ended as far from the start as a search without 'ranges' looks, so a "
                  "better design may lie beyond; give a range",
                  fmt::join(at_edge, ", ")));
}

/// A dim readout may get a tiny share.
std::string percent_in_words(double share) {
  return share < 0.01 ? fmt::format("{:.2g}%", 100 * share) : fmt::format("{:.1f}%", 100 * share);
}

/// The rivals of a measurement all see one state, whose quantum bound none of them can pass.
Limit limit_of_measurements(const Model& model, const SolverOptions& solver, const Design& design) {
  Limit limit{least_deviations(false, make_propagator(model, solver)->final_state(design), {}),
              "the limit for any measurement of this state"};
  for (double& value : limit.values) value = 1 / (value * value);
  return limit;
}

/// Whether the objective counts the price of measuring several unknowns at once.
bool is_joint_bound(const ObjectiveOptions& objective) {
  return !objective.lone_unknown() &&
         (!objective.kind->is_fisher || objective.kind->needs_mixed_state);
}

std::string likely_remedy(const DesignRequest& request, const Model& model, const Design& design) {
  const ObjectiveKind* const kind = request.objective.kind;
  if (kind->needs_povm && design.povm.is_observable() && model.unknowns.size() > 1)
    return "the mean of one observable cannot tell several unknowns apart";
  if (kind->needs_povm && !design.povm.is_observable() &&
      design.povm.outcomes() <= std::ssize(model.unknowns)) {
    return fmt::format("{} unknowns need a measurement with more than {} outcomes",
                       model.unknowns.size(), design.povm.outcomes());
  }
  if (kind->needs_mixed_state) {
    return "this figure exists only where the state's derivatives lie within its support";
  }
  if (request.search.method->needs_gradient() && !request.search.method->explores) {
    return "there is no gradient to follow from such a first guess; try another, or method 'auto'";
  }
  return "check that each unknown changes the state, and in a way of its own";
}

}  // namespace

std::string objective_in_words(const ObjectiveOptions& objective) {
  if (objective.bayes) {
    return fmt::format("{}{}{}", objective.bayes->phase ? "periodic " : "",
                       objective.kind->adjective, objective.kind->needs_povm ? "" : " bound");
  }
  const bool is_information = objective.lone_unknown().has_value();
  const char* const noun = is_information              ? "Fisher information"
                           : is_joint_bound(objective) ? "bound"
                                                       : "Cramer-Rao bound Tr W F^-1";
  const char* const timing = is_information ? " per unit of time" : " in a unit of time";
  return fmt::format("{} {}{}{}", objective.kind->adjective, noun,
                     objective.per_time || objective.is_rate ? timing : "",
                     is_information && !objective.nuisances.empty() ? " net of the nuisances" : "");
}

PrecisionChange record_precision(const DesignRequest& request, const Setup& setup,
                                 const Model& model, const DesignState& state, const Design* before,
                                 const Design& after, Json& entry) {
  const bool is_classical = request.objective.kind->needs_povm;
  const Detector given =
      is_classical || model.counts_emission ? Detector() : given_detector(setup, state);
  const auto propagator = make_propagator(model, setup.solver);
  const auto record = [&](const Design& design, const std::string& prefix) {
    DesignPrecision found = model.robust
                                ? robust_precision(model, setup.solver, design, is_classical, given)
                                : precision_at(model, design, is_classical, given,
                                               propagator->final_state(design), design.values);
    entry[prefix + "precision"] = json_list(found.own.deviations);
    if (found.measured)
      entry[prefix + "measured_precision"] = json_list(found.measured->deviations);
    return found;
  };
  PrecisionChange change{std::nullopt, record(after, "")};
  if (before != nullptr) change.before = record(*before, "initial_");
  report_photon_tail(is_classical ? after.povm : detector_at(model, given, after.values), entry);
  if (!counts_time(request, model)) return change;
  entry["cycle"] = change.after.own.cycle;
  if (model.robust) {
    entry["robust"]["sensitivity"] =
        json_list(sensitivities_of(change.after.leading(), setup.nuisances));
  }
  if (change.before) entry["initial_cycle"] = change.before->own.cycle;
  for (const Attained* attained : {&change.after.leading(), &std::as_const(change.after.own)}) {
    entry[attained->is_measured ? "sensitivity" : "quantum_sensitivity"] =
        json_list(sensitivities_of(*attained, setup.nuisances));
  }
  return change;
}

void summarise_lead(const DesignRequest& request, const Setup& setup, const PrecisionChange& change,
                    TaskOutput& output) {
  const bool per_time = counts_time(request, setup.model);
  if (!per_time && !change.after.measured) return;
  summarise_attained(setup, setup.model.unknowns,
                     change.before ? &change.before->leading() : nullptr, change.after.leading(),
                     per_time, output);
}

void summarise_precision(const DesignRequest& request, const Setup& setup,
                         const PrecisionChange& change, TaskOutput& output) {
  const bool is_joint = is_joint_bound(request.objective);
  if (is_joint) {
    output.summarise(
        "each precision below can be attained alone, but in general not together with the others");
  }
  const std::vector<std::string>& unknowns = setup.model.unknowns;
  for (const Index a : wanted_unknowns(std::ssize(unknowns), setup.nuisances)) {
    output.summarise(fmt::format(
        "precision of {}{} in {}: {}{} ({} Cramer-Rao bound on the standard deviation)",
        unknowns[a], is_joint ? " alone" : "",
        request.objective.is_rate ? "a unit of time" : "one run",
        change.before ? fmt::format("{:.5g} -> ", change.before->own.deviations[a]) : "",
        with_unit(fmt::format("{:.5g}", change.after.own.deviations[a]),
                  setup.unit_of(unknowns[a])),
        request.objective.kind->needs_povm ? "classical" : "quantum"));
  }
}

void summarise_values(const JobDesignRequest& request, std::span<const ValueRange> ranges,
                      const Design& design, Json& entry, TaskOutput& output) {
  constexpr std::size_t kMostShown = 12;
  const std::vector<std::string> labels = request.values.labels();
  std::vector<std::string> on_limit;
  for (std::size_t k = 0; k < labels.size(); ++k) {
    const ValueRange& range = ranges[k];
    const double lower = range.limits.lower;
    const double upper = range.limits.upper;
    const double value = design.values[k];
    // A method without a gradient only comes close.
    const auto is_at = [&](double limit) {
      const double width = range.is_bounded() ? upper - lower : range.reach;
      const double unit = std::abs(limit != 0 ? limit : range.start);
      return lower < upper &&
             std::abs(value - limit) <= 1e-6 * (unit > 0 ? std::min(width, unit) : width);
    };
    const char* const side = is_at(lower) ? "lower" : is_at(upper) ? "upper" : nullptr;
    if (k < kMostShown) {
      output.summarise(fmt::format("{}: {:.7g} -> {:.7g}{}", labels[k], range.start, value,
                                   side ? fmt::format(", on its {} limit", side) : ""));
    }
    if (side == nullptr) continue;
    entry["on_limit"][labels[k]] = side;
    if (is_at(upper) && upper < request.varied.values[k].limits.upper) {
      output.warn(fmt::format("control.energy allows no longer {}", labels[k]));
    } else {
      on_limit.push_back(fmt::format("the {} limit of {}", side, labels[k]));
    }
  }
  if (labels.size() > kMostShown) output.summarise("the other values are in result.json");
  warn_of_unseen_values(request, design, output);
  if (on_limit.empty()) return;
  const std::size_t more = on_limit.size() - std::min(on_limit.size(), kMostShown);
  on_limit.resize(on_limit.size() - more);
  output.warn(fmt::format("the best design lies on {}{}, so wider 'ranges' may give a better one",
                          fmt::join(on_limit, ", "),
                          more > 0 ? fmt::format(" and on {} more", more) : ""));
}

void record_precision_so_far(const DesignRequest& request, const Setup& setup, const Model& model,
                             const DesignState& state, const Design* before, const Design& after,
                             Json& entry) {
  const SolverOptions& solver = setup.solver;
  // A run that is told to stop may have only seconds left.
  constexpr double kQuickMultiplyAdds = 1e9;
  const Shot shot{amplitudes(after.pulse), &after.probe};
  const double work = propagation_cost(model, solver, shot, false).multiply_adds +
                      100 * std::pow(model.dimension, 3);
  if (request.objective.bayes || solver.backend || work > kQuickMultiplyAdds) return;
  record_precision(request, setup, model, state, before, after, entry);
}

void report_members(const JobDesignRequest& request, const Setup& setup, const Model& model,
                    const Design& design, Json& entry, TaskOutput& output) {
  const SolverOptions& solver = setup.solver;
  report_ensemble(model, solver, design, entry, output);
  if (!model.robust) return;
  const auto [members, losses, error] = robust_losses(model, solver, request.objective, design);
  const bool is_information = make_objective(request.objective)->maximises();
  report_robust(*model.robust,
                {request.values.moving.labelled(members, setup, design.values),
                 (is_information ? -1 : 1) * losses.rows,
                 {"objective"},
                 0,
                 is_information,
                 error},
                solver.tolerance, entry, output);
}

void warn_of_rounding(const DesignRequest& request, const Model& model, const SolverOptions& solver,
                      const Design& design, TaskOutput& output) {
  const ObjectiveKind* const kind = request.objective.kind;
  const StateJet state = make_propagator(model, solver)->final_state(design);
  if (model.counts_emission) warn_of_emission_rounding(state, output);
  const ExactSpectrum* const thermal = exact_spectrum(state);
  if (thermal != nullptr && thermal->values.maxCoeff() > 1 - 1e-12 &&
      request.search.method->needs_gradient()) {
    output.warn(
        "the thermal state is so cold that its gradient may be lost in rounding: the figures hold, "
        "but a better design may exist; search with method = \"de\"");
  }
  if (kind->needs_mixed_state && follows_rounding(request.objective, state, design.povm)) {
    output.warn(fmt::format(
        "the {} depends on eigenvalues of the state that are close to their rounding error; it "
        "may have no finite optimum",
        objective_in_words(request.objective)));
    return;
  }
  EvaluateRequest evaluation;
  evaluation.unknowns = model.unknowns;
  evaluation.nuisances = request.objective.nuisances;
  evaluation.weight = request.objective.weight;
  StateFigures figures(evaluation, state, design.povm);
  std::ignore = figures.of(kind->needs_povm ? Quantity::kCcrb : Quantity::kQcrb);
  for (const std::string& warning : figures.warnings()) output.warn(warning);
}

void summarise_limit(const DesignRequest& request, const Model& model, const SolverOptions& solver,
                     const Design& design, double figure, Json& entry, TaskOutput& output) {
  const ObjectiveKind* const kind = request.objective.kind;
  if (kind->needs_mixed_state || !request.shows_limit) return;
  if (may_pass_quantum_limit(request, model, design.povm.readout())) return;
  const VariedParts& varied = request.varied;
  const std::optional<Limit> limit = varied.probe || varied.pulse
                                         ? applicable_limit(model, solver, design, varied.pulse)
                                         : limit_of_measurements(model, solver, design);
  if (!limit) return;
  const std::vector<Index> wanted =
      wanted_unknowns(std::ssize(limit->values), request.objective.nuisances);
  std::vector<double> deviations;
  for (const Index a : wanted) {
    if (!(limit->values[a] > 0)) return;
    deviations.push_back(1 / std::sqrt(limit->values[a]));
  }
  const double cycle = request.objective.per_time ? model.cycle() : 1;
  entry["limit"] = {{"precision", deviations}, {"description", limit->name}};
  if (deviations.size() > 1) {
    output.summarise(fmt::format("{}: {:.3g}", limit->name, fmt::join(deviations, ", ")));
    // No variance is below its own limit, so with a diagonal weight neither is their sum.
    const RealMatrix& weight = request.objective.weight;
    if (!weight.isDiagonal(0)) return;
    double least = 0;
    for (const Index a : wanted) least += cycle * weight(a, a) / limit->values[a];
    entry["limit"]["share"] = least / figure;
    output.summarise(fmt::format("these allow no bound below {:.4g}, which is {:.3g}% of this one",
                                 least, 100 * least / figure));
    return;
  }
  const double most = limit->values[wanted[0]] / cycle;
  entry["limit"]["value"] = most;
  entry["limit"]["share"] = figure / most;
  output.summarise(
      fmt::format("this is {} of {:.4g}, {}", percent_in_words(figure / most), most, limit->name));
}

void summarise_agreement(const DesignRequest& request, const Agreement& agreement,
                         std::string_view value, Json& entry, TaskOutput& output) {
  const auto [starts, reached] = agreement;
  if (starts == 0) return;
  entry["starts"] = starts;
  entry["starts_at_best"] = reached;
  output.summarise(fmt::format("{} of {} independent start{} came within {:.0f}% of {}", reached,
                               starts, starts == 1 ? "" : "s", 100 * kAgreement, value));
  const bool is_at_limit =
      entry.contains("limit") && entry["limit"].value("share", 0.0) >= 1 - kAgreement;
  if (agreement.is_rare() && !is_at_limit)
    output.warn(lone_find_in_words(request, agreement, value));
}

std::string lone_find_in_words(const DesignRequest& request, const Agreement& agreement,
                               std::string_view value) {
  const auto [starts, reached] = agreement;
  const Method& method = *request.search.method;
  const char* const remedy = method.explores ? "raise 'population', or try another 'seed'"
                             : method.members.least > 0
                                 ? "allow more 'episodes', or compare with method 'auto'"
                                 : "add 'guesses', or compare with method 'auto'";
  const std::string finds = starts == 1 ? "only once, from a single start"
                            : reached == 0 && request.search.rounds > 1
                                ? fmt::format("by none of {} independent starts", starts)
                            : reached <= 1
                                ? fmt::format("only once in {} starts", starts)
                                : fmt::format("by only {} of {} starts", reached, starts);
  return fmt::format("{} was found {}, so a better design may exist; {}", value, finds, remedy);
}

std::string failures_in_words(std::int64_t count, const std::string& first) {
  return fmt::format("{} design{} of the search could not be evaluated, and scored worst; {}{}",
                     count, count == 1 ? "" : "s", count == 1 ? "it was " : "the first was ",
                     first);
}

std::string advice_on_no_information(const DesignRequest& request, const Model& model,
                                     const SolverOptions& solver, const Design& design) {
  const StateJet state = make_propagator(model, solver)->final_state(design);
  std::string advice = likely_remedy(request, model, design);
  if (state.rho.allFinite() &&
      sld_figures({state.rho, {}, state.noise, nullptr, state.blocks}).has_kernel)
    advice += kUnlessInEigenvalues;
  return advice;
}

}  // namespace qestim::detail
