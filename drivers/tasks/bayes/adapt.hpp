#pragma once

#include <memory>
#include <optional>

#include "drivers/tasks/bayes/common.hpp"
#include "drivers/tasks/bayes/rounds.hpp"

// The task `adapt`, whose rounds choose either a shift of the unknowns, or settings.

namespace qestim::detail {

/// The keys that both ways have.
struct AdaptRequest {
  enum class Method { kFixedPoint, kInformation, kVariance };

  Method method;
  std::int64_t episodes = 1000;
  std::uint64_t seed = 0;
  std::optional<Simulation> simulation = {};
  PosteriorOptions posterior = {};
  std::vector<std::string> warnings = {};

  [[nodiscard]] std::string_view method_name() const;
};

[[nodiscard]] std::unique_ptr<Task> read_shift_task(Table& table, const Setup& setup,
                                                    AdaptRequest request);
[[nodiscard]] std::unique_ptr<Task> read_setting_task(Table& table, const Setup& setup,
                                                      AdaptRequest request);

/// Adds `map`, `mean` and `deviation` to a line of the dialogue.
void describe_posterior(const PosteriorSummary& known, Json& fields);

/// `before` is the summary of a grid's prior, with a credibility of 1/2.
[[nodiscard]] std::vector<double> fingerprint_of_prior(const Grid& grid,
                                                       const PosteriorSummary& before);
[[nodiscard]] std::vector<double> fingerprint_of_model(const Grid& grid, StateFamily& family,
                                                       const Detector& povm);

}  // namespace qestim::detail
