#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "core/expressions/spelling.hpp"
#include "core/model/inspection.hpp"
#include "core/numerics/rounding.hpp"
#include "core/operators/sic.hpp"
#include "core/operators/sic_detector.hpp"
#include "core/operators/sic_search.hpp"
#include "core/operators/site_operators.hpp"
#include "drivers/entries/task_outline.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

void require_povm_memory(const Entry& entry, const DetectorCost& cost) {
  require_job_memory(entry, cost.bytes_in_use(0),
                     fmt::format("a measurement with {:.0f} outcomes", cost.outcomes));
}

/// v with v v' = `element`, if there is one that gives every entry to its rounding.
std::optional<Vector> sole_vector(const SparseMatrix& element) {
  Index pivot = 0;
  const double largest = RealVector(Vector(element.diagonal()).real()).maxCoeff(&pivot);
  Vector vector = Vector::Zero(element.rows());
  for (SparseMatrix::InnerIterator entry(element, pivot); entry && largest > 0; ++entry) {
    vector[entry.col()] = std::conj(entry.value()) / std::sqrt(largest);
  }
  Index matched = 0;
  for (Index row = 0; row < element.rows(); ++row) {
    for (SparseMatrix::InnerIterator entry(element, row); entry; ++entry) {
      const Complex product = vector[row] * std::conj(vector[entry.col()]);
      if (std::norm(entry.value() - product) > kRounding * kRounding * std::norm(product))
        return {};
      matched += product != 0.0 ? 1 : 0;
    }
  }
  const Index filled = (vector.array() != Complex(0)).count();
  return matched == filled * filled ? std::optional(vector) : std::nullopt;
}

/// `label` tells the elements of one entry apart.
SparseMatrix povm_element(const Entry& entry, const SparseMatrix& given, std::string_view label) {
  require_hermitian(entry, {given, {}}, 1, label);
  SparseMatrix element = *hermitian_part(Operator(given)).whole();
  if (sole_vector(element)) return element;
  if (const double least = least_eigenvalue(element); least < -kUnitTolerance) {
    entry.refuse(fmt::format("is not positive{}: it has the eigenvalue {:.3g}", label, least));
  }
  return element;
}

std::vector<SparseMatrix> listed_elements(const Entry& entry, Index d) {
  std::vector<SparseMatrix> elements;
  if (entry.is_list()) {
    double bytes = 0;
    for (const Entry& item : entry.list()) {
      const formula::Array array = read_operator(item, d);
      if (array.is_timed()) item.refuse("cannot depend on the time t");
      const SparseJet element = item.scope().evaluator().constant_jet(array);
      require_true_values(item, element);
      bytes += (sizeof(Complex) + sizeof(int)) * double(element.value.nonZeros());
      require_povm_memory(entry, {double(entry.list().size()), bytes});
      elements.push_back(povm_element(item, element.value, ""));
    }
    return elements;
  }
  const formula::Array array = constant_array(entry, d);
  if (array.cols != d || array.rows % d != 0) {
    entry.refuse(fmt::format("is {0}, not a stack of {1} x {1} operators", array.shape(), d));
  }
  require_symmetric(entry, array);
  const SparseJet stack = entry.scope().evaluator().constant_jet(array);
  require_true_values(entry, stack);
  for (Index top = 0; top < array.rows; top += d) {
    elements.push_back(povm_element(entry, stack.value.middleRows(top, d),
                                    fmt::format(" in outcome {}", top / d)));
  }
  return elements;
}

