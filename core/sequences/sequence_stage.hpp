#pragma once

#include "core/sequences/depth_ladder.hpp"
#include "core/sequences/sequence_walk.hpp"

namespace qestim::detail {

/// A model's master equation with its sequence, or its baths, or both. Each shot takes the depth of
/// the hierarchy that it needs. Under baths, `advance` must start from time 0.
class SequenceStage final : public TimedStage {
 public:
  /// `model` must outlive it.
  SequenceStage(const Model& model, const SolverOptions& options);

  [[nodiscard]] std::vector<StateJet> propagate(std::span<const Shot> shots) override;
  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> pulse_gradients) override;
  [[nodiscard]] Leg advance(const Shot& shot, double from, double to, bool may_stop) override;

  struct Converged {
    StateJet state;
    int rung = 0;
    /// The relative change from the rung before, of the state and of its derivatives.
    double error = 0;
  };
  [[nodiscard]] Converged converged(const Shot& shot);
  [[nodiscard]] const DepthLadder& ladder() const { return ladder_; }
  /// The rung and the error of the last shot that `propagate` has taken, without its state.
  [[nodiscard]] const std::optional<Converged>& last() const { return last_; }

 private:
  /// Gives the states of some shots, from a walk at some rung.
  using Way = std::function<std::vector<StateJet>(int rung, std::span<const Shot>)>;

  [[nodiscard]] const Model& present() const { return moved_ ? moved_->model() : model_; }
  /// The first of the shots, and those after it that can go along. It moves the model to them.
  [[nodiscard]] std::span<const Shot> next_company(std::span<const Shot> shots);
  [[nodiscard]] SequenceWalk& walk_for(const StateJet& probe, int rung);
  [[nodiscard]] std::vector<Converged> converge(std::span<const Shot> shots, const Way& way);
  [[nodiscard]] std::vector<Converged> converge(std::span<const Shot> shots);
  /// Sets the error of `deep`, and returns whether that is small enough.
  [[nodiscard]] bool agrees(const StateJet& shallow, Converged& deep, const Shot& shot) const;
  [[nodiscard]] StateJet by_waypoints(const Shot& shot, int rung, double time);

  const Model& model_;
  SolverOptions options_;
  std::unique_ptr<MovedModel> moved_;
  DepthLadder ladder_;
  std::optional<Converged> last_;
  /// By rung; that of kets stands before them.
  std::map<int, SequenceWalk> walks_;

  /// A time trace goes on from the last of some fixed times. What is kept of those changes the
  /// work, and never a result.
  struct Waypoint {
    Index number = 0;
    Runner runner;
  };
  std::map<std::pair<int, std::vector<double>>, Waypoint> waypoints_;
};

}  // namespace qestim::detail
