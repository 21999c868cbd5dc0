// Whole episodes of a control search on one core, beside the straight port's forward pass, and the
// batch kernel beside the core's peak. A processor with AVX-512 also gives its AVX2 figures.

#include <benchmark/benchmark.h>
#include <fmt/format.h>
#include <sys/resource.h>

#include <algorithm>
#include <chrono>
#include <map>

#include "benchmarks/control_job.hpp"
#include "benchmarks/peak_kernel.hpp"
#include "benchmarks/straight_port.hpp"
#include "core/kernels/instruction_set.hpp"
#include "core/kernels/series_table.hpp"
#include "core/numerics/blas_threads.hpp"
#include "core/numerics/linalg.hpp"
#include "core/steppers/stepper.hpp"
#include "parallel/search/search.hpp"

namespace qestim::benchmarks {
namespace {

using Clock = std::chrono::steady_clock;
constexpr int kPopulation = 32;

void count_flops(benchmark::State& state, double multiply_adds) {
  state.counters["flops"] = {2 * multiply_adds, benchmark::Counter::kIsIterationInvariantRate};
}

/// A job's search, from a random pulse that fills the bounds: weak pulses take fewer terms.
class ControlCase {
 public:
  ControlCase(const std::string& job, const std::vector<std::string>& changes)
      : job_(std::string(QESTIM_BENCHMARK_JOBS) + "/" + job + ".toml", changes),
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

  /// Times the episodes after the first, which also sets the population up. Those of a population
  /// include one round of the exact scores that check its rough ones.
  void time_episodes(benchmark::State& state, std::string_view method) {
    const int episodes = method == "de" ? 16 : 6;
    detail::SearchOptions options;
    options.method = &detail::method_named(method);
    options.episodes = 1 + episodes;
    if (method == "de") options.population = kPopulation;
    for ([[maybe_unused]] auto iteration : state) {
      std::vector<Clock::time_point> ends;
      const detail::SearchResult result =
          search({}, problem_, options, [&](const auto&) { ends.push_back(Clock::now()); });
      state.counters["rough"] = double(result.rough_evaluations) / double(result.evaluations);
      const std::chrono::duration<double> spent = ends.back() - ends.front();
      state.SetIterationTime(spent.count() / episodes / options.population.value_or(1));
    }
  }

  void time_batch(benchmark::State& state) {
    const std::vector<std::span<const double>> points(kPopulation, pulse_);
    std::vector<double> losses(kPopulation);
    for ([[maybe_unused]] auto iteration : state) problem_.evaluate(points, losses, {});
    count_flops(state, kPopulation * multiply_adds_of_a_pass());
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
  /// Those that the series needs: no padding, and nothing for building the exponents.
  [[nodiscard]] double multiply_adds_of_a_pass() const {
    const detail::Generator generator(
        setup_.model, {setup_.model.dimension, std::ssize(setup_.model.unknowns), false});
    const std::vector<detail::RealTerm> terms = detail::real_terms(generator);
    const std::size_t orders = terms[0].jet.size();
    double per_product = static_cast<double>(generator.layout().size() * orders);
    for (std::size_t order = 0; order < orders; ++order) {
      detail::RealSparseMatrix pattern = terms[0].jet[order].cwiseAbs();
      for (const detail::RealTerm& term : terms) pattern += term.jet[order].cwiseAbs();
      per_product += static_cast<double>(pattern.nonZeros() * (order == 0 ? orders : 1));
    }
    const double segments = static_cast<double>(setup_.model.segments);
    const double least_norm = terms[0].norm * setup_.model.duration / segments;
    return per_product * detail::series_terms(least_norm) * segments;
  }

  [[nodiscard]] PortModel port_model() const {
    const auto flat = [](const Matrix& m) {
      return PortModel::Dense(m.data(), m.data() + m.size());
    };
    const detail::Model& model = setup_.model;
    const auto& equation = std::get<detail::MasterEquation>(model.processes().front());
    const detail::SparseJet hamiltonian = equation.hamiltonian.terms.at(0).matrix.whole();
    PortModel port{};
    port.dimension = static_cast<int>(model.dimension);
    port.segments = static_cast<int>(model.segments);
    port.duration = model.duration;
    port.probe = flat(detail::density_jet(model.probe).rho);
    port.hamiltonian = flat(hamiltonian.value);
    for (const auto& slope : hamiltonian.derivatives) {
      port.hamiltonian_derivatives.push_back(flat(slope));
    }
    for (const auto& op : equation.controls)
      port.controls.push_back(flat(*op.terms.at(0).matrix.value.whole()));
    for (const detail::Decay& decay : equation.decay) {
      port.jumps.push_back(
          flat(std::sqrt(decay.rate.value) * Matrix(*decay.jump.terms.at(0).matrix.value.whole())));
    }
    return port;
  }

  ControlJob job_;
  const detail::Setup& setup_ = job_.setup;
  detail::DesignProblem& problem_ = job_.problem;
  detail::Point pulse_;
};

/// Keeps each repetition's figure, for the table of ratios.
class RatioReporter : public benchmark::BenchmarkReporter {
 public:
  bool ReportContext(const Context& /*context*/) override { return true; }

