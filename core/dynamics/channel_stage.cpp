#include "core/dynamics/channel_stage.hpp"

#include <algorithm>
#include <limits>

#include "core/generator/layout.hpp"

namespace qestim::detail {
namespace {

/// M + M', which is twice the Hermitian part.
Matrix plus_adjoint(const Matrix& matrix) { return matrix + matrix.adjoint(); }

class ChannelStage final : public Stage {
 public:
  explicit ChannelStage(const Channel& channel) : operators_(channel.operators) {
    for (const SparseJet& op : operators_) {
      SparseJet& adjoint = adjoints_.emplace_back(SparseJet{op.value.adjoint(), {}});
      for (const SparseMatrix& derivative : op.derivatives) {
        adjoint.derivatives.emplace_back(derivative.adjoint());
      }
    }
  }

  std::vector<StateJet> propagate(std::span<const Shot> shots) override {
    std::vector<StateJet> states;
    states.reserve(shots.size());
    for (const Shot& shot : shots) states.push_back(apply(*shot.probe));
    return states;
  }

  std::vector<Costate> differentiate(
      std::span<const Shot> shots, const CostateFunction& costate_of,
      std::span<const std::span<double>> /*pulse_gradients*/) override {
    std::vector<Costate> costates;
    costates.reserve(shots.size());
    for (std::size_t i = 0; i < shots.size(); ++i) {
      costates.push_back(apply_adjoint(costate_of(i, apply(*shots[i].probe)), *shots[i].probe));
    }
    return costates;
  }

 private:
  [[nodiscard]] static StateJet zero_state(Index dimension, std::size_t unknowns) {
    const Matrix zero = Matrix::Zero(dimension, dimension);
    return {zero, std::vector<Matrix>(unknowns, zero)};
  }

  [[nodiscard]] StateJet apply(const StateJet& probe) const {
    const StateJet input = density_jet(probe);
    StateJet output = zero_state(operators_[0].value.rows(), operators_[0].derivatives.size());
    for (const SparseJet& op : operators_) {
      const Matrix half = Matrix(op.value * input.rho).adjoint();
      output.rho += op.value * half;
      for (std::size_t a = 0; a < output.drho.size(); ++a) {
        output.drho[a] += plus_adjoint(op.derivatives[a] * half);
        if (a >= input.drho.size()) continue;
        output.drho[a] += op.value * Matrix(Matrix(op.value * input.drho[a]).adjoint());
      }
    }
    output.noise = probe.noise + 2 * std::numeric_limits<double>::epsilon();
    return output;
  }

  [[nodiscard]] Costate apply_adjoint(Costate costate, const StateJet& probe) const {
    costate.rho = plus_adjoint(costate.rho) / 2;
    for (Matrix& matrix : costate.drho) matrix = plus_adjoint(matrix) / 2;
    Costate result = zero_state(probe.rho.rows(), costate.drho.size());
    for (const SparseJet& op : adjoints_) {
      result.rho += op.value * Matrix(Matrix(op.value * costate.rho).adjoint());
      for (std::size_t a = 0; a < result.drho.size(); ++a) {
        const Matrix half = Matrix(op.value * costate.drho[a]).adjoint();
        result.rho += plus_adjoint(op.derivatives[a] * half);
        result.drho[a] += op.value * half;
      }
    }
    return pull_back_density(std::move(result), probe);
  }

  const std::vector<SparseJet>& operators_;
  std::vector<SparseJet> adjoints_;
};

}  // namespace

std::unique_ptr<Stage> make_channel_stage(const Channel& channel) {
  return std::make_unique<ChannelStage>(channel);
}

}  // namespace qestim::detail
