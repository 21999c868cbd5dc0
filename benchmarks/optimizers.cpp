// What the optimisers spend on their own work, on a problem that costs next to nothing.
#include <benchmark/benchmark.h>

#include <algorithm>

#include "core/optimizers/points.hpp"
#include "parallel/search/search.hpp"

namespace qestim::detail {
namespace {

/// A stiff bowl whose centre lies partly outside the bounds. Without a gradient only its first
/// variables count.
class CheapProblem final : public Problem {
 public:
  explicit CheapProblem(std::size_t size)
      : space_{Point(size, -1), Point(size, 1), Point(size, 1), {Point(size, 0)}},
        centre_(size),
        curvature_(size) {
    Random random(1);
    for (double& value : centre_) value = 0.5 * random.normal();
    for (double& value : curvature_) value = std::pow(1e6, random.uniform());
  }

  [[nodiscard]] const SearchSpace& space() const override { return space_; }

  void evaluate(std::span<const std::span<const double>> points, std::span<double> losses,
                std::span<const std::span<double>> gradients) override {
    for (std::size_t k = 0; k < points.size(); ++k) {
      const auto offset = values_of(points[k]) - values_of(centre_);
      const Eigen::Index counted = gradients.empty() ? 100 : offset.size();
      losses[k] = 1 + (values_of(curvature_) * offset.square()).head(counted).sum();
      if (!gradients.empty()) slots_of(gradients[k]) = 2 * values_of(curvature_) * offset;
    }
  }

  void draw(Random& random, double spread, std::span<double> point) const override {
    for (double& value : point) value = spread * (random.bits() * 0x1p-31 - 1);
  }

  void normalise(std::span<double> /*point*/) const override {}

 private:
  SearchSpace space_;
  Point centre_;
  Point curvature_;
};

void own_work(benchmark::State& state, std::string_view method, std::size_t variables) {
  CheapProblem problem(variables);
  SearchOptions options;
  options.method = &method_named(method);
  options.episodes = 300;
  double touched = 0;
  while (state.KeepRunning()) {
    touched += static_cast<double>(search({}, problem, options).evaluations * variables);
  }
  state.counters["per_variable_and_evaluation"] = {
      touched, benchmark::Counter::kIsRate | benchmark::Counter::kInvert};
}

BENCHMARK_CAPTURE(own_work, de, "de", 15'000);
BENCHMARK_CAPTURE(own_work, pso, "pso", 15'000);
BENCHMARK_CAPTURE(own_work, adam, "auto-grape", 15'000);
BENCHMARK_CAPTURE(own_work, lbfgs, "lbfgs", 30'000);

}  // namespace
}  // namespace qestim::detail

BENCHMARK_MAIN();
