#include "core/emission/emission_stages.hpp"

#include <cmath>
#include <limits>

#include "core/emission/lifted_model.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"
#include "core/numerics/rounding.hpp"
#include "core/steady/steady_stage.hpp"

namespace qestim::detail {
namespace {

/// A ket whose derivatives are orthogonal to it and have the overlaps F/4, in the lifted units.
class StandInKet {
 public:
  /// An unknown whose overlap is within its `rounding` has none. The ket's noise is the largest
  /// relative error of any, up to a half.
  StandInKet(RealMatrix overlaps, const RealVector& rounding, std::vector<double> units)
      : units_(std::move(units)), scales_(overlaps.rows()) {
    // With a unit diagonal, a weak unknown keeps its digits beside a strong one.
    for (Index a = 0; a < scales_.size(); ++a) {
      if (rounding[a] > 0)
        doubt_ = std::max(doubt_, rounding[a] / std::max(overlaps(a, a), 2 * rounding[a]));
      scales_[a] = overlaps(a, a) > rounding[a] ? 1 / std::sqrt(overlaps(a, a)) : 0;
      overlaps.row(a) *= scales_[a];
      overlaps.col(a) *= scales_[a];
      units_[a] *= scales_[a] > 0 ? scales_[a] : HUGE_VAL;
    }
    spectrum_ = symmetric_spectrum(std::move(overlaps));
    // A negative eigenvalue shows how large the errors really are.
    doubt_ = std::clamp(-spectrum_.values[0], doubt_, 0.5);
    for (double& value : spectrum_.values) value = value > kRounding ? std::sqrt(value) : 0;
  }

  [[nodiscard]] StateJet state() const {
    const Index unknowns = spectrum_.values.size();
    StateJet ket{Vector::Unit(1 + unknowns, 0), {}, doubt_};
    for (Index a = 0; a < unknowns; ++a) {
      Matrix& derivative = ket.drho.emplace_back(Matrix::Zero(1 + unknowns, 1));
      derivative.bottomRows(unknowns).real() =
          spectrum_.values.cwiseProduct(spectrum_.vectors.row(a).transpose()) / units_[a];
    }
    return ket;
  }

  /// With D the derivatives, the overlaps are D' D, so df/dD = 2 D df/d(overlaps).
  [[nodiscard]] RealMatrix by_overlaps(const Costate& costate) const {
    const Index unknowns = spectrum_.values.size();
    RealMatrix slopes(unknowns, unknowns);
    for (Index a = 0; a < unknowns; ++a)
      slopes.col(a) = costate.drho[a].bottomRows(unknowns).real() / units_[a];
    for (Index k = 0; k < unknowns; ++k)
      slopes.row(k) *= spectrum_.values[k] > 0 ? 0.5 / spectrum_.values[k] : 0;
    const RealMatrix whole =
        scales_.asDiagonal() * times(spectrum_.vectors, slopes) * scales_.asDiagonal();
    return (whole + whole.transpose()) / 2;
  }

 private:
  std::vector<double> units_;
  RealVector scales_;
  double doubt_ = 0;
  Spectrum<RealMatrix> spectrum_;
};

/// From the probe to the lifted state. That goes on from where it is, except at time 0.
class LiftedEvolution final : public TimedStage {
 public:
  LiftedEvolution(const Model& model, std::vector<double> units, const TimedStageMaker& make)
      : units_(std::move(units)), lifted_(lifted_model(model, units_)), stage_(make(lifted_)) {}

  std::vector<StateJet> propagate(std::span<const Shot> shots) override {
    std::vector<StateJet> probes;
    return stage_->propagate(lift(shots, probes));
  }

  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> pulse_gradients) override {
    std::vector<StateJet> probes;
    std::vector<Costate> costates =
        stage_->differentiate(lift(shots, probes), costate_of, pulse_gradients);
    for (Costate& costate : costates) costate = pull_back_lifted_ket(costate.rho, units_);
    return costates;
  }

  Leg advance(const Shot& shot, double from, double to, bool may_stop) override {
    std::vector<StateJet> probes;
    const Shot own = from == 0 ? lift({&shot, 1}, probes).front() : shot;
    return to == 0 ? Leg{0, *own.probe} : stage_->advance(own, from, to, may_stop);
  }

 private:
  std::vector<Shot> lift(std::span<const Shot> shots, std::vector<StateJet>& probes) const {
    std::vector<Shot> lifted(shots.begin(), shots.end());
    probes.reserve(shots.size());
    for (Shot& shot : lifted) {
      if (!shot.probe->is_ket()) throw InputError("emission_qfim needs a probe that is a ket");
      shot.probe = &probes.emplace_back(lifted_ket(*shot.probe, units_));
    }
    return lifted;
  }

