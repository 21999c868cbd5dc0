#include "core/bounds/model_limits.hpp"

#include "core/information/information.hpp"
#include "core/information/sld_figures.hpp"
#include "core/model/inspection.hpp"
#include "core/model/sequence.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// A channel of dimension d has a Choi matrix of dimension d^2.
constexpr Index kLargestChoiSide = 32;

using Evolve = std::function<StateJet(const Matrix& probe)>;

/// A unitary, column by column.
std::vector<KrausJet> unitary_channel(Index d, const Evolve& evolve) {
  KrausJet unitary{Matrix(d, d), {Matrix(d, d)}};
  for (Index j = 0; j < d; ++j) {
    const StateJet image = evolve(Vector::Unit(d, j));
    if (!image.is_ket()) return {};
    unitary.value.col(j) = image.rho;
    unitary.derivatives[0].col(j) = image.drho[0];
  }
  return {unitary};
}

/// The Choi state, sum_ij |i><j| x channel(|i><j|) / d, from the images of Hermitian matrices.
StateJet choi_state(Index d, const Evolve& evolve) {
  StateJet choi{Matrix::Zero(d * d, d * d), {Matrix::Zero(d * d, d * d)}};
  const auto add = [&](Index i, Index j, Complex entry) {
    Matrix probe = Matrix::Zero(d, d);
    probe(i, j) += entry;
    probe(j, i) += std::conj(entry);
    const StateJet image = evolve(probe);
    const Complex share = std::conj(entry) / static_cast<double>(i == j ? d : 2 * d);
    for (const auto& [row, column, factor] :
         {std::tuple{i, j, share}, std::tuple{j, i, std::conj(share)}}) {
      choi.rho.block(row * d, column * d, d, d) += factor * image.rho;
      choi.drho[0].block(row * d, column * d, d, d) += factor * image.drho[0];
    }
    choi.noise = std::max(choi.noise, image.noise);
  };
  for (Index i = 0; i < d; ++i) {
    add(i, i, 0.5);
    for (Index j = 0; j < i; ++j) {
      add(i, j, 1);
      add(i, j, {0, 1});
    }
  }
  return choi;
}

/// The Kraus operators are the Choi state's eigenvectors, and its SLD gives dK = L K / 2.
std::vector<KrausJet> channel_of_choi(const StateJet& choi, Index d) {
  Eigenframe frame;
  frame.assign(choi);
  RealMatrix factors;
  sld_factors(frame, Division::kPlain, factors);
  const Matrix slopes = times(frame.vectors, Matrix(frame.derivatives[0].cwiseProduct(factors)));
  std::vector<KrausJet> channel;
  for (Index k = frame.size() - frame.rank(); k < frame.size(); ++k) {
    const double length = std::sqrt(static_cast<double>(d) * frame.values[k]);
    channel.push_back({length * frame.vectors.col(k).reshaped(d, d),
                       {length / 2 * slopes.col(k).reshaped(d, d)}});
  }
  return channel;
}

/// Whether the unknown changes a rate that is zero, or too small to leave a trace in the channel.
bool moves_a_faint_rate(const Model& model) {
  constexpr double kFaint = 1e-9;
  bool found = false;
  const auto inspect = [&](const Decay& decay) {
    double reach = 0;
    bool moves = false;
    for (const double time : sample_times(model.duration, 16)) {
      const ScalarJet rate = decay.rate_at(time);
      const double jump = sample_operator(decay.jump, model.dimension, 1, time).scale;
      reach = std::max(reach, std::abs(rate.value) * jump * jump * model.duration);
      moves = moves || rate.derivatives[0] != 0.0;
    }
    found = found || (moves && reach < kFaint);
  };
  model.for_each_term(
      {[](const TimedOperator&, Index) {}, inspect, [](const TimedOperator&, double) {}});
  return found;
}

