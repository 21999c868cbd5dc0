#include "core/model/spin_models.hpp"

#include <gtest/gtest.h>

#include "core/bounds/bounds.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/linalg.hpp"

namespace qestim {
namespace {

double information_of(const SpinModel& model) { return quantum_fisher(model.final_state())(0, 0); }

// The figures come from dense calculations in NumPy and SciPy.

TEST(SpinModels, LmgWithCollectiveNoiseAndWithNone) {
  EXPECT_NEAR(information_of(lmg_model({.spins = 100, .collective_dephasing = 0.1})),
              12.126957218754235, 1e-7);
  const StateJet pure = lmg_model({.spins = 2000}).final_state();
  EXPECT_TRUE(pure.is_ket());
  EXPECT_NEAR(quantum_fisher(pure)(0, 0), 161.98827723413706, 1e-6);
}

TEST(SpinModels, LmgInTheFullSpaceMeetsTheDickeBasis) {
  LmgParameters parameters{.spins = 4, .field_is_unknown = true, .collective_dephasing = 0.1};
  const RealMatrix dicke = quantum_fisher(lmg_model(parameters).final_state());
  parameters.local_dephasing = parameters.local_decay = 1e-13;
  const StateJet full = lmg_model(parameters).final_state();
  EXPECT_EQ(full.rho.rows(), 16);
  EXPECT_TRUE(quantum_fisher(full).isApprox(dicke, 1e-8));
}

TEST(SpinModels, LmgWithLocalNoiseAndNoCouplingIsIndependentQubits) {
  const StateJet state = lmg_model({.spins = 5,
                                    .coupling = 0,
                                    .field_is_unknown = true,
                                    .local_dephasing = 0.02,
                                    .local_decay = 0.01})
                             .final_state();
  EXPECT_NEAR(quantum_fisher(state)(1, 1), 5 * 100 * std::exp(-(4 * 0.02 + 0.01) * 10), 1e-9);
}

TEST(SpinModels, NvUnderAPulseAndWithABath) {
  const RealMatrix pulse{{20, -5, 3, 12}, {-8, 0, 17, -20}, {1, 2, -3, 4}};
  const StateJet driven = nv_model({}).final_state(pulse);
  // The plain formula: `quantum_fisher` would add the error bound to an eigenvalue of 1e-11.
  const auto [values, vectors] = detail::hermitian_spectrum(driven.rho);
  const RealMatrix sums = values.replicate(1, 6) + values.transpose().replicate(6, 1);
  const Matrix slope = vectors.adjoint() * driven.drho[0] * vectors;
  EXPECT_NEAR(2 * slope.cwiseAbs2().cwiseQuotient(sums).sum(), 0.000568229935322952, 1e-12);
  EXPECT_NEAR(quantum_fisher(driven)(2, 2), 30.01927415733286, 1e-8);
  NvParameters parameters;
  for (int k = 1; k <= 4; ++k) parameters.carbon_couplings.push_back(1.6 * std::numbers::pi / k);
  EXPECT_NEAR(information_of(nv_model(parameters)), 0.0005665146012415162, 1e-10);
}

TEST(SpinModels, RefuseValuesOutOfRange) {
  EXPECT_THROW(information_of(lmg_model({.spins = 0})), InputError);
  EXPECT_THROW(information_of(lmg_model({.spins = 40, .local_decay = 1})), InputError);
  EXPECT_THROW(information_of(lmg_model({.duration = NAN})), InputError);
  EXPECT_THROW(information_of(lmg_model({.collective_dephasing = -1})), InputError);
  EXPECT_THROW(quantum_fisher(nv_model({}).final_state(RealMatrix::Ones(2, 3))).eval(), InputError);
}

}  // namespace
}  // namespace qestim
