// The quantum Fisher information with its gradient beside one LAPACK eigendecomposition, and the
// Holevo and Nagaoka-Hayashi bounds, all on random states of full rank.

#include <benchmark/benchmark.h>
#include <fmt/format.h>
#include <sys/resource.h>

#include <map>

#include "core/bounds/bounds.hpp"
#include "core/numerics/blas_threads.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/random.hpp"
#include "core/objectives/objective.hpp"

namespace qestim::detail {
namespace {

StateJet full_rank_state(Index d, int unknowns) {
  Random random(1234);
  const auto traceless = [&] {
    Matrix half(d, d);
    for (Index k = 0; k < half.size(); ++k) half(k) = {random.normal(), random.normal()};
    half.diagonal().array() -= half.diagonal().mean();
    return Matrix(half + half.adjoint());
  };
  const Matrix root = traceless() + Matrix::Identity(d, d);
  StateJet state{root * root / root.squaredNorm(), {}};
  for (int a = 0; a < unknowns; ++a) state.drho.push_back(traceless());
  return state;
}

double peak_megabytes() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return static_cast<double>(usage.ru_maxrss) * 1024 / 1e6;
}

void eigendecomposition(benchmark::State& run) {
  const StateJet state = full_rank_state(run.range(0), 0);
  while (run.KeepRunning()) benchmark::DoNotOptimize(hermitian_spectrum(state.rho));
}

void qfi_with_gradient(benchmark::State& run) {
  const StateJet state = full_rank_state(run.range(0), 1);
  const auto objective = make_objective({&objective_named("qfim"), RealMatrix::Identity(1, 1)});
  LossGradient gradient;
  while (run.KeepRunning()) benchmark::DoNotOptimize(objective->loss(state, {}, &gradient));
  run.counters["peak_MB"] = peak_megabytes();
}

template <auto kBound>
void three_unknowns(benchmark::State& run) {
  const StateJet state = full_rank_state(run.range(0), 3);
  Certified bound;
  while (run.KeepRunning()) bound = kBound(state, RealMatrix::Identity(3, 3));
  run.counters["relative_gap"] = bound.gap / bound.value;
}

/// Prints the usual table, and then each figure beside its goal.
class BoundsReporter : public benchmark::ConsoleReporter {
 public:
  BoundsReporter() : ConsoleReporter(OO_None) {}

  void ReportRuns(const std::vector<Run>& runs) override {
    ConsoleReporter::ReportRuns(runs);
    for (const Run& run : runs) {
      const std::string name = run.benchmark_name();
      seconds_[name] = run.cpu_accumulated_time / static_cast<double>(run.iterations);
      if (name == "qfi/1024") megabytes_ = run.counters.at("peak_MB");
    }
  }

  void Finalize() override {
    fmt::print("\n{:<44}{:>10}{:>10}\n", "", "measured", "at most");
    for (int d = 64; d <= 1024; d *= 2) {
      compare(fmt::format("QFI and gradient / LAPACK, d = {}", d),
              seconds("qfi", d) / seconds("lapack", d), 3);
    }
    compare("Peak memory at d = 1024, MB", megabytes_, 300);
    compare("Holevo bound at d = 6, ms", 1e3 * seconds("holevo", 6), 50);
    compare("Holevo bound at d = 16, ms", 1e3 * seconds("holevo", 16), 5000);
    fmt::print("\nBeside the paper's table, which was measured on its authors' machine:\n");
    for (const auto& [d, paper] : {std::pair{16, 0.151}, {64, 11.0}, {1024, 41.5e3}}) {
      compare(fmt::format("QFI and gradient at d = {}, ms", d), 1e3 * seconds("qfi", d), paper);
    }
  }

 private:
  static constexpr double kNotRun = std::numeric_limits<double>::quiet_NaN();

  [[nodiscard]] double seconds(std::string_view name, int d) const {
    const auto found = seconds_.find(fmt::format("{}/{}", name, d));
    return found == seconds_.end() ? kNotRun : found->second;
  }

  static void compare(const std::string& what, double measured, double goal) {
    if (std::isnan(measured)) return;
    fmt::print("{:<44}{:>10.4g}{:>10g}  {} ({:.3g} of it)\n", what, measured, goal,
               measured <= goal ? "met" : "MISSED", measured / goal);
  }

  std::map<std::string, double> seconds_;
  double megabytes_ = kNotRun;
};

BENCHMARK(qfi_with_gradient)->Name("qfi")->RangeMultiplier(2)->Range(2, 1024);
BENCHMARK(eigendecomposition)->Name("lapack")->RangeMultiplier(2)->Range(2, 1024);
BENCHMARK(three_unknowns<holevo_bound>)->Name("holevo")->Arg(2)->Arg(6)->Arg(16)->Arg(64);
BENCHMARK(three_unknowns<nagaoka_hayashi_bound>)->Name("nagaoka_hayashi")->Arg(2)->Arg(4)->Arg(6);

}  // namespace
}  // namespace qestim::detail

int main(int argc, char** argv) {
  qestim::detail::hold_blas_threads();
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  qestim::detail::BoundsReporter reporter;
  benchmark::RunSpecifiedBenchmarks(&reporter);
}
