// Whole runs of the adaptive examples on one core, from the job file to the results.
#include <benchmark/benchmark.h>
#include <fmt/format.h>
#include <unistd.h>

#include <iostream>

#include "core/numerics/blas_threads.hpp"
#include "core/numerics/linalg.hpp"
#include "drivers/run/runner.hpp"

namespace qestim::detail {
namespace {

struct AdaptiveCase {
  std::string name;
  std::string example;
  std::vector<std::string> changes;
  /// What the time of the run is divided by.
  int rounds = 1;
  /// In seconds; zero for none.
  double goal = 0;
  double seconds = 0;
};

AdaptiveCase rounds_of(const std::string& method, int rounds, double goal) {
  return {method + "_round/1000_points",
          "adaptive-qubit",
          {"task.method=" + method, "task.pre_estimation=0", "prior.grid.x.points=1000",
           fmt::format("task.episodes={}", rounds)},
          rounds,
          goal};
}

AdaptiveCase policy_search(const std::string& method, const std::string& target) {
  return {fmt::format("offline_mzi/12_photons/{}/{}", method, target),
          "mzi-offline",
          {"task.photons=12", "task.method=" + method, "task.target=" + target},
          1,
          60};
}

void time_adaptive_case(benchmark::State& state, AdaptiveCase& timed) {
  const auto folder =
      std::filesystem::temp_directory_path() / fmt::format("qestim-adaptive-{}", ::getpid());
  JobRequest request;
  request.file = fmt::format("{}/{}.toml", QESTIM_EXAMPLES, timed.example);
  request.changes = timed.changes;
  request.folder = folder;
  Console console(std::cerr, Console::Style::kQuiet);
  Dialogue dialogue(false);
  for ([[maybe_unused]] const auto pass : state) {
    const Stopwatch clock;
    const RunOutcome outcome = run_job(World(), request, console, dialogue);
    if (outcome.failed) state.SkipWithError(outcome.error.c_str());
    timed.seconds = outcome.failed ? 0 : clock.seconds() / timed.rounds;
  }
  std::filesystem::remove_all(folder);
}

}  // namespace
}  // namespace qestim::detail

int main(int argc, char** argv) try {
  using namespace qestim::detail;
  hold_blas_threads();
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  std::vector<AdaptiveCase> cases = {rounds_of("fop", 2000, 1e-3), rounds_of("mi", 2000, 0),
                                     policy_search("de", "sharpness"),
                                     policy_search("pso", "sharpness"), policy_search("de", "mi")};
  for (AdaptiveCase& timed : cases) {
    const auto run = [&timed](benchmark::State& state) { time_adaptive_case(state, timed); };
    benchmark::RegisterBenchmark(timed.name.c_str(), run)
        ->Iterations(1)
        ->Unit(benchmark::kMillisecond);
  }
  benchmark::RunSpecifiedBenchmarks();
  for (const AdaptiveCase& timed : cases) {
    if (timed.seconds == 0) continue;
    fmt::print("{:<38}{:10.3g} s", timed.name, timed.seconds);
    if (timed.goal > 0) {
      fmt::print(", {:.1f}% of the goal of {} s{}", 100 * timed.seconds / timed.goal, timed.goal,
                 timed.seconds > timed.goal ? ", missed" : "");
    }
    fmt::print("\n");
  }
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
