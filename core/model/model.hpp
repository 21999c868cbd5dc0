#pragma once

#include <algorithm>
#include <functional>
#include <span>
#include <string>
#include <variant>

#include "core/blocks/spin_blocks.hpp"
#include "core/model/line_response.hpp"
#include "core/model/time_function.hpp"
#include "core/operators/detector.hpp"
#include "core/operators/operator.hpp"

namespace qestim::detail {

/// A(t) = sum_k f_k(t) A_k. Both factors may depend on the unknowns. No terms means zero.
struct TimedOperator {
  struct Term {
    TimeFunction factor;  ///< Empty for a term that does not depend on time.
    OperatorJet matrix;
  };
  std::vector<Term> terms;

  [[nodiscard]] bool depends_on_time() const {
    return std::ranges::any_of(terms, [](const Term& term) { return term.factor.holds_time(); });
  }
};

/// The dissipator rate * (L rho L' - {L'L, rho} / 2).
struct Decay {
  TimedOperator jump;
  ScalarJet rate;           ///< Real.
  TimeFunction timed_rate;  ///< If set, it stands in place of `rate`.

  [[nodiscard]] ScalarJet rate_at(double time) const {
    return timed_rate ? timed_rate(time) : rate;
  }
  [[nodiscard]] bool depends_on_time() const {
    return timed_rate.holds_time() || jump.depends_on_time();
  }
};

/// The range of one control's amplitudes, or of frequencies. That of amplitudes may be infinite.
struct Interval {
  double lower;
  double upper;
};

/// A Gaussian field x(t) with <x(t) x(0)> = exp(-rate |t|), which adds x `coupling` to the
/// Hamiltonian. `coupling` holds the deviation as a factor. Neither function holds t.
struct Bath {
  TimedOperator coupling;
  TimeFunction deviation;
  TimeFunction rate;
  /// Among all fields of noise, as the user has listed them.
  Index place = 0;
};

/// A Gaussian field beta(t), which adds beta `coupling` to the Hamiltonian. <beta(t) beta(0)> is
/// the integral of `density`(w) cos(w t) / pi over the band.
struct NoiseSpectrum {
  TimedOperator coupling;
  /// Its argument is the angular frequency.
  TimeFunction density;
  Interval band;
  /// Whether `density` is a straight line between its edges.
  bool is_table = false;
  Index place = 0;
};

/// The Lindblad equation d rho / dt = -i [H + sum_k u_k C_k, rho] + the dissipators, which acts for
/// the model's duration.
struct MasterEquation {
  /// Hermitian as a whole at every time; its single terms need not be.
  TimedOperator hamiltonian;
  /// Each is Hermitian, and joins the Hamiltonian multiplied by its amplitude.
  std::vector<TimedOperator> controls;
  std::vector<Decay> decay;
  /// Each joins the Hamiltonian during some waits of the model's sequence.
  std::vector<TimedOperator> drives = {};
  /// Noise with a memory. The state is the mean over it.
  std::vector<Bath> baths = {};
  std::vector<NoiseSpectrum> spectra = {};
};

/// rho -> sum_k K_k rho K_k', at one instant.
struct Channel {
  std::vector<SparseJet> operators;
};

/// One thing that happens to the state.
using Process = std::variant<MasterEquation, Channel>;

/// Calls the one of `cases` that takes this kind. A new kind stops each caller from compiling.
template <class... Cases>
auto by_kind(auto& process, Cases... cases) {
  struct AnyOf : Cases... {
    using Cases::operator()...;
  };
  return std::visit(AnyOf{cases...}, process);
}

/// Stands for the control of a term that has none.
inline constexpr Index kNoControl = -1;
inline constexpr Index kNoDrive = -1;

/// Takes the terms of a master equation. It has a function for each kind of term, so a new kind
/// stops every reader from compiling until that has dealt with it.
struct TermVisitor {
  TermVisitor(std::function<void(const TimedOperator&, Index)> on_hamiltonian,
              std::function<void(const Decay&)> on_decay,
              std::function<void(const TimedOperator&, double)> on_field)
      : hamiltonian(std::move(on_hamiltonian)),
        decay(std::move(on_decay)),
        field(std::move(on_field)) {}

  /// The drift, with kNoControl, and then each control's operator.
  std::function<void(const TimedOperator&, Index control)> hamiltonian;
  std::function<void(const Decay&)> decay;
  /// Hermitian terms that act only at times or with a random factor: each drive, with its share of
  /// the duration, and the coupling of each noise, with 1.
  std::function<void(const TimedOperator&, double share)> field;
};

/// The sites that can be measured. With none named, all can.
struct Observed {
  /// Of every site.
  std::vector<Index> levels;
  /// Rising. Identical qubits are one site, which is always among them.
  std::vector<std::size_t> sites;
  /// For identical qubits: their site, and the blocks of what is left of the whole space.
  std::size_t site_of_qubits = 0;
  SharedBlocks symmetry = nullptr;

  explicit operator bool() const { return !sites.empty(); }
  /// A level of the whole system is the sum of one of the observed part and one of the rest.
  [[nodiscard]] std::vector<Index> levels_of_part(bool is_observed) const;
};

struct Members;
struct Movable;
struct Robustness;
class Sequence;

/// How the unknowns enter the state, at their true values: a probe, and the processes that it goes
/// through in turn.
class Model {
 public:
  Index dimension = 0;
  std::vector<std::string> unknowns;
  /// A ket wherever the user gave one.
  StateJet probe;

