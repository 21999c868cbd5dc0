// Probes, and what is wanted of the unknowns.

#include "drivers/job/setup.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/expressions/spelling.hpp"
#include "core/model/inspection.hpp"
#include "core/numerics/linalg.hpp"
#include "core/operators/site_operators.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

StateJet dense_state(const SparseJet& jet) {
  return {jet.value, {jet.derivatives.begin(), jet.derivatives.end()}};
}

void require_unit_trace(const Entry& entry, const StateJet& state, const Model& model) {
  if (const double trace = state.rho.trace().real(); !(std::abs(trace - 1) <= kUnitTolerance)) {
    entry.refuse(fmt::format("is not a state: its trace is {}, not 1", trace));
  }
  for (std::size_t u = 0; u < state.drho.size(); ++u) {
    // In a cold Gibbs state, terms far larger than the derivative cancel.
    const double scale = state.drho[u].cwiseAbs().maxCoeff() + 1e-3 * derivative_scale(entry, u);
    if (std::abs(state.drho[u].trace()) <= 10 * kUnitTolerance * scale) continue;
    entry.refuse(fmt::format("is not a state: its trace changes with '{}'", model.unknowns[u]));
  }
}

StateJet read_density_matrix(const Entry& entry, const formula::Array& array, const Model& model) {
  const Index d = model.dimension;
  if (array.rows != d || array.cols != d) {
    entry.refuse(fmt::format("is {}, but the system has {} levels", array.shape(), d));
  }
  require_job_memory(entry, 32 * double(d) * double(d) * double(model.unknowns.size() + 1),
                     "its density matrix");
  SparseJet jet = entry.scope().evaluator().constant_jet(array);
  require_hermitian(entry, jet, largest_entry(jet.value), "");
  jet = hermitian_part(jet).whole();
  StateJet state = dense_state(jet);
  require_unit_trace(entry, state, model);
  const double least = least_eigenvalue(jet.value);
  if (least < -kUnitTolerance) {
    entry.refuse(fmt::format("is not a state: it has the negative eigenvalue {:.3g}", least));
  }
  // Entries given to few digits blur the eigenvalues that should be zero, in both directions.
  if (least < -1e-14) state.noise = -2 * least;
  return state;
}

formula::Array written_probe(const Entry& entry, Index dimension) {
  formula::Array array = constant_array(entry, 1);
  if (array.rows != dimension || array.cols != 2) return array;
  const SparseMatrix given = entry.scope().evaluator().constant_jet(array).value;
  const bool may_be_state = dimension == 2 && given.coeff(0, 0) + given.coeff(1, 1) == 1.0 &&
                            hermitian_defect(given) == 0;
  const std::optional<Matrix> ket = may_be_state ? std::nullopt : decimal_column(entry);
  return ket ? formula::ArrayAlgebra::constant(SparseMatrix(ket->sparseView(0, 0))) : array;
}

/// In the algebra of `among_states(given)`.
formula::Array probe_array(const Entry& given) {
  const Entry entry = among_states(given);
  const Space& space = given.scope().evaluator().definitions().space;
  const Index levels = dimension_of(in_blocks(space, 1));
  const formula::Array array = written_probe(entry, levels);
  if (symmetry_of(space) && array.cols == 1 && array.rows > 1 && array.rows != levels &&
      array.rows != dimension_of(space)) {
    entry.refuse(fmt::format(
        "has {} entries, but a symmetric ket of the system has {}: N + 1 for N identical qubits",
        array.rows, levels));
  }
  return held_state(entry, array, space);
}

}  // namespace

const Space& Setup::observed_space() const {
  return model.observed ? scope->of_observed_sites()->evaluator().definitions().space : space;
}

bool Setup::is_provisional() const { return scope->evaluator().found().deferred_levels > 0; }

SparseJet read_ket(const Entry& entry, const formula::Array& array, Index dimension) {
  if (array.cols != 1) entry.refuse("must be a ket, not " + array.shape());
  if (array.rows != dimension) {
    entry.refuse(
        fmt::format("has {} entries, but the system has {} levels", array.rows, dimension));
  }
  formula::Evaluator& evaluator = entry.scope().evaluator();
  return evaluator.constant_jet(evaluator.normalised(array, syntax_of(entry)->position));
}

StateJet read_probe(const Entry& given, const Setup& setup) {
  const Entry entry = among_states(given);
  const formula::Array array = probe_array(given);
  if (array.rows == 1 && array.cols == 1) {
    entry.refuse("must be a ket or a density matrix, not a number");
  }
  StateJet probe = array.cols > 1 ? read_density_matrix(entry, array, setup.model)
                                  : dense_state(read_ket(entry, array, setup.model.dimension));
  entry.scope().evaluator().found().describe(probe);
  return probe;
}

