#pragma once

#include "core/information/cutoff_error.hpp"
#include "drivers/job/prior.hpp"

// The job's experiment with other numbers of levels for its bosons.

namespace qestim::detail {

/// The sites that stand for modes with no top level, and those of them that are `boson(auto)`.
[[nodiscard]] std::vector<std::size_t> cut_off_sites(const Space& space);
[[nodiscard]] std::vector<std::size_t> automatic_sites(const Space& space);

/// The largest error over the values of the unknowns that were tried.
struct LevelVerdict : CutoffError {
  /// Those values; empty for the true ones.
  RealVector point;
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
  /// The trial is for the values of the unknowns that these tasks run at. `tests_povm` says that
  /// the measurement is still the job's own. `pause` is as for `estimate_cutoff_error`. `setup`
  /// must outlive the trial.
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
  [[nodiscard]] SizedExperiment sized(const Space& space, const RealVector& point,
                                      Derivatives derivatives) const;
  [[nodiscard]] SizedExperiment sized_at_best(const Space& space, const RealVector& point) const;
  [[nodiscard]] double bytes_of(const Model& model) const;
  [[nodiscard]] std::optional<SizedExperiment> wider_than(const SizedExperiment& own,
                                                          const std::vector<std::size_t>& sites,
                                                          const RealVector& point) const;
  [[nodiscard]] LevelVerdict judge_at(const Space& space, const std::vector<std::size_t>& sites,
                                      const RealVector& point, double most_work) const;
  [[nodiscard]] std::vector<RealVector> fullest_points(const std::vector<std::size_t>& sites) const;
  [[nodiscard]] LevelGrowth grow(LevelVerdict verdict, const std::vector<std::size_t>& sites,
                                 const Limits& limits) const;

  const Setup& setup_;
  Experiment experiment_;
  bool tests_povm_;
  std::function<void()> pause_;
  /// The values of the unknowns to try; an empty vector stands for the true ones.
  std::vector<RealVector> points_;
  bool must_scan_prior_ = false;
};

}  // namespace qestim::detail
