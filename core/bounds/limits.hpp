#pragma once

#include <cstdint>
#include <functional>

#include "core/bounds/bounds.hpp"

// Limits on the quantum Fisher information of one unknown that no probe, ancilla or measurement
// can pass. All throw InputError for input that has no physical meaning.
//
// With alpha = sum dK' dK and beta = sum dK' K, n parallel uses of a channel give F <= 4 n
// min(|alpha| + (n - 1) |beta|^2) over its Kraus forms: Demkowicz-Dobrzanski, Kolodynski and Guta,
// Nat. Commun. 3, 1063 (2012). For the limit under control see Das, Gorecki and Demkowicz-
// Dobrzanski, arXiv:2404.03954.

namespace qestim {

/// For so many parallel uses of a channel; attained for one use. Throws RunError if the gap exceeds
/// 1e-6 of the value.
[[nodiscard]] Certified channel_limit(const std::vector<KrausJet>& channel, std::int64_t uses = 1);

/// How one unknown enters a master equation.
struct LindbladJet {
  Matrix hamiltonian_derivative;
  /// Each includes the root of its rate. One without a derivative does not depend on the unknown.
  std::vector<KrausJet> jumps;
};

/// For a constant master equation with any control added.
[[nodiscard]] double control_limit(const LindbladJet& equation, double duration);

namespace detail {

/// The control limit as it grows. On each stretch of time, one choice of alpha and beta gives
/// dF/dt <= 4 (|alpha| + |beta| sqrt F), which is integrated exactly; so fewer stretches give a
/// looser limit, never a wrong one.
class ControlLimit {
 public:
  /// For a constant equation.
  ControlLimit(const LindbladJet& equation, double duration, Index stretches);
  /// For one that is taken at the middle of each stretch between `cuts`, which rise from 0.
  ControlLimit(const std::function<LindbladJet(double time)>& equation,
               const std::vector<double>& cuts);

  [[nodiscard]] double at(double time) const;

 private:
  struct Stretch {
    double start = 0;
    /// sqrt F at the start.
    double root = 0;
    double alpha = 0;
    double beta = 0;

    [[nodiscard]] double root_at(double time) const;
  };

  void extend(const LindbladJet& equation, double start, double end);

  std::vector<Stretch> stretches_;
};

/// Enough stretches for about six digits.
inline constexpr Index kControlLimitStretches = 256;

[[nodiscard]] Certified unchecked_channel_limit(const std::vector<KrausJet>& channel,
                                                std::int64_t uses);

}  // namespace detail
}  // namespace qestim