  void ReportRuns(const std::vector<Run>& runs) override {
    for (const Run& run : runs) {
      if (run.run_type != Run::RT_Iteration) continue;
      Figures& figures = figures_[run.run_name.function_name];
      figures["ms"].push_back(run.GetAdjustedRealTime());
      for (const auto& [name, value] : run.counters) figures[name].push_back(value);
    }
  }

  void Finalize() override {
    fmt::print("Kernels: {}. Medians, with the range:\n", detail::instruction_set());
    for (auto& [name, figures] : figures_) {
      fmt::print("{:<20}", name);
      for (auto& [unit, values] : figures) {
        std::ranges::sort(values);
        fmt::print("  {:.3g} {} ({:.3g} to {:.3g})", values[values.size() / 2], unit,
                   values.front(), values.back());
      }
      fmt::print("\n");
    }
    print_ratio("port/qubit", "de_member/qubit", "ms", 120);
    print_ratio("port/nv", "de_member/nv", "ms", 240);
    print_ratio("port/qubit", "adam_episode/qubit", "ms", 15);
    print_ratio("port/nv", "adam_episode/nv", "ms", 15);
    print_ratio("batch/nv", "peak", "flops", 0.5);
  }

 private:
  using Figures = std::map<std::string, std::vector<double>>;

  void print_ratio(const std::string& above, const std::string& below, const std::string& unit,
                   double goal) const {
    if (!figures_.contains(above) || !figures_.contains(below)) return;
    // A shared machine flips between two speeds, and two medians may each fall on another.
    const auto best = [&](const std::string& name) {
      const std::vector<double>& sorted = figures_.at(name).at(unit);
      return unit == "ms" ? sorted.front() : sorted.back();
    };
    const double ratio = best(above) / best(below);
    fmt::print("{} over {}, each at its best: {:.3g} (goal {}: {})\n", above, below, ratio, goal,
               ratio < goal ? "MISSED" : "met");
  }

  std::map<std::string, Figures> figures_;
};

template <class Body>
auto* add_case(const std::string& name, const std::string& job,
               const std::vector<std::string>& changes, const Body& body) {
  const auto run = [=](benchmark::State& state) {
    ControlCase control(job, changes);
    body(control, state);
  };
  return benchmark::RegisterBenchmark(name.c_str(), run)->Unit(benchmark::kMillisecond);
}

void add_control_benchmarks() {
  for (const std::string job : {"qubit", "nv"}) {
    add_case("port/" + job, job, {}, [](auto& control, auto& state) { control.time_port(state); });
    for (const std::string method : {"de", "auto-grape"}) {
      add_case((method == "de" ? "de_member/" : "adam_episode/") + job, job, {},
               [=](auto& control, auto& state) { control.time_episodes(state, method); })
          ->UseManualTime()
          ->Iterations(job == "nv" ? 1 : 10);
    }
  }
  add_case("batch/nv", "nv", {}, [](auto& control, auto& state) { control.time_batch(state); });
  benchmark::RegisterBenchmark("peak", [](benchmark::State& state) {
    double multiply_adds = 0;
    for ([[maybe_unused]] auto iteration : state) multiply_adds = detail::run_multiply_adds();
    count_flops(state, multiply_adds);
  })->Unit(benchmark::kMillisecond);
  add_case("gradient/qubit/10000", "qubit", {"control.segments=10000"},
           [](auto& control, auto& state) { control.time_gradient(state); });
  // The paper's step throughout, up to its largest case.
  for (const int segments : {1000, 4000, 16000}) {
    add_case(fmt::format("gradient/nv/{}", segments), "nv",
             {fmt::format("control.segments={}", segments),
              fmt::format("time.duration={}", 5e-6 * segments)},
             [](auto& control, auto& state) { control.time_gradient(state); });
  }
}

void run_and_report() {
  RatioReporter reporter;
  benchmark::RunSpecifiedBenchmarks(&reporter);
}

}  // namespace
}  // namespace qestim::benchmarks

int main(int argc, char** argv) try {
  qestim::detail::hold_blas_threads();
  // Interleaved, so that a change in the machine's speed reaches both sides of a ratio.
  std::vector<std::string> defaults{"--benchmark_repetitions=15", "--benchmark_min_time=0.1",
                                    "--benchmark_enable_random_interleaving"};
  std::vector<char*> arguments{argv[0]};
  for (std::string& flag : defaults) arguments.push_back(flag.data());
  arguments.insert(arguments.end(), argv + 1, argv + argc);
  argc = static_cast<int>(arguments.size());
  benchmark::Initialize(&argc, arguments.data());
  if (benchmark::ReportUnrecognizedArguments(argc, arguments.data())) return 2;
  qestim::benchmarks::add_control_benchmarks();
  qestim::benchmarks::run_and_report();
  const bool has_avx512 = qestim::detail::instruction_set().find("512") != std::string::npos;
  if (has_avx512 && qestim::detail::hold_kernels_to_avx2()) qestim::benchmarks::run_and_report();
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
