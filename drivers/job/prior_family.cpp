// The job's model at other values of the unknowns than their true ones.

#include <fmt/format.h>

#include "core/blocks/block_state.hpp"
#include "core/expressions/varying_model.hpp"
#include "core/generator/layout.hpp"
#include "core/model/inspection.hpp"
#include "core/numerics/progress.hpp"
#include "core/operators/site_operators.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/job/readers.hpp"
#include "drivers/job/sequence.hpp"

namespace qestim::detail {
namespace {

/// Beyond these, propagation outweighs reading the model anew, or dense products lose to sparse.
constexpr Index kMostCompiledKetLevels = 2048;
constexpr Index kMostCompiledLevels = 64;
constexpr Index kMostCompiledKrausLevels = 24;
/// Every function of the unknowns adds terms to the generator, and a jump one for each pair.
constexpr std::size_t kMostCompiledTerms = 200;

/// Runs an action, and adds a point to its error.
template <class Action>
auto naming_point(const Setup& setup, const RealVector& point, const Action& action) {
  const auto with_point = [&](const std::exception& error) {
    return fmt::format("{} (at {})", error.what(), describe_point(setup.model.unknowns, point));
  };
  try {
    return action();
  } catch (const InputError& error) {
    throw InputError(with_point(error));
  } catch (const RunError& error) {
    throw RunError(with_point(error));
  }
}

/// At a kink, such as a pulse of no length, an integral needs the limit from inside the grid.
template <class Compute>
auto at_or_beside(const Setup& setup, const RealVector& point, const Compute& compute) {
  constexpr double kBeside = 1e-9;
  return naming_point(setup, point, [&] {
    try {
      return compute(point);
    } catch (const KinkError&) {
      return compute(RealVector(point + kBeside * (setup.prior->grid().ordinary_point() - point)));
    }
  });
}

/// Everything but the operators and the probe.
Model frame_of(const Model& model, double duration, Derivatives derivatives) {
  Model frame;
  if (model.has_dynamics() || model.sequence) frame.edit_equation();
  frame.settles = model.settles;
  frame.observed = model.observed;
  frame.symmetry = model.symmetry;
  frame.sequence = model.sequence;
  frame.dimension = model.dimension;
  if (derivatives == Derivatives::kWith) frame.unknowns = model.unknowns;
  frame.duration = duration;
  frame.segments = model.segments;
  frame.steps = model.steps;
  return frame;
}

StateJet fixed_probe(const StateJet& probe, std::size_t unknowns) {
  const Matrix zero = Matrix::Zero(probe.rho.rows(), probe.rho.cols());
  return {probe.rho, std::vector(unknowns, zero), probe.noise};
}

std::vector<Entry> control_operators(Table& job) {
  const std::optional<Entry> control = job.find("control");
  return control ? control->table().at("operators").list() : std::vector<Entry>();
}

/// Without the ensemble.
Setup read_with(const Setup& setup, const Experiment& experiment, formula::Definitions definitions,
                Derivatives derivatives, const Sequence::Gates& known_gates = {}) {
  Table job = setup.scope->job_with(std::move(definitions));
  const Entry system_entry = job.at("system");
  Table system = system_entry.table();
  Setup moved;
  moved.space = setup.space;
  moved.sequence = setup.sequence;
  moved.known_gates = known_gates;
  moved.scope = system_entry.scope().shared_from_this();
  moved.true_scope = setup.true_scope;
  Model& model = moved.model = frame_of(setup.model, experiment.duration, derivatives);
  read_evolution(system, moved);
  for (const Entry& op : control_operators(job))
    model.edit_equation().controls.push_back(read_hermitian(op, model));
  const std::optional<Entry> probe = experiment.probe ? std::nullopt : system.find("probe");
  model.probe =
      probe ? read_probe(*probe, moved)
            : fixed_probe(experiment.probe.value_or(setup.model.probe), model.unknowns.size());
  const std::vector<std::string>& warnings = system_entry.scope().evaluator().warnings();
  moved.warnings.insert(moved.warnings.end(), warnings.begin(), warnings.end());
  return moved;
}

Setup read_at(const Setup& setup, const Experiment& experiment, const RealVector& point,
              Derivatives derivatives, const Sequence::Gates& known_gates = {}) {
  Setup moved = read_with(setup, experiment, with_point(*setup.scope, point, derivatives),
                          derivatives, known_gates);
  moved.model.ensemble = setup.model.ensemble;
  if (moved.model.ensemble) follow_ensemble(moved);
  return moved;
}

/// Those of `gates` that hold no unknown, and null for the others.
Sequence::Gates without_unknowns(const Setup& setup, Sequence::Gates gates) {
  setup.sequence->for_each(
      SequenceText::Part::kGate, *setup.scope, [&](Index gate, const Entry& entry) {
        const auto is_used = [&](const std::string& name) { return uses_name(entry, name); };
        if (std::ranges::any_of(setup.model.unknowns, is_used)) gates[gate] = nullptr;
      });
  return gates;
}

class GeneralFamily final : public StateFamily {
 public:
  GeneralFamily(const Setup& setup, Experiment experiment, Derivatives derivatives)
      : setup_(setup), experiment_(std::move(experiment)), derivatives_(derivatives) {}

