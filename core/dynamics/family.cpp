#include "core/dynamics/family.hpp"

#include <algorithm>
#include <stdexcept>

#include "core/expressions/varying_model.hpp"
#include "core/numerics/products.hpp"
#include "core/numerics/progress.hpp"
#include "core/steppers/series.hpp"

namespace qestim::detail {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

/// Gives the states of which it is sure, and leaves the others to the general family.
class CompiledFamily : public StateFamily {
 public:
  CompiledFamily(std::unique_ptr<VaryingModel> model, std::unique_ptr<StateFamily> general)
      : model_(std::move(model)), general_(std::move(general)) {}

  void evaluate(const RealMatrix& points, std::vector<StateJet>& states) final {
    const Progress batch(0, 0);
    states.resize(points.cols());
    left_.clear();
    evaluate_sure(points, states);
    if (left_.empty()) return;
    std::ranges::sort(left_);
    general_->evaluate(points(Eigen::indexing::all, left_), spare_);
    for (std::size_t k = 0; k < left_.size(); ++k) states[left_[k]] = std::move(spare_[k]);
  }

  void follow(const RealMatrix& points, std::span<const double> times, const Visit& visit) final {
    const Progress batch(0, 0);
    left_.clear();
    follow_sure(points, times, visit);
    if (left_.empty()) return;
    std::ranges::sort(left_);
    general_->follow(
        points(Eigen::indexing::all, left_), times,
        [&](Index k, Index stop, const StateJet& state) { visit(left_[k], stop, state); });
  }

  [[nodiscard]] Index batch() const final {
    const Index d = model_->model().dimension;
    return d <= 8 ? 128 : 16;
  }

 protected:
  virtual void evaluate_sure(const RealMatrix& points, std::vector<StateJet>& states) = 0;
  virtual void follow_sure(const RealMatrix& points, std::span<const double> /*times*/,
                           const Visit& /*visit*/) {
    for (Index column = 0; column < points.cols(); ++column) leave(column);
  }

  [[nodiscard]] VaryingModel& varying() const { return *model_; }
  void move_to(const RealMatrix& points, Index column) const {
    model_->move_to({points.col(column).data(), std::size_t(points.rows())});
  }
  void leave(Index column) { left_.push_back(column); }

 private:
  std::unique_ptr<VaryingModel> model_;
  std::unique_ptr<StateFamily> general_;
  std::vector<Index> left_;
  std::vector<StateJet> spare_;
};

/// Kraus operators, or the probe alone.
class ChannelFamily final : public CompiledFamily {
 public:
  using CompiledFamily::CompiledFamily;

 private:
  void evaluate_sure(const RealMatrix& points, std::vector<StateJet>& states) override {
    for (Index column = 0; column < points.cols(); ++column) {
      move_to(points, column);
      if (varying().is_doubtful()) {
        leave(column);
      } else if (varying().kraus().empty()) {
        states[column] = varying().model().probe;
      } else {
        apply_channel(varying().model().probe, states[column]);
      }
    }
  }

  void apply_channel(const StateJet& probe, StateJet& state) {
    const Index d = probe.rho.rows();
    state.rho.setZero(d, d);
    state.drho.resize(probe.drho.size());
    for (Matrix& derivative : state.drho) derivative.setZero(d, d);
    state.noise = probe.noise + 2 * kEpsilon;
    for (const std::vector<Matrix>& op : varying().kraus()) add_outcome(op, probe, state);
  }

  /// With `image_` = K psi and `partner` the same, or K rho and K, the state is image partner'.
  void add_outcome(const std::vector<Matrix>& op, const StateJet& probe, StateJet& state) {
    times(op[0], probe.rho, image_);
    const Matrix& partner = probe.is_ket() ? image_ : op[0];
    times_adjoint(image_, partner, half_);
    state.rho += half_;
    for (std::size_t a = 0; a < state.drho.size(); ++a) {
      times(op[1 + a], probe.rho, moved_);
      if (varying().probe_varies()) {
        times(op[0], probe.drho[a], share_);
        moved_ += (probe.is_ket() ? 1.0 : 0.5) * share_;
      }
      times_adjoint(moved_, partner, half_);
      state.drho[a] += half_ + half_.adjoint();
    }
  }

  Matrix image_;
  Matrix moved_;
  Matrix share_;
  Matrix half_;
};

/// To the generator a factor that holds an unknown is a function of time like any other, so each
/// point is a run with a schedule of its own.
class LindbladFamily final : public CompiledFamily {
 public:
  LindbladFamily(std::unique_ptr<VaryingModel> model, Pulse pulse,
                 std::unique_ptr<StateFamily> general)
      : CompiledFamily(std::move(model), std::move(general)),
        model_(varying().model()),
        pulse_(std::move(pulse)),
        generator_(model_, Layout::of(model_, model_.probe)),
        terms_(real_terms(generator_)),
        stepper_(make_series_stepper(terms_)),
        fixed_start_(generator_.layout().encode_probe(model_.probe)),
        weights_(terms_.size()) {
    for (std::size_t k = 0; k < terms_.size(); ++k) {
      norms_.push_back(terms_[k].norm *
                       peak_amplitude(amplitudes(pulse_), no_pieces_.control(k), model_.segments));
    }
    const Index pieces = varying().needs_time() ? model_.steps : model_.segments;
    const Index affordable = kMostWeights / (pieces * std::ssize(terms_));
    lanes_.resize(std::clamp<Index>(affordable, 1, kMostLanes), Lane{no_pieces_});
  }

