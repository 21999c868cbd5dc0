// Whole episodes of a control search on one core, beside the straight port's forward pass.

#include <benchmark/benchmark.h>
#include <fmt/core.h>
#include <sys/resource.h>

#include <algorithm>
#include <chrono>
#include <map>

#include "benchmarks/straight_port.hpp"
#include "core/design/design_problem.hpp"
#include "core/dynamics/coordinates.hpp"
#include "core/numerics/linalg.hpp"
#include "drivers/job/job_file.hpp"
#include "parallel/search.hpp"

namespace qestim::benchmarks {
namespace {

using Clock = std::chrono::steady_clock;
constexpr int kPopulation = 32;

/// A job's search, from a random pulse that fills the bounds: weak pulses take fewer terms.
class ControlCase {
 public:
  ControlCase(const std::string& job, const std::vector<std::string>& changes)
      : setup_(detail::JobFile(std::string(QESTIM_BENCHMARK_JOBS) + "/" + job + ".toml", changes)
                   .setup(0, 1e12)),
        problem_(setup_.model, setup_.solver, {.weight = identity_weight()}, freedom(),
                 setup_.design),
        pulse_(problem_.designs().size()) {
    detail::Random random(1);
    for (double& amplitude : pulse_)
      amplitude = setup_.bounds[0].upper * (2 * random.uniform() - 1);
    problem_.add_guess(pulse_);
  }

  /// Throws unless the port's state agrees with ours.
  void time_port(benchmark::State& state) {
    const PortModel model = port_model();
    std::vector<PortModel::Dense> jet;
    for ([[maybe_unused]] auto iteration : state) jet = straight_port_forward(model, pulse_);
    const detail::Shot shot{pulse_, &setup_.design.probe};
    const Matrix rho = make_propagator(setup_.model, {})->propagate({&shot, 1})[0].rho;
    if (!rho.isApprox(Matrix::Map(jet[0].data(), rho.rows(), rho.cols()), 1e-9)) {
      throw std::runtime_error("the straight port and the engine disagree");
    }
  }

  /// Times the episodes after the first, which also sets the population up.
  void time_episodes(benchmark::State& state, detail::Method method) {
    constexpr int kEpisodes = 12;
    detail::SearchOptions options;
    options.method = method;
    options.episodes = 1 + kEpisodes;
    if (method == detail::Method::De) options.population = kPopulation;
    for ([[maybe_unused]] auto iteration : state) {
      std::vector<Clock::time_point> ends;
      benchmark::DoNotOptimize(
          search({}, problem_, options, [&](const auto&) { ends.push_back(Clock::now()); }));
      const std::chrono::duration<double> spent = ends.back() - ends.front();
      state.SetIterationTime(spent.count() / kEpisodes / options.population.value_or(1));
    }
  }

  void time_gradient(benchmark::State& state) {
    std::vector<double> gradient(pulse_.size());
    const std::span<const double> point = pulse_;
    const std::span<double> output = gradient;
    double loss = 0;
    for ([[maybe_unused]] auto iteration : state) {
      problem_.evaluate({&point, 1}, {&loss, 1}, {&output, 1});
    }
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    state.counters["peak_MB"] = static_cast<double>(usage.ru_maxrss) / 1024;
    state.counters["per_segment"] = {
        static_cast<double>(setup_.model.segments),
        benchmark::Counter::kIsIterationInvariantRate | benchmark::Counter::kInvert};
  }

 private:
  [[nodiscard]] RealMatrix identity_weight() const {
    const Index unknowns = std::ssize(setup_.model.unknowns);
    return RealMatrix::Identity(unknowns, unknowns);
  }

  [[nodiscard]] detail::Freedom freedom() const {
    detail::Freedom result;
    result.pulse = true;
    result.bounds = setup_.bounds;
    return result;
  }