Detector listed_povm(const Entry& entry, Index d, bool has_blocks) {
  const std::vector<SparseMatrix> elements = listed_elements(entry, d);
  SparseMatrix excess(d, d);
  excess.setIdentity();
  for (const SparseMatrix& element : elements) excess -= element;
  if (const double defect = largest_entry(excess); !(defect <= kUnitTolerance)) {
    entry.refuse(
        fmt::format("is not complete: the sum of its elements is {:.3g} off the identity", defect));
  }
  if (has_blocks) {
    std::vector<Detector::Entries> entries(elements.size());
    for (std::size_t y = 0; y < elements.size(); ++y) {
      for (Index row = 0; row < d; ++row) {
        for (SparseMatrix::InnerIterator it(elements[y], row); it; ++it)
          entries[y].emplace_back(row, it.col(), it.value());
      }
    }
    return Detector::of_entries(d, std::move(entries));
  }
  const auto outcomes = double(elements.size());
  const DetectorCost as_vectors = DetectorCost::of_vectors(double(d), outcomes);
  const auto is_rank_one = [](const SparseMatrix& m) { return sole_vector(m).has_value(); };
  if (!as_vectors.is_rank_one || !std::ranges::all_of(elements, is_rank_one)) {
    require_povm_memory(entry, DetectorCost::of_matrices(double(d), outcomes));
    return Povm(elements.begin(), elements.end());
  }
  require_povm_memory(entry, as_vectors);
  Matrix vectors(d, elements.size());
  for (Index y = 0; y < vectors.cols(); ++y) {
    if (const auto vector = sole_vector(elements[y])) vectors.col(y) = *vector;
  }
  return Detector::of_vectors(std::move(vectors));
}

/// Jz of the identical qubits, and the level of each other site.
Detector basis_of_blocks(const SpinBlocks& blocks) {
  std::vector<Detector::Entries> entries(blocks.rows(0));
  for (Index level = 0; level < blocks.dimension(); ++level) {
    const auto [block, row] = blocks.place(level);
    const Index front = row / (blocks.multiplet(block) * blocks.after());
    entries[row + (2 * front + 1) * block * blocks.after()].emplace_back(level, level, 1);
  }
  return Detector::of_entries(blocks.dimension(), std::move(entries));
}

/// `fiducial` is a dimension or a ket.
template <class Fiducial>
Detector sic_povm_for(const Entry& entry, Index d, const Fiducial& fiducial) {
  if (symmetry_of(on_observed_sites(entry).scope().evaluator().definitions().space)) {
    entry.refuse(
        "leads to the POVM 'sic', which tells the identical qubits apart; give measurement.povm = "
        "'basis', a list of operators, or an observable");
  }
  require_povm_memory(entry, DetectorCost::of_orbit(double(d)));
  try {
    return sic_detector(fiducial);
  } catch (const InputError& error) {
    entry.refuse(fmt::format("gives no SIC-POVM: {}", error.what()));
  }
}

bool is_word(const Entry& entry, std::string_view word) {
  return entry.is_text() && entry.text() == word;
}

void read_own_povm(const Entry& fallback, std::optional<Table> measurement, Setup& setup) {
  const Index d = setup.model.final_dimension();
  const std::optional<Entry> povm = measurement ? measurement->find("povm") : std::nullopt;
  const std::optional<Entry> fiducial = measurement ? measurement->find("fiducial") : std::nullopt;
  const bool is_sic = !povm || is_word(*povm, "sic");
  setup.measurement_given = povm || fiducial;
  setup.measurement_cost = DetectorCost::of_orbit(double(d));
  if (fiducial) {
    if (!is_sic) fiducial->refuse("has no effect unless the povm is 'sic'");
    const Entry own = on_observed_sites(*fiducial);
    const Vector ket = Matrix(read_ket(own, constant_array(own, 1), d).value);
    setup.measurement = [built = sic_povm_for(*fiducial, d, ket)] { return built; };
  } else if (is_sic &&
             std::ranges::count(setup.observed_space(), Site::Top::kAutomatic, &Site::top) > 0) {
    setup.measurement = [fallback]() -> Detector {
      fallback.refuse(
          "has 'boson(auto)', but a SIC-POVM is another measurement for each number of levels; "
          "give measurement.povm");
    };
  } else if (is_sic && symmetry_of(setup.observed_space())) {
    // A task that needs no measurement needs no refusal.
    setup.measurement_cost = {};
    setup.measurement = [entry = povm.value_or(fallback), d] { return sic_povm_for(entry, d, d); };
    if (povm) (void)setup.measurement();
  } else if (is_sic) {
    if (d > largest_sic_dimension()) {
      setup.measurement_cost.bytes = std::max(setup.measurement_cost.bytes, brief_search_bytes(d));
    }
    setup.measurement = [entry = povm.value_or(fallback), d] { return sic_povm_for(entry, d, d); };
  } else {
    Detector built = read_povm(*povm, setup);
    if (!is_word(*povm, "basis")) setup.design.povm = built;
    setup.measurement = [built] { return built; };
    setup.measurement_cost = built.cost();
  }
}

