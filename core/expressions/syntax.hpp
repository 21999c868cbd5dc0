#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "core/numerics/error.hpp"

namespace qestim::detail::formula {

/// Where the text of an expression came from.
struct Origin {
  /// Such as "system.hamiltonian".
  std::string name;
  /// "file:line:column" of a byte of the text.
  std::function<std::string(std::size_t offset)> place;
};

/// An expression without a value, thrown by code that does not know where the expression stands.
class Fault : public InputError {
 public:
  explicit Fault(const std::string& cause, std::string hint = {})
      : InputError(cause), hint_(std::move(hint)) {}
  [[nodiscard]] const std::string& hint() const { return hint_; }

 private:
  std::string hint_;
};

/// A place in an expression.
struct Position {
  std::shared_ptr<const Origin> origin;
  std::size_t offset = 0;

  /// "<place>: <cause> in <name><hint>"
  [[nodiscard]] std::string describe(std::string_view cause, std::string_view hint = {}) const;
  [[noreturn]] void refuse(std::string_view cause, std::string_view hint = {}) const;
};

/// A parsed expression. It holds no values, so one tree serves any number of evaluations.
struct Syntax {
  enum class Kind {
    kNumber,     ///< `number`
    kImaginary,  ///< `number`, with the suffix `text`
    kText,       ///< `text`, from between quotes
    kName,       ///< `text`
    kIndexed,    ///< text[operands[0]]
    kCall,       ///< text(operands...)
    kList,       ///< [operands...]
    kSum,
    kProduct,
    kPower,
  };

  Kind kind = Kind::kNumber;
  Position position;
  double number = 0;
  std::string text;
  std::vector<Syntax> operands;
  /// For an operand of a sum or product: it is subtracted, or divides.
  bool inverse = false;
};

/// Throws InputError, naming the place.
[[nodiscard]] Syntax parse(std::string_view text, std::shared_ptr<const Origin> origin);

/// Whether an expression could refer to this name.
[[nodiscard]] bool is_name(std::string_view text);

}  // namespace qestim::detail::formula
