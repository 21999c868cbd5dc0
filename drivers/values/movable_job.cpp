#include "drivers/values/movable_job.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "core/expressions/movable_arrays.hpp"
#include "core/expressions/rotations.hpp"
#include "core/expressions/varying_model.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"
#include "drivers/job/readers.hpp"
#include "drivers/job/sequence.hpp"

namespace qestim::detail {
namespace {

using formula::Array;
using formula::Definitions;

constexpr auto kEquationKeys = std::to_array<std::string_view>(
    {"system.hamiltonian", "system.decay", "system.noise", "control.operators", "time.sequence"});
constexpr auto kArrayKeys = std::to_array<std::string_view>(
    {"time.duration", "system.kraus", "system.probe", "control.amplitudes", "time.overhead",
     "measurement.povm", "measurement.observable", "measurement.readout", "measurement.photons"});
constexpr auto kSizeKeys = std::to_array<std::string_view>(
    {"system.sites", "time.steps", "control.segments", "control.splines"});

std::optional<Entry> entry_at(Table& job, std::string_view key) {
  const std::size_t dot = key.find('.');
  const std::optional<Entry> table = job.find(key.substr(0, dot));
  return table ? table->table().find(key.substr(dot + 1)) : std::nullopt;
}

/// The waits of a sequence count as its duration, and "time.sequence" is its operators.
std::vector<Entry> entries_at(Table& job, std::string_view key) {
  const std::optional<Entry> sequence = entry_at(job, "time.sequence");
  if (sequence && key == "time.duration") return entries_within(*sequence, {"wait"});
  if (sequence && key == "time.sequence")
    return entries_within(*sequence, {"gate", "kraus", "drive"});
  const std::optional<Entry> entry = entry_at(job, key);
  return entry ? std::vector{*entry} : std::vector<Entry>();
}

/// The first of the movable values that the entry uses; empty if there is none.
std::string movable_in(const Entry& entry, const Definitions& definitions) {
  for (const formula::MovableName& own : definitions.movables) {
    if (uses_name(entry, own.name, definitions.movables))
      return own.name.substr(0, own.name.find('#'));
  }
  return {};
}

void refuse_unfollowed_keys(Table& job, const Definitions& definitions, std::string_view role) {
  for (const std::string_view name : {"system", "time", "control", "measurement", "solver"}) {
    const std::optional<Entry> table = job.find(name);
    for (const std::string& key : table ? table->table().keys() : std::vector<std::string>()) {
      const Entry entry = table->table().at(key);
      const auto is_among = [&](const auto& keys) {
        return std::ranges::count(keys, entry.name()) > 0;
      };
      const bool follows = is_among(kEquationKeys) || is_among(kArrayKeys);
      for (const Entry& fixed :
           follows ? entries_within(entry, {"repeat", "band"}) : std::vector{entry}) {
        const std::string value = movable_in(fixed, definitions);
        if (value.empty()) continue;
        const bool is_size = is_among(kSizeKeys) || fixed.node().key == "repeat";
        fixed.refuse(fmt::format("uses '{}', which is {}, but {}", value, role,
                                 is_size ? "a value that sets a size must stay fixed"
                                         : "this key takes fixed numbers only"));
      }
    }
  }
}

/// The job as it reads at some values.
class JobReader {
 public:
  JobReader(const Setup& setup, const Definitions& definitions)
      : scope_(setup.scope), definitions_(std::make_shared<Definitions>(definitions)) {
    definitions_->rotations = std::make_shared<formula::Rotations>();
  }

  [[nodiscard]] Table at(std::span<const double> values) const {
    Definitions moved = *definitions_;
    moved.point.assign(values.begin(), values.end());
    return scope_->job_with(std::move(moved));
  }

