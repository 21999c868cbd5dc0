// The examples of docs/extending.md.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <cmath>
#include <fstream>

#include "core/dynamics/propagator.hpp"
#include "core/generator/layout.hpp"
#include "core/numerics/archive.hpp"
#include "core/objectives/objective.hpp"
#include "core/optimizers/local_search.hpp"
#include "core/optimizers/methods.hpp"
#include "core/optimizers/points.hpp"
#include "drivers/job/job_file.hpp"
#include "drivers/library/optimize.hpp"
#include "drivers/output/folder_output.hpp"
#include "drivers/tasks/task.hpp"
#include "parallel/search/search.hpp"
#include "tests/output/scratch_folder.hpp"

namespace {

TEST(ExtendingPage, AnObjective) {
  const std::filesystem::path job = QESTIM_SOURCE_DIR "/tests/install/consumer/rabi.toml";

  using qestim::Matrix;
  using qestim::StateJet;
  const auto loss = [](const StateJet& state) { return -std::norm(state.drho[0](0, 0)); };
  const auto gradient = [](const StateJet& state) {
    StateJet slope{Matrix::Zero(2, 2), {Matrix::Zero(2, 2)}};
    slope.drho[0](0, 0) = -2.0 * state.drho[0](0, 0);
    return slope;
  };
  const qestim::Optimum best = qestim::optimize(job, {loss, gradient}, {"task.method=lbfgs"});

  EXPECT_NEAR(std::sqrt(-best.loss), 1.5 * std::exp(-0.3), 1e-7);
}

}  // namespace

namespace qestim::detail {
namespace {

/// Tries a random step, and lengthens the next after a success.
class RandomWalk final : public LocalSearch {
 public:
  static constexpr auto kConstants = std::to_array<Constant>({{"step", Constant::Kind::kAbove}});

  RandomWalk(const Problem& problem, const SearchOptions& options, Point start, Nudges nudges)
      : problem_(problem),
        best_(start),
        trial_(std::move(start)),
        seed_(options.seed),
        member_(nudges.member),
        step_(options.constant("step").value_or(0.1)),
        tolerance_(options.tolerance) {}

  [[nodiscard]] std::span<const double> ask() const override { return trial_; }

  Status tell(double loss, std::span<const double> /*gradient*/) override {
    step_ *= loss < least_ ? 1.5 : 0.9;
    if (loss < least_) {
      least_ = loss;
      best_ = trial_;
    }
    const SearchSpace& space = problem_.space();
    Random random = search_stream(seed_, ++episode_, member_, Stream::Explore);
    for (std::size_t i = 0; i < trial_.size(); ++i) {
      trial_[i] = best_[i] + step_ * space.scale[i] * random.normal();
    }
    store_within(space, values_of(trial_), trial_);
    problem_.normalise(trial_);
    return step_ < tolerance_ ? Status::Converged : Status::Running;
  }

  void keep(const Archive& archive) override {
    archive.keep("best", best_);
    archive.keep("trial", trial_);
    archive.keep("least", least_);
    archive.keep("step", step_);
    archive.keep("episode", episode_);
  }

 private:
  const Problem& problem_;
  Point best_, trial_;
  std::uint64_t seed_;
  int member_;
  double step_;
  double tolerance_;
  double least_ = HUGE_VAL;
  std::int64_t episode_ = 0;
};

/// 1 + (x - 0.3)^2 + (y - 2)^2 on a square that leaves its lowest point out.
struct Bowl final : Problem {
  [[nodiscard]] const SearchSpace& space() const override { return square; }
  void draw(Random& random, double /*spread*/, std::span<double> point) const override {
    for (double& x : point) x = 2 * random.uniform() - 1;
  }
  void normalise(std::span<double> /*point*/) const override {}
  void evaluate(std::span<const std::span<const double>> points, std::span<double> losses,
                std::span<const std::span<double>> /*gradients*/) override {
    for (std::size_t k = 0; k < points.size(); ++k) {
      losses[k] = 1 + std::pow(points[k][0] - 0.3, 2) + std::pow(points[k][1] - 2, 2);
    }
  }

  SearchSpace square{{-1, -1}, {1, 1}, {1, 1}, {{0, 0}}};
};

/// Returns whether it converged.
bool walk_on(Problem& problem, LocalSearch& walk, int episodes) {
  for (int episode = 0; episode < episodes; ++episode) {
    const std::span<const double> point = walk.ask();
    double loss = 0;
    problem.evaluate({&point, 1}, {&loss, 1}, {});
    if (walk.tell(loss, {}) == LocalSearch::Status::Converged) return true;
  }
  return false;
}

TEST(ExtendingPage, ARowMakesAMethodOfIt) {
  using enum Method::Needs;
  using enum Method::Ending;
  // clang-format off
  const auto rows = std::to_array<Method>({
    {.name = "random-walk", .needs = kLosses, .ending = kConverges, .episodes = 3000,
     .make = Method::walk<RandomWalk>, .constants = RandomWalk::kConstants},
  });
  // clang-format on
  SearchOptions options;
  options.method = rows.data();
  Bowl bowl;
  const SearchResult result = search({}, bowl, options);
  EXPECT_EQ(result.stop, "converged");
  EXPECT_NEAR(result.loss, 2, 1e-10);
}

TEST(ExtendingPage, AnOptimiserConvergesAndResumes) {
  Bowl bowl;
  RandomWalk whole(bowl, {}, {0, 0}, {});
  ASSERT_FALSE(walk_on(bowl, whole, 20));
  Section saved;
  whole.keep(Archive::writing(saved));
  RandomWalk resumed(bowl, {}, {0, 0}, {});
  resumed.keep(Archive::reading(saved));

  ASSERT_TRUE(walk_on(bowl, whole, 3000));
  ASSERT_TRUE(walk_on(bowl, resumed, 3000));
  EXPECT_NEAR(whole.ask()[0], 0.3, 1e-6);
  EXPECT_NEAR(whole.ask()[1], 1, 1e-6);
  EXPECT_TRUE(std::ranges::equal(whole.ask(), resumed.ask()));
}

/// Keeps a share of the state, and replaces the rest by the fully mixed one.
class Depolarise final : public Stage {
 public:
  explicit Depolarise(double kept) : kept_(kept) {}

