#pragma once

#include "drivers/entries/scope.hpp"
#include "drivers/job/setup.hpp"

// The steps by which a JobFile fills a Setup, in the order in which they run.

namespace qestim::detail {

struct FixedMember;

struct ModelFormulas;

/// How far a trace or a sum of operators may be from 1, and an eigenvalue below 0: enough for
/// entries typed to eight digits.
constexpr double kUnitTolerance = 1e-8;

/// Ends the refusal of too many qubits.
constexpr std::string_view kSymmetryHint =
    "; if nothing tells the qubits apart, set system.symmetry = 'permutation'";

/// Both refuse a space that cannot fit into memory even as a ket. Each `boson(auto)` gets a few
/// levels to start from, and identical qubits their first block.
[[nodiscard]] Space read_sites(Table system, std::size_t unknowns);
void require_room(const Entry& sites, const Space& space, std::size_t unknowns);
/// Gives identical qubits the blocks that the job needs, and says how its states are read.
void choose_blocks(const JobScope& plain, formula::Definitions& definitions);
/// Refuses an array that does not suit identical qubits.
void require_symmetric(const Entry& entry, const formula::Array& array);
/// Whether it is written as inf.
[[nodiscard]] bool is_endless(const JobNode& node);
/// Sets the duration and the waits of a sequence, and returns the steps if they are given.
[[nodiscard]] std::optional<Entry> read_time(Table time, Setup& setup);
/// With [control], [measurement] and [ensemble], once [time] and [prior] are read.
void read_system(Table& job, Setup& setup);
/// The Hamiltonian, the decay, the noise and the gates and drives; or the Kraus operators.
void read_evolution(Table& system, Setup& setup);
void read_noise(const Entry& list, const Entry& sites, Model& model);
/// The same for a job that has been validated, in any scope.
void read_noise_terms(const Entry& list, Index dimension, MasterEquation& equation);
void require_valid_spectra(const Entry& list, std::span<const NoiseSpectrum> spectra);
/// Once the controls are known.
void require_hierarchy_fits(const Entry& list, const Setup& setup);
void read_control(Table control, Setup& setup);
/// Once the bounds and the segments are known.
void read_pulse_limits(Table& control, Setup& setup);
void require_within_limits(const Entry& entry, const Pulse& pulse, const Setup& setup);
void read_measurement(const Entry& fallback, const std::optional<Entry>& measurement, Setup& setup);
[[nodiscard]] std::vector<Index> read_nuisances(const Entry& list,
                                                const std::vector<std::string>& unknowns);
void read_units(Table units, Setup& setup);
/// Both are in drivers/values. The first returns the models of the outermost members. The second is
/// for a system that has been read again, in another scope.
[[nodiscard]] std::vector<Model> read_ensemble(const Entry& table, Setup& setup);
void follow_ensemble(Setup& setup);
/// Also in drivers/values.
[[nodiscard]] std::vector<FixedMember> outermost_robust_members(const Setup& setup,
                                                                const JobNode& task);
void read_solver(Table solver, Setup& setup);
void settle_steps(const std::optional<Entry>& steps, Setup& setup);
/// After every value has been evaluated.
void warn_of_hidden_names(Table& job, Setup& setup);

/// The unknowns that an entry names, itself or through values, even where its slope is zero.
[[nodiscard]] std::vector<std::string> unknowns_in(const Entry& entry);
[[nodiscard]] std::vector<std::string> unknowns_in_readout(Table measurement);
[[nodiscard]] Detector read_observable(const Entry& given, const Setup& setup);
/// A pair [lower, upper], either of which may be infinite. `lead` starts the refusal of an empty
/// one.
[[nodiscard]] Interval read_interval(const Entry& entry, std::string_view lead = {});
/// The master equation of a job that has been validated, as its evaluator gives it.
[[nodiscard]] ModelFormulas read_equation_formulas(Table& job);

/// Calls `visit` with each jump operator of a table of system.decay. Its rate is to be read there.
/// Returns the places of the sites that `each` has run over.
std::vector<std::size_t> for_each_jump(Table decay,
                                       const std::function<void(const formula::Array&)>& visit);

/// From the array of a state, as the entry's scope gives it, to that which the engine holds in
/// `space`. The two differ for identical qubits.
[[nodiscard]] formula::Array held_state(const Entry& entry, formula::Array array,
                                        const Space& space);
/// Normalised.
[[nodiscard]] SparseJet read_ket(const Entry& entry, const formula::Array& array, Index dimension);
/// A probe that may have been normalised by hand for another dimension: a density matrix is divided
/// by its trace, and not validated.
[[nodiscard]] StateJet read_rescaled_probe(const Entry& given, Index dimension);

/// They may lead to another space.
[[nodiscard]] Channel read_kraus_operators(const Entry& entry, Index dimension);
/// For a channel or a gate that is played so many times.
void require_trace_preserving(const Entry& entry, const Channel& channel, const Model& model,
                              bool is_gate = false, double uses = 1);

/// Refuses any other shape than the system's. A number is a multiple of the identity.
[[nodiscard]] formula::Array read_operator(const Entry& entry, Index dimension);
/// Refuses an operator that is not Hermitian at some time, or for nearby values of the unknowns.
[[nodiscard]] TimedOperator read_hermitian(const Entry& entry, const Model& model);
void require_hermitian(const Entry& entry, const OperatorJet& jet, double scale,
                       std::string_view when);
/// The rounding error to be expected in a derivative by an unknown, over that in the value.
[[nodiscard]] double derivative_scale(const Entry& entry, std::size_t unknown);

// In final_state.cpp.

/// Empty if all sites are listed.
[[nodiscard]] std::vector<std::size_t> read_observed(const Entry& list, const Space& space);
/// Once the evolution has been read.
void apply_observed(const Entry& list, Setup& setup);
/// Once the controls have been read. It also gives the model its scale of time.
void check_steady_state(Table& job, Setup& setup);

}  // namespace qestim::detail
