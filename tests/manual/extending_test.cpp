// The examples of docs/extending.md.
#include <gtest/gtest.h>

#include <cmath>

#include "core/numerics/archive.hpp"
#include "core/optimizers/local_search.hpp"
#include "core/optimizers/points.hpp"
#include "drivers/library/optimize.hpp"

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
  RandomWalk(const Problem& problem, Point start, std::uint64_t seed, int member)
      : problem_(problem), best_(start), trial_(std::move(start)), seed_(seed), member_(member) {}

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
    return step_ < 1e-8 ? Status::Converged : Status::Running;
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
  double least_ = HUGE_VAL;
  double step_ = 0.1;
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

TEST(ExtendingPage, AnOptimiserConvergesAndResumes) {
  Bowl bowl;
  RandomWalk whole(bowl, {0, 0}, 1234, 0);
  ASSERT_FALSE(walk_on(bowl, whole, 20));
  Section saved;
  whole.keep(Archive::writing(saved));
  RandomWalk resumed(bowl, {0, 0}, 1234, 0);
  resumed.keep(Archive::reading(saved));

  ASSERT_TRUE(walk_on(bowl, whole, 3000));
  ASSERT_TRUE(walk_on(bowl, resumed, 3000));
  EXPECT_NEAR(whole.ask()[0], 0.3, 1e-6);
  EXPECT_NEAR(whole.ask()[1], 1, 1e-6);
  EXPECT_TRUE(std::ranges::equal(whole.ask(), resumed.ask()));
}

}  // namespace
}  // namespace qestim::detail