  std::vector<double> units_;
  Model lifted_;
  std::unique_ptr<TimedStage> stage_;
};

/// From the lifted state to the ket that stands in for the system with its light.
class OverlapStage final : public InstantStage {
 public:
  explicit OverlapStage(std::vector<double> units) : units_(std::move(units)) {}

 private:
  [[nodiscard]] Index copies() const { return 1 + std::ssize(units_); }

  /// The trace of each block.
  [[nodiscard]] Matrix traces(const StateJet& state) const {
    const Index d = state.rho.rows() / copies();
    if (state.is_ket()) {
      const Matrix columns = state.rho.reshaped(d, copies());
      return adjoint_times(columns, columns).conjugate();
    }
    Matrix found(copies(), copies());
    for (Index k = 0; k < found.size(); ++k) {
      found(k) = state.rho.block(k % copies() * d, k / copies() * d, d, d).trace();
    }
    return found;
  }

  [[nodiscard]] StandInKet stand_in(const Matrix& all, double noise) const {
    const Index unknowns = copies() - 1;
    const Matrix along = all.bottomLeftCorner(unknowns, 1);
    const RealMatrix own = all.bottomRightCorner(unknowns, unknowns).real();
    if (!own.allFinite()) throw RunError("emission_qfim overflows; check the units");
    return {own - times_adjoint(along, along).real(),
            8 * (noise + std::numeric_limits<double>::epsilon()) * own.diagonal(), units_};
  }

  [[nodiscard]] StateJet apply(const StateJet& state) const override {
    return stand_in(traces(state), state.noise).state();
  }

  [[nodiscard]] Costate apply_adjoint(const Costate& costate,
                                      const StateJet& state) const override {
    const Index unknowns = copies() - 1;
    const Index d = state.rho.rows() / copies();
    const Matrix all = traces(state);
    const Matrix weights = stand_in(all, state.noise).by_overlaps(costate).cast<Complex>();
    Matrix by_traces = Matrix::Zero(copies(), copies());
    by_traces.bottomRightCorner(unknowns, unknowns) = weights;
    by_traces.bottomLeftCorner(unknowns, 1) = -times(weights, all.bottomLeftCorner(unknowns, 1));
    by_traces.topRightCorner(1, unknowns) = by_traces.bottomLeftCorner(unknowns, 1).adjoint();
    if (state.is_ket()) {
      const Matrix columns =
          2 * times(Matrix(state.rho.reshaped(d, copies())), Matrix(by_traces.transpose()));
      return {columns.reshaped(), {}};
    }
    Costate result{Matrix::Zero(state.rho.rows(), state.rho.cols()), {}};
    for (Index k = 0; k < by_traces.size(); ++k) {
      result.rho.block(k % copies() * d, k / copies() * d, d, d)
          .diagonal()
          .setConstant(by_traces(k));
    }
    return result;
  }

  std::vector<double> units_;
};

/// At long times the first block of the lifted state is steady, those beside it grow as the state
/// times a phase, and the rest grow at the rate that is sought. Of each block beside the first,
/// only the part i eta with a Hermitian eta counts. It is found by one more solution with the same
/// matrix.
class EmissionRate final : public SteadyStage {
 public:
  EmissionRate(const Model& model, const SolverOptions& options)
      : SteadyStage(model, options),
        units_(emission_units(model)),
        lifted_(lifted_model(model, units_)),
        moved_(MovedModel::of(lifted_)),
        whole_{lifted_.dimension, 0, false},
        part_{model.dimension, 0, false, 1, model.blocks()} {}

 private:
  /// The lifted state with `x` as its first block, for copy 0, or with i `x` below that. The two
  /// functions are each other's adjoints, but for a factor 2 below the first block.
  [[nodiscard]] RealVector embedded(Index copy, const RealVector& x) const {
    const Index d = part_.dimension;
    Matrix whole = Matrix::Zero(whole_.dimension, whole_.dimension);
    whole.block(copy * d, 0, d, d) =
        (copy == 0 ? Complex(1) : Complex(0, 2)) * density_jet(part_.decode(x.transpose())).rho;
    return whole_.encode({whole, {}}).transpose();
  }
  [[nodiscard]] RealVector extracted(Index copy, const RealVector& x) const {
    const Index d = part_.dimension;
    const Matrix block = whole_.decode(x.transpose()).rho.block(copy * d, 0, d, d);
    return part_.encode({(copy == 0 ? Complex(1) : Complex(0, -1)) * block, {}}).transpose();
  }

