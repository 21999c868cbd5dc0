#include "core/moments/common_gates.hpp"

#include "core/blocks/block_state.hpp"
#include "core/numerics/products.hpp"
#include "core/numerics/rounding.hpp"
#include "core/solvers/channel_stage.hpp"

namespace qestim::detail {
namespace {

class GatesStage final : public Stage {
 public:
  explicit GatesStage(const CommonGates& gates) : gates_(gates) {}

  std::vector<StateJet> propagate(std::span<const Shot> shots) override {
    std::vector<StateJet> states;
    states.reserve(shots.size());
    for (const Shot& shot : shots) states.push_back(forward(shot, nullptr));
    return states;
  }

  std::vector<Costate> differentiate(
      std::span<const Shot> shots, const CostateFunction& costate_of,
      std::span<const std::span<double>> /*pulse_gradients*/) override {
    std::vector<Costate> costates;
    costates.reserve(shots.size());
    for (const Shot& shot : shots) {
      std::vector<Matrix> partners;
      const StateJet state = forward(shot, &partners);
      costates.push_back(back(shot, costate_of(costates.size(), state), partners));
    }
    return costates;
  }

 private:
  /// With G the costate of a part after a gate U, df/dU is G times a partner: psi' for a ket, and
  /// 2 U rho for a matrix.
  StateJet forward(const Shot& shot, std::vector<Matrix>* partners) const {
    const std::vector<ArrayJet>& operators = gates_.operators->at(shot.values);
    StateJet state{shot.probe->rho, shot.probe->drho, shot.probe->noise};
    const bool is_ket = state.is_ket();
    for (const std::size_t gate : gates_.order) {
      const Matrix& unitary = operators[gate].rho;
      for (Index part = 0; part <= std::ssize(state.drho); ++part) {
        Matrix& matrix = part_of(state, part);
        const Matrix image = times(unitary, matrix);
        if (partners != nullptr) {
          partners->push_back(is_ket ? Matrix(matrix.adjoint()) : Matrix(2 * image));
        }
        matrix = is_ket ? image : times_adjoint(image, unitary);
      }
      state.noise += kRounding;
    }
    return state;
  }

  Costate back(const Shot& shot, Costate costate, std::span<const Matrix> partners) const {
    const std::vector<ArrayJet>& operators = gates_.operators->at(shot.values);
    const bool is_varied = !shot.by_values.empty() && gates_.operators->is_varied();
    std::vector<ArrayJet> slopes = zero_slopes(operators);
    const std::size_t parts = 1 + shot.probe->drho.size();
    for (std::size_t k = gates_.order.size(); k-- > 0;) {
      const std::size_t gate = gates_.order[k];
      const Matrix& unitary = operators[gate].rho;
      for (std::size_t part = 0; part < parts; ++part) {
        Matrix& by_part = part_of(costate, Index(part));
        if (is_varied) slopes[gate].rho += times(by_part, partners[k * parts + part]);
        by_part = adjoint_times(unitary, by_part);
        if (!shot.probe->is_ket()) by_part = times(by_part, unitary);
      }
    }
    if (is_varied) gates_.operators->pull_back(shot.values, slopes, shot.by_values);
    return costate;
  }

  const CommonGates& gates_;
};

}  // namespace

std::unique_ptr<Stage> make_gates_stage(const CommonGates& gates) {
  return std::make_unique<GatesStage>(gates);
}

}  // namespace qestim::detail
