#pragma once

#include "core/dynamics/member_history.hpp"
#include "core/dynamics/propagator.hpp"
#include "core/operators/space.hpp"

// A boson keeps only its lowest levels. The edge of such a space is the set of basis states on
// which some operator of the model would act otherwise if there were more. A state that stays off
// the edge, with its derivatives, evolves exactly; the top level of a mode that only loses photons
// is no edge.

namespace qestim::detail {

/// A flag for each basis state.
using Region = std::vector<bool>;

/// The edge, from the same model with more levels. `places` is as from `places_within`.
[[nodiscard]] Region edge_within(const Model& narrow, const Model& wide,
                                 const std::vector<Index>& places);
/// The edge of each site, from the model alone: a transition that adds photons is taken to exist
/// one rung higher too.
[[nodiscard]] std::vector<Region> guessed_edges(const Model& model, const Space& space);

/// Whether any chain of the model's operators leads from its probe into the region.
[[nodiscard]] bool can_reach(const Model& model, const Region& region);

/// Rising times up to the duration, about `count` of them and in step with no period, at which to
/// look at a state. There are fewer where each stop costs as much as the whole way, and more where
/// the way between two would take seconds.
[[nodiscard]] std::vector<double> times_to_look(const Model& model, const SolverOptions& solver,
                                                const Pulse& pulse, Index count);

/// The state of a model on its way from the probe. Both arguments must outlive it.
class StateOnItsWay {
 public:
  StateOnItsWay(const Model& model, const SolverOptions& solver, const Pulse& pulse);

  /// A model without a master equation goes all the way at once. `pause` is called between the
  /// ODE solver's legs.
  void go_to(double time, const std::function<void()>& pause);
  [[nodiscard]] const StateJet& state() const { return state_; }

 private:
  const Model& model_;
  const Pulse& pulse_;
  std::unique_ptr<Propagator> propagator_;
  StateJet state_;
  double time_ = 0;
  std::optional<MemberHistory> members_;
};

/// The largest weight that a state, or one of its derivatives, has had in each of some regions. A
/// derivative's is a share of the largest squared norm that it has had, so units do not matter.
class WeightWatch {
 public:
  WeightWatch(std::vector<Region> regions, std::size_t unknowns);

  void look(const StateJet& state);
  /// Also notes the squared distance to `other`, which lives on these `places` of the space.
  void compare(const StateJet& state, const StateJet& other, const std::vector<Index>& places);

  /// `blur` is the rounding error of each derivative, which does not count.
  [[nodiscard]] std::vector<double> weights(const std::vector<double>& blur) const;
  [[nodiscard]] double distance(const std::vector<double>& blur) const;

 private:
  void note_weights(const StateJet& state);
  void note_distances(const StateJet& state, const StateJet& other,
                      const std::vector<Index>& places);
  [[nodiscard]] double share(const std::vector<double>& peaks,
                             const std::vector<double>& blur) const;

  std::vector<Region> regions_;
  /// These hold a number for the state, and one for each derivative.
  std::vector<double> sizes_;
  std::vector<double> distances_;
  std::vector<std::vector<double>> weights_;
};

}  // namespace qestim::detail
