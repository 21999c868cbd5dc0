// Probes, measurements and weights.

#include "drivers/job/setup.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/expressions/spelling.hpp"
#include "core/model/inspection.hpp"
#include "core/numerics/linalg.hpp"
#include "core/operators/sic.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

StateJet dense_state(const SparseJet& jet) {
  return {jet.value, {jet.derivatives.begin(), jet.derivatives.end()}};
}

SparseJet read_ket(const Entry& entry, const formula::Array& array, Index dimension) {
  if (array.cols != 1) entry.refuse("must be a ket, not " + array.shape());
  if (array.rows != dimension) {
    entry.refuse(
        fmt::format("has {} entries, but the system has {} levels", array.rows, dimension));
  }
  formula::Evaluator& evaluator = entry.scope().evaluator();
  return evaluator.constant_jet(evaluator.normalised(array, syntax_of(entry)->position));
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
  jet = hermitian_part(jet);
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

formula::Array probe_array(const Entry& entry, Index dimension) {
  formula::Array array = constant_array(entry, 1);
  if (array.rows != dimension || array.cols != 2) return array;
  const SparseMatrix given = entry.scope().evaluator().constant_jet(array).value;
  const bool may_be_state = dimension == 2 && given.coeff(0, 0) + given.coeff(1, 1) == 1.0 &&
                            hermitian_defect(given) == 0;
  const std::optional<Matrix> ket = may_be_state ? std::nullopt : decimal_column(entry);
  return ket ? formula::ArrayAlgebra::constant(ket->sparseView(0, 0)) : array;
}

void require_povm_memory(const Entry& entry, double outcomes, Index dimension) {
  require_job_memory(entry, 16 * outcomes * double(dimension) * double(dimension),
                     fmt::format("a measurement with {:.0f} outcomes", outcomes));
}

/// `label` tells the elements of one entry apart.
Matrix povm_element(const Entry& entry, const SparseMatrix& given, std::string_view label) {
  require_hermitian(entry, {given, {}}, 1, label);
  const SparseMatrix element = hermitian_part({given, {}}).value;
  if (const double least = least_eigenvalue(element); least < -kUnitTolerance) {
    entry.refuse(fmt::format("is not positive{}: it has the eigenvalue {:.3g}", label, least));
  }
  return element;
}

Povm listed_povm(const Entry& entry, Index d) {
  Povm povm;
  if (entry.is_list()) {
    require_povm_memory(entry, double(entry.list().size()), d);
    for (const Entry& item : entry.list()) {
      const formula::Array array = read_operator(item, d);
      if (array.is_timed()) item.refuse("cannot depend on the time t");
      const SparseJet element = item.scope().evaluator().constant_jet(array);
      require_true_values(item, element);
      povm.push_back(povm_element(item, element.value, ""));
    }
    return povm;
  }
  const formula::Array array = constant_array(entry, d);
  if (array.cols != d || array.rows % d != 0) {
    entry.refuse(fmt::format("is {0}, not a stack of {1} x {1} operators", array.shape(), d));
  }
  require_povm_memory(entry, double(array.rows) / double(d), d);
  const SparseJet stack = entry.scope().evaluator().constant_jet(array);
  require_true_values(entry, stack);
  for (Index top = 0; top < array.rows; top += d) {
    povm.push_back(povm_element(entry, stack.value.middleRows(top, d),
                                fmt::format(" in outcome {}", top / d)));
  }
  return povm;
}

Povm basis_povm(const Entry& entry, Index d) {
  require_povm_memory(entry, double(d), d);
  Povm povm(d, Matrix::Zero(d, d));
  for (Index k = 0; k < d; ++k) povm[k](k, k) = 1;
  return povm;
}

/// `fiducial` is a dimension or a ket.
template <class Fiducial>
Povm sic_povm_for(const Entry& entry, Index d, const Fiducial& fiducial) {
  require_povm_memory(entry, double(d) * double(d), d);
  try {
    return sic_povm(fiducial);
  } catch (const InputError& error) {
    entry.refuse(fmt::format("gives no SIC-POVM: {}", error.what()));
  }
}

bool is_word(const Entry& entry, std::string_view word) {
  return entry.is_text() && entry.text() == word;
}

}  // namespace