StateJet read_rescaled_probe(const Entry& given, Index dimension) {
  const Entry entry = among_states(given);
  const formula::Array array = probe_array(given);
  if (array.cols == 1) return dense_state(read_ket(entry, array, dimension));
  formula::Evaluator& evaluator = entry.scope().evaluator();
  const auto orders = double(1 + evaluator.definitions().unknowns.size());
  require_job_memory(entry, 32 * orders * std::pow(double(dimension), 2), "its density matrix");
  if (array.rows != dimension || array.cols != dimension) entry.refuse("has another size");
  StateJet state = dense_state(hermitian_part(evaluator.constant_jet(array)).whole());
  const double trace = state.rho.trace().real();
  if (!(trace > 0)) entry.refuse("is not a state");
  state.rho /= trace;
  for (Matrix& derivative : state.drho) {
    derivative -= derivative.trace() * state.rho;
    derivative /= trace;
  }
  return state;
}

std::vector<Index> read_nuisances(const Entry& list, const std::vector<std::string>& unknowns) {
  std::vector<Index> nuisances;
  for (const Entry& entry : list.list()) {
    const std::string name = entry.text();
    const Index place = std::ranges::find(unknowns, name) - unknowns.begin();
    if (place == std::ssize(unknowns)) {
      entry.refuse(fmt::format("is '{}', which is not in system.unknowns{}", name,
                               spelling_hint(name, {unknowns.begin(), unknowns.end()})));
    }
    if (std::ranges::count(nuisances, place) > 0)
      entry.refuse(fmt::format("names '{}' a second time", name));
    nuisances.push_back(place);
  }
  if (!nuisances.empty() && nuisances.size() == unknowns.size())
    list.refuse("names all of system.unknowns, so nothing is left to estimate");
  std::ranges::sort(nuisances);
  return nuisances;
}

void read_units(Table units, Setup& setup) {
  std::vector<std::string_view> names{"time"};
  names.insert(names.end(), setup.model.unknowns.begin(), setup.model.unknowns.end());
  units.allow_only(names);
  for (const std::string& name : units.keys()) setup.units[name] = units.at(name).text();
}

bool read_per_time(Table& task, const Model& model) {
  const std::optional<Entry> entry = task.find("per_time");
  if (!entry || !entry->flag()) return false;
  if (model.settles) entry->refuse("has no meaning for a steady state");
  if (!(model.cycle() > 0)) entry->refuse("needs a [time] with a duration or an overhead");
  return true;
}

RealMatrix read_weight(Table& task, Index all_unknowns, std::span<const Index> nuisances) {
  const std::vector<Index> wanted = wanted_unknowns(all_unknowns, nuisances);
  const Index unknowns = std::ssize(wanted);
  const auto widened = [&](const RealMatrix& own) {
    RealMatrix weight = RealMatrix::Zero(all_unknowns, all_unknowns);
    weight(wanted, wanted) = own;
    return weight;
  };
  const std::optional<Entry> entry = task.find("weight");
  if (!entry) return widened(RealMatrix::Identity(unknowns, unknowns));
  const RealMatrix given = entry->real_matrix();
  if (given.rows() != unknowns || given.cols() != unknowns) {
    entry->refuse(fmt::format(
        "is {0} x {1}, but must be {2} x {2}: a row and a column per unknown{3}", given.rows(),
        given.cols(), unknowns, nuisances.empty() ? "" : " that is no nuisance"));
  }
  if ((given.array() == 0).all()) entry->refuse("is zero");
  // Each unknown has its own unit, so the matrix is judged with its diagonal scaled to one.
  RealMatrix scaled = given;
  for (Index k = 0; k < unknowns; ++k) {
    if (given(k, k) > 0) {
      scaled.row(k) /= std::sqrt(given(k, k));
      scaled.col(k) /= std::sqrt(given(k, k));
    } else if ((given.row(k).array() != 0).any() || (given.col(k).array() != 0).any()) {
      entry->refuse("must be positive semidefinite");
    }
  }
  if ((scaled - scaled.transpose()).cwiseAbs().maxCoeff() > 1e-12)
    entry->refuse("must be symmetric");
  if (!scaled.allFinite() || symmetric_spectrum(scaled).values[0] < -1e-12) {
    entry->refuse("must be positive semidefinite");
  }
  return widened(given / 2 + given.transpose() / 2);
}

}  // namespace qestim::detail