/// Kraus operators that are lost in rounding would take their information with them.
void require_resolved(const StateJet& choi) {
  constexpr double kVisibleShare = 1e-3;
  const SldFigures figures = sld_figures(choi);
  if (figures.doubts[0] <= kVisibleShare * figures.fisher(0, 0)) return;
  throw RunError(
      "the channel limit grows without bound as a decay rate that holds the unknown nears zero, "
      "and this one cannot be told from zero");
}

bool term_holds_unknown(const TimedOperator::Term& term, double duration) {
  return term.matrix.derivatives[0].largest_entry() > 0 || follows(term.factor, 0, duration);
}

bool gate_holds_unknown(const Model& model) {
  const auto holds = [](const SparseJet& op) { return largest_entry(op.derivatives[0]) > 0; };
  return model.sequence && std::ranges::any_of(model.sequence->gates(), [&](const auto& gate) {
           return std::ranges::any_of(gate->operators, holds);
         });
}

LindbladJet equation_at(const Model& model, double time) {
  const auto sample = [&](const TimedOperator& op) {
    return sample_operator(op, model.dimension, 1, time).jet.whole();
  };
  LindbladJet equation;
  const auto take_drift = [&](const TimedOperator& op, Index control) {
    if (control == kNoControl) equation = {Matrix(sample(op).derivatives[0]), {}};
  };
  const auto take_decay = [&](const Decay& decay) {
    const ScalarJet rate = decay.rate_at(time);
    const double slope = rate.derivatives[0].real();
    if (rate.value.real() < 0) throw RunError("the control limit does not hold at a negative rate");
    if (rate.value.real() == 0) {
      if (slope == 0) return;
      throw RunError("there is no finite control limit for a decay rate whose true value is zero");
    }
    const double root = std::sqrt(rate.value.real());
    const SparseJet jump = sample(decay.jump);
    equation.jumps.push_back(
        {Matrix(root * jump.value),
         {Matrix(root * jump.derivatives[0] + slope / (2 * root) * jump.value)}});
  };
  model.for_each_term({take_drift, take_decay, [](const TimedOperator&, double) {}});
  return equation;
}

}  // namespace

std::vector<KrausJet> channel_of(const Model& model, const SolverOptions& solver,
                                 const Pulse& pulse, double time) {
  std::vector<KrausJet> channel;
  if (model.observed) {
    const std::vector<Index> seen = model.observed.levels_of_part(true);
    for (const auto& [value, derivatives] : channel_of(model.seen_whole(), solver, pulse, time)) {
      for (const Index rest : model.observed.levels_of_part(false)) {
        std::vector<Index> rows = seen;
        for (Index& row : rows) row += rest;
        channel.push_back(
            {value(rows, Eigen::indexing::all), {derivatives[0](rows, Eigen::indexing::all)}});
      }
    }
    return channel;
  }
  if (model.is_single_step() && model.has_channel()) {
    for (const SparseJet& kraus : std::get<Channel>(model.processes()[0]).operators) {
      channel.push_back({Matrix(kraus.value), {Matrix(kraus.derivatives[0])}});
    }
    return channel;
  }
  const auto propagator = make_propagator(model, solver);
  const Evolve evolve = [&](const Matrix& probe) {
    const StateJet jet{probe, {Matrix::Zero(probe.rows(), probe.cols())}};
    const Pulse played = as_played(model, pulse);
    const Shot shot{amplitudes(played), &jet};
    if (!model.evolves()) return std::move(propagator->propagate({&shot, 1}).front());
    return time > 0 ? propagator->advance(shot, 0, time) : jet;
  };
  channel = unitary_channel(model.dimension, evolve);
  if (!channel.empty()) return channel;
  if (model.dimension > kLargestChoiSide) {
    throw RunError("the channel limit's semidefinite programme is too large for this system");
  }
  const StateJet choi = choi_state(model.dimension, evolve);
  if (moves_a_faint_rate(model)) require_resolved(choi);
  return channel_of_choi(choi, model.dimension);
}

