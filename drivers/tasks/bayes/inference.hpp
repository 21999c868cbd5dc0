#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "core/bayes/observations.hpp"
#include "drivers/tasks/bayes/common.hpp"

namespace qestim::detail {

/// A task's posterior, on the prior's grid or as particles, from the prior to the results. Every
/// method but `report` is collective.
class Inference : public WeightedPoints {
 public:
  /// The mean, the peaks and the covariance, as they stand.
  [[nodiscard]] virtual PosteriorSummary moments() const = 0;

  /// Takes a whole record, through checkpoints, and concludes. If nothing allows its outcomes,
  /// it returns the first row after which nothing is left.
  [[nodiscard]] virtual std::optional<std::size_t> take_record(const Observations& seen) = 0;
  /// Before that, for `save_all`: notes the posterior after each of these tallies.
  virtual void note_history(const Observations& seen, std::span<const Index> tallies) = 0;

  /// Takes one round, and notes the estimate. `earlier` gives all the rounds before. False, with
  /// nothing changed, if its outcome is impossible. Rounds alike in setting and outcome share a
  /// `label`.
  [[nodiscard]] virtual bool take_round(const Observations& fresh, Index label,
                                        const std::function<Observations()>& earlier) = 0;
  /// After the last round, with all of them.
  virtual void conclude(const Observations& seen) = 0;

  /// Once it has concluded.
  [[nodiscard]] virtual const PosteriorSummary& summary() const = 0;
  /// Writes the files, and returns the entry. `log_orders` is what the likelihoods lack. For the
  /// master.
  [[nodiscard]] virtual Json report(double log_orders, TaskOutput& output) const = 0;
  /// Such as "grid point".
  [[nodiscard]] virtual std::string_view point_noun() const = 0;
};

/// Refuses what the job's prior cannot give.
[[nodiscard]] PosteriorOptions read_inference_options(Table& task, const Prior& prior);

/// The references must outlive it. Collective.
[[nodiscard]] std::unique_ptr<Inference> make_inference(const Setup& setup,
                                                        const PosteriorOptions& options,
                                                        std::uint64_t seed, const Team& team);

/// Such as "20000 particles".
[[nodiscard]] std::string points_in_words(const Prior& prior);

}  // namespace qestim::detail
