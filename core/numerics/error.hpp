#pragma once

#include <stdexcept>

namespace qestim {

/// The input has no valid meaning. The message names the cause.
class InputError : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// The input was valid, but no trustworthy result could be computed or stored.
class RunError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace qestim
