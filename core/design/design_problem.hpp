#pragma once

#include "core/design/design_space.hpp"
#include "core/dynamics/propagator.hpp"
#include "core/objectives/objective.hpp"
#include "core/robust/robust_figures.hpp"

namespace qestim::detail {

class Crew;

/// How sharply a gradient follows the worst of robust members: while starts race, and at the end.
/// On three pulses, races at 3 ended in better optima than those at 1, 10 or 100.
inline constexpr double kSoftWorstCase = 3;
inline constexpr double kSharpWorstCase = 3000;

/// The search for a design: a point is decoded, propagated and scored, and its gradient takes the
/// same way back. Every combination of probe, pulse and measurement takes this path.
class DesignProblem final : public Problem {
 public:
  /// `model` must outlive the problem, which needs a guess before it can be searched.
  DesignProblem(const Model& model, const SolverOptions& solver, const ObjectiveOptions& objective,
                const VariedParts& varied, const Design& fixed);

  /// The same problem, without guesses, for a model on other segments.
  [[nodiscard]] std::unique_ptr<DesignProblem> posed_for(const Model& other) const;

  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] const SolverOptions& solver() const { return solver_; }
  [[nodiscard]] const ObjectiveOptions& objective() const { return objective_options_; }

  [[nodiscard]] const DesignSpace& designs() const { return designs_; }
  /// With the probe and the measurement that follow its values. Throws InvalidValues.
  [[nodiscard]] Design design_at(std::span<const double> point) const;
  void set_guesses(std::vector<Point> points) { space_.guesses = std::move(points); }
  void add_guess(Point point) { space_.guesses.push_back(std::move(point)); }
  void set_suggestions(std::vector<Point> points) { space_.suggestions = std::move(points); }
  /// Other points that are known to be good, the best first.
  void set_centres(std::vector<Point> points) { space_.centres = std::move(points); }
  /// Has the actions of `environment` move the first guess, even where they could build a pulse.
  void stay_near_first_guess() { stays_near_ = true; }

  /// The p of RobustSum, by which the worst of robust members is smoothed.
  void set_sharpness(double sharpness) { sharpness_ = sharpness; }

  /// Whether the probe varies under a fixed pulse, and its channel is not yet a matrix.
  [[nodiscard]] bool may_store_channel() const;
  /// Makes it one, if that pays over so many passes of a state or a costate. Collective.
  void store_channel(double passes, Crew& crew);

  /// The first guess with what theory offers, if anything: without noise, the best probe for a
  /// single unknown; and the measurement in the eigenbasis of the symmetric logarithmic derivative.
  [[nodiscard]] std::optional<Point> informed_guess(Random& random);
  /// Whether the probes of its points stay kets.
  [[nodiscard]] bool keeps_kets() const;

  [[nodiscard]] const SearchSpace& space() const override { return space_; }
  void evaluate(std::span<const std::span<const double>> points, std::span<double> losses,
                std::span<const std::span<double>> gradients) override;
  [[nodiscard]] int useful_ranks() const override { return useful_ranks_; }
  void evaluate_together(const Team& team, std::span<const std::span<const double>> points,
                         std::span<double> losses,
                         std::span<const std::span<double>> gradients) override;
  [[nodiscard]] std::string failure_at(std::span<const double> point) override;
  [[nodiscard]] std::unique_ptr<Problem> rough_twin(bool with_gradient) const override;
  void draw(Random& random, double spread, std::span<double> point) const override;
  void normalise(std::span<double> point) const override { designs_.normalise(point); }
  void confine(std::span<double> point) const override { designs_.confine(point); }
  void linearise(std::span<const double> point, LinearLimits& limits) const override {
    designs_.linearise(point, limits);
  }
  /// The reverse iteration: for a probe alone, and the quantum Fisher information of one unknown.
  void iterate(std::span<const double> point, std::span<double> next) override;
  [[nodiscard]] std::unique_ptr<Environment> environment() override;

 private:
  /// Throws RunError if any point cannot be evaluated.
  void evaluate_batch(std::span<const std::span<const double>> points, std::span<double> losses,
                      std::span<const std::span<double>> gradients);
  /// The same for one shot of each point: that of a robust member, unless `members` is empty.
  void evaluate_shots(std::span<const std::span<const double>> points,
                      std::span<const Index> members, std::span<double> losses,
                      std::span<const std::span<double>> gradients);
  /// It points into `parts`, whose pulse becomes the one that is played, if it follows the point.
  [[nodiscard]] Shot shot_of(DesignParts& parts) const;
  /// Turns df/d(that pulse) into df/d(the one that is sent), and adds to the shot's `by_values`.
  void pull_back_playing(const Shot& shot, std::span<double> by_pulse) const;
  /// As `evaluate_batch` for one point, whose loss is infinite or NaN where it cannot be evaluated.
  void evaluate_alone(std::span<const double> point, double& loss, std::span<double> gradient);
  /// Scores the final state of `point`. With a gradient, writes its measurement part, adds to the
  /// shot's `by_values`, and leaves the derivative by the state in `by_state`.
  double score(const StateJet& state, const Shot& shot, std::span<const double> point,
               std::span<double> gradient, Costate* by_state) const;
  [[nodiscard]] StateJet final_state(std::span<const double> point);

  const Model& model_;
  SolverOptions solver_;
  ObjectiveOptions objective_options_;
  DesignSpace designs_;
  /// The fixed pulse as the system sees it.
  Pulse played_;
  SearchSpace space_;
  std::unique_ptr<Objective> objective_;
  bool stays_near_ = false;
  /// The robust members that are scored, and the ranks that share them just now.
  Members robust_;
  const Team* team_ = &lone_team();
  int useful_ranks_ = 1;
  double sharpness_ = kSoftWorstCase;

  std::unique_ptr<Propagator> propagator_;
  bool has_stored_channel_ = false;
  /// The one final state, where only the measurement varies.
  std::optional<StateJet> fixed_state_;
  /// Room for the derivatives by the pulses of a batch.
  std::vector<Point> by_pulses_;
};

/// The most shots that a DesignProblem propagates at once.
[[nodiscard]] std::size_t design_batch_size(const Model& model);

/// Among how many ranks it pays to share the members of one design, or the points of its prior.
[[nodiscard]] int ranks_for_shot(const Model& model, const SolverOptions& solver,
                                 const ObjectiveOptions& objective, const Shot& shot);

/// The loss at each robust member, and their true worst or mean.
[[nodiscard]] MemberSum<RobustFigures> robust_losses(const Model& model,
                                                     const SolverOptions& solver,
                                                     const ObjectiveOptions& objective,
                                                     const Design& design);

/// Propagated afresh.
[[nodiscard]] double design_loss(const Model& model, const SolverOptions& solver,
                                 const ObjectiveOptions& objective, const Design& design);

}  // namespace qestim::detail
