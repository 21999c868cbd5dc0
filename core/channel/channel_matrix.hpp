#pragma once

#include "core/channel/channel_plan.hpp"
#include "core/kernels/panel_kernel.hpp"

namespace qestim::detail {

/// The matrix that takes the coordinates of a probe to those of the final state and its
/// derivatives. The members of a crew build and hold it together; its bits do not depend on them.
class ChannelMatrix {
 public:
  /// `solver` and `shot` are those of the plan. The crew's notes rise to `share_of_work`.
  /// Collective.
  ChannelMatrix(ChannelPlan plan, LindbladSolver& solver, const Shot& shot, double duration,
                Crew& crew, double share_of_work);

  /// Of probes without derivatives.
  [[nodiscard]] std::vector<RealJet> images(std::span<const RealJet> probes) const;
  /// The adjoint of `images`.
  [[nodiscard]] std::vector<RealJet> pull_back(std::span<const RealJet> costates) const;
  /// The absolute error that it leaves in a state.
  [[nodiscard]] double noise() const { return noise_; }

 private:
  /// Some neighbouring rows of a block.
  struct Strip {
    std::size_t block;
    std::size_t first;
    std::size_t end;
  };

  [[nodiscard]] std::size_t side(std::size_t block) const { return plan_.blocks[block].size(); }
  /// While it is built: a column of a block, or of one of its derivatives, in `front_` or `back_`.
  [[nodiscard]] double* column(double* half, std::size_t block, std::size_t order,
                               std::size_t index) const;
  /// Once it is built.
  [[nodiscard]] PanelMatrix onward(std::size_t block) const;
  [[nodiscard]] PanelMatrix backward(std::size_t block) const;

  /// Returns their error.
  double propagate_columns(LindbladSolver& solver, const Shot& shot, double time,
                           Index first) const;
  void square(const Strip& strip) const;
  void arrange_onward(const Strip& strip) const;
  void arrange_backward(const Strip& strip) const;
  [[nodiscard]] std::vector<RealJet> apply(std::span<const RealJet> jets, bool is_onward) const;

  ChannelPlan plan_;
  std::size_t orders_;
  /// Where each block starts in either half of the memory.
  std::vector<std::size_t> offsets_;
  std::shared_ptr<double> memory_;
  /// Each step of the building reads the front and writes the back, and then they swap.
  double* front_ = nullptr;
  double* back_ = nullptr;
  double noise_ = 0;
};

}  // namespace qestim::detail