void read_own_observable(Table measurement, Setup& setup) {
  for (const char* key : {"povm", "fiducial", "readout", "photons"}) {
    if (const std::optional<Entry> entry = measurement.find(key)) {
      entry->refuse(
          "cannot go with measurement.observable, which stands in place of a povm and has no "
          "outcomes");
    }
  }
  Detector built = read_observable(measurement.at("observable"), setup);
  setup.design.povm = built;
  setup.measurement = [built] { return built; };
  setup.measurement_cost = built.cost();
  setup.measurement_given = true;
}

void add_own_readout(const Entry& measurement, Setup& setup) {
  const Readout& readout = setup.readout = read_readout(measurement);
  if (readout.is_ideal()) return;
  setup.measurement_cost = setup.measurement_cost.with(readout);
  require_povm_memory(measurement, setup.measurement_cost);
  // A measurement that a task chooses may have other outcomes than the job's own.
  if (std::ranges::none_of(task_nodes(measurement.scope().document().root), chooses_measurement))
    require_own_readout_fits(setup);
  if (!readout.fits(Index(setup.measurement_cost.outcomes))) return;
  if (!setup.design.povm.empty()) setup.design.povm = setup.design.povm.with(readout);
  setup.measurement = [own = std::move(setup.measurement), readout] { return own().with(readout); };
}

void warn_of_fixed_unknowns(Table measurement, Setup& setup) {
  for (const char* key : {"povm", "fiducial", "observable"}) {
    const std::optional<Entry> entry = measurement.find(key);
    const std::vector<std::string> names = entry ? unknowns_in(*entry) : std::vector<std::string>();
    if (names.empty()) continue;
    setup.warnings.push_back(fmt::format(
        "{}: in {} the unknown{} '{}' stand{} fixed at the true value, so no change of the "
        "measurement is counted; describe an apparatus that follows an unknown, as a contrast may, "
        "with measurement.readout or measurement.photons",
        entry->node().place.describe(), entry->name(), names.size() > 1 ? "s" : "",
        fmt::join(names, "', '"), names.size() > 1 ? "" : "s"));
  }
}

}  // namespace

Detector read_povm(const Entry& entry, const Setup& setup) {
  const Index d = setup.model.final_dimension();
  const SharedBlocks blocks = setup.model.final_blocks();
  if (is_word(entry, "basis")) return blocks ? basis_of_blocks(*blocks) : Detector::of_levels(d);
  if (is_word(entry, "sic")) return sic_povm_for(entry, d, d);
  if (entry.is_text() && formula::is_name(entry.text()) &&
      !entry.scope().evaluator().definitions().values.contains(entry.text())) {
    entry.refuse("must be 'sic', 'basis', a list of operators or a file" +
                 spelling_hint(entry.text(), {"sic", "basis"}));
  }
  return listed_povm(on_observed_sites(entry), d, blocks != nullptr);
}

Detector read_observable(const Entry& given, const Setup& setup) {
  const Entry entry = on_observed_sites(given);
  const formula::Array array = read_operator(entry, setup.model.final_dimension());
  if (array.is_timed()) entry.refuse("cannot depend on the time t");
  const SparseJet op = entry.scope().evaluator().constant_jet(array);
  require_true_values(entry, op);
  require_hermitian(entry, {op.value, {}}, largest_entry(op.value), "");
  return Detector::of_observable(*hermitian_part(Operator(op.value)).whole());
}

void read_measurement(const Entry& fallback, const std::optional<Entry>& measurement,
                      Setup& setup) {
  if (!measurement) return read_own_povm(fallback, std::nullopt, setup);
  Table table = measurement->table();
  table.allow_only({"povm", "fiducial", "observable", "readout", "photons"});
  if (table.find("observable")) {
    read_own_observable(table, setup);
  } else {
    read_own_povm(fallback, table, setup);
    add_own_readout(*measurement, setup);
  }
  warn_of_fixed_unknowns(table, setup);
}

}  // namespace qestim::detail