  /// Gives the sum of the traces of the later blocks, with these weights.
  [[nodiscard]] RealVector tracing(const RealMatrix& weights) const {
    const Index d = part_.dimension;
    Matrix whole = Matrix::Zero(whole_.dimension, whole_.dimension);
    for (Index k = 0; k < weights.size(); ++k) {
      whole.block((1 + k % weights.rows()) * d, (1 + k / weights.rows()) * d, d, d)
          .diagonal()
          .setConstant(weights(k));
    }
    return whole_.encode({whole, {}}).transpose();
  }

  StateJet result_of(SteadySystem& system, const RealJet& state, const Shot& shot) override {
    if (moved_) moved_->move_to(shot.values);
    if (!generator_ || (moved_ && moved_->readings() != readings_)) {
      generator_.emplace(moved_ ? moved_->model() : lifted_, whole_, nullptr);
      readings_ = moved_ ? moved_->readings() : 0;
    }
    generator_->set(shot.pulse);
    const Index unknowns = std::ssize(units_);
    const RealVector rho = state.row(0);
    settled_ = embedded(0, rho);
    const RealVector sources = generator_->times(0, settled_);
    phases_.clear();
    parts_.clear();
    for (Index a = 0; a < unknowns; ++a) {
      const RealVector source = extracted(1 + a, sources);
      phases_.push_back(system.trace().dot(source));
      RealVector side = phases_.back() * rho - source;
      // In a nearly pure state the two cancel, and their rounding would pass for an excitation.
      side -= system.trace().dot(side) * rho;
      settled_ += embedded(1 + a, parts_.emplace_back(system.solve(side)));
    }
    const RealVector growth = generator_->times(0, settled_);
    RealMatrix rates(unknowns, unknowns);
    for (Index k = 0; k < rates.size(); ++k) {
      RealMatrix one = RealMatrix::Zero(unknowns, unknowns);
      one(k) = 1;
      rates(k) = tracing(one).dot(growth);
    }
    const Matrix blocks = whole_.decode(growth.transpose()).rho;
    const Index d = part_.dimension;
    RealVector rounding(unknowns);
    for (Index a = 0; a < unknowns; ++a) {
      rounding[a] = (std::numeric_limits<double>::epsilon() + system.figures().error) *
                    (blocks.block((1 + a) * d, (1 + a) * d, d, d).norm() +
                     std::abs(phases_[a]) * parts_[a].norm());
    }
    return stand_in_.emplace(rates, 8 * rounding, units_).state();
  }

  RealJet costate_of_state(SteadySystem& system, const RealJet& state, const Costate& by_result,
                           const Shot& shot, std::span<double> by_pulse) override {
    const RealVector rho = state.row(0);
    const RealVector by_growth = tracing(stand_in_->by_overlaps(by_result));
    generator_->add_slope(0, by_growth, settled_);
    const RealVector by_settled = generator_->times(0, by_growth, true);
    RealVector by_rho = extracted(0, by_settled);
    RealVector by_sources = RealVector::Zero(settled_.size());
    for (Index a = 0; a < std::ssize(units_); ++a) {
      const RealVector by_side = system.solve(2 * extracted(1 + a, by_settled), true);
      system.generator.add_slope(0, -by_side, parts_[a]);
      by_rho += phases_[a] * by_side;
      by_sources += embedded(1 + a, by_side.dot(rho) * system.trace() - by_side) / 2;
    }
    generator_->add_slope(0, by_sources, embedded(0, rho));
    generator_->pull_back(by_pulse, shot.by_values);
    RealJet costate = RealJet::Zero(state.rows(), state.cols());
    costate.row(0) = by_rho + extracted(0, generator_->times(0, by_sources, true));
    return costate;
  }

  std::vector<double> units_;
  Model lifted_;
  std::unique_ptr<MovedModel> moved_;
  Layout whole_;
  Layout part_;
  std::optional<ConstantGenerator> generator_;
  std::size_t readings_ = 0;

  // Of the last shot: the lifted state without what grows, and for each unknown its eta and the
  // rate of its phase.
  RealVector settled_;
  std::vector<RealVector> parts_;
  std::vector<double> phases_;
  std::optional<StandInKet> stand_in_;
};

}  // namespace

std::vector<std::unique_ptr<Stage>> make_emission_stages(const Model& model,
                                                         const SolverOptions& options,
                                                         const TimedStageMaker& make) {
  std::vector<std::unique_ptr<Stage>> stages;
  if (model.settles) {
    stages.push_back(std::make_unique<EmissionRate>(model, options));
    return stages;
  }
  const std::vector<double> units = emission_units(model);
  stages.push_back(std::make_unique<LiftedEvolution>(model, units, make));
  stages.push_back(std::make_unique<OverlapStage>(units));
  return stages;
}

}  // namespace qestim::detail