  double duration = 0;
  /// Whether the state is the steady one. `duration` is then only the scale of its times.
  bool settles = false;
  Observed observed;
  /// Null unless it has identical qubits. Their operators act on the levels of all its blocks, and
  /// a ket has entries on those of the first alone.
  SharedBlocks symmetry;
  /// The same if there is more than one block; and that of the state that is measured.
  [[nodiscard]] SharedBlocks blocks() const;
  [[nodiscard]] SharedBlocks final_blocks() const;
  /// Whether the final state stands for the system together with all that it has emitted.
  bool counts_emission = false;
  /// Above 1, each operator is made of so many blocks a side: see core/emission/lifted_model.hpp.
  Index copies = 1;
  /// The dead time of each shot, to prepare the probe and to read it.
  double overhead = 0;
  /// Both at some movable values, for which they may throw InvalidValues.
  [[nodiscard]] double duration_at(std::span<const double> values) const;
  [[nodiscard]] double cycle(std::span<const double> values = {}) const;
  /// Stretches of equal length on which the amplitudes are constant.
  Index segments = 1;
  /// Between the pulse of a design, which is sent, and that of a shot, which the system sees.
  LineResponse response;
  /// A multiple of `segments`: the grid for time traces and for terms that depend on time.
  Index steps = 1;
  /// The gates that interrupt the master equation, or null. Its waits add up to the duration.
  std::shared_ptr<const Sequence> sequence;
  /// How it follows the values that a shot may carry; null if there are none. Everything else here
  /// is the model at their nominal values.
  std::shared_ptr<const Movable> movable;
  /// Sets of those values, or null. The state is the mean over the ensemble, and a design is judged
  /// at each robust member.
  std::shared_ptr<const Members> ensemble;
  std::shared_ptr<const Robustness> robust;

  /// For building. A model has one master equation at most, which the first call appends.
  MasterEquation& edit_equation();
  void add_channel(Channel channel);

  /// Whether the probe is itself the state that holds the unknowns.
  [[nodiscard]] bool is_probe_only() const { return processes_.empty(); }
  /// Whether it has a master equation, and spends time under it.
  [[nodiscard]] bool evolves() const {
    return equation() != nullptr && !settles && (!sequence || duration > 0);
  }
  /// Whether its master equation acts, for a time or for ever.
  [[nodiscard]] bool has_dynamics() const { return evolves() || settles; }
  [[nodiscard]] bool has_noise() const { return !baths().empty() || !spectra().empty(); }
  /// Whether the state at one time does not tell how it goes on.
  [[nodiscard]] bool has_memory() const { return ensemble || has_noise() || counts_emission; }
  [[nodiscard]] bool has_channel() const { return kraus_count() > 0; }
  /// Whether one Lindblad equation or one channel is all that happens, if anything does.
  [[nodiscard]] bool is_single_step() const {
    return !sequence && !has_noise() && !observed &&
           processes_.size() == (evolves() || has_channel() ? 1 : 0);
  }
  /// Whether every pure state stays pure, also at nearby values of the unknowns.
  [[nodiscard]] bool is_unitary() const;
  [[nodiscard]] bool depends_on_time() const;
  /// Of the state that is measured. Kraus operators may lead to another space than the probe's.
  [[nodiscard]] Index final_dimension() const;
  /// The entries of a density matrix that are not zero by symmetry, on its way and at the end.
  [[nodiscard]] double density_entries() const;
  [[nodiscard]] double final_entries() const;
  [[nodiscard]] std::size_t control_count() const;
  /// For descriptions and estimates of work.
  [[nodiscard]] std::size_t decay_count() const;
  [[nodiscard]] std::size_t kraus_count() const;

  /// For those that turn the model into another form, and so must deal with all of it.
  [[nodiscard]] std::span<const Process> processes() const { return processes_; }
  [[nodiscard]] std::span<const TimedOperator> drives() const;
  [[nodiscard]] std::span<const Bath> baths() const;
  [[nodiscard]] std::span<const NoiseSpectrum> spectra() const;
  void for_each_term(const TermVisitor& visitor) const;
  /// All factors and rates that depend on time.
  [[nodiscard]] std::vector<TimeFunction> time_functions() const;

  /// The same model, with all unknowns but one taken as known.
  [[nodiscard]] Model with_lone_unknown(std::size_t which) const;
  /// Without an ensemble or robust members.
  [[nodiscard]] Model of_one_member() const;
  /// With every site observed.
  [[nodiscard]] Model seen_whole() const;
  [[nodiscard]] Model with_grid(Index new_segments, Index new_steps) const;

 private:
  [[nodiscard]] const MasterEquation* equation() const;

  std::vector<Process> processes_;
};

/// Control amplitudes, a row per operator and a column per segment.
using Pulse = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

[[nodiscard]] inline std::span<const double> amplitudes(const Pulse& pulse) {
  return {pulse.data(), static_cast<std::size_t>(pulse.size())};
}

/// What the system sees of a pulse that is sent over this duration.
[[nodiscard]] Pulse as_played(const Model& model, Pulse pulse, double duration);
[[nodiscard]] inline Pulse as_played(const Model& model, Pulse pulse) {
  return as_played(model, std::move(pulse), model.duration);
}

/// What the experimenter chooses.
struct Design {
  StateJet probe;
  Pulse pulse;
  /// Empty until a task needs the default measurement.
  Detector povm;
  /// The varied ones among the model's movable values; empty for their nominal values.
  std::vector<double> values = {};
};

}  // namespace qestim::detail
