#include "drivers/library/optimize.hpp"

#include <gmock/gmock.h>

#include <cmath>

#include "core/numerics/error.hpp"
#include "core/objectives/objective.hpp"
#include "drivers/job/job_file.hpp"
#include "drivers/output/folder_output.hpp"
#include "drivers/tasks/task.hpp"
#include "tests/output/scratch_folder.hpp"

namespace qestim {
namespace {

using testing::HasSubstr;
using testing::ThrowsMessage;

const std::filesystem::path kRabiJob = QESTIM_SOURCE_DIR "/tests/install/consumer/rabi.toml";
const double kSteepestSlope = 1.5 * std::exp(-0.3);

double minus_squared_slope(const StateJet& state) { return -std::norm(state.drho[0](0, 0)); }

StateJet slope_gradient(const StateJet& state) {
  StateJet gradient{Matrix::Zero(2, 2), {Matrix::Zero(2, 2)}};
  gradient.drho[0](0, 0) = -2.0 * state.drho[0](0, 0);
  return gradient;
}

void expect_refusal(const CustomObjective& objective, const std::vector<std::string>& changes,
                    const std::string& cause) {
  EXPECT_THAT([&] { static_cast<void>(optimize(kRabiJob, objective, changes)); },
              ThrowsMessage<InputError>(HasSubstr(cause)));
}

TEST(CustomObjective, ReachesTheClosedFormWithAndWithoutAGradient) {
  for (const std::string method : {"de", "pso", "cmaes", "nm", "auto", "lbfgs"}) {
    const Optimum best =
        optimize(kRabiJob, {minus_squared_slope, slope_gradient}, {"task.method=" + method});
    EXPECT_NEAR(std::sqrt(-best.loss), kSteepestSlope, 1e-7) << method;
    EXPECT_NEAR(std::sqrt(-best.initial_loss), kSteepestSlope * std::sin(3.0), 1e-12) << method;
    EXPECT_EQ(best.loss, minus_squared_slope(best.state));
    EXPECT_NEAR(best.probe.norm(), 1, 1e-12);
  }
}

TEST(CustomObjective, SteersAKetOrADensityMatrixByItsPulse) {
  // The population of level 0, as Re Tr(g' rho) with a g that is not Hermitian.
  const CustomObjective emptied{
      [](const StateJet& state) {
        return 1 + (state.is_ket() ? std::norm(state.rho(0, 0)) : state.rho(0, 0).real());
      },
      [](const StateJet& state) {
        const Matrix zero = Matrix::Zero(2, state.rho.cols());
        StateJet gradient{zero, {zero}};
        gradient.rho(0, 0) = state.is_ket() ? 2.0 * state.rho(0, 0) : Complex(1, 5);
        return gradient;
      }};
  for (const double gamma : {0.0, 0.05}) {
    const Optimum best = optimize(
        kRabiJob, emptied,
        {gamma == 0 ? "system.decay=[]" : "gamma=0.05", "task.method=lbfgs", "task.vary=control",
         "control.operators=[\"X\"]", "control.segments=2", "control.bounds=[-0.4, 0.4]"});
    EXPECT_EQ(best.state.is_ket(), gamma == 0);
    EXPECT_NEAR(best.loss, 1 + (1 - std::exp(-6 * gamma)) / 2, 1e-8);
    ASSERT_EQ(best.amplitudes.cols(), 2);
    // A turn by pi in all.
    EXPECT_NEAR(3 * (1 + best.amplitudes.sum()), M_PI, 1e-3);
  }
}

class SameSearch : public detail::ScratchFolder {
 protected:
  [[nodiscard]] detail::Design design_of_the_job(const std::vector<std::string>& changes) const {
    detail::Setup setup = detail::JobFile(kRabiJob, changes).setup(0, 1e9);
    (void)setup.tasks[0].at("kind");
    detail::DesignState state;
    state.design = setup.design;
    const auto ignore = [](const auto&...) {};
    detail::FolderOutput output(root, {ignore, ignore, ignore});
    detail::read_optimize_task(setup.tasks[0], setup)->run({}, state, output);
    return state.design;
  }
};

TEST_F(SameSearch, FindsTheJobsDesignForTheJobsObjective) {
  const auto fisher = detail::make_objective({.weight = RealMatrix::Ones(1, 1)});
  const CustomObjective same{
      [&](const StateJet& state) { return fisher->loss(state, {}, nullptr); },
      [&](const StateJet& state) {
        detail::LossGradient gradient;
        (void)fisher->loss(state, {}, &gradient);
        return gradient.state;
      }};
  // With a coarse stage, with an informed guess, and with neither.
  const std::vector<std::vector<std::string>> cases{
      {"task.method=auto", "task.episodes=30", "task.vary=control",
       "control.operators=[\"Y\", \"Z\"]", "control.segments=256", "control.bounds=[-1, 1]"},
      {"task.method=auto", "task.episodes=2", "system.decay=[]"},
      {"task.episodes=20", "task.seed=5"}};
  for (std::vector<std::string> changes : cases) {
    changes.emplace_back("system.probe=[0.8, 0.6]");
    const Optimum best = optimize(kRabiJob, same, changes);
    const detail::Design design = design_of_the_job(changes);
    EXPECT_LT(best.loss, best.initial_loss);
    EXPECT_EQ(best.probe, design.probe.rho);
    EXPECT_EQ(best.amplitudes, RealMatrix(design.pulse));
  }
}

TEST(CustomObjective, RefusesWhatWouldGoUnheeded) {
  const CustomObjective slope{minus_squared_slope};
  expect_refusal({}, {}, "no loss");
  expect_refusal(slope, {"task.method=auto"}, "needs the objective's gradient");
  expect_refusal(slope, {"task.method=ri"}, "Fisher information alone");
  expect_refusal(slope, {"task.objective=qfim"}, "no effect");
  expect_refusal(slope, {"task.vary=measurement"}, "sees only the state");
  expect_refusal(slope, {"task.kind=mintime"}, "optimize");
  expect_refusal(slope, {"solver.backend=petsc"}, "PETSc");
  expect_refusal(slope, {"sweep.gamma=[0.1, 0.2]"}, "[sweep]");
}

TEST(CustomObjective, RefusesALossOrGradientThatBreaksTheRules) {
  expect_refusal({[](const StateJet&) { return std::nan(""); }}, {}, "is nan");
  expect_refusal({[](const StateJet& state) { return state.drho[0](0, 0).real(); }}, {},
                 "one sign");
  const auto expect_bad_gradient = [](const StateJet& gradient, const std::string& cause) {
    expect_refusal({minus_squared_slope, [&](const StateJet&) { return gradient; }},
                   {"task.method=lbfgs"}, cause);
  };
  const Matrix zero = Matrix::Zero(2, 2);
  expect_bad_gradient({zero, {}}, "0 matrices");
  expect_bad_gradient({zero, {Matrix::Zero(3, 3)}}, "3 x 3");
  expect_bad_gradient({zero, {Matrix::Constant(2, 2, std::nan(""))}}, "not finite");
}

TEST(CustomObjective, PassesOnTheUsersOwnException) {
  int calls = 0;
  const CustomObjective tiring{[&](const StateJet& state) {
    if (++calls > 5) throw std::out_of_range("enough");
    return minus_squared_slope(state);
  }};
  EXPECT_THROW(static_cast<void>(optimize(kRabiJob, tiring)), std::out_of_range);
}

}  // namespace
}  // namespace qestim
