#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

namespace qestim::detail {

/// AutoGrape, Grape and Ad take the same steps; they differ in the problem that they are given.
enum class Method { Auto, Lbfgs, AutoGrape, Grape, Ad, Pso, De, Nm, Ri, Ddpg };

/// As a job file spells them, in the order of `Method`.
inline constexpr std::array<std::string_view, 10> method_names = {
    "auto", "lbfgs", "auto-grape", "grape", "ad", "pso", "de", "nm", "ri", "ddpg"};

[[nodiscard]] constexpr std::string_view method_name(Method method) {
  return method_names.at(static_cast<std::size_t>(method));
}

[[nodiscard]] constexpr bool needs_gradient(Method method) { return method <= Method::Ad; }

[[nodiscard]] constexpr bool is_descent(Method method) {
  return method == Method::AutoGrape || method == Method::Grape || method == Method::Ad;
}

struct DescentConstants {
  bool adam = true;
  /// The learning rate in the user's units; by default it follows each variable's scale,
  /// and falls towards the last episode.
  std::optional<double> epsilon;
  double beta1 = 0.9;
  double beta2 = 0.99;
};

/// The defaults are Clerc and Kennedy's constriction.
struct SwarmConstants {
  double c0 = 0.729;
  double c1 = 1.494;
  double c2 = 1.494;
  /// Every so many episodes all particles move to the best point; 0 for never.
  std::int64_t reset_period = 0;
};

struct EvolutionConstants {
  enum class Strategy { CurrentToPbest, Rand };
  Strategy strategy = Strategy::CurrentToPbest;
  /// The mutation weight and crossover rate. Left out, they adapt, or under Rand are 1 and 0.5.
  std::optional<double> c;
  std::optional<double> cr;
};

/// Reflection, expansion, contraction and shrinking.
struct SimplexConstants {
  double ar = 1;
  double ae = 2;
  double ac = 0.5;
  double as0 = 0.5;
};

/// The hidden layers of the actor, and of the critic.
struct NetworkShape {
  int layer_num = 3;
  int layer_dim = 200;
};

/// What is left empty takes the method's default.
struct SearchOptions {
  Method method = Method::Auto;
  std::uint64_t seed = 1234;
  /// A cap for auto, lbfgs and ri; the other methods run it in full. An episode of the gradient
  /// methods is one evaluation of each start that is still running.
  std::optional<std::int64_t> episodes;
  /// Members, or the starts of `auto`. It grows to hold every guess.
  std::optional<int> population;
  /// Of the members that are drawn at random: see Problem::draw.
  std::optional<double> spread;
  /// auto, lbfgs and ri end when the loss gains less than this fraction in ten steps.
  double tolerance = 1e-9;
  /// Any method ends as soon as its best loss is this or less.
  std::optional<double> target_loss;
  /// How many distinct end points `auto` returns at most.
  int finalists = 1;
  /// Hands each episode's point to the observer.
  bool save_all = false;

  DescentConstants descent;
  SwarmConstants swarm;
  EvolutionConstants evolution;
  SimplexConstants simplex;
  NetworkShape network;
};

}  // namespace qestim::detail
