#include "benchmarks/simulated/starts.hpp"

#include <fmt/format.h>
#include <mpi.h>

#include <numeric>

#include "core/design/design_problem.hpp"
#include "core/design/first_guesses.hpp"
#include "core/numerics/crew.hpp"
#include "parallel/search/search.hpp"

namespace qestim::benchmarks {
namespace {

using namespace detail;

/// That of examples/lmg-probe.toml, from the equal superposition.
Model dephasing_lmg(Index spins) {
  const Index levels = spins + 1;
  SparseMatrix raising(levels, levels);
  SparseMatrix jz(levels, levels);
  for (Index k = 0; k < levels; ++k) {
    jz.insert(k, k) = 0.5 * static_cast<double>(spins - 2 * k);
    if (k > 0) raising.insert(k - 1, k) = std::sqrt(static_cast<double>(k * (levels - k)));
  }
  const SparseMatrix lowering = raising.adjoint();
  const SparseMatrix twice_jx = raising + lowering;
  const SparseMatrix twice_i_jy = raising - lowering;
  const double strength = 0.25 / static_cast<double>(spins);
  const SparseMatrix by_g = strength * SparseMatrix(twice_i_jy * twice_i_jy);
  const SparseMatrix hamiltonian =
      0.5 * by_g - strength * SparseMatrix(twice_jx * twice_jx) - 0.1 * jz;
  Model model;
  model.dimension = levels;
  model.unknowns = {"g"};
  model.duration = 10;
  model.probe = {Vector::Ones(levels).normalized(), {Vector::Zero(levels)}};
  MasterEquation& equation = model.edit_equation();
  equation.hamiltonian = {{{{}, {hamiltonian, {by_g}}}}};
  equation.decay.push_back({{{{{}, {jz, {SparseMatrix(levels, levels)}}}}}, {0.1, {0}}, {}});
  return model;
}

/// A problem whose evaluations take a given time on the simulated clock.
class RetimedProblem final : public Problem {
 public:
  RetimedProblem(Problem& real, double first_seconds, double further_seconds)
      : real_(real), first_seconds_(first_seconds), further_seconds_(further_seconds) {}

  [[nodiscard]] double busy_seconds() const { return busy_seconds_; }

  [[nodiscard]] const SearchSpace& space() const override { return real_.space(); }

  void evaluate(std::span<const std::span<const double>> points, std::span<double> losses,
                std::span<const std::span<double>> gradients) override {
    smpi_bench_end();
    real_.evaluate(points, losses, gradients);
    smpi_bench_begin();
    const double seconds =
        first_seconds_ + further_seconds_ * static_cast<double>(points.size() - 1);
    smpi_execute_benched(seconds);
    busy_seconds_ += seconds;
  }

  void draw(Random& random, double spread, std::span<double> point) const override {
    real_.draw(random, spread, point);
  }

  void normalise(std::span<double> point) const override { real_.normalise(point); }

 private:
  Problem& real_;
  double first_seconds_;
  double further_seconds_;
  double busy_seconds_ = 0;
};

}  // namespace

void simulate_starts(int starts, int spins, double first_seconds, double further_seconds) {
  const World world = World::everyone();
  const Model model = dephasing_lmg(spins);
  VariedParts varied;
  varied.probe = true;
  DesignProblem real(model, {}, {.weight = RealMatrix::Identity(1, 1)}, varied,
                     {model.probe, Pulse(0, 1), {}});
  real.set_guesses(first_guesses(real.designs(), {}, 1).points);
  Crew alone;
  real.store_channel(HUGE_VAL, alone);
  RetimedProblem problem(real, first_seconds, further_seconds);
  SearchOptions options;
  options.population = starts;

  world.together([] {});
  const double start = MPI_Wtime();
  const SearchResult result = search(world, problem, options);
  const double seconds = MPI_Wtime() - start;

  std::vector<double> busy(world.size(), problem.busy_seconds());
  std::vector<int> firsts(busy.size() + 1);
  std::iota(firsts.begin(), firsts.end(), 0);
  world.share(busy, firsts);
  if (!world.is_master()) return;
  fmt::print(R"({{"seconds": {}, "busy": {}, "episodes": {}, "evaluations": {}, "loss": {}}})"
             "\n",
             seconds, std::accumulate(busy.begin(), busy.end(), 0.0) / world.size() / seconds,
             result.episodes, result.evaluations, result.loss);
}

}  // namespace qestim::benchmarks