 private:
  /// Two of the widest vectors.
  static constexpr Index kMostLanes = 16;
  static constexpr Index kMostWeights = 4'000'000;

  struct Lane {
    Schedule schedule;
    Index column = 0;
    double noise = 0;
    Trajectory run{};
  };

  /// Takes the points from `column` on, and moves that past them.
  std::span<Lane> fill_lanes(const RealMatrix& points, Index& column, double stops) {
    runs_.clear();
    for (; column < points.cols() && runs_.size() < lanes_.size(); ++column) {
      Lane& lane = lanes_[runs_.size()];
      lane.column = column;
      move_to(points, column);
      prepare(lane, stops) ? runs_.push_back(&lane.run) : leave(column);
    }
    return std::span(lanes_).first(runs_.size());
  }

  void evaluate_sure(const RealMatrix& points, std::vector<StateJet>& states) override {
    for (Index column = 0; column < points.cols();) {
      const std::span<Lane> lanes = fill_lanes(points, column, 1);
      stepper_->forward(runs_);
      for (const Lane& lane : lanes) {
        if (!lane.run.state.allFinite()) leave(lane.column);
        states[lane.column] = generator_.layout().decode(lane.run.state);
        states[lane.column].noise = lane.noise;
      }
    }
  }

  void follow_sure(const RealMatrix& points, std::span<const double> times,
                   const Visit& visit) override {
    if (varying().needs_time()) return CompiledFamily::follow_sure(points, times, visit);
    std::vector<double> factors;
    StateJet state;
    for (Index column = 0; column < points.cols();) {
      const std::span<Lane> lanes = fill_lanes(points, column, double(times.size()));
      for (Index stop = 0; stop < std::ssize(times); ++stop) {
        const double length = times[stop] - (stop > 0 ? times[stop - 1] : 0);
        factors.assign(terms_.size(), length / model_.duration);
        for (Lane& lane : lanes) lane.run.coefficients = {lane.schedule, {}, factors};
        if (length > 0) stepper_->forward(runs_);
        for (const Lane& lane : lanes) {
          generator_.layout().decode(lane.run.state, state);
          state.noise = lane.noise + kEpsilon * std::sqrt(double(stop));
          visit(lane.column, stop, state);
        }
      }
      for (const Lane& lane : lanes) {
        if (!lane.run.state.allFinite()) leave(lane.column);
      }
    }
  }

  void plan(Schedule& schedule) {
    if (varying().needs_time()) {
      schedule =
          grid_schedule(model_, generator_, generator_.kicks(model_.duration, model_.segments), 0,
                        model_.duration);
      return;
    }
    generator_.coefficients(0, weights_);
    for (double& weight : weights_) weight *= model_.duration / double(model_.segments);
    schedule = no_pieces_;  // A copy keeps the memory.
    for (Index segment = 0; segment < model_.segments; ++segment) {
      schedule.append(segment, weights_);
    }
  }

  /// Returns whether the series is to take the present point.
  bool prepare(Lane& lane, double stops) {
    try {
      plan(lane.schedule);
    } catch (const InputError&) {
      return false;
    }
    double phase = 0;
    for (std::size_t k = 0; k < norms_.size(); ++k) phase += lane.schedule.reach()[k] * norms_[k];
    // Beyond this, building the model anew and squaring its exponential costs less.
    const auto size = double(generator_.layout().size());
    const auto pieces = double(lane.schedule.pieces());
    if (varying().is_doubtful() || !(phase <= stops * pieces * (4000 + 2 * size * size)))
      return false;
    lane.noise = model_.probe.noise + kEpsilon * (2 + std::sqrt(pieces) + phase);
    lane.run.coefficients = {lane.schedule, amplitudes(pulse_)};
    if (varying().probe_varies()) {
      lane.run.state = generator_.layout().encode_probe(model_.probe);
    } else {
      lane.run.state = fixed_start_;
    }
    return true;
  }

  const Model& model_;
  Pulse pulse_;
  Generator generator_;
  std::vector<RealTerm> terms_;
  std::unique_ptr<Stepper> stepper_;
  RealJet fixed_start_;
  std::vector<double> weights_;
  /// Of each term at its largest amplitude.
  std::vector<double> norms_;
  const Schedule no_pieces_{generator_, model_.segments};
  std::vector<Lane> lanes_;
  std::vector<Trajectory*> runs_;
};

}  // namespace

void StateFamily::follow(const RealMatrix& /*points*/, std::span<const double> /*times*/,
                         const Visit& /*visit*/) {
  throw std::logic_error("these states have no course in time");
}

std::unique_ptr<StateFamily> make_compiled_family(std::unique_ptr<VaryingModel> model, Pulse pulse,
                                                  std::unique_ptr<StateFamily> general) {
  if (!model->model().evolves()) {
    return std::make_unique<ChannelFamily>(std::move(model), std::move(general));
  }
  return std::make_unique<LindbladFamily>(std::move(model), std::move(pulse), std::move(general));
}

}  // namespace qestim::detail
