#pragma once

#include <map>
#include <span>
#include <tuple>

#include "core/model/model.hpp"
#include "core/model/syntax.hpp"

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
  kAbs,
  kConjugate,
};

/// The chain rule. `a`, `b` and `result` each hold a value and then its derivatives; an operation
/// on one number ignores `b`. A derivative that is zero stays zero under an infinite slope.
void apply_to_jets(Operation operation, const Complex* a, const Complex* b,
                   std::span<Complex> result);

/// Records functions of time as numbered steps, each of which refers to earlier ones only.
/// Equal steps get the same number, so that terms with the same factor can be merged.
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
  [[nodiscard]] Step external(TimeFunction function);

  /// A function that runs only the steps which `last` needs, and blames `position` where it has
  /// no finite value. It keeps nothing of the tape. One copy serves one thread.
  [[nodiscard]] TimeFunction compile(Step last, const Position& position) const;

 private:
  struct Record {
    Operation operation = Operation::kAdd;
    Step a = kNone;
    Step b = kNone;
    bool varies = false;  ///< Whether any derivative can differ from zero.
    std::vector<Complex> constant;
    TimeFunction external;
  };

  Step append(Record record);

  std::size_t unknowns_;
  std::vector<Record> records_;
  std::map<std::vector<double>, Step> constants_;
  std::map<std::tuple<Operation, Step, Step>, Step> operations_;
};

}  // namespace qestim::detail::formula