  std::vector<StateJet> propagate(std::span<const Shot> shots) override {
    std::vector<StateJet> states;
    for (const Shot& shot : shots) states.push_back(apply(density_jet(*shot.probe)));
    return states;
  }

  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> /*by_pulse*/) override {
    std::vector<Costate> costates;
    for (const StateJet& state : propagate(shots)) {
      const std::size_t i = costates.size();
      // This map is its own adjoint.
      costates.push_back(pull_back_density(apply(costate_of(i, state)), *shots[i].probe));
    }
    return costates;
  }

 private:
  [[nodiscard]] StateJet apply(StateJet jet) const {
    const auto mix = [&](Matrix& matrix) {
      const Complex mean = matrix.diagonal().mean();
      matrix *= kept_;
      matrix.diagonal().array() += (1 - kept_) * mean;
    };
    mix(jet.rho);
    std::ranges::for_each(jet.drho, mix);
    return jet;
  }

  double kept_;
};

TEST(ExtendingPage, AStage) {
  std::vector<std::unique_ptr<Stage>> stages;
  stages.push_back(std::make_unique<Depolarise>(0.9));
  stages.push_back(std::make_unique<Depolarise>(0.5));
  Propagator propagator(std::move(stages));
  const auto fisher = make_objective({.weight = RealMatrix::Ones(1, 1)});
  const auto probe_at = [](double speed) {
    return StateJet{Vector::Unit(2, 0), {speed * Vector::Unit(2, 1)}};
  };
  const auto loss_at = [&](double speed) {
    return fisher->loss(propagator.final_state({probe_at(speed), {}, {}}), {}, nullptr);
  };
  // The Bloch vector has the length 0.45, and turns at twice the speed.
  EXPECT_NEAR(loss_at(1.5), -std::pow(0.45 * 3, 2), 1e-13);

  const StateJet probe = probe_at(1.5);
  const Shot shot{{}, &probe};
  const auto costate_of = [&](std::size_t, const StateJet& state) {
    LossGradient gradient;
    (void)fisher->loss(state, {}, &gradient);
    return gradient.state;
  };
  const Costate by_probe = propagator.differentiate({&shot, 1}, costate_of, {}).front();
  EXPECT_NEAR(by_probe.drho[0](1, 0).real(), (loss_at(1.501) - loss_at(1.499)) / 0.002, 1e-9);
}

/// Reports Tr rho^2 of the final state, and warns if it is below `least`.
class PurityTask final : public Task {
 public:
  PurityTask(Table& table, const Setup& setup) : setup_(setup) {
    table.allow_only({"kind", "seed", "least"});
    if (const auto least = table.find("least")) least_ = least->number(0, 1);
  }

  [[nodiscard]] WorkEstimate cost(int /*ranks*/) const override {
    const Shot shot{amplitudes(setup_.design.pulse), &setup_.design.probe};
    const PropagationCost cost = propagation_cost(setup_.model, setup_.solver, shot, false);
    return {cost.method, cost.bytes, 1e-9 * cost.multiply_adds};
  }

  Json run(const World& world, DesignState& state, TaskOutput& output) override {
    Json entry;
    world.together([&] {
      if (!world.is_master()) return;
      Model model = setup_.model;
      model.duration = state.duration.value_or(model.duration);
      const StateJet end = make_propagator(model, setup_.solver)->final_state(state.design);
      const double purity = density_jet(end).rho.squaredNorm();
      entry["purity"] = purity;
      output.summarise(fmt::format("purity {:.4g}", purity));
      if (purity < least_) output.warn("the state is more mixed than task.least allows");
    });
    return entry;
  }

 private:
  const Setup& setup_;
  double least_ = 0;
};

using ExtendingPageInAFolder = ScratchFolder;

TEST_F(ExtendingPageInAFolder, ATask) {
  std::filesystem::create_directories(root);
  std::ofstream(root / "job.toml") << R"job(
    time.duration = 3
    task = { least = 0.9 }
    values = { omega = 1 }
    [system]
    sites = ["qubit"]
    hamiltonian = "omega/2 * X"
    decay = [{ operator = "X", rate = 0.05 }]
    probe = "ket(0)"
    unknowns = ["omega"])job";
  const JobFile job(root / "job.toml", {});
  detail::Setup setup = job.setup(0, 1e9);
  PurityTask task(setup.tasks[0], setup);
  EXPECT_GT(task.cost(1).bytes, 0);
  DesignState state;
  state.design = setup.design;
  std::vector<std::string> warnings;
  const auto ignore = [](const auto&...) {};
  const auto warn = [&](const std::string& warning) { warnings.push_back(warning); };
  FolderOutput output(root, {ignore, warn, ignore});
  // The Bloch vector shrinks by exp(-0.3).
  EXPECT_NEAR(task.run({}, state, output)["purity"].get<double>(), (1 + std::exp(-0.6)) / 2, 1e-12);
  EXPECT_EQ(warnings.size(), 1U);
}

}  // namespace
}  // namespace qestim::detail