  void evaluate(const RealMatrix& points, std::vector<StateJet>& states) override {
    states.resize(points.cols());
    for (Index column = 0; column < points.cols(); ++column) {
      const Progress part(double(column), double(column + 1), double(points.cols()));
      const RealVector point = points.col(column);
      states[column] =
          at_or_beside(setup_, point, [&](const RealVector& near) { return state_at(near); });
    }
  }

  void follow(const RealMatrix& points, std::span<const double> times,
              const Visit& visit) override {
    for (Index column = 0; column < points.cols(); ++column) {
      const Progress part(double(column), double(column + 1), double(points.cols()));
      at_or_beside(setup_, points.col(column), [&](const RealVector& near) {
        const Model model = read_at(setup_, experiment_, near, derivatives_).model;
        const auto propagator = make_propagator(model, setup_.solver);
        StateJet state = model.probe;
        for (Index stop = 0; stop < std::ssize(times); ++stop) {
          const double from = stop > 0 ? times[stop - 1] : 0;
          const Progress leg(from, times[stop], model.duration);
          if (times[stop] > from) state = propagator->advance({{}, &state}, from, times[stop]);
          visit(column, stop, propagator->observe(state));
        }
      });
    }
  }

  [[nodiscard]] Index batch() const override { return 1; }

 private:
  [[nodiscard]] StateJet state_at(const RealVector& point) {
    const Model model = read_at(setup_, experiment_, point, derivatives_, known_gates_).model;
    if (setup_.sequence && known_gates_.empty() && !model.sequence->gates().empty())
      known_gates_ = without_unknowns(setup_, model.sequence->gates());
    const Shot shot{amplitudes(experiment_.pulse), &model.probe};
    StateJet state = std::move(make_propagator(model, setup_.solver)->propagate({&shot, 1})[0]);
    // Where a rate is zero the state stays a ket, but all points must have one form.
    const SharedBlocks blocks = model.has_dynamics() ? model.final_blocks() : nullptr;
    return blocks && !state.blocks ? packed(state, blocks) : state;
  }

