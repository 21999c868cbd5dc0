#pragma once

#include <array>

#include "core/optimizers/local_search.hpp"
#include "core/optimizers/methods.hpp"

namespace qestim::detail {

struct DescentConstants {
  bool adam;
  /// The learning rate in the user's units; by default it follows each variable's scale,
  /// and falls towards the last episode.
  std::optional<double> epsilon;
  double beta1;
  double beta2;
};

/// Adam (Kingma and Ba, arXiv:1412.6980) or plain steps, projected onto the bounds. It never
/// ends by itself; the default rate is planned for the search's episodes.
class GradientDescent final : public LocalSearch {
 public:
  static constexpr auto kConstants =
      std::to_array<Constant>({{"Adam", Constant::Kind::kFlag},
                               {"epsilon", Constant::Kind::kAbove},
                               {"beta1", Constant::Kind::kBelow, 0, 1, {}, "Adam"},
                               {"beta2", Constant::Kind::kBelow, 0, 1, {}, "Adam"}});

  GradientDescent(const Problem& problem, const SearchOptions& options, Point start, Nudges nudges);

  [[nodiscard]] std::span<const double> ask() const override { return state_.point; }
  Status tell(double loss, std::span<const double> gradient) override;
  void keep(const Archive& archive) override;

 private:
  void start_afresh(double loss);
  void step(double loss, std::span<const double> gradient);
  /// Adam's own scale for each variable would lead off them.
  void step_along_limits(double loss, std::span<const double> gradient);
  void adam_step(std::span<const double> gradient);
  void plain_step(double loss, std::span<const double> gradient);

  struct State {
    Point point;
    /// The last point that had a gradient.
    Point previous;
    double previous_loss = 0;
    /// Adam's moments, of the gradient by scaled variables in units of `loss_unit`.
    Point mean;
    Point mean_square;
    /// The size of the loss when the moments were started; 0 until a slope is found.
    double loss_unit = 0;
    double beta1_power = 1;
    double beta2_power = 1;
    /// Of plain steps without an epsilon.
    double rate = 0;
    std::int64_t steps = 0;
    Nudges nudges;
  };

  const Problem& problem_;
  DescentConstants constants_;
  std::int64_t planned_steps_;
  State state_;
};

}  // namespace qestim::detail
