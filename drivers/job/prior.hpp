#pragma once

#include "core/bayes/prior.hpp"
#include "core/dynamics/family.hpp"
#include "drivers/entries/scope.hpp"
#include "drivers/job/setup.hpp"

// The [prior] table, and the job's model as a function of the unknowns.

namespace qestim::detail {

/// Where every task works on the prior, an unknown needs no true value: gives each that lacks one a
/// value inside its grid, at which the model is validated.
void add_stand_ins(Table job, const std::vector<std::string>& unknowns,
                   formula::Definitions& definitions);

/// Whether every task is an `mzi`, whose phase is no part of [system].
[[nodiscard]] bool is_interferometer_job(const JobNode& root);

[[nodiscard]] std::shared_ptr<const Prior> read_prior(Table prior, const Setup& setup);

/// A real expression of the unknowns. It gives NaN where it has no real value.
[[nodiscard]] PointFunction read_point_function(const Entry& entry);

/// The job's definitions, with the unknowns as variables.
[[nodiscard]] formula::Definitions with_variables(JobScope& scope, Derivatives derivatives);
/// The same with the unknowns at these values. An empty `point` leaves them at their true ones.
[[nodiscard]] formula::Definitions with_point(JobScope& scope, const RealVector& point,
                                              Derivatives derivatives);

/// What earlier tasks may have changed of an experiment.
struct Experiment {
  /// Empty for the job's own, which may depend on the unknowns.
  std::optional<StateJet> probe;
  /// As the system sees it.
  Pulse pulse;
  double duration = 0;
};

/// Reads and validates the model anew at every point, and runs it on the job's back end.
/// `setup` must outlive both.
[[nodiscard]] std::unique_ptr<StateFamily> make_general_family(const Setup& setup,
                                                               const Experiment& experiment,
                                                               Derivatives derivatives);
/// Whether `make_job_family` is likely to find the faster way, without trying it.
[[nodiscard]] bool is_family_compiled(const Setup& setup);
/// The same states, far faster where the model is small.
[[nodiscard]] std::unique_ptr<StateFamily> make_job_family(const Setup& setup,
                                                           const Experiment& experiment,
                                                           Derivatives derivatives);

/// The model at some values of the unknowns, with the warnings that it gives there. Throws
/// InputError, naming the point.
[[nodiscard]] Setup setup_at(const Setup& setup, const RealVector& point, Derivatives derivatives);
/// The same for any experiment, with the scope in which it was read. An empty `point` stands for
/// the true values.
[[nodiscard]] Setup setup_at(const Setup& setup, const Experiment& experiment,
                             const RealVector& point, Derivatives derivatives);
/// The first and last point of the grid, and the far end of each axis from the first.
[[nodiscard]] std::vector<Index> grid_ends(const Grid& grid);
/// The model, without derivatives, at each of those where it is valid; none without a prior.
[[nodiscard]] std::vector<Model> models_at_grid_ends(const Setup& setup);
/// Whether the job has a prior, within which this unknown changes the model.
[[nodiscard]] bool has_effect_on_grid(const Setup& setup, std::size_t unknown);

/// A robust member, as plain numbers for some entries of [values].
struct FixedMember {
  std::vector<std::string> names;
  std::vector<double> values;
  std::string description = {};
  /// If it has one of its own.
  std::optional<double> duration = {};

  void set_in(formula::Definitions& definitions) const;
};

/// The system alone, with one entry of [values] set to a number. Throws InputError.
[[nodiscard]] Model model_with_value(const Setup& setup, const std::string& name, double value);

}  // namespace qestim::detail
