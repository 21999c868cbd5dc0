#pragma once

#include "core/model/model.hpp"

// Movable values are real numbers in a model's formulas that each shot may set anew. The first few
// are varied: a gradient is taken by these alone. Wherever a list of values is shorter than the
// model's, the rest stand at their nominal values.

namespace qestim::detail {

/// The model has no meaning at these values, as with a negative rate.
class InvalidValues : public RunError {
 public:
  using RunError::RunError;
};

/// At values that a search or a member brings, a term without a value is no fault of the job.
auto blaming_values(bool moves, const auto& action) {
  try {
    return action();
  } catch (const InputError& error) {
    if (moves) throw InvalidValues(error.what());
    throw;
  }
}

/// Any matrix and its derivative by each unknown, or the derivative of a real function by those, as
/// in a Costate. In that, what is empty is zero.
using ArrayJet = StateJet;

/// Matrices that follow the values and do not depend on time. They serve one thread.
class MovableArrays {
 public:
  virtual ~MovableArrays() = default;

  /// The result lasts until the next call. Throws InvalidValues.
  [[nodiscard]] virtual const std::vector<ArrayJet>& at(std::span<const double> values) = 0;
  /// From df/d(the arrays), adds df/d(the varied values).
  virtual void pull_back(std::span<const double> values, std::span<const ArrayJet> by_arrays,
                         std::span<double> by_values) = 0;
  [[nodiscard]] virtual bool is_varied() const = 0;

  /// The same two for a lone real number, in which the unknowns stand fixed.
  [[nodiscard]] double number_at(std::span<const double> values);
  void pull_back_number(std::span<const double> values, double by_number,
                        std::span<double> by_values);
};

/// A master equation whose factors and rates read the values from `point` whenever they are called.
struct MovableEquation {
  MasterEquation equation;
  std::shared_ptr<std::vector<double>> point;
  /// Whether it is exact only to first order about the values that it was read at.
  bool is_local = false;
};

/// The parts of a model that follow the values. The others are empty.
struct Movable {
  std::vector<double> nominal;
  std::size_t varied = 0;

  /// Reads the equation anew. A model that has one has this whenever it has `duration` or `gates`.
  std::function<MovableEquation(std::span<const double>)> equation = {};
  std::shared_ptr<MovableArrays> duration = {};
  /// Of a sequence: a number for each of its waits, of which `duration` is the sum; and in a row
  /// the operators of those of its gates that `moving_gates` lists, in rising order.
  std::shared_ptr<MovableArrays> waits = {};
  std::shared_ptr<MovableArrays> gates = {};
  std::vector<Index> moving_gates = {};
  std::shared_ptr<MovableArrays> kraus = {};
  std::shared_ptr<MovableArrays> probe = {};
  /// A propagator does not look at the rest.
  std::shared_ptr<MovableArrays> pulse = {};
  std::shared_ptr<MovableArrays> overhead = {};
  std::shared_ptr<MovableArrays> povm = {};
  std::shared_ptr<MovableArrays> observable = {};
  std::shared_ptr<MovableArrays> confusion = {};
  std::shared_ptr<MovableArrays> photons = {};

  /// Those of the above that there are.
  [[nodiscard]] std::vector<std::shared_ptr<MovableArrays>> arrays() const;
  /// `values` and the nominal ones after them.
  [[nodiscard]] std::vector<double> completed(std::span<const double> values) const;
};

/// Of dense operators.
[[nodiscard]] Channel sparse_channel(std::span<const ArrayJet> operators);
/// The sum of the numbers that `terms` gives, each with its weight. It must be positive.
[[nodiscard]] std::shared_ptr<MovableArrays> make_duration(std::shared_ptr<MovableArrays> terms,
                                                           std::vector<double> weights);

/// The master equation, the sequence and the duration of a model at one set of values after
/// another.
class MovedModel {
 public:
  /// `nominal` has a movable equation, and must outlive it. It starts at the nominal values.
  explicit MovedModel(const Model& nominal);
  /// Null for a model without one.
  [[nodiscard]] static std::unique_ptr<MovedModel> of(const Model& nominal) {
    return nominal.movable && nominal.movable->equation ? std::make_unique<MovedModel>(nominal)
                                                        : nullptr;
  }

  /// Throws InvalidValues, or InputError.
  void move_to(std::span<const double> values);
  /// Whether that move would make new terms, and not leave the same ones with other factors.
  [[nodiscard]] bool replaces_terms(std::span<const double> values) const {
    return is_local_ && movable().completed(values) != *point_;
  }

  /// How often the values have changed, and how often the terms have.
  [[nodiscard]] std::size_t moves() const { return moves_; }
  [[nodiscard]] std::size_t readings() const { return readings_; }

  [[nodiscard]] const Model& nominal() const { return nominal_; }
  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] const Movable& movable() const { return *nominal_.movable; }

 private:
  void read(std::span<const double> values);
  void move_sequence(std::span<const double> values);
  void check_rates();

  const Model& nominal_;
  Model model_;
  std::shared_ptr<std::vector<double>> point_;
  bool is_local_ = false;
  /// Whether all of the model is at `point_`, and valid there.
  bool is_settled_ = false;
  std::size_t moves_ = 0;
  std::size_t readings_ = 0;
  ScalarJet rate_;
};

}  // namespace qestim::detail
