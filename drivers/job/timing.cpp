// The [time], [control] and [solver] tables.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/model/inspection.hpp"
#include "drivers/entries/task_outline.hpp"
#include "drivers/formats/limits.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/job/readers.hpp"
#include "drivers/job/sequence.hpp"

namespace qestim::detail {
namespace {

constexpr double kUnbounded = std::numeric_limits<double>::infinity();
/// Enough for a smooth time trace, where the result does not depend on the steps.
constexpr Index kTraceSteps = 100;
/// A job that leaves the choice to us gets the ODE solver if it would need more equal steps than
/// this, or if they would be too few for its narrowest feature.
constexpr double kMostDefaultSteps = 1e6;
constexpr double kStepsPerFeature = 1;

double bound_end(const Entry& entry) {
  const JobNode& node = entry.node();
  if (is_endless(entry.node())) return kUnbounded;
  if (node.text == "-inf") return -kUnbounded;
  return std::isinf(node.number) ? node.number : entry.number();
}

std::vector<Interval> read_bounds(const std::optional<Entry>& entry, std::size_t operators) {
  if (!entry) return {operators, {-kUnbounded, kUnbounded}};
  if (!entry->is_list() || entry->list().empty() || !entry->list()[0].is_list()) {
    return {operators, read_interval(*entry)};
  }
  std::vector<Interval> bounds;
  for (const Entry& pair : entry->list()) bounds.push_back(read_interval(pair));
  if (bounds.size() != operators) {
    entry->refuse(
        fmt::format("has {} pairs, but there are {} operators", bounds.size(), operators));
  }
  return bounds;
}

/// Any number of segments.
Pulse read_amplitudes(const Entry& entry, const std::vector<Interval>& bounds) {
  Pulse pulse = bounds.size() == 1 ? real_series(entry) : entry.real_matrix();
  if (bounds.size() == 1 && pulse.cols() == 1) pulse.transposeInPlace();
  if (pulse.rows() != std::ssize(bounds)) {
    entry.refuse(fmt::format("has {} row{}, but needs {}: one per control operator", pulse.rows(),
                             pulse.rows() == 1 ? "" : "s", bounds.size()));
  }
  for (Index row = 0; row < pulse.rows(); ++row) {
    const auto [lower, upper] = bounds[row];
    for (Index col = 0; col < pulse.cols(); ++col) {
      const double given = pulse(row, col);
      pulse(row, col) = std::clamp(given, lower, upper);
      if (std::abs(pulse(row, col) - given) <= 1e-14 * std::abs(given)) continue;
      entry.refuse(fmt::format("has {} for operator {} on segment {}, outside the bounds [{}, {}]",
                               given, row, col, lower, upper));
    }
  }
  return pulse;
}

/// The fastest of the job's model and of `others`.
ModelPace pace_under_pulse(const Setup& setup, const std::vector<Model>& others) {
  std::vector<double> amplitudes;
  for (Index row = 0; row < setup.design.pulse.rows(); ++row) {
    const auto [lower, upper] = setup.limits.narrowed(row, setup.bounds[row]);
    const double bound = std::max(-lower, upper);
    const double given = setup.design.pulse.row(row).cwiseAbs().maxCoeff();
    amplitudes.push_back(setup.model.response.gain() * (std::isfinite(bound) ? bound : given));
  }
  ModelPace pace = pace_of(setup.model, amplitudes);
  for (const Model& model : others) {
    const ModelPace other = pace_of(model, amplitudes);
    pace = {std::max(pace.drive, other.drive), std::max(pace.motion, other.motion)};
  }
  return pace;
}

/// Then no one number of steps is sure to serve all the values that a search tries, or all members.
bool varies_values_with_terms_in_t(const Setup& setup) {
  const JobNode& root = setup.scope->document().root;
  const auto varies_values = [&](const JobNode& task) {
    return !varied_value_names(task).empty() || task.find("robust") != nullptr ||
           root.find("ensemble") != nullptr;
  };
  if (setup.scope->evaluator().definitions().values.contains("t") ||
      std::ranges::none_of(task_nodes(root), varies_values)) {
    return false;
  }
  return std::ranges::any_of(root.items, [&](const JobNode& table) {
    return (table.key == "system" || table.key == "control" || table.key == "time") &&
           uses_name({setup.scope, table, table.key}, "t");
  });
}

}  // namespace

Interval read_interval(const Entry& entry, std::string_view lead) {
  if (!entry.is_list() || entry.list().size() != 2) entry.refuse("must be a pair [lower, upper]");
  const Interval interval{bound_end(entry.list()[0]), bound_end(entry.list()[1])};
  if (interval.lower > interval.upper || interval.lower == kUnbounded ||
      interval.upper == -kUnbounded) {
    entry.refuse(
        fmt::format("{}allows nothing from {} up to {}", lead, interval.lower, interval.upper));
  }
  return interval;
}

std::optional<Entry> read_time(Table time, Setup& setup) {
  time.allow_only({"duration", "sequence", "steps", "overhead"});
  Model& model = setup.model;
  const std::optional<Entry> overhead = time.find("overhead");
  if (overhead) model.overhead = overhead->number(0, kUnbounded);
  // Without dynamics, the overhead may be all the time that a shot takes.
  if (overhead && time.keys().size() == 1) return std::nullopt;
  const std::optional<Entry> sequence = time.find("sequence");
  if (!sequence && is_endless(time.at("duration").node())) {
    for (const char* key : {"steps", "overhead"}) {
      if (const auto entry = time.find(key)) entry->refuse("has no meaning for a steady state");
    }
    model.settles = true;
    model.duration = 1;
    return std::nullopt;
  }
  if (!sequence) {
    model.duration = time.at("duration").number(std::numeric_limits<double>::min(), kUnbounded);
    return time.find("steps");
  }
  if (const std::optional<Entry> duration = time.find("duration")) {
    duration->refuse("cannot go with time.sequence, whose waits add up to the duration");
  }
  if (!setup.has_system) sequence->refuse("needs a [system] with sites");
  setup.sequence = std::make_shared<SequenceText>(*sequence);
  model.sequence = read_waits(*setup.sequence, *setup.scope);
  model.duration = model.sequence->duration();
  if (!std::isfinite(model.duration))
    sequence->refuse("lasts too long for a number; check the units");
  return time.find("steps");
}

Pulse read_pulse(const Entry& entry, const Setup& setup) {
  if (setup.bounds.empty()) entry.refuse("needs a [control] table");
  Pulse pulse = read_amplitudes(entry, setup.bounds);
  if (pulse.cols() != setup.model.segments) {
    entry.refuse(fmt::format("has {} value{} per operator, but there are {} segments", pulse.cols(),
                             pulse.cols() == 1 ? "" : "s", setup.model.segments));
  }
  require_within_limits(entry, pulse, setup);
  return pulse;
}

void read_control(Table control, Setup& setup) {
  control.allow_only({"operators", "segments", "bounds", "amplitudes", "splines", "zero_ends",
                      "radius", "energy", "response"});
  Model& model = setup.model;
  if (model.sequence && !model.evolves())
    control.refuse("has no time to act: time.sequence does not wait");
  const Entry operators = control.at("operators");
  for (const Entry& entry : operators.list())
    model.edit_equation().controls.push_back(read_hermitian(entry, model));
  if (model.control_count() == 0) operators.refuse("is empty");
  setup.bounds = read_bounds(control.find("bounds"), model.control_count());
  const std::optional<Entry> amplitudes = control.find("amplitudes");
  Pulse& pulse = setup.design.pulse;
  setup.pulse_given = amplitudes.has_value();
  if (amplitudes && !control.find("segments")) {
    pulse = read_amplitudes(*amplitudes, setup.bounds);
    model.segments = pulse.cols();
    read_pulse_limits(control, setup);
    return require_within_limits(*amplitudes, pulse, setup);
  }
  const Entry segments = control.at("segments");
  model.segments = segments.integer(1, kMostSegments);
  require_job_memory(segments, 16 * double(model.segments) * double(model.control_count()),
                     "the pulse");
  read_pulse_limits(control, setup);
  if (amplitudes) {
    pulse = read_pulse(*amplitudes, setup);
    return;
  }
  pulse.resize(std::ssize(setup.bounds), model.segments);
  for (Index row = 0; row < pulse.rows(); ++row) {
    const double nearest = std::clamp(0.0, setup.bounds[row].lower, setup.bounds[row].upper);
    pulse.row(row).setConstant(nearest);
    if (nearest == 0) continue;
    setup.warnings.push_back(
        fmt::format("control.bounds exclude zero, so the default amplitude of operator {} is {}",
                    row, nearest));
  }
}

bool is_endless(const JobNode& node) {
  return node.text == "inf" || node.text == "+inf" || node.number == kUnbounded;
}

void read_solver(Table solver, Setup& setup) {
  solver.allow_only(
      {"method", "tolerance", "backend", "ranks_per_state", "exponential", "negligible"});
  SolverOptions& options = setup.solver;
  if (const auto method = solver.find("method")) {
    if (method->choice({"expm", "ode"}) == 1) options.method = SolverOptions::Method::kOde;
    options.is_method_given = true;
  }
  if (const auto tolerance = solver.find("tolerance")) {
    options.tolerance = tolerance->number(1e-16, 0.1);
  }
  if (const auto negligible = solver.find("negligible")) {
    options.negligible = negligible->number(0, 1e-6);
  }
  BackendWish& wish = setup.wish;
  if (const auto backend = solver.find("backend")) {
    wish.backend = static_cast<BackendWish::Kind>(backend->choice({"auto", "local", "petsc"}));
  }
  const bool is_local = wish.backend == BackendWish::Kind::kLocal;
  if (const auto ranks = solver.find("ranks_per_state")) {
    wish.ranks_per_state = static_cast<int>(ranks->integer(1, std::numeric_limits<int>::max()));
    if (is_local && wish.ranks_per_state > 1) ranks->refuse("above 1 needs the 'petsc' back end");
  }
  if (const auto exponential = solver.find("exponential")) {
    wish.use_mfn = exponential->choice({"polynomial", "mfn"}) == 1;
    if (is_local && *wish.use_mfn) exponential->refuse("'mfn' needs the 'petsc' back end");
  }
}

void settle_steps(const std::optional<Entry>& steps, Setup& setup) {
  Model& model = setup.model;
  const auto use = [&](Index wanted) {
    model.steps = (wanted + model.segments - 1) / model.segments * model.segments;
  };
  use(steps ? steps->integer(1, kMostSteps) : kTraceSteps);
  if (model.settles) return;
  if (!steps && !setup.solver.is_method_given && varies_values_with_terms_in_t(setup)) {
    setup.solver.method = SolverOptions::Method::kOde;
  }
  if (setup.solver.method == SolverOptions::Method::kOde || model.duration == 0) return;
  // One set of steps serves a prior's whole grid.
  const std::vector<Model> ends = models_at_grid_ends(setup);
  if (!model.depends_on_time() && std::ranges::none_of(ends, &Model::depends_on_time)) return;
  if (!steps && !setup.solver.is_method_given && (model.sequence || model.has_noise())) {
    setup.solver.method = SolverOptions::Method::kOde;
    return;
  }
  const ModelPace pace = pace_under_pulse(setup, ends);

  const std::string_view advice = "raise time.steps to check, or use solver.method = \"ode\"";
  if (!steps) {
    // The error of the mid-step rule goes as the drive's turn per step times the fastest turn.
    const double radians = model.duration * std::sqrt(pace.drive * (pace.drive + pace.motion));
    const double wanted = std::fmax(std::ceil(radians / 10) * 1000, 1e3);
    const auto outruns = [&](const Model& some) {
      return narrowest_feature(some.time_functions(), some.duration) <
             kStepsPerFeature * some.duration / wanted;
    };
    if (!setup.solver.is_method_given &&
        (wanted > kMostDefaultSteps || outruns(model) || std::ranges::any_of(ends, outruns))) {
      setup.solver.method = SolverOptions::Method::kOde;
      return;
    }
    use(Index(std::fmin(wanted, kMostDefaultSteps)));
    // Terms that only switch are followed exactly.
    if (pace.drive == 0 && !outruns(model)) return;
    setup.warnings.push_back(fmt::format(
        "time.steps is not given, so terms in t are held constant on each of {} steps; {}",
        model.steps, advice));
  } else if (const double turn = pace.drive * model.duration / double(model.steps); turn > 0.5) {
    setup.warnings.push_back(
        fmt::format("terms in t turn through up to {:.2g} radians within each of the {} steps; {}",
                    turn, model.steps, advice));
  }
}

}  // namespace qestim::detail
