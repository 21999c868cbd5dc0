#pragma once

#include <memory>

#include "core/model/movable.hpp"
#include "core/solvers/stage.hpp"

namespace qestim::detail {

/// rho -> sum_k K_k rho K_k', and its derivatives by the product rule.
class ChannelMap {
 public:
  explicit ChannelMap(const Channel& channel);

  /// It turns a ket into a density matrix.
  [[nodiscard]] StateJet apply(const StateJet& probe) const;
  /// For a block of a state, which may have a single entry and so look like a ket.
  [[nodiscard]] StateJet apply_to_density(const StateJet& input) const;
  /// Gives the derivative by the density matrix that went in.
  [[nodiscard]] Costate apply_adjoint(Costate costate) const;

 private:
  std::vector<SparseJet> operators_;
  std::vector<SparseJet> adjoints_;
};

/// Zeros of the same shapes.
[[nodiscard]] std::vector<ArrayJet> zero_slopes(std::span<const ArrayJet> arrays);
/// From the density matrix that goes into a channel and the costate after it, adds df/d(its
/// operators).
void add_kraus_slopes(std::span<const ArrayJet> operators, const StateJet& input,
                      const Costate& costate, std::span<ArrayJet> slopes);

/// `channel` must outlive the result.
[[nodiscard]] std::unique_ptr<Stage> make_channel_stage(const Channel& channel);
/// The same for operators that follow the values of each shot.
[[nodiscard]] std::unique_ptr<Stage> make_channel_stage(std::shared_ptr<MovableArrays> operators);

}  // namespace qestim::detail
