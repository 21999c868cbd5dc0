#pragma once

#include "core/bounds/bounds.hpp"
#include "drivers/job/setup.hpp"
#include "drivers/values/members.hpp"

namespace qestim::detail {

enum class Quantity {
  kQfim,
  kQfimRld,
  kQfimLld,
  kEmissionQfim,
  kCfim,
  kQcrb,
  kCcrb,
  kHolevo,
  kNagaokaHayashi,
  kSensitivity,
  kQuantumSensitivity,
  kSqueezingKu,
  kSqueezingWineland,
  kChannelLimit,
  kControlLimit,
  kState,
  kSld,
  kRld,
  kLld,
};

enum class QuantityForm {
  kRealMatrix,
  kComplexMatrix,
  kBound,
  kSensitivities,
  kSqueezing,
  kLimit,
  kFile
};

/// Its name in a job.
[[nodiscard]] std::string name_of(Quantity quantity);
[[nodiscard]] QuantityForm form_of(Quantity quantity);
/// Whether the final state does not tell it.
[[nodiscard]] bool is_of_the_model(Quantity quantity);

/// What a task evaluates if it brings its own state or data, in place of the job's system.
struct GivenSource {
  /// The task's key that gave it.
  std::string key;
  std::vector<std::string> unknowns;
  /// Exactly one of these three is set.
  std::optional<StateJet> state;
  std::optional<RealMatrix> quantum_fisher;
  std::optional<RealMatrix> classical_fisher;
  std::vector<std::string> warnings;
  /// Of `classical_fisher`, if that comes from data.
  std::optional<double> sampling_error = {};
};

[[nodiscard]] std::optional<GivenSource> read_given_source(Table& table, const Setup& setup);

struct Target {
  Quantity quantity;
  double value;
};

/// The keys of an `evaluate` task, validated.
struct EvaluateRequest {
  std::vector<Quantity> quantities;
  std::optional<Target> target;
  bool trace = false;
  std::optional<GivenSource> given;
  std::vector<std::string> unknowns;
  std::vector<Index> nuisances;
  Space space;
  RealMatrix weight;
  bool per_time = false;
  std::int64_t uses = 1;
  Basis basis = Basis::kOriginal;
  /// Empty unless the task has robust members.
  MovingJob moving;

  /// Whether any of these is among the quantities, or is the target's.
  [[nodiscard]] bool wants(std::initializer_list<Quantity> any) const;
  /// The same for all that follow from the classical Fisher matrix, or from that of the SLD.
  [[nodiscard]] bool wants_classical() const;
  [[nodiscard]] bool wants_quantum() const;
  /// The Fisher matrix that the quantities need anyway, and from which `precision` follows.
  [[nodiscard]] std::optional<Quantity> fisher_of_precision() const;
  [[nodiscard]] std::vector<Index> wanted() const {
    return wanted_unknowns(std::ssize(unknowns), nuisances);
  }
};

[[nodiscard]] EvaluateRequest read_evaluate_request(Table& table, const Setup& setup);

}  // namespace qestim::detail
