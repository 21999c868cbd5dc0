// One rank of a search on SimGrid's simulated cluster; simulate.py starts it. The search is the
// real one, and its own work is timed as it runs. Only the physics is replaced, by its measured
// cost.
#include <fmt/format.h>
#include <mpi.h>

#include <algorithm>
#include <cmath>

#include "benchmarks/simulated/meter.hpp"
#include "benchmarks/simulated/starts.hpp"
#include "benchmarks/simulated/sweep.hpp"
#include "parallel/search/search.hpp"

namespace qestim::benchmarks {
namespace {

using detail::Point;

/// A bowl that takes as long to evaluate as the real problem.
class CostedProblem final : public detail::Problem {
 public:
  CostedProblem(std::size_t variables, double seconds_per_member)
      : space_{Point(variables, -1), Point(variables, 1), Point(variables, 1), {Point(variables)}},
        seconds_per_member_(seconds_per_member) {}

  [[nodiscard]] const detail::SearchSpace& space() const override { return space_; }

  void evaluate(std::span<const std::span<const double>> points, std::span<double> losses,
                std::span<const std::span<double>> /*gradients*/) override {
    for (std::size_t k = 0; k < points.size(); ++k) {
      losses[k] = 1;
      for (const double x : points[k].first(felt())) losses[k] += (x - 0.5) * (x - 0.5);
    }
    smpi_execute_benched(seconds_per_member_ * static_cast<double>(points.size()));
  }

  void draw(detail::Random& random, double spread, std::span<double> point) const override {
    for (double& x : point.first(felt())) x = spread * (2 * random.uniform() - 1);
  }

  void normalise(std::span<double> /*point*/) const override {}

 private:
  /// The variables that the loss depends on. The others are bred and sent all the same.
  [[nodiscard]] std::size_t felt() const { return std::min<std::size_t>(64, space_.scale.size()); }

  detail::SearchSpace space_;
  double seconds_per_member_;
};

/// Prints the cost of an episode as JSON. The first episode is left out, as it includes the start.
void simulate(const detail::SearchOptions& options, std::size_t variables, double member_seconds) {
  const detail::World world = detail::World::everyone();
  if (world.is_master()) meter_this_rank();
  CostedProblem problem(variables, member_seconds);
  std::vector<std::pair<double, MasterUse>> ends;
  const detail::SearchResult result = search(
      world, problem, options, [&](const auto&) { ends.emplace_back(MPI_Wtime(), master_use()); });
  if (!world.is_master()) return;
  const auto& [start, before] = ends.front();
  const auto& [end, after] = ends.back();
  const std::int64_t episodes = std::ssize(ends) - 1;
  fmt::print(R"({{"seconds": {}, "heap": {}, "sent": {}, "received": {}, "loss": {}}})"
             "\n",
             (end - start) / static_cast<double>(episodes), master_use().peak_heap,
             (after.sent - before.sent) / episodes, (after.received - before.received) / episodes,
             result.loss);
}

}  // namespace
}  // namespace qestim::benchmarks

int main(int argc, char** argv) {
  if (MPI_Init(&argc, &argv) != MPI_SUCCESS) return 1;
  try {
    if (argc == 4 && std::string_view(argv[1]) == "sweep") {
      qestim::benchmarks::simulate_sweep(argv[2], std::stod(argv[3]));
      return MPI_Finalize();
    }
    if (argc != 6) {
      throw std::invalid_argument(
          "give: de|pso MEMBERS EPISODES VARIABLES SECONDS, or auto STARTS SPINS SECONDS SECONDS, "
          "or sweep FILE SECONDS");
    }
    if (std::string_view(argv[1]) == "auto") {
      qestim::benchmarks::simulate_starts(std::stoi(argv[2]), std::stoi(argv[3]),
                                          std::stod(argv[4]), std::stod(argv[5]));
      return MPI_Finalize();
    }
    qestim::detail::SearchOptions options;
    options.method = &qestim::detail::method_named(argv[1]);
    options.population = std::stoi(argv[2]);
    options.episodes = 1 + std::max(1, std::stoi(argv[3]));
    qestim::benchmarks::simulate(options, std::stoul(argv[4]), std::stod(argv[5]));
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
  return MPI_Finalize();
}
