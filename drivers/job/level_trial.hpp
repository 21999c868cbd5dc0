#pragma once

#include <algorithm>

#include "core/information/cutoff_error.hpp"
#include "drivers/job/prior.hpp"

// The job's experiment with other numbers of levels for its bosons.

namespace qestim::detail {

/// The sites that stand for modes with no top level, and those of them that are `boson(auto)`.
[[nodiscard]] std::vector<std::size_t> cut_off_sites(const Space& space);
[[nodiscard]] std::vector<std::size_t> automatic_sites(const Space& space);

/// Values at which the levels are tried.
struct LevelPoint {
  /// Empty for the true ones.
  RealVector unknowns = {};
  std::shared_ptr<const FixedMember> member = {};

  [[nodiscard]] bool is_nominal() const { return unknowns.size() == 0 && !member; }
  [[nodiscard]] bool operator==(const LevelPoint& other) const {
    return member == other.member && std::ranges::equal(unknowns, other.unknowns);
  }
};

/// The largest error over the values that were tried, and where it was.
struct LevelVerdict : CutoffError {
  LevelPoint point;
};

/// How far `LevelTrial::grow` came.
struct LevelGrowth {
  /// The first that is enough, or else the first that was not tried.
  Space space;
  /// Why it ended early; empty if the levels are enough.
  std::string obstacle;
};

class LevelTrial {
 public:
  /// The trial is for the unknowns and robust members that these tasks run at. `tests_povm` says
  /// that the measurement is still the job's own. `pause` is as for `estimate_cutoff_error`.
  /// `setup` must outlive the trial.
  LevelTrial(const Setup& setup, Experiment experiment, std::span<const JobNode> tasks,
             bool tests_povm, std::function<void()> pause);

  /// Of the setup's own levels on these sites.
  [[nodiscard]] LevelVerdict judge(const std::vector<std::size_t>& sites);
  /// Adds levels to the sites that `verdict` blames, as long as that is quick. It is for advice.
  [[nodiscard]] LevelGrowth suggest(const LevelVerdict& verdict);
  /// The setup's space, with its `boson(auto)` grown until the error is far too small for a
  /// warning. Throws InputError if that cannot be.
  [[nodiscard]] Space converge();

  /// Throws "<place>: system.sites has 'boson(auto)', but <cause>".
  [[noreturn]] static void refuse(JobScope& scope, std::string_view cause);

 private:
  struct Limits {
    Index levels;
    double work;
  };

  [[nodiscard]] StateJet sized_probe(JobScope& scope, const RealVector& point,
                                     Derivatives derivatives) const;
  [[nodiscard]] SizedExperiment sized(const Space& space, const LevelPoint& point,
                                      Derivatives derivatives) const;
  [[nodiscard]] SizedExperiment sized_at_best(const Space& space, const LevelPoint& point) const;
  [[nodiscard]] double bytes_of(const Model& model) const;
  [[nodiscard]] std::optional<SizedExperiment> wider_than(const SizedExperiment& own,
                                                          const std::vector<std::size_t>& sites,
                                                          const LevelPoint& point) const;
  [[nodiscard]] LevelVerdict judge_at(const Space& space, const std::vector<std::size_t>& sites,
                                      const LevelPoint& point, double most_work) const;
  [[nodiscard]] std::vector<RealVector> fullest_points(const std::vector<std::size_t>& sites) const;
  [[nodiscard]] LevelGrowth grow(LevelVerdict verdict, const std::vector<std::size_t>& sites,
                                 const Limits& limits) const;

  const Setup& setup_;
  Experiment experiment_;
  bool tests_povm_;
  std::function<void()> pause_;
  std::vector<LevelPoint> points_;
  bool must_scan_prior_ = false;
};

}  // namespace qestim::detail