  const Setup& setup_;
  Experiment experiment_;
  Derivatives derivatives_;
  Sequence::Gates known_gates_;
};

std::vector<Entry> listed_under(Table& table, std::string_view key) {
  const std::optional<Entry> entry = table.find(key);
  return entry ? entry->list() : std::vector<Entry>();
}

/// The job has been validated, so the shapes are right.
ModelFormulas read_formulas(Table& job, const Setup& setup, bool with_probe) {
  const Index d = setup.model.dimension;
  Table system = job.at("system").table();
  formula::Evaluator& evaluator = job.at("system").scope().evaluator();
  ModelFormulas formulas = read_equation_formulas(job);
  for (const Entry& op : listed_under(system, "kraus"))
    formulas.kraus.push_back(evaluator.as_array(value_of(op), d));
  if (const std::optional<Entry> probe = system.find("probe"); probe && with_probe) {
    const formula::Array array =
        held_state(*probe, evaluator.as_array(value_of(*probe), 1), setup.space);
    if (!array.is_timed()) return formulas;
    formulas.probe =
        array.cols > 1 ? array : evaluator.normalised(array, syntax_of(*probe)->position);
  }
  return formulas;
}

std::size_t term_count(const ModelFormulas& formulas) {
  const auto varying = [](const formula::Array& a) { return a.is_timed() ? a.terms.size() : 0; };
  std::size_t count = varying(formulas.hamiltonian);
  for (const formula::Array& control : formulas.controls) count += varying(control);
  for (const ModelFormulas::Jump& jump : formulas.decay) {
    count += varying(jump.op) * varying(jump.op) + (jump.rate.is_timed() ? 1 : 0);
  }
  return count;
}

bool is_small(const Model& model, const StateJet& probe) {
  if (model.blocks() && model.is_unitary()) return false;
  if (model.has_channel()) {
    return model.dimension <= kMostCompiledKrausLevels &&
           model.final_dimension() == model.dimension;
  }

  return model.dimension <=
         (Layout::of(model, probe).ket ? kMostCompiledKetLevels : kMostCompiledLevels);
}

/// Nothing where the model is too large, runs on another back end, or has no such form.
std::unique_ptr<VaryingModel> compile_model(const Setup& setup, const Experiment& experiment,
                                            Derivatives derivatives) {
  const StateJet& probe = experiment.probe ? *experiment.probe : setup.model.probe;
  if (setup.solver.backend || setup.model.ensemble || !setup.model.is_single_step() ||
      !is_small(setup.model, probe))
    return nullptr;
  Model frame = frame_of(setup.model, experiment.duration, derivatives);
  frame.probe = fixed_probe(probe, frame.unknowns.size());
  Table job = setup.scope->job_with(with_variables(*setup.scope, derivatives));
  try {
    const ModelFormulas formulas = read_formulas(job, setup, !experiment.probe);
    if (term_count(formulas) > kMostCompiledTerms) return nullptr;
    return std::make_unique<VaryingModel>(std::move(frame), formulas,
                                          job.at("system").scope().evaluator().algebra());
  } catch (const InputError&) {
    return nullptr;  // Such as the exponential of a large operator that holds an unknown.
  }
}

}  // namespace

ModelFormulas read_equation_formulas(Table& job) {
  const Space& space = job.at("system").scope().evaluator().definitions().space;
  const Index d = dimension_of(space);
  Table system = job.at("system").table();
  ModelFormulas formulas;
  if (const std::optional<Entry> hamiltonian = system.find("hamiltonian")) {
    formulas.hamiltonian = read_operator(*hamiltonian, d);
  }
  for (const Entry& op : control_operators(job)) formulas.controls.push_back(read_operator(op, d));
  for (const Entry& decay : listed_under(system, "decay")) {
    for_each_jump(decay.table(), [&](const formula::Array& op) {
      formulas.decay.push_back({op, std::get<formula::Number>(value_of(decay.table().at("rate")))});
    });
  }
  return formulas;
}

Setup setup_at(const Setup& setup, const RealVector& point, Derivatives derivatives) {
  const Experiment own{std::nullopt, {}, setup.model.duration};
  return at_or_beside(
      setup, point, [&](const RealVector& near) { return read_at(setup, own, near, derivatives); });
}

Setup setup_at(const Setup& setup, const Experiment& experiment, const RealVector& point,
               Derivatives derivatives) {
  return read_at(setup, experiment, point, derivatives);
}

void FixedMember::set_in(formula::Definitions& definitions) const {
  for (std::size_t k = 0; k < names.size(); ++k) {
    auto& definition = definitions.values.at(names[k]);
    definition = std::make_shared<formula::Syntax>(
        formula::Syntax{formula::Syntax::Kind::kNumber, definition->position, values[k], {}, {}});
  }
}

Model model_with_value(const Setup& setup, const std::string& name, double value) {
  formula::Definitions definitions = setup.scope->evaluator().definitions();
  FixedMember{{name}, {value}}.set_in(definitions);
  const Experiment own{std::nullopt, {}, setup.model.duration};
  return read_with(setup, own, std::move(definitions), Derivatives::kWith).model;
}

std::vector<Index> grid_ends(const Grid& grid) {
  std::vector<Index> ends{0};
  for (Index a = grid.unknowns() - 1; a >= 0; --a) {
    ends.push_back((grid.axes()[a].size() - 1) * grid.stride(a));
  }
  if (grid.unknowns() > 1) ends.push_back(grid.size() - 1);
  return ends;
}

std::vector<Model> models_at_grid_ends(const Setup& setup) {
  std::vector<Model> models;
  if (!setup.prior || !setup.has_system) return models;
  const Grid& grid = setup.prior->grid();
  for (const Index end : grid_ends(grid)) {
    try {
      models.push_back(setup_at(setup, grid.point(end), Derivatives::kWithout).model);
    } catch (const InputError&) {
      continue;  // It is an error only for a task that goes there.
    }
  }
  return models;
}

bool has_effect_on_grid(const Setup& setup, std::size_t unknown) {
  if (!setup.prior) return false;
  const RealVector point = setup.prior->grid().ordinary_point();
  return has_effect(setup_at(setup, point, Derivatives::kWith).model, unknown);
}

std::unique_ptr<StateFamily> make_general_family(const Setup& setup, const Experiment& experiment,
                                                 Derivatives derivatives) {
  return std::make_unique<GeneralFamily>(setup, experiment, derivatives);
}

bool is_family_compiled(const Setup& setup) {
  const Model& model = setup.model;
  const bool is_adaptive =
      setup.solver.method == SolverOptions::Method::kOde && model.depends_on_time();
  return model.is_single_step() && !model.ensemble && is_small(model, model.probe) &&
         !is_adaptive && setup.solver.ranks_per_state == 1;
}

std::unique_ptr<StateFamily> make_job_family(const Setup& setup, const Experiment& experiment,
                                             Derivatives derivatives) {
  std::unique_ptr<StateFamily> general = make_general_family(setup, experiment, derivatives);
  std::unique_ptr<VaryingModel> model = compile_model(setup, experiment, derivatives);
  const bool is_adaptive = setup.solver.method == SolverOptions::Method::kOde;
  if (!model || (is_adaptive && model->needs_time())) return general;
  return make_compiled_family(std::move(model), experiment.pulse, std::move(general));
}

}  // namespace qestim::detail
