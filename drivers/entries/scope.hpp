#pragma once

#include "core/expressions/evaluator.hpp"
#include "drivers/entries/document.hpp"
#include "drivers/entries/table.hpp"

namespace qestim::detail {

/// What the entries of a job mean at one point of its sweep.
class JobScope : public std::enable_shared_from_this<JobScope> {
 public:
  /// The definitions' `load` is filled in here.
  JobScope(std::shared_ptr<const JobDocument> document, formula::Definitions definitions);

  [[nodiscard]] const JobDocument& document() const { return *document_; }
  /// The same job, read with other definitions.
  [[nodiscard]] Table job_with(formula::Definitions definitions) const;
  [[nodiscard]] formula::Evaluator& evaluator() { return evaluator_; }
  /// That in which operators act on the observed sites alone; itself if all are observed.
  [[nodiscard]] std::shared_ptr<JobScope> of_observed_sites();
  /// That in which states are read: for identical qubits it may have only their symmetric kets.
  [[nodiscard]] std::shared_ptr<JobScope> of_states();

 private:
  std::shared_ptr<const JobDocument> document_;
  formula::Evaluator evaluator_;
  std::shared_ptr<JobScope> observed_;
  std::shared_ptr<JobScope> states_;
};

/// The same entry, for something that is measured.
[[nodiscard]] Entry on_observed_sites(const Entry& entry);

/// The same entry, for a state.
[[nodiscard]] Entry among_states(const Entry& entry);

/// A number, a list, an expression or the name of an array file, as an expression.
[[nodiscard]] std::shared_ptr<const formula::Syntax> syntax_of(const Entry& entry);
[[nodiscard]] formula::Value value_of(const Entry& entry);
/// Refuses a value that contains t. A number is a multiple of the identity of this size.
[[nodiscard]] formula::Array constant_array(const Entry& entry, Index size);
/// Whether the entry's text is the name of an array file.
[[nodiscard]] bool names_array_file(const Entry& entry);
/// For an entry whose two columns do not fit: the one column that it is, if it loads a text file
/// with decimal commas. Refuses such a file if it could as well hold pairs.
[[nodiscard]] std::optional<Matrix> decimal_column(const Entry& entry);
/// Entry::real_matrix for a reader that needs a single row or column.
[[nodiscard]] RealMatrix real_series(const Entry& entry);

/// For an entry that is read at the true values alone: refuses it if it depends on an unknown that
/// has none.
void require_true_values(const Entry& entry, const SparseJet& jet);

/// Whether an expression that has been read from the entry, or from any within it, uses this name:
/// itself, or through values other than the `movable` ones.
[[nodiscard]] bool uses_name(const Entry& entry, std::string_view name,
                             std::span<const formula::MovableName> movable = {});
[[nodiscard]] bool uses_name(const formula::Syntax& syntax, std::string_view name,
                             const formula::Definitions& definitions);

/// The entries with one of these keys, in the tables within an entry at any depth.
[[nodiscard]] std::vector<Entry> entries_within(const Entry& entry,
                                                std::initializer_list<std::string_view> keys);

/// Refuses the entry if `what` would take more memory than the job has.
void require_job_memory(const Entry& entry, double bytes, std::string_view what,
                        std::string_view hint = {});

}  // namespace qestim::detail
