#pragma once

#include "core/design/design_problem.hpp"
#include "core/design/pulse_guide.hpp"

// Points that are scored once each, so that a search for a pulse can start from the best of them.
// Each follows from the seed and its number, so any rank can make any of them.

namespace qestim::detail {

/// The candidates that the physics suggests, and random ones on few segments.
class StartCandidates {
 public:
  enum class Family {
    /// PulseGuide::settings.
    kSetting,
    /// One of the `bases`, and a random pulse that turns the state a few times at most.
    kNearBase,
    kDrive,
    kFewPieces,
  };

  /// `problem` varies the pulse, and must outlive this.
  StartCandidates(const DesignProblem& problem, std::uint64_t seed);

  /// Where more than the pulse varies, each of the guide's counts twice, the second time with the
  /// rest at random.
  [[nodiscard]] int settings() const;
  /// Whether the controls cannot turn the state by a radian. The loss is then nearly
  /// quadratic in the pulse, and only a drive is worth the search.
  [[nodiscard]] bool is_weak() const;
  /// Adds a point to build on, beside the pulse that cancels the drift.
  void add_base(std::span<const double> point);
  [[nodiscard]] Point make(Family family, int index) const;

 private:
  const DesignProblem& problem_;
  const PulseBlock& block_;
  std::uint64_t seed_;
  PulseGuide guide_;
  std::vector<Pulse> bases_;
};

/// So few that a scan covers them all.
inline constexpr std::size_t kFewAmplitudes = 4;

/// The whole box of the constant pulses, or of a pulse with very few amplitudes, as the cube
/// [-1, 1]^n. The outer part of the cube leads on a logarithmic scale to bounds that are very wide
/// or absent.
class AmplitudeScan {
 public:
  /// A place in the cube, and the number that the rest of its design follows from.
  struct Place {
    Point position;
    int variant;
  };

  /// `budget` counts evaluations of `problem`, which varies the pulse and must outlive this.
  /// `segments` is 1, or the problem's own.
  AmplitudeScan(DesignProblem& problem, Index segments, std::uint64_t seed, int budget);
  AmplitudeScan(const AmplitudeScan&) = delete;
  AmplitudeScan& operator=(const AmplitudeScan&) = delete;

  /// The problem that scores the places: on one segment, they cost far less.
  [[nodiscard]] DesignProblem& problem() const { return twin_ ? *twin_ : whole_; }
  /// How many places the budget affords, or it takes to see every fringe of the landscape.
  [[nodiscard]] int size() const { return size_; }
  /// The half width of a cube that holds a few of so many places, out of one of `half_width`.
  [[nodiscard]] double neighbourhood(int places, double half_width) const;
  /// Whether a cube of this half width holds less than a fringe.
  [[nodiscard]] bool resolves(double half_width) const { return half_width * fringes_ < 0.5; }

  /// Of an evenly spread sequence in the whole cube (Roberts' additive recurrence), or in a smaller
  /// one.
  [[nodiscard]] Place place(int index) const;
  [[nodiscard]] Place place_near(const Place& centre, double half_width, int index) const;
  /// Of `problem()`, and of the whole problem.
  [[nodiscard]] Point point(const Place& place) const;
  [[nodiscard]] Point whole_point(const Place& place) const;

 private:
  void choose_far_reach();

  DesignProblem& whole_;
  const std::vector<PulseBlock::Range>& ranges_;
  std::uint64_t seed_;
  std::optional<Model> model_;
  std::unique_ptr<DesignProblem> twin_;
  Index segments_;
  /// How many times its wide reach an amplitude may go, where the bounds allow.
  double far_ = 1;
  /// From the centre of the cube to a face.
  double fringes_ = 0;
  int size_ = 0;
  Point strides_;
  Point offsets_;
};

}  // namespace qestim::detail