StateJet read_probe(const Entry& entry, const Setup& setup) {
  const formula::Array array = probe_array(entry, setup.model.dimension);
  if (array.rows == 1 && array.cols == 1) {
    entry.refuse("must be a ket or a density matrix, not a number");
  }
  if (array.cols > 1) return read_density_matrix(entry, array, setup.model);
  return dense_state(read_ket(entry, array, setup.model.dimension));
}

StateJet read_rescaled_probe(const Entry& entry, Index dimension) {
  const formula::Array array = probe_array(entry, dimension);
  if (array.cols == 1) return dense_state(read_ket(entry, array, dimension));
  formula::Evaluator& evaluator = entry.scope().evaluator();
  const auto orders = double(1 + evaluator.definitions().unknowns.size());
  require_job_memory(entry, 32 * orders * std::pow(double(dimension), 2), "its density matrix");
  if (array.rows != dimension || array.cols != dimension) entry.refuse("has another size");
  StateJet state = dense_state(hermitian_part(evaluator.constant_jet(array)));
  const double trace = state.rho.trace().real();
  if (!(trace > 0)) entry.refuse("is not a state");
  state.rho /= trace;
  for (Matrix& derivative : state.drho) {
    derivative -= derivative.trace() * state.rho;
    derivative /= trace;
  }
  return state;
}

Povm read_povm(const Entry& entry, const Setup& setup) {
  const Index d = setup.model.final_dimension();
  if (is_word(entry, "basis")) return basis_povm(entry, d);
  if (is_word(entry, "sic")) return sic_povm_for(entry, d, d);
  if (entry.is_text() && formula::is_name(entry.text()) &&
      !entry.scope().evaluator().definitions().values.contains(entry.text())) {
    entry.refuse("must be 'sic', 'basis', a list of operators or a file" +
                 spelling_hint(entry.text(), {"sic", "basis"}));
  }
  Povm povm = listed_povm(entry, d);
  Matrix excess = -Matrix::Identity(d, d);
  for (const Matrix& element : povm) excess += element;
  if (const double defect = excess.cwiseAbs().maxCoeff(); !(defect <= kUnitTolerance)) {
    entry.refuse(
        fmt::format("is not complete: the sum of its elements is {:.3g} off the identity", defect));
  }
  return povm;
}

void read_measurement(const Entry& fallback, std::optional<Table> measurement, Setup& setup) {
  const Index d = setup.model.final_dimension();
  if (measurement) measurement->allow_only({"povm", "fiducial"});
  const std::optional<Entry> povm = measurement ? measurement->find("povm") : std::nullopt;
  const std::optional<Entry> fiducial = measurement ? measurement->find("fiducial") : std::nullopt;
  const bool is_sic = !povm || is_word(*povm, "sic");
  setup.measurement_given = povm || fiducial;
  if (fiducial) {
    if (!is_sic) fiducial->refuse("has no effect unless the povm is 'sic'");
    const Vector ket = Matrix(read_ket(*fiducial, constant_array(*fiducial, 1), d).value);
    setup.measurement = [built = sic_povm_for(*fiducial, d, ket)] { return built; };
  } else if (is_sic && std::ranges::count(setup.space, Site::Top::kAutomatic, &Site::top) > 0) {
    setup.measurement = [fallback]() -> Povm {
      fallback.refuse(
          "has 'boson(auto)', but a SIC-POVM is another measurement for each number of levels; "
          "give measurement.povm");
    };
  } else if (is_sic) {
    setup.measurement = [entry = povm.value_or(fallback), d] { return sic_povm_for(entry, d, d); };
  } else if (is_word(*povm, "basis")) {
    setup.measurement = [entry = *povm, d] { return basis_povm(entry, d); };
  } else {
    setup.design.povm = read_povm(*povm, setup);
    setup.measurement = [built = setup.design.povm] { return built; };
  }
}

RealMatrix read_weight(Table& task, Index unknowns) {
  const std::optional<Entry> entry = task.find("weight");
  if (!entry) return RealMatrix::Identity(unknowns, unknowns);
  const RealMatrix given = entry->real_matrix();
  if (given.rows() != unknowns || given.cols() != unknowns) {
    entry->refuse(fmt::format("is {0} x {1}, but must be {2} x {2}: a row and a column per unknown",
                              given.rows(), given.cols(), unknowns));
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
  return given / 2 + given.transpose() / 2;
}

}  // namespace qestim::detail
