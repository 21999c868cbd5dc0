#pragma once

#include <string>

#include "core/dynamics/engine.hpp"

namespace qestim::detail {

/// What a leader tells its group to do next.
struct Order {
  enum class Kind { kOpen, kClose, kForward, kBackward, kGradient, kIntegrate, kDismiss };

  Kind kind = Kind::kDismiss;
  /// The engine that it concerns.
  std::int64_t engine = 0;
  /// To open one.
  Coordinates coordinates{};
  std::vector<Generator::Term> terms{};
  /// To propagate. The course's function stays with the leader.
  RealMatrix exponents{};
  Engine::Course course{};

  [[nodiscard]] std::string to_bytes() const;
  [[nodiscard]] static Order from_bytes(const std::string& bytes);
};

}  // namespace qestim::detail
