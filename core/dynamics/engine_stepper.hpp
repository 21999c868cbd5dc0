#pragma once

#include "core/dynamics/engine.hpp"
#include "core/dynamics/survey.hpp"

namespace qestim::detail {

/// Takes runs through an engine, one at a time.
class EngineStepper final : public Stepper {
 public:
  /// Without an engine it builds the polynomial one when first used. `generator` and `engine` must
  /// outlive it.
  explicit EngineStepper(const Generator& generator, Engine* engine = nullptr)
      : generator_(generator), survey_(generator), engine_(engine) {}

  [[nodiscard]] double cost(const Run& run, const Workload& workload) const override;
  void forward(std::span<Run* const> runs) override;
  void differentiate(std::span<Run* const> runs, const Turn& turn) override;

 private:
  [[nodiscard]] Engine& engine();
  [[nodiscard]] RealMatrix exponents_of(const Run& run) const;

  const Generator& generator_;
  Survey survey_;
  Partition alone_;
  std::unique_ptr<Engine> own_engine_;
  Engine* engine_;
};

}  // namespace qestim::detail
