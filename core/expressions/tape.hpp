#pragma once

#include <limits>
#include <map>
#include <set>
#include <span>
#include <tuple>

#include "core/expressions/syntax.hpp"
#include "core/model/model.hpp"

namespace qestim::detail::formula {

/// The operations on numbers; the first four take two.
enum class Operation {
  kAdd,
  kMultiply,
  kDivide,
  kPower,
  kSin,
  kCos,
  kTan,
  kExp,
  kLog,
  kSqrt,
  kTanh,
  kAsin,
  kAcos,
  kAtan,
  /// Of real numbers only.
  kErf,
  kAbs,
  /// 0 below zero, and 1 from there on.
  kStep,
  kConjugate,
};

/// a + b, or zero where that is only what rounding has left of them. An unknown that cancels must
/// leave no derivative.
[[nodiscard]] inline Complex sum_of_slopes(Complex a, Complex b) {
  constexpr double kCancelled = 8 * std::numeric_limits<double>::epsilon();
  const auto size = [](Complex z) { return std::abs(z.real()) + std::abs(z.imag()); };
  return size(a + b) < kCancelled * size(a) ? 0.0 : a + b;
}

/// The chain rule. `a`, `b` and `result` each hold a value and then its derivatives; an operation
/// on one number ignores `b`. A derivative that is zero stays zero under an infinite slope.
void apply_to_jets(Operation operation, const Complex* a, const Complex* b,
                   std::span<Complex> result);

/// The values of a tape's variables, which whatever is compiled from it reads when it runs.
using SharedPoint = std::shared_ptr<std::vector<double>>;

/// How a function that is computed elsewhere follows the steps that it is made of.
struct ExternalSlopes {
  std::vector<int> inputs;
  /// Its slope by one of them at a time, and the derivatives of that.
  std::function<ScalarJet(double time, std::size_t input)> slope;
};

/// Some steps of a tape, on registers that each hold a value and its derivatives.
class Routine {
 public:
  /// Returns false if a function was met at a cusp, where the derivatives mean nothing.
  bool run(double time);
  /// The value and the derivatives of one of the steps that it was compiled for.
  [[nodiscard]] std::span<const Complex> jet(std::size_t output) const {
    return {registers_.data() + outputs_[output], width_};
  }
  [[nodiscard]] bool is_finite() const;

  /// Follows `run`. Takes df/d(the jet of each output in turn), as `add_product_slope` defines it.
  /// Adds df/d(the varied values), and returns df/dt.
  double pull_back(std::span<const Complex> by_outputs, std::span<double> by_values);

 private:
  friend class Tape;
  friend class TapeFunction;
  struct Instruction {
    Operation operation;
    std::size_t a;
    std::size_t b;
    std::size_t result;
    std::size_t width;
  };

  /// Runs the instructions again with a power of e apart from each register, for results that are
  /// finite though an exponential on the way is not.
  void run_with_exponents();

  // In tape_adjoint.cpp.
  /// From what `slopes_` holds.
  double sweep_back(std::span<double> by_values);
  void step_back(const Instruction& step);
  void step_back(std::size_t external);
  /// The slope of an instruction by one operand, with its derivatives, into `partial_`.
  void find_partial(const Instruction& step, bool by_second);

  std::size_t width_ = 1;
  SharedPoint point_;
  /// The first holds the time.
  std::vector<Complex> registers_;
  /// Each register that is filled from outside, with its source.
  std::vector<std::pair<std::size_t, std::size_t>> variables_;
  std::vector<std::pair<std::size_t, TimeFunction>> externals_;
  std::vector<Instruction> instructions_;
  std::vector<std::size_t> outputs_;

  /// Of all outputs together.
  Holds holds_;
  /// By register: whether it holds the time, and whether a varied value.
  std::vector<Holds> register_holds_;
  /// One for each external, with registers for its inputs.
  std::vector<ExternalSlopes> external_slopes_;
  /// df/d(each register), and room for a few jets.
  std::vector<Complex> slopes_;
  std::vector<Complex> partial_;
};

/// Records functions of time, and of variables if there are any, as numbered steps, each of which
/// refers to earlier ones only. Equal steps get the same number, so that terms with the same factor
/// can be merged.
class Tape {
 public:
  using Step = int;
  /// Stands for the factor 1 of something that does not depend on time.
  static constexpr Step kNone = -1;
  static constexpr Step kTime = 0;

  explicit Tape(std::size_t unknowns);

  /// `jet` is a value and then its derivatives.
  [[nodiscard]] Step constant(std::vector<Complex> jet);
  [[nodiscard]] Step operation(Operation operation, Step a, Step b);
  /// A function that is computed elsewhere. It is calm wherever the step `pace` is.
  [[nodiscard]] Step external(TimeFunction function, Step pace, ExternalSlopes slopes = {});
  /// An entry of `point()`. Where the tape has unknowns, it is the one of the same index.
  [[nodiscard]] Step variable(std::size_t index);

  /// Makes the entries of `point()` movable values, of which the first few are varied.
  void allow_movables(std::vector<double> values, std::size_t varied);
  [[nodiscard]] Step movable(std::size_t index);
  /// The same value, without derivatives by the unknowns.
  [[nodiscard]] Step frozen(Step step);
  [[nodiscard]] bool allows_movables() const { return allows_movables_; }
  [[nodiscard]] Holds holds(Step step) const;

  /// For a step without t: its jet at the present point, and a step for how far it has moved from
  /// there, which is kNone unless it is varied. What is made of these is right to first order only,
  /// so the tape is local from then on.
  [[nodiscard]] std::pair<std::vector<Complex>, Step> split_at_point(Step step);
  [[nodiscard]] bool is_local() const { return is_local_; }
  /// How many such shifts multiply the step. With two it vanishes, and so does its gradient.
  [[nodiscard]] int shifts_in(Step step) const { return step == kNone ? 0 : records_[step].shifts; }

  [[nodiscard]] const SharedPoint& point() const { return point_; }
  [[nodiscard]] bool needs_time(Step step) const { return step != kNone && records_[step].timed; }

  /// Runs only what `outputs` need.
  [[nodiscard]] Routine routine(std::span<const Step> outputs) const;

  /// A function that runs only the steps which `last` needs, and blames `position` where it has
  /// no finite value. It keeps nothing of the tape.
  [[nodiscard]] TimeFunction compile(Step last, const Position& position) const;

 private:
  struct Record {
    Operation operation = Operation::kAdd;
    Step a = kNone;
    Step b = kNone;
    bool varies = false;  ///< Whether any derivative can differ from zero.
    bool timed = false;
    std::vector<Complex> constant = {};
    TimeFunction external = {};
    int variable = -1;
    Step pace = kNone;
    bool has_values = false;
    bool is_varied = false;
    int shifts = 0;
    ExternalSlopes slopes = {};
  };

  Step append(Record record);
  [[nodiscard]] std::set<Step, std::greater<>> needed_by(std::span<const Step> outputs) const;

  std::size_t unknowns_;
  bool allows_movables_ = false;
  std::size_t varied_ = 0;
  bool is_local_ = false;
  SharedPoint point_ = std::make_shared<std::vector<double>>();
  std::vector<Record> records_;
  std::map<std::vector<double>, Step> constants_;
  std::map<std::tuple<Operation, Step, Step>, Step> operations_;
};

}  // namespace qestim::detail::formula