std::string obstacle_to_control_limit(const Model& model) {
  if (!model.evolves() || model.has_channel()) return "needs a hamiltonian or decay";
  if (model.has_noise()) return "holds for white noise only, and control can undo system.noise";
  if (gate_holds_unknown(model)) return "does not hold where a gate contains the unknown";
  const auto has_moving_edge = [&](const TimeFunction& f) {
    return moves_an_edge(f, 0, model.duration);
  };
  if (std::ranges::any_of(model.time_functions(), has_moving_edge))
    return "is not known where the unknown moves an edge";
  bool found = false;
  const auto inspect = [&](const TimedOperator& op, Index control) {
    for (const auto& term : op.terms) {
      found = found || (control != kNoControl && term_holds_unknown(term, model.duration));
    }
  };
  model.for_each_term(
      {inspect, [](const Decay&) {}, [&](const TimedOperator& op, double) { inspect(op, 0); }});
  return found ? "does not hold where a control operator or a drive contains the unknown" : "";
}

bool control_limit_is_timed(const Model& model) {
  bool found = false;
  const auto inspect = [&](const TimedOperator& op, Index control) {
    for (const auto& term : op.terms) {
      found = found ||
              (control == kNoControl && term.factor && term_holds_unknown(term, model.duration));
    }
  };
  model.for_each_term({inspect,
                       [&](const Decay& decay) { found = found || decay.depends_on_time(); },
                       [](const TimedOperator&, double) {}});
  return found;
}

std::vector<double> control_limit_cuts(const Model& model, const SolverOptions& solver,
                                       Index stretches) {
  // Nothing is held constant for the ODE solver, so the midpoint rule needs more points: twice as
  // many again at the tolerance that checks them, and some in each pulse.
  const bool is_ode = solver.method == SolverOptions::Method::kOde;
  const double strictness = solver.tolerance > 0 ? kDefaultOdeTolerance / solver.tolerance : 1;
  const double factor = is_ode ? 4 * std::clamp(std::pow(strictness, 0.25), 0.125, 8.0) : 1;
  const auto wanted = static_cast<Index>(std::ceil(factor * static_cast<double>(stretches)));
  const Index count = (wanted + model.steps - 1) / model.steps * model.steps;
  std::vector<double> cuts;
  const auto divide = [&](double from, double to, Index parts) {
    for (Index k = 0; k <= parts; ++k)
      cuts.push_back(std::lerp(from, to, double(k) / double(parts)));
  };
  divide(0, model.duration, count);
  for (const TimeFunction& function : model.time_functions()) {
    for (const Edge& edge : function->edges(model.duration)) cuts.push_back(edge.after);
    const std::vector<double> marks =
        is_ode ? landmarks(function, model.duration, Follow::kAllPulses) : std::vector<double>();
    for (std::size_t k = 1; k < marks.size(); ++k) divide(marks[k - 1], marks[k], 1 + wanted / 128);
  }
  std::ranges::sort(cuts);
  const auto is_sliver = [](double from, double to) { return to - from <= 1e-13 * to; };
  cuts.erase(std::unique(cuts.begin(), cuts.end(), is_sliver), cuts.end());
  return cuts;
}

ControlLimit control_limit_of(const Model& model, const SolverOptions& solver, Index stretches) {
  if (!control_limit_is_timed(model)) {
    return {equation_at(model, model.duration / 2), model.duration, stretches};
  }
  const double step = model.duration / static_cast<double>(model.steps);
  const auto has_edges = [&](const TimeFunction& f) { return !f->edges(model.duration).empty(); };
  const bool is_stepped = solver.method == SolverOptions::Method::kExponential &&
                          std::ranges::none_of(model.time_functions(), has_edges);
  const std::function<LindbladJet(double)> equation = [&](double time) {
    return equation_at(model, is_stepped ? (std::floor(time / step) + 0.5) * step : time);
  };
  return {equation, control_limit_cuts(model, solver, stretches)};
}

bool holds_unknowns(const StateJet& probe) {
  return std::ranges::any_of(probe.drho, [](const Matrix& slope) { return !slope.isZero(0); });
}

}  // namespace qestim::detail
