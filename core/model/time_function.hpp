#pragma once

#include <cmath>
#include <functional>
#include <memory>
#include <span>

#include "core/numerics/error.hpp"
#include "core/numerics/types.hpp"

namespace qestim::detail {

/// A number and its derivative by each unknown.
struct ScalarJet {
  Complex value;
  std::vector<Complex> derivatives;
};

/// The derivative of a real function f by a jet y is a jet s with df = Re sum_k s_k dy_k. Given
/// that by the product of `factor` and x, this adds that by x.
void add_product_slope(std::span<const Complex> by_product, std::span<const Complex> factor,
                       std::span<Complex> by_x);

class TimeSource;

/// A time at which a function jumps or has a kink.
struct Edge {
  /// Just either side of it, a few roundings apart.
  double before;
  double after;
  /// The derivative of its time by each unknown. Empty if it stands still.
  std::vector<double> velocity = {};
  /// Whether it comes back with the function's period.
  bool repeats = false;
  /// If varied values move it: the function that knows how, and its number for the cause.
  TimeSource* mover = nullptr;
  std::size_t cause = 0;

  /// Whether both follow the unknowns in the same way.
  [[nodiscard]] bool moves_with(const Edge& other) const;
};

/// An edge lies just where the state has a kink in an unknown. Close by, the model is valid.
class KinkError : public InputError {
 public:
  using InputError::InputError;
};

/// The oscillations that are not to count as features.
struct Watch {
  /// Those of a fixed angular frequency from this one on. 0 stands for all, chirps included.
  double ignores_from = HUGE_VAL;
};
inline constexpr Watch kEnvelope{0};

/// The waves in a function of time.
struct Waves {
  std::vector<double> frequencies = {};
  /// Whether the function and its derivatives repeat with their common period, between the edges
  /// that do not.
  bool is_periodic = false;
};

/// What a function depends on, beside the unknowns.
struct Holds {
  bool time = true;
  /// Movable values, and among them varied ones.
  bool values = false;
  bool varied = false;
};

/// A function of time, and what can be told of it without sampling it. The defaults are for a
/// function whose formula is not known.
class TimeSource {
 public:
  virtual ~TimeSource() = default;

  /// Throws InputError, naming the place, where it has no finite value.
  virtual void evaluate(double time, ScalarJet& jet) = 0;
  /// Whether a few samples between `from` and `to` show all that it and its derivatives do there.
  /// No edge may lie inside.
  [[nodiscard]] virtual bool is_calm(double /*from*/, double /*to*/, double /*duration*/,
                                     Watch /*watch*/) {
    return true;
  }
  /// In rising order. Throws KinkError where one moves in a way that has no derivative.
  [[nodiscard]] virtual std::vector<Edge> edges(double /*duration*/) { return {}; }
  [[nodiscard]] virtual Waves waves() { return {}; }
  /// Whether it may depend on an unknown.
  [[nodiscard]] virtual bool varies() const { return true; }

  [[nodiscard]] virtual Holds holds() const { return {}; }
  /// Takes df/d(its value, then each derivative) at one time, adds df/d(the varied values), and
  /// returns df/dt. Only the functions of a MovedModel can.
  virtual double pull_back(double /*time*/, std::span<const Complex> /*by_jet*/,
                           std::span<double> /*by_values*/) {
    return 0;
  }
  /// The same for the time and the velocity of an edge whose `mover` it is.
  virtual void pull_back_edge(const Edge& /*edge*/, double /*by_time*/,
                              std::span<const double> /*by_velocity*/,
                              std::span<double> /*by_values*/) {}
};

/// A shared TimeSource, or nothing. It and its copies serve one thread.
class TimeFunction {
 public:
  using Formula = std::function<void(double time, ScalarJet&)>;

  TimeFunction() = default;
  explicit TimeFunction(std::shared_ptr<TimeSource> source) : source_(std::move(source)) {}
  /// A smooth combination of `parts`, which therefore has their features. Empty parts are left out.
  TimeFunction(Formula formula, std::vector<TimeFunction> parts);

  /// scale * left * conj(right), of which any may be empty; empty if all are.
  [[nodiscard]] static TimeFunction product(const TimeFunction& scale, const TimeFunction& left,
                                            const TimeFunction& right, std::size_t unknowns);

  /// The same, with all unknowns but one taken as known.
  [[nodiscard]] TimeFunction with_lone_unknown(std::size_t which) const;

  explicit operator bool() const { return source_ != nullptr; }
  [[nodiscard]] bool holds_time() const { return source_ && source_->holds().time; }
  TimeSource* operator->() const { return source_.get(); }
  ScalarJet operator()(double time) const;

 private:
  std::shared_ptr<TimeSource> source_;
};

}  // namespace qestim::detail
