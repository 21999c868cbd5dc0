#include "core/design/search_plan.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "core/bounds/applicable_limit.hpp"
#include "core/channel/subspace_channel.hpp"
#include "core/design/coarse_model.hpp"
#include "core/design/environments.hpp"
#include "core/design/pulse_block.hpp"
#include "core/design/start_candidates.hpp"
#include "core/dynamics/propagation_time.hpp"
#include "core/generator/layout.hpp"
#include "core/information/information_time.hpp"
#include "core/objectives/bayes_loss.hpp"
#include "core/steppers/workload.hpp"

namespace qestim::detail {
namespace {

/// What one evaluation of a design takes.
struct DesignEffort {
  std::string method;
  /// They count the measurement as matrices. The number of starts follows from them, and so is the
  /// same in whatever form it is given.
  double multiply_adds = 0;
  /// To make a design of its variables and score its final state, with a gradient if one is needed.
  double scoring_seconds = 0;
  double propagator_bytes = 0;
  double state_bytes = 0;
  double batch = 1;
  double povm_bytes = 0;
  /// Of a varied measurement as its files hold it.
  double written_povm_bytes = 0;
  double variables = 0;
  /// The angle through which the dynamics turn the state, at most.
  double phase = 0;
};

/// Of the measurement that is scored. A combination counts the outcomes that it merges.
DetectorCost measurement_cost(const DesignRequest& request, const Model& model,
                              const Design& design) {
  const VariedParts& varied = request.varied;
  const auto d = static_cast<double>(model.final_dimension());
  if (!request.objective.kind->needs_povm) return {};
  const DetectorCost given = design.povm.empty() ? DetectorCost::of_orbit(d) : design.povm.cost();
  if (!varied.measurement) return given;
  if (varied.measurement_type == MeasurementType::kProjective)
    return DetectorCost::of_vectors(d, d);
  if (varied.measurement_type == MeasurementType::kRotation) {
    return given.is_rank_one ? DetectorCost::of_vectors(d, given.outcomes) : given;
  }
  DetectorCost cost = DetectorCost::of_matrices(d, static_cast<double>(varied.outcomes));
  if (varied.measurement_type == MeasurementType::kCombination) cost.outcomes = given.outcomes;
  return cost;
}

double measurement_variables(const VariedParts& varied, double dimension, double outcomes) {
  if (!varied.measurement) return 0;
  if (varied.measurement_type == MeasurementType::kCombination) {
    return outcomes * static_cast<double>(varied.outcomes);
  }
  const bool is_general = varied.measurement_type == MeasurementType::kGeneral;
  return 2 * dimension * dimension * (is_general ? outcomes : 1);
}

double pulse_variables(const VariedParts& varied, const Pulse& pulse) {
  const Index splines = varied.pulse_limits.splines;
  return static_cast<double>(splines > 0 ? pulse.rows() * splines : pulse.size());
}

double seconds_to_score(const ObjectiveKind& kind, const ScoringSize& size, double variables) {
  const StateSize state{size.dimension, size.unknowns, size.is_ket, size.blocks};
  double seconds = !kind.is_fisher && !kind.is_bayesian ? 1.5e-10 * kind.cost(size)
                   : kind.needs_povm ? classical_fisher_seconds(state, size.measurement)
                                     : quantum_fisher_seconds(state);
  // A measurement is made by a QR factorisation.
  if (size.measurement_varies)
    seconds += 1e-9 * (500 * size.dimension + variables * (30 + size.dimension));
  return seconds + 6e-7 + 1e-9 * variables;
}

/// Or can one channel, or one state, serve all points?
bool propagates_each_point(const DesignRequest& request, const Model& model) {
  const VariedParts& varied = request.varied;
  return varied.pulse || !varied.values.empty() || model.robust ||
         (varied.probe && (model.ensemble || request.objective.bayes));
}

/// Of the way to what the objective scores.
PropagationTime scored_time(const DesignRequest& request, const Model& model,
                            const SolverOptions& solver, const Design& design, bool with_gradient) {
  const Shot shot{amplitudes(design.pulse), &design.probe};
  const BayesProblem* const bayes = request.objective.bayes.get();
  return bayes != nullptr ? moment_time(bayes->averaged, model, solver, shot, with_gradient)
                          : propagation_time(model, solver, shot, {.with_gradient = with_gradient});
}

double robust_members(const Model& model) {
  return model.robust ? static_cast<double>(searched_members(*model.robust).size()) : 1;
}

DesignEffort design_effort(const DesignRequest& request, const Model& model,
                           const SolverOptions& solver, Design design) {
  const VariedParts& varied = request.varied;
  const auto d = static_cast<double>(std::max(model.dimension, model.final_dimension()));
  const double entries = std::max(model.density_entries(), model.final_entries());
  const BayesProblem* const bayes = request.objective.bayes.get();
  const double jets =
      bayes != nullptr ? double(bayes->averaged.parts()) : double(model.unknowns.size()) + 1;
  if (varied.probe) {
    design.probe.rho = Vector::Unit(model.dimension, 0);
    for (Matrix& derivative : design.probe.drho) derivative = Vector::Zero(model.dimension);
  }
  const Method* const method = request.search.method;
  const bool goes_back = method->needs_gradient() || method->needs == Method::Needs::kIteration;
  const PropagationCost propagation =
      bayes != nullptr
          ? scored_time(request, model, solver, design, goes_back).cost
          : propagation_cost(model, solver, {amplitudes(design.pulse), &design.probe}, goes_back);
  const bool is_ket = bayes == nullptr && Layout::of(model, design.probe).ket;
  const DetectorCost measurement = measurement_cost(request, model, design).with(varied.readout);
  const double outcomes = measurement.outcomes;

  DesignEffort effort{propagation.method};
  effort.phase = propagation.phase;
  effort.propagator_bytes = propagation.bytes;
  effort.state_bytes = jets * (is_ket ? d : entries) * sizeof(Complex);
  effort.batch = static_cast<double>(design_batch_size(model));
  effort.povm_bytes = measurement.bytes_in_use(jets - 1);
  if (varied.measurement) {
    const bool combines = varied.measurement_type == MeasurementType::kCombination;
    effort.written_povm_bytes =
        (combines ? static_cast<double>(varied.outcomes) : outcomes) * d * d * sizeof(Complex);
  }
  const double coordinates_of_probe = varied.probe_region ? double(varied.probe_region->size())
                                      : model.blocks()    ? double(model.blocks()->rows(0))
                                                          : d;
  effort.variables = (varied.probe ? 2 * coordinates_of_probe : 0) +
                     (varied.pulse ? pulse_variables(varied, design.pulse) : 0) +
                     measurement_variables(varied, d, outcomes) +
                     static_cast<double>(varied.values.size());
  const ObjectiveKind& kind = *request.objective.kind;
  const StateSize scored =
      StateSize::of(model, bayes == nullptr && Layout::ends_as_ket(model, design.probe));
  effort.scoring_seconds = (method->needs_gradient() ? 2 : 1) *
                           seconds_to_score(kind,
                                            {scored.dimension, jets - 1, scored.is_ket, measurement,
                                             varied.measurement, scored.blocks},
                                            effort.variables);
  const bool propagates = propagates_each_point(request, model);
  double propagating = propagates || varied.probe ? propagation.multiply_adds : 0;
  // A small channel is at worst a whole matrix. `add_stage_cost` looks closer.
  const double coordinates = is_ket ? 2 * d : entries;
  if (!propagates && model.evolves() && coordinates <= kMostForWholeMatrices) {
    propagating = std::min(propagating, 2 * jets * coordinates * coordinates);
  }
  const DetectorCost as_matrices =
      DetectorCost::of_matrices(d, outcomes)
          .with(varied.measurement ? varied.readout : design.povm.readout());
  const ScoringSize scoring =
      model.blocks() ? ScoringSize{scored.dimension, jets - 1,           scored.is_ket,
                                   measurement,      varied.measurement, scored.blocks}
                     : ScoringSize{d, jets - 1, is_ket, as_matrices, varied.measurement};
  effort.multiply_adds = robust_members(model) * (kind.cost(scoring) + propagating);
  return effort;
}

std::string varied_in_words(const VariedParts& varied) {
  std::vector<std::string_view> parts;
  if (varied.probe) parts.emplace_back("probe");
  if (varied.pulse) parts.emplace_back("control");
  if (varied.measurement) parts.emplace_back("measurement");
  if (!varied.values.empty()) parts.emplace_back("values");
  return fmt::format("{}", fmt::join(parts, ", "));
}

/// The design under a pulse as strong as those that a search tries, which may be far dearer to
/// propagate than the first guess.
Design with_typical_pulse(const VariedParts& varied, const Model& model, Design design) {
  if (!varied.pulse) return design;
  const PulseBlock block(model, varied.bounds, design.pulse, varied.pulse_limits);
  for (Index row = 0; row < design.pulse.rows(); ++row) {
    const PulseBlock::Range& range = block.ranges()[row];
    const double given = design.pulse.row(row).cwiseAbs().mean();
    design.pulse.row(row).setConstant(std::max(given, std::abs(range.centre) + range.reach / 2));
  }
  return design;
}

bool has_worst_case(const Model& model) { return model.robust && model.robust->is_worst; }

/// Whether a control can turn the state right round within one segment, so that each amplitude has
/// optima of its own; or each set of robust members that can tie for the worst has.
bool is_rugged(const VariedParts& varied, const Model& model, const Design& design) {
  if (!varied.pulse) return false;
  if (has_worst_case(model)) return true;
  const PulseBlock block(model, varied.bounds, design.pulse, varied.pulse_limits);
  return block.size() > kFewAmplitudes &&
         std::ranges::any_of(block.ranges(), [&](const PulseBlock::Range& range) {
           return range.wide_reach >
                  2 * std::numbers::pi * double(model.segments) * range.one_radian;
         });
}

SearchSize search_size(const DesignRequest& request, const Model& model,
                       const SolverOptions& solver, Design design, const DesignEffort& effort) {
  const VariedParts& varied = request.varied;
  SearchSize size{static_cast<std::size_t>(effort.variables), 1 + request.guesses.size(),
                  effort.variables};
  if (request.search.method->needs == Method::Needs::kIteration && !request.search.is_warm)
    size.guesses += kNoisyReverseStarts;
  if (!varied.pulse) return size;
  if (is_built_in_steps(varied) && !request.search.is_warm) size.horizon = pulse_actions(model);
  // The loss is nearly linear in a pulse that is too weak to turn the state far.
  constexpr double kDirectionsPerRadian = 4;
  design.pulse.setZero();
  const double angle = effort.phase - design_effort(request, model, solver, design).phase;
  size.curved_directions -=
      std::max(0.0, pulse_variables(varied, design.pulse) - kDirectionsPerRadian * angle);
  return size;
}

constexpr double kMultiplyAddsPerSecond = 4e9;

double passes_per_evaluation(const Method& method, bool keeps_kets) {
  // Without noise, a step of the reverse iteration builds a Krylov space.
  if (method.needs == Method::Needs::kIteration) return keeps_kets ? 80 : 3;
  return method.needs_gradient() ? 2 : 1;
}

/// For a search over probes under a fixed pulse: adds the building of the channel, if it is built,
/// and returns the time of one evaluation's passes.
PropagationTime add_channel_cost(const SearchOptions& options, const SearchSize& size,
                                 const Model& model, const SolverOptions& solver,
                                 const Pulse& pulse, const ProbeRegion* region, int ranks,
                                 WorkEstimate& cost) {
  const StateJet probe{Vector::Unit(model.dimension, 0), {}};
  const Shot shot{amplitudes(pulse), &probe};
  const bool keeps_kets = Layout::ends_as_ket(model, probe);
  const double passes = passes_per_evaluation(*options.method, keeps_kets);
  const double of_round = channel_passes(options, size.variables, size.guesses, keeps_kets);
  const double rounds = options.is_warm ? 1 : static_cast<double>(options.rounds);
  auto channel = subspace_channel_cost(model, solver, shot, region, rounds * of_round);
  if (!channel) channel = fixed_channel_cost(model, solver, shot);
  if (!channel || !channel->pays(rounds * of_round)) {
    PropagationTime time = propagation_time(model, solver, shot);
    time.alone *= passes;
    time.rough_in_lanes = time.in_lanes *= passes;
    return time;
  }
  // The ranks of one machine build it; more than these have little to gain.
  constexpr double kMostBuilders = 32;
  const double builders = std::min({static_cast<double>(ranks), channel->pieces, kMostBuilders});
  cost.start_seconds = channel->building / builders / kMultiplyAddsPerSecond;
  cost.machine_bytes = channel->shared_bytes;
  cost.bytes = std::max(cost.bytes, channel->own_bytes);
  // A lone state waits for the whole matrix to be read.
  constexpr double kLoneFactor = 3;
  const double each = passes * channel->stored_pass / kMultiplyAddsPerSecond;
  return {{}, 0, kLoneFactor * each, each, each};
}

/// Adds a stage of `starts` starts, or of the request's own population.
void add_stage_cost(const DesignRequest& request, const Model& model, const SolverOptions& solver,
                    const Design& design, int starts, int ranks, WorkEstimate& cost) {
  const VariedParts& varied = request.varied;
  Design typical = with_typical_pulse(varied, model, design);
  if (varied.probe) typical.probe = {Vector::Unit(model.dimension, 0), {}};
  const DesignEffort effort = design_effort(request, model, solver, typical);
  SearchOptions options = request.search;
  if (options.method->explores) options.population = starts;
  const SearchSize size = search_size(request, model, solver, design, effort);
  const SearchCost search = search_cost(options, size, ranks);
  const bool has_gradient = options.method->needs_gradient();
  PropagationTime time;
  if (propagates_each_point(request, model)) {
    time = scored_time(request, model, solver, typical, has_gradient);
    // A vector that is half empty costs as much as a full one.
    constexpr double kFewForLanes = 4;
    if (search.batch <= kFewForLanes) time.rough_in_lanes = time.in_lanes = time.alone;
  } else if (varied.probe) {
    time = add_channel_cost(options, size, model, solver, design.pulse, varied.probe_region.get(),
                            ranks, cost);
  }
  const bool has_members = options.method->members.least > 0;
  // Screening takes about four values for each member, which cost as much as a gradient.
  const bool screens = varied.pulse && has_members && !options.is_warm;
  double evaluations = search.evaluations + (screens ? (has_gradient ? 1 : 4) * search.batch : 0);
  if (!varied.values.empty() && has_members && !options.is_warm) {
    evaluations += scanned_values(varied, int(search.batch) / 2) / (has_gradient ? 4.0 : 1.0);
  }
  // Without noise, the reverse iteration converges in a few steps.
  if (options.method->needs == Method::Needs::kIteration && model.is_unitary()) {
    evaluations = std::min(evaluations, 8.0);
  }
  // With fewer starts than ranks, these share the members.
  const double spare = static_cast<double>(search_cost(options, size, 1).batch) / ranks;
  const int useful =
      ranks_for_shot(model, solver, request.objective, {amplitudes(typical.pulse), &typical.probe});
  const double sharing = std::holds_alternative<Method::Walk>(options.method->make)
                             ? std::clamp<double>(1 / spare, 1, useful)
                             : 1;
  evaluations *= robust_members(model) / sharing;
  // The first evaluation of a batch costs most, so more ranks gain little once batches are small.
  const double batches = std::min(search.episodes, evaluations);
  const bool is_rough = has_members && options.single_precision && time.cost.gains_when_rough;
  const double propagating = (batches * time.alone + (evaluations - batches) * time.in_lanes) *
                             (is_rough ? time.rough_in_lanes / time.in_lanes : 1);
  cost.seconds += time.setup + propagating + evaluations * effort.scoring_seconds +
                  search.multiply_adds / kMultiplyAddsPerSecond;

  // So few pulses go one by one.
  constexpr int kFewShots = 3;
  const double propagator =
      varied.pulse && search.batch <= kFewShots ? time.bytes_alone : effort.propagator_bytes;
  // Each shot of a batch has its state in three forms, and scoring one takes six more.
  const double states = 6 + 3 * std::min<double>(search.batch, effort.batch);
  cost.bytes = std::max(cost.bytes, search.bytes + propagator + states * effort.state_bytes);
}

/// Of a first stage on so many segments, and of the second.
std::array<WorkEstimate, 2> stage_costs(const DesignRequest& request, const Model& model,
                                        const SolverOptions& solver, const Design& design,
                                        Index segments, int ranks) {
  std::array<WorkEstimate, 2> costs;
  const bool has_two = has_first_stage(request, model, segments) && !request.search.is_warm;
  int starts = 0;
  if (has_two) {
    const Model coarse = model.with_grid(segments, segments);
    Design coarse_design = design;
    coarse_design.pulse = resample(design.pulse, segments);
    starts = automatic_starts(request, coarse, solver, coarse_design);
    add_stage_cost(request, coarse, solver, coarse_design, starts, ranks, costs[0]);
  }
  starts =
      has_two ? refined_starts(model, starts) : automatic_starts(request, model, solver, design);
  add_stage_cost(request, model, solver, design, starts, ranks, costs[1]);
  return costs;
}

WorkEstimate round_cost(const DesignRequest& request, const Model& model,
                        const SolverOptions& solver, const Design& design, int ranks) {
  const Index segments = first_stage_segments(request, model, solver, design);
  auto [first, cost] = stage_costs(request, model, solver, design, segments, ranks);
  cost.seconds += first.seconds;
  cost.bytes = std::max(cost.bytes, first.bytes);
  return cost;
}

/// Endless rounds count as one.
WorkEstimate rounds_cost(DesignRequest request, const Model& model, const SolverOptions& solver,
                         const Design& design, int ranks) {
  SearchOptions& options = request.search;
  WorkEstimate cost = round_cost(request, model, solver, design, ranks);
  if (options.rounds == 1 || options.rounds == kEndlessRounds) return cost;
  const double first = cost.seconds;
  if (std::exchange(options.is_warm, false))
    cost = round_cost(request, model, solver, design, ranks);
  cost.seconds = first + static_cast<double>(options.rounds - 1) * cost.seconds;
  return cost;
}

/// As JSON and as text.
double written_design_bytes(const DesignEffort& effort) {
  constexpr double kWrittenCopies = 10;
  constexpr double kBytesPerVariable = 100;
  return kWrittenCopies * effort.written_povm_bytes + kBytesPerVariable * effort.variables;
}

/// The first, present and best measurement and their gradient, and the result.
double design_copies_bytes(const DesignRequest& request, const DesignEffort& effort) {
  constexpr double kVariedCopies = 4;
  return effort.povm_bytes * (request.varied.measurement ? kVariedCopies : 1) +
         written_design_bytes(effort);
}

double design_history_bytes(const DesignRequest& request, const DesignEffort& effort,
                            int searches) {
  const SearchOptions& options = request.search;
  if (!options.save_all) return 0;
  // Warm starts converge early, where the method stops by itself.
  constexpr double kWarmShare = 0.125;
  const double later_share = options.method->ending == Method::Ending::kConverges ? kWarmShare : 1;
  const double episodes = static_cast<double>(planned_episodes(options)) *
                          (1 + kWarmShare * static_cast<double>(options.rounds - 1)) *
                          (1 + later_share * (searches - 1));
  const double each = sizeof(double) * effort.variables + effort.written_povm_bytes;
  // A growing array briefly holds its old and its new storage.
  return 3 * each * episodes;
}

}  // namespace

int automatic_starts(const DesignRequest& request, const Model& model, const SolverOptions& solver,
                     const Design& design) {
  if (request.search.is_warm) return 1;
  if (request.search.population) return *request.search.population;
  const double each = design_effort(request, model, solver, design).multiply_adds;
  constexpr double kRuggedWork = 3e5;
  constexpr int kRuggedStarts = 256;
  if (each < kRuggedWork && is_rugged(request.varied, model, design)) return kRuggedStarts;
  // The starts that evaluations of less than so many multiply-adds afford. With 16 in place of 64,
  // two of nine qubit problems lost their best optimum.
  constexpr std::array<std::pair<double, int>, 3> kAffordable{{{2e6, 64}, {1e7, 32}, {1e9, 16}}};
  constexpr int kLeastStarts = 8;
  for (const auto& [work, starts] : kAffordable) {
    if (each < work) return starts;
  }
  return kLeastStarts;
}

Index first_stage_segments(const DesignRequest& request, const Model& model,
                           const SolverOptions& solver, const Design& design) {
  const bool has_stages =
      request.search.method->explores && request.varied.pulse && request.search.episodes != 1;
  const Index segments = has_stages ? coarse_segments(model, solver, design) : model.segments;
  // Fewer samples would not pin a spline down.
  return segments >= 2 * request.varied.pulse_limits.splines ? segments : model.segments;
}

bool has_first_stage(const DesignRequest& request, const Model& model, Index segments) {
  const SearchOptions& options = request.search;
  return segments < model.segments ||
         (has_worst_case(model) && options.method->explores && options.episodes != 1);
}

double first_stage_share(const DesignRequest& request, const Model& model,
                         const SolverOptions& solver, const Design& design, Index segments,
                         int ranks) {
  const auto [first, second] = stage_costs(request, model, solver, design, segments, ranks);
  const double share = first.seconds / (first.seconds + second.seconds);
  return std::isnan(share) ? 0.5 : std::clamp(share, 0.02, 0.98);
}

int scanned_values(const VariedParts& varied, int suggestions) {
  const bool is_alone = !varied.probe && !varied.pulse && !varied.measurement;
  return (is_alone ? 48 : 8) * suggestions;
}

int refined_starts(const Model& model, int starts) {
  // A soft worst case ranks the optima less well than coarse segments do.
  return std::max(has_worst_case(model) ? 6 : 2, starts / 256);
}

double channel_passes(SearchOptions options, std::size_t variables, std::size_t guesses,
                      bool keeps_kets) {
  options.episodes.reset();
  const SearchSize size{variables, guesses, static_cast<double>(variables)};
  return search_cost(options, size, 1).evaluations *
         passes_per_evaluation(*options.method, keeps_kets);
}

WorkEstimate design_search_cost(const DesignRequest& request, const Model& model,
                                const SolverOptions& solver, const Design& design, int ranks,
                                int searches) {
  const DesignEffort effort = design_effort(request, model, solver, design);
  WorkEstimate cost = rounds_cost(request, model, solver, design, ranks);
  cost.description = fmt::format("optimise {} by {} ({:.0f} variable{}); {}",
                                 varied_in_words(request.varied), request.search.method->name,
                                 effort.variables, effort.variables == 1 ? "" : "s", effort.method);
  if (request.search.rounds == kEndlessRounds) {
    cost.description += "; in rounds until the time limit, of which the time is that of one";
  } else if (request.search.rounds > 1) {
    cost.description += fmt::format("; in {} rounds", request.search.rounds);
  }
  const Method::Ending ending = request.search.method->ending;
  if (ending == Method::Ending::kConverges ||
      (ending == Method::Ending::kCollapses && !request.search.episodes)) {
    cost.description += "; it ends when it converges, so its time is a guess";
  }
  // Later searches start warm, cover less time, and often end early at their target.
  constexpr double kLaterSearchShare = 0.3;
  cost.seconds *= 1 + kLaterSearchShare * (searches - 1);
  // One rank scores the first guess and the result, and assesses both for the summary.
  const PropagationTime own = scored_time(request, model, solver, design, false);
  cost.seconds += cost.start_seconds + 4 * own.of_first_shot() + own.alone;
  if (request.shows_limit && (request.varied.probe || request.varied.pulse)) {
    cost.seconds += applicable_limit_seconds(model);
  }
  cost.bytes +=
      design_copies_bytes(request, effort) + design_history_bytes(request, effort, searches);
  cost.result_bytes = written_design_bytes(effort);
  return cost;
}

}  // namespace qestim::detail