  [[nodiscard]] PortModel port_model() const {
    const auto flat = [](const Matrix& m) {
      return PortModel::Dense(m.data(), m.data() + m.size());
    };
    const detail::Model& model = setup_.model;
    const detail::SparseJet& hamiltonian = model.hamiltonian.terms.at(0).matrix;
    PortModel port{};
    port.dimension = static_cast<int>(model.dimension);
    port.segments = static_cast<int>(model.segments);
    port.duration = model.duration;
    port.probe = flat(detail::density_jet(model.probe).rho);
    port.hamiltonian = flat(hamiltonian.value);
    for (const auto& slope : hamiltonian.derivatives) {
      port.hamiltonian_derivatives.push_back(flat(slope));
    }
    for (const auto& op : model.controls)
      port.controls.push_back(flat(op.terms.at(0).matrix.value));
    for (const detail::Decay& decay : model.decay) {
      port.jumps.push_back(
          flat(std::sqrt(decay.rate.value) * Matrix(decay.jump.terms.at(0).matrix.value)));
    }
    return port;
  }

  detail::Setup setup_;
  detail::DesignProblem problem_;
  detail::Point pulse_;
};

/// Keeps each benchmark's median time, for the table of ratios.
class RatioReporter : public benchmark::ConsoleReporter {
 public:
  RatioReporter() : ConsoleReporter(OO_None) {}

  void ReportRuns(const std::vector<Run>& runs) override {
    for (const Run& run : runs) {
      if (run.run_type == Run::RT_Iteration || run.aggregate_name == "median") {
        times_[run.run_name.function_name] = run.GetAdjustedRealTime();
      }
    }
    ConsoleReporter::ReportRuns(runs);
  }

  void print_ratio(const std::string& job, const std::string& work, double goal) const {
    const auto port = times_.find("port/" + job);
    const auto ours = times_.find(work + "/" + job);
    if (port == times_.end() || ours == times_.end()) return;
    const double ratio = port->second / ours->second;
    fmt::print("{:<22}{:7.1f} times faster than the port's forward pass (goal {}{})\n", ours->first,
               ratio, goal, ratio < goal ? ", missed" : "");
  }

 private:
  std::map<std::string, double> times_;
};

template <class Body>
benchmark::internal::Benchmark* add_case(const std::string& name, const std::string& job,
                                         const std::vector<std::string>& changes, Body body) {
  const auto run = [=](benchmark::State& state) {
    ControlCase control(job, changes);
    body(control, state);
  };
  return benchmark::RegisterBenchmark(name.c_str(), run)->Unit(benchmark::kMillisecond);
}

void add_control_benchmarks() {
  for (const std::string job : {"qubit", "nv"}) {
    add_case("port/" + job, job, {}, [](auto& control, auto& state) { control.time_port(state); });
    for (const auto method : {detail::Method::De, detail::Method::AutoGrape}) {
      add_case((method == detail::Method::De ? "de_member/" : "adam_episode/") + job, job, {},
               [=](auto& control, auto& state) { control.time_episodes(state, method); })
          ->UseManualTime()
          ->Iterations(job == "nv" ? 1 : 5);
    }
  }
  // The paper's step throughout, up to its largest case.
  for (const int segments : {1000, 2000, 4000, 8000, 16000}) {
    add_case(fmt::format("gradient/nv/{}", segments), "nv",
             {fmt::format("control.segments={}", segments),
              fmt::format("time.duration={}", 5e-6 * segments)},
             [](auto& control, auto& state) { control.time_gradient(state); });
  }
}

}  // namespace
}  // namespace qestim::benchmarks

int main(int argc, char** argv) try {
  qestim::detail::hold_blas_to_one_thread();
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  qestim::benchmarks::add_control_benchmarks();
  qestim::benchmarks::RatioReporter reporter;
  benchmark::RunSpecifiedBenchmarks(&reporter);
  fmt::print("\nKernels: {}\n", qestim::detail::instruction_set());
  reporter.print_ratio("qubit", "de_member", 25);
  reporter.print_ratio("nv", "de_member", 50);
  reporter.print_ratio("qubit", "adam_episode", 5);
  reporter.print_ratio("nv", "adam_episode", 5);
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
