#include "core/dynamics/channel_stage.hpp"

#include <algorithm>
#include <limits>

#include "core/generator/layout.hpp"
#include "core/numerics/products.hpp"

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

class MovableChannelStage final : public Stage {
 public:
  explicit MovableChannelStage(std::shared_ptr<MovableArrays> operators)
      : operators_(std::move(operators)) {}

  std::vector<StateJet> propagate(std::span<const Shot> shots) override {
    std::vector<StateJet> states;
    for (const Shot& shot : shots) {
      const Channel channel = channel_at(shot.values);
      states.push_back(std::move(ChannelStage(channel).propagate({&shot, 1}).front()));
    }
    return states;
  }

  std::vector<Costate> differentiate(
      std::span<const Shot> shots, const CostateFunction& costate_of,
      std::span<const std::span<double>> /*pulse_gradients*/) override {
    std::vector<Costate> costates;
    for (const Shot& shot : shots) {
      const auto own_costate = [&](std::size_t, const StateJet& state) {
        Costate costate = costate_of(costates.size(), state);
        if (!shot.by_values.empty() && operators_->is_varied()) pull_back(shot, costate);
        return costate;
      };
      const Channel channel = channel_at(shot.values);
      costates.push_back(ChannelStage(channel).differentiate({&shot, 1}, own_costate, {}).front());
    }
    return costates;
  }

 private:
  [[nodiscard]] Channel channel_at(std::span<const double> values) const {
    Channel channel;
    for (const ArrayJet& op : operators_->at(values)) {
      SparseJet& sparse = channel.operators.emplace_back(SparseJet{op.rho.sparseView(0, 0), {}});
      for (const Matrix& d : op.drho) sparse.derivatives.emplace_back(d.sparseView(0, 0));
    }
    return channel;
  }

  /// With G and G_a twice the Hermitian part of the costate, df/dK_a = G_a K rho, and
  /// df/dK = G K rho + sum_a G_a (K_a rho + K rho_a).
  void pull_back(const Shot& shot, const Costate& costate) const {
    const StateJet input = density_jet(*shot.probe);
    std::vector<ArrayJet> slopes;
    for (const ArrayJet& op : operators_->at(shot.values)) {
      const Matrix image = times(op.rho, input.rho);
      ArrayJet& slope = slopes.emplace_back(ArrayJet{times(plus_adjoint(costate.rho), image), {}});
      for (std::size_t a = 0; a < costate.drho.size(); ++a) {
        const Matrix weight = plus_adjoint(costate.drho[a]);
        Matrix moved = times(op.drho[a], input.rho);
        if (a < input.drho.size()) moved += times(op.rho, input.drho[a]);
        slope.rho += times(weight, moved);
        slope.drho.push_back(times(weight, image));
      }
    }
    operators_->pull_back(shot.values, slopes, shot.by_values);
  }

  std::shared_ptr<MovableArrays> operators_;
};

}  // namespace

std::unique_ptr<Stage> make_channel_stage(std::shared_ptr<MovableArrays> operators) {
  return std::make_unique<MovableChannelStage>(std::move(operators));
}

std::unique_ptr<Stage> make_channel_stage(const Channel& channel) {
  return std::make_unique<ChannelStage>(channel);
}

}  // namespace qestim::detail
