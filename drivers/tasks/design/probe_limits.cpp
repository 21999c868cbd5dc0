#include "drivers/tasks/design/probe_limits.hpp"

#include <fmt/format.h>

#include "core/design/block.hpp"
#include "core/expressions/symmetry.hpp"
#include "core/model/inspection.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

SparseMatrix without_unknowns(const Entry& entry, const formula::Array& array, const Model& model) {
  if (array.is_timed()) entry.refuse("cannot depend on the time t");
  const SparseJet jet = entry.scope().evaluator().constant_jet(array);
  for (std::size_t a = 0; a < jet.derivatives.size(); ++a) {
    if (largest_entry(jet.derivatives[a]) == 0) continue;
    entry.refuse(fmt::format("cannot depend on the unknown '{}', as a varied probe does not",
                             model.unknowns[a]));
  }
  return jet.value;
}

bool is_projector(const SparseMatrix& matrix) {
  return matrix.rows() == matrix.cols() && hermitian_defect(matrix) <= kUnitTolerance &&
         largest_entry(SparseMatrix(SparseMatrix(matrix * matrix) - matrix)) <= kUnitTolerance;
}

/// The range of a projector, or a ket as it is.
SparseMatrix read_spanning_kets(const Entry& entry, const Model& model) {
  formula::Evaluator& evaluator = entry.scope().evaluator();
  const Space& space = evaluator.definitions().space;
  const formula::Array array =
      formula::on_all_levels(space, constant_array(entry, model.dimension), evaluator.algebra());
  if (const std::string fault = formula::fault_of_symmetry(space, array); !fault.empty())
    entry.refuse(fault);
  if (array.rows != model.dimension || (array.cols != 1 && array.cols != model.dimension)) {
    entry.refuse(fmt::format("is {}, but must be a ket or a projector on the system's {} levels",
                             array.shape(), model.dimension));
  }
  SparseMatrix matrix = without_unknowns(entry, array, model);
  if (const SharedBlocks blocks = model.blocks()) {
    matrix.prune([&](Index row, Index, Complex) { return blocks->place(row).block == 0; });
  }
  if (largest_entry(matrix) == 0) entry.refuse("is zero, which leaves the subspace empty");
  if (array.cols == 1) return matrix;
  if (!is_projector(matrix)) {
    entry.refuse("is no projector: it must be Hermitian, and equal to its own square");
  }
  return range_of(matrix);
}

SparseMatrix read_subspace(const Entry& entry, const Model& model) {
  if (!entry.is_list()) return span_of(read_spanning_kets(entry, model));
  if (entry.list().empty()) entry.refuse("is empty: it needs a ket or a projector");
  // Rows of numbers are kets. Those of a projector span the conjugate of its range.
  if (entry.item(0).is_list() && std::ssize(entry.list()) == model.dimension) {
    const SparseMatrix whole = without_unknowns(entry, constant_array(entry, 1), model);
    if (is_projector(whole)) return read_spanning_kets(entry, model);
  }
  std::vector<Eigen::Triplet<Complex>> entries;
  Index count = 0;
  for (const Entry& item : entry.list()) {
    const SparseMatrix kets = read_spanning_kets(item, model);
    for (Index row = 0; row < kets.rows(); ++row) {
      for (SparseMatrix::InnerIterator one(kets, row); one; ++one) {
        entries.emplace_back(row, count + one.col(), one.value());
      }
    }
    count += kets.cols();
  }
  SparseMatrix kets(model.dimension, count);
  kets.setFromTriplets(entries.begin(), entries.end());
  return span_of(kets);
}

void read_budget(Table budget, const Model& model, ProbeRegion& region) {
  budget.allow_only({"operator", "at_most"});
  const Entry entry = budget.at("operator");
  const SparseMatrix op = without_unknowns(entry, read_operator(entry, model.dimension), model);
  require_hermitian(entry, SparseJet{op, {}}, largest_entry(op), "");
  const Entry at_most = budget.at("at_most");
  const bool has_subspace = region.size() < all_probes(model)->size();
  const double least = region.limit_mean(*hermitian_part(Operator(op)).whole(), at_most.number());
  if (region.size() > 0) return;
  at_most.refuse(fmt::format("is {}, which no probe{} can meet: the least mean of {} is {:.12g}",
                             at_most.number(), has_subspace ? " in the subspace" : "", entry.name(),
                             least));
}

}  // namespace

std::shared_ptr<const ProbeRegion> read_probe_region(Table& task, const Setup& setup,
                                                     bool probe_varies,
                                                     std::span<const Entry> varied_values) {
  const std::optional<Entry> subspace = task.find("subspace");
  const std::optional<Entry> budget = task.find("budget");
  if (!subspace && !budget) return nullptr;
  if (!probe_varies) {
    (subspace ? subspace : budget)->refuse("limits a varied probe, but 'vary' lacks 'probe'");
  }
  const Model& model = setup.model;
  auto region =
      subspace ? std::make_shared<ProbeRegion>(read_subspace(*subspace, model)) : all_probes(model);
  if (region->size() == 0) subspace->refuse("is empty");
  if (budget) read_budget(budget->table(), model, *region);
  for (const Entry& value : varied_values) {
    for (const std::optional<Entry>& limit : {subspace, budget}) {
      if (!limit || !uses_name(*limit, value.text())) continue;
      limit->refuse(fmt::format("uses '{}', which is varied, but this key takes fixed numbers only",
                                value.text()));
    }
  }
  return region;
}

std::vector<std::string> probe_limit_warnings(const DesignRequest& request, const Setup& setup,
                                              const DesignState& state) {
  const ProbeRegion* const region = request.varied.probe_region.get();
  if (region == nullptr) return {};
  std::vector<std::string> warnings;
  const auto look_at = [&](const Matrix& probe, std::string_view name, std::string_view more) {
    if (probe.size() == 0 || region->admits(probe)) return;
    warnings.push_back(fmt::format(
        "{} is outside the task's subspace or budget, so the search starts from a probe within{}",
        name, more));
  };
  const JobNode* const system = setup.scope->document().root.find("system");
  if (state.probe_varied || system->find("probe") != nullptr) {
    look_at(state.design.probe.rho, state.probe_varied ? "the present probe" : "system.probe",
            ", and initial_objective is the value of that");
  }
  for (std::size_t k = 0; k < request.guesses.size(); ++k) {
    look_at(request.guesses[k].probe.rho, fmt::format("the probe of guesses[{}]", k), "");
  }
  return warnings;
}

}  // namespace qestim::detail