 private:
  std::shared_ptr<JobScope> scope_;
  std::shared_ptr<Definitions> definitions_;
};

MovableEquation read_movable_equation(Table job, const SequenceText* sequence, Index dimension) {
  const Entry system = job.at("system");
  formula::Evaluator& evaluator = system.scope().evaluator();
  const ModelFormulas formulas = read_equation_formulas(job);
  const auto place = [start = system.node().place](std::size_t) { return start.describe(); };
  const formula::Position position{
      std::make_shared<formula::Origin>(formula::Origin{"the master equation", place})};
  MasterEquation equation{evaluator.timed_operator(formulas.hamiltonian, position), {}, {}};
  for (const Array& control : formulas.controls) {
    equation.controls.push_back(evaluator.timed_operator(control, position));
  }
  for (const auto& [op, rate] : formulas.decay) {
    if (rate.is_zero() || op.terms.empty()) continue;
    Decay& decay = equation.decay.emplace_back();
    decay.jump = evaluator.timed_operator(op, position);
    if (rate.is_timed()) {
      decay.timed_rate = evaluator.time_function(rate, position);
    } else {
      decay.rate = {rate.value.real(), rate.derivatives};
    }
    decay.rate.derivatives.resize(evaluator.definitions().unknowns.size());
  }
  if (const std::optional<Entry> noise = system.table().find("noise")) {
    read_noise_terms(*noise, dimension, equation);
  }
  if (sequence != nullptr) {
    sequence->for_each(SequenceText::Part::kDrive, system.scope(), [&](Index, const Entry& drive) {
      equation.drives.push_back(
          evaluator.timed_operator(read_operator(drive, dimension), position));
    });
  }
  const formula::Tape& tape = evaluator.algebra().numbers().tape();
  return {std::move(equation), tape.point(), tape.is_local()};
}

void require_valid(bool holds, const char* otherwise) {
  if (!holds) throw InvalidValues(otherwise);
}

bool is_within_unit_tolerance(const Matrix& one, const Matrix& other) {
  return (one - other).cwiseAbs().maxCoeff() <= kUnitTolerance;
}

bool is_positive(Matrix matrix) {
  if (!is_within_unit_tolerance(matrix, matrix.adjoint())) return false;
  // Far inside what the job's reader allows, which the best design must pass.
  matrix.diagonal().array() += 1e-4 * kUnitTolerance;
  return is_positive_definite(matrix);
}

void check_duration(const std::vector<ArrayJet>& arrays) {
  const Complex time = arrays[0].rho(0, 0);
  require_valid(time.real() > 0 && std::abs(time.imag()) <= 1e-12 * time.real(),
                "time.duration is not positive");
}

void check_probe(const std::vector<ArrayJet>& arrays) {
  const Matrix& probe = arrays[0].rho;
  require_valid(
      probe.cols() == 1 || (std::abs(probe.trace() - 1.0) <= kUnitTolerance && is_positive(probe)),
      "system.probe is not a state");
}

bool keeps_trace(std::span<const ArrayJet> operators, double tolerance) {
  const Index levels = operators[0].rho.cols();
  Matrix sum = -Matrix::Identity(levels, levels);
  for (const ArrayJet& op : operators) sum += detail::adjoint_times(op.rho, op.rho);
  return sum.cwiseAbs().maxCoeff() <= tolerance;
}

void check_kraus(const std::vector<ArrayJet>& operators) {
  require_valid(keeps_trace(operators, kUnitTolerance), "system.kraus does not preserve the trace");
}

void check_waits(const std::vector<ArrayJet>& waits, const SequenceText& text) {
  double longest = 0;
  for (const ArrayJet& wait : waits) longest = std::max(longest, wait.rho(0, 0).real());
  for (Index k = 0; k < std::ssize(waits); ++k) {
    const Complex wait = waits[k].rho(0, 0);
    if (wait.real() >= -kRoundedWait * longest && std::abs(wait.imag()) <= 1e-12 * longest)
      continue;
    throw InvalidValues(text.name_of(SequenceText::Part::kWait, k) + " is negative");
  }
}

void check_povm(const std::vector<ArrayJet>& elements) {
  const Index levels = elements[0].rho.cols();
  Matrix sum = Matrix::Zero(levels, levels);
  for (const ArrayJet& element : elements) {
    require_valid(is_positive(element.rho), "an element of measurement.povm is not positive");
    sum += element.rho;
  }
  require_valid(is_within_unit_tolerance(sum, Matrix::Identity(levels, levels)),
                "measurement.povm is not complete");
}

bool is_real_table(const Matrix& table) {
  return table.imag().norm() <= 1e-12 * table.real().norm();
}

void check_overhead(const std::vector<ArrayJet>& arrays) {
  require_valid(is_real_table(arrays[0].rho) && arrays[0].rho(0, 0).real() >= 0,
                "time.overhead is negative");
}

void check_observable(const std::vector<ArrayJet>& arrays) {
  const Matrix& op = arrays[0].rho;
  require_valid((op - op.adjoint()).norm() <= 1e-12 * op.norm(),
                "measurement.observable is not Hermitian");
}

void check_confusion(const std::vector<ArrayJet>& arrays) {
  const RealMatrix table = arrays[0].rho.real();
  require_valid(is_real_table(arrays[0].rho) && table.minCoeff() >= -1e-13 &&
                    (table.colwise().sum().array() - 1).abs().maxCoeff() <= kUnitTolerance,
                "measurement.readout is no table of chances");
}

void check_photons(const std::vector<ArrayJet>& arrays) {
  const RealMatrix means = arrays[0].rho.real();
  require_valid(is_real_table(arrays[0].rho) && means.minCoeff() >= -1e-13 * means.maxCoeff() &&
                    means.maxCoeff() <= kMostPhotons,
                "a mean of measurement.photons is negative, or too large");
}

void check_amplitudes(const Matrix& pulse, const std::vector<Interval>& bounds) {
  require_valid(is_real_table(pulse), "control.amplitudes are not real");
  for (Index k = 0; k < pulse.size(); ++k) {
    const auto [lower, upper] = bounds[std::size_t(k) % bounds.size()];
    const double amplitude = pulse(k).real();
    require_valid(
        std::abs(std::clamp(amplitude, lower, upper) - amplitude) <= 1e-14 * std::abs(amplitude),
        "control.amplitudes leave their bounds");
  }
}

using ArraysOf = std::function<std::vector<Array>(const Entry&)>;

/// A number counts as a multiple of the identity of this size.
ArraysOf whole_array(Index size) {
  return [size](const Entry& entry) {
    return std::vector{entry.scope().evaluator().as_array(value_of(entry), size)};
  };
}

/// The same, as the one factor of a product. An exponential is then made from eigenvectors that
/// `Rotations` keeps, which is quick but leaves rounding in entries that should be zero.
ArraysOf as_product(Index size) {
  return [size](const Entry& entry) {
    const formula::Syntax& factor = *syntax_of(entry);
    formula::Evaluator& evaluator = entry.scope().evaluator();
    const formula::Syntax product{
        formula::Syntax::Kind::kProduct, factor.position, 0, {}, {factor}};
    return std::vector{evaluator.as_array(evaluator.evaluate(product), size)};
  };
}

ArraysOf each_item(Index size) {
  return [size](const Entry& entry) {
    std::vector<Array> arrays;
    for (const Entry& item : entry.list()) arrays.push_back(whole_array(size)(item).front());
    return arrays;
  };
}

ArraysOf normalised_probe(const Space& space) {
  return [space](const Entry& entry) -> std::vector<Array> {
    const Array array = held_state(entry, whole_array(1)(entry).front(), space);
    if (array.cols > 1) return {array};
    return {entry.scope().evaluator().normalised(array, syntax_of(entry)->position)};
  };
}

/// `arrays_of` gives those of some entries of one part.
ArrayRecipe recipe_of_sequence(const Setup& setup, const Definitions& definitions,
                               SequenceText::Part part,
                               std::function<std::vector<Array>(Index, const Entry&)> arrays_of) {
  const auto read = [reader = JobReader(setup, definitions), text = setup.sequence, part,
                     arrays_of = std::move(arrays_of)](std::span<const double> values) {
    const Entry time = reader.at(values).at("time");
    ArrayFormulas formulas{{}, {time.scope().shared_from_this(), &time.scope().evaluator()}};
    text->for_each(part, time.scope(), [&](Index place, const Entry& entry) {
      for (Array& array : arrays_of(place, entry)) formulas.arrays.push_back(std::move(array));
    });
    return formulas;
  };
  return {read, {}};
}

void follow_waits(const Setup& setup, const Definitions& definitions, Movable& movable) {
  if (!key_uses(setup, definitions, "time.duration") || setup.model.sequence->waits().empty())
    return;
  if (setup.model.duration == 0) {
    setup.scope->job_with(definitions)
        .at("time")
        .table()
        .at("sequence")
        .refuse(
            "has waits that add up to no time at the numbers of [values]; as they follow a value "
            "that moves, give it a number at which some time passes");
  }
  ArrayRecipe recipe =
      recipe_of_sequence(setup, definitions, SequenceText::Part::kWait,
                         [](Index, const Entry& wait) { return whole_array(1)(wait); });
  recipe.check = [text = setup.sequence](const std::vector<ArrayJet>& waits) {
    check_waits(waits, *text);
  };
  movable.waits = make_movable_arrays(std::move(recipe), definitions.point);
  movable.duration = make_duration(movable.waits, setup.sequence->order()->wait_uses);
}

/// Those that hold a movable value, among the gates that `played` has.
std::vector<Index> moving_gates_of(const Setup& setup, const Definitions& definitions,
                                   const Sequence& played) {
  std::vector<Index> moving;
  const Entry time = setup.scope->job_with(definitions).at("time");
  setup.sequence->for_each(
      SequenceText::Part::kGate, time.scope(), [&](Index gate, const Entry& entry) {
        if (played.order().gate_uses[gate] == 0 && &played != setup.model.sequence.get()) return;
        if (!movable_in(entry, definitions).empty()) moving.push_back(gate);
      });
  return moving;
}

}  // namespace

std::shared_ptr<MovableArrays> follow_gates(const Setup& setup, const Definitions& definitions,
                                            const std::vector<Index>& moving, bool is_dense) {
  if (moving.empty()) return nullptr;
  const Index d = setup.model.dimension;
  const ArraysOf unitary = is_dense ? as_product(d) : whole_array(d);
  ArrayRecipe recipe =
      recipe_of_sequence(setup, definitions, SequenceText::Part::kGate,
                         [moving, unitary, d](Index gate, const Entry& entry) {
                           if (!std::ranges::binary_search(moving, gate))
                             return std::vector<Array>();
                           return entry.node().key == "gate" ? unitary(entry) : each_item(d)(entry);
                         });
  recipe.rows = d;
  recipe.check = [moving, text = setup.sequence,
                  sequence = setup.model.sequence](std::span<const ArrayJet> operators) {
    for (const Index gate : moving) {
      const std::size_t count = sequence->gates()[gate]->operators.size();
      if (!keeps_trace(operators.first(count), gate_tolerance(sequence->order().gate_uses[gate]))) {
        throw InvalidValues(text->name_of(SequenceText::Part::kGate, gate) +
                            (count == 1 ? " is not unitary" : " does not preserve the trace"));
      }
      operators = operators.subspan(count);
    }
  };
  return make_movable_arrays(std::move(recipe), definitions.point);
}

bool key_uses(const Setup& setup, const Definitions& definitions, std::string_view key,
              std::string_view name) {
  Table job = setup.scope->job_with(definitions);
  return std::ranges::any_of(entries_at(job, key), [&](const Entry& entry) {
    return name.empty() ? !movable_in(entry, definitions).empty()
                        : uses_name(entry, name, definitions.movables);
  });
}

std::shared_ptr<MovableArrays> follow_value(const Setup& setup, const Definitions& definitions,
                                            const std::string& name) {
  const auto read = [reader = JobReader(setup, definitions), name](std::span<const double> values) {
    const Entry system = reader.at(values).at("system");
    formula::Evaluator& evaluator = system.scope().evaluator();
    return ArrayFormulas{{evaluator.as_array(evaluator.value_of(name), 1)},
                         {system.scope().shared_from_this(), &evaluator}};
  };
  return make_movable_arrays({read, [](const std::vector<ArrayJet>&) {}, 0}, definitions.point);
}

Movable read_movable(const Setup& setup, const Definitions& definitions, std::string_view role,
                     const FixedReadings& fixed, const Sequence* played) {
  Table job = JobReader(setup, fixed.settings).at(definitions.point);
  refuse_unfollowed_keys(job, definitions, role);
  const auto definitions_of = [&](std::string_view key) -> const Definitions& {
    if (key == "measurement.povm" || key == "measurement.observable") return fixed.measurement;
    if (key == "time.sequence") return definitions;
    return key.starts_with("time.") || key == "control.amplitudes" ? fixed.settings : definitions;
  };
  const auto moves = [&](std::string_view key) {
    return key_uses(setup, definitions_of(key), key);
  };
  const auto follow = [&](std::string_view key, const ArraysOf& arrays_of,
                          decltype(ArrayRecipe::check) check, Index rows = 0) {
    if (!moves(key)) return std::shared_ptr<MovableArrays>();
    const JobReader reader(setup, definitions_of(key));
    const auto read = [reader, key, arrays_of](std::span<const double> values) {
      Table moved = reader.at(values);
      const Entry whole = entry_at(moved, key).value();
      const bool is_operator = key == "measurement.povm" || key == "measurement.observable";
      const Entry entry = is_operator             ? on_observed_sites(whole)
                          : key == "system.probe" ? among_states(whole)
                                                  : whole;
      return ArrayFormulas{arrays_of(entry),
                           {entry.scope().shared_from_this(), &entry.scope().evaluator()}};
    };
    return make_movable_arrays({read, std::move(check), rows}, definitions.point);
  };

  const Model& model = setup.model;
  const Index levels = model.final_dimension();
  Movable movable{definitions.point, definitions.varied};
  if (model.sequence) {
    follow_waits(setup, fixed.settings, movable);
    movable.moving_gates =
        moving_gates_of(setup, definitions, played != nullptr ? *played : *model.sequence);
    movable.gates = follow_gates(setup, definitions, movable.moving_gates, false);
  } else {
    movable.duration = follow("time.duration", whole_array(1), check_duration);
  }
  movable.overhead = follow("time.overhead", whole_array(1), check_overhead);
  if ((model.has_dynamics() || model.sequence) &&
      (movable.duration || std::ranges::any_of(kEquationKeys, moves))) {
    movable.equation = [reader = JobReader(setup, definitions), text = setup.sequence,
                        d = model.dimension](std::span<const double> values) {
      return read_movable_equation(reader.at(values), text.get(), d);
    };
    const MovableEquation nominal = movable.equation(movable.nominal);
    if (const auto noise = entry_at(job, "system.noise"))
      require_valid_spectra(*noise, nominal.equation.spectra);
  }
  movable.kraus = follow("system.kraus", each_item(model.dimension), check_kraus,
                         model.observed ? model.dimension : levels);
  if (!model.settles)
    movable.probe = follow("system.probe", normalised_probe(setup.space), check_probe);
  movable.povm = follow("measurement.povm", each_item(levels), check_povm, levels);
  movable.observable = follow("measurement.observable", whole_array(levels), check_observable);
  movable.confusion = follow("measurement.readout", whole_array(1), check_confusion);
  movable.photons = follow("measurement.photons", whole_array(1), check_photons);
  if (moves("control.amplitudes") && !setup.limits.is_empty()) {
    const Entry amplitudes = entry_at(job, "control.amplitudes").value();
    amplitudes.refuse(fmt::format(
        "uses '{}', which is {}, so it cannot go with splines, zero_ends, radius or energy",
        movable_in(amplitudes, definitions), role));
  }
  movable.pulse = follow("control.amplitudes", whole_array(1),
                         [bounds = setup.bounds](const std::vector<ArrayJet>& arrays) {
                           check_amplitudes(arrays[0].rho, bounds);
                         });
  return movable;
}

}  // namespace qestim::detail
