#include "core/solvers/channel_stage.hpp"

#include <algorithm>
#include <limits>

#include "core/generator/layout.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// M + M', which is twice the Hermitian part.
Matrix plus_adjoint(const Matrix& matrix) { return matrix + matrix.adjoint(); }

StateJet zero_state(Index dimension, std::size_t unknowns) {
  const Matrix zero = Matrix::Zero(dimension, dimension);
  return {zero, std::vector<Matrix>(unknowns, zero)};
}

class ChannelStage final : public Stage {
 public:
  explicit ChannelStage(const Channel& channel) : map_(channel) {}

  std::vector<StateJet> propagate(std::span<const Shot> shots) override {
    std::vector<StateJet> states;
    states.reserve(shots.size());
    for (const Shot& shot : shots) states.push_back(map_.apply(*shot.probe));
    return states;
  }

  std::vector<Costate> differentiate(
      std::span<const Shot> shots, const CostateFunction& costate_of,
      std::span<const std::span<double>> /*pulse_gradients*/) override {
    std::vector<Costate> costates;
    costates.reserve(shots.size());
    for (std::size_t i = 0; i < shots.size(); ++i) {
      const StateJet& probe = *shots[i].probe;
      costates.push_back(
          pull_back_density(map_.apply_adjoint(costate_of(i, map_.apply(probe))), probe));
    }
    return costates;
  }

 private:
  ChannelMap map_;
};

class MovableChannelStage final : public Stage {
 public:
  explicit MovableChannelStage(std::shared_ptr<MovableArrays> operators)
      : operators_(std::move(operators)) {}

  std::vector<StateJet> propagate(std::span<const Shot> shots) override {
    std::vector<StateJet> states;
    for (const Shot& shot : shots) {
      const Channel channel = sparse_channel(operators_->at(shot.values));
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
      const Channel channel = sparse_channel(operators_->at(shot.values));
      costates.push_back(ChannelStage(channel).differentiate({&shot, 1}, own_costate, {}).front());
    }
    return costates;
  }

 private:
  void pull_back(const Shot& shot, const Costate& costate) const {
    std::vector<ArrayJet> slopes = zero_slopes(operators_->at(shot.values));
    add_kraus_slopes(operators_->at(shot.values), density_jet(*shot.probe), costate, slopes);
    operators_->pull_back(shot.values, slopes, shot.by_values);
  }

  std::shared_ptr<MovableArrays> operators_;
};

}  // namespace

ChannelMap::ChannelMap(const Channel& channel) : operators_(channel.operators) {
  for (const SparseJet& op : operators_) {
    SparseJet& adjoint = adjoints_.emplace_back(SparseJet{op.value.adjoint(), {}});
    for (const SparseMatrix& derivative : op.derivatives) {
      adjoint.derivatives.emplace_back(derivative.adjoint());
    }
  }
}

StateJet ChannelMap::apply(const StateJet& probe) const {
  return apply_to_density(density_jet(probe));
}

StateJet ChannelMap::apply_to_density(const StateJet& input) const {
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
  output.noise = input.noise + 2 * std::numeric_limits<double>::epsilon();
  return output;
}

Costate ChannelMap::apply_adjoint(Costate costate) const {
  costate.rho = plus_adjoint(costate.rho) / 2;
  for (Matrix& matrix : costate.drho) matrix = plus_adjoint(matrix) / 2;
  Costate result = zero_state(adjoints_[0].value.rows(), costate.drho.size());
  for (const SparseJet& op : adjoints_) {
    result.rho += op.value * Matrix(Matrix(op.value * costate.rho).adjoint());
    for (std::size_t a = 0; a < result.drho.size(); ++a) {
      const Matrix half = Matrix(op.value * costate.drho[a]).adjoint();
      result.rho += plus_adjoint(op.derivatives[a] * half);
      result.drho[a] += op.value * half;
    }
  }
  return result;
}

std::vector<ArrayJet> zero_slopes(std::span<const ArrayJet> arrays) {
  std::vector<ArrayJet> slopes;
  slopes.reserve(arrays.size());
  for (const ArrayJet& array : arrays) {
    const Matrix zero = Matrix::Zero(array.rho.rows(), array.rho.cols());
    slopes.push_back({zero, std::vector(array.drho.size(), zero)});
  }
  return slopes;
}

// With G and G_a twice the Hermitian part of the costate, df/dK_a = G_a K rho, and
// df/dK = G K rho + sum_a G_a (K_a rho + K rho_a).
void add_kraus_slopes(std::span<const ArrayJet> operators, const StateJet& input,
                      const Costate& costate, std::span<ArrayJet> slopes) {
  for (std::size_t k = 0; k < operators.size(); ++k) {
    const ArrayJet& op = operators[k];
    const Matrix image = times(op.rho, input.rho);
    slopes[k].rho += times(plus_adjoint(costate.rho), image);
    for (std::size_t a = 0; a < costate.drho.size(); ++a) {
      const Matrix weight = plus_adjoint(costate.drho[a]);
      Matrix moved = times(op.drho[a], input.rho);
      if (a < input.drho.size()) moved += times(op.rho, input.drho[a]);
      slopes[k].rho += times(weight, moved);
      slopes[k].drho[a] += times(weight, image);
    }
  }
}

std::unique_ptr<Stage> make_channel_stage(std::shared_ptr<MovableArrays> operators) {
  return std::make_unique<MovableChannelStage>(std::move(operators));
}

std::unique_ptr<Stage> make_channel_stage(const Channel& channel) {
  return std::make_unique<ChannelStage>(channel);
}

}  // namespace qestim::detail
