// Times a gradient and a batch of values on the pulses that the peers get, and the job's search up
// to a goal. Prints them as JSON.
//   engine_side JOB PULSES GOAL      PULSES holds raw doubles, pulse after pulse
//   engine_side JOB TOLERANCE        times the Fisher information of one unknown instead
//   engine_side --fisher JOB PULSES  or that with its gradient, by each pulse in turn

#include <chrono>
#include <fstream>
#include <iostream>
#include <nlohmann/json.hpp>

#include "benchmarks/control_job.hpp"
#include "core/numerics/blas_threads.hpp"
#include "core/numerics/linalg.hpp"
#include "drivers/tasks/design/recorded_search.hpp"

namespace {

using namespace qestim;
using namespace qestim::detail;

class NoOutput final : public TaskOutput {
 public:
  void write_csv(const std::string& /*name*/, const RealMatrix& /*rows*/,
                 const std::vector<std::string>& /*header*/) override {}
  void write_csv(const std::string& /*name*/, const Matrix& /*rows*/) override {}
  void write_npy(const std::string& /*name*/, const std::vector<Index>& /*shape*/,
                 std::span<const double> /*values*/) override {}
  void write_npy(const std::string& /*name*/, const std::vector<Index>& /*shape*/,
                 std::span<const Complex> /*values*/) override {}
  void progress(std::int64_t /*episode*/, double /*fraction_done*/, double /*best*/) override {}
  void warn(std::string /*message*/) override {}
  void summarise(std::string /*line*/) override {}
  [[nodiscard]] const TaskSurroundings& surroundings() const override { return surroundings_; }

 private:
  TaskSurroundings surroundings_;
};

/// From reading the job to a pulse that meets the goal on all its segments. Returns its objective.
double search_to(double goal, const std::string& file, std::size_t seed,
                 std::optional<int> starts) {
  Setup setup = JobFile(file, {"task.seed=" + std::to_string(seed)}).setup(0, 1e12);
  const JobDesignRequest request = read_design_request(setup.tasks.at(0), setup, false);
  const World alone;
  NoOutput output;
  DesignState state;
  state.design = setup.design;
  RecordedSearch search(alone, setup, request, state, output);
  SearchOptions options = request.search;
  options.population = starts;
  options.target_loss = search.figure(goal);
  return search.figure(search.run(setup.model, options, search.first().points, {}).loss);
}

template <class Work>
std::vector<double> seconds_of(const Work& work) {
  work();
  std::vector<double> seconds(9);
  for (double& spent : seconds) {
    const auto start = std::chrono::steady_clock::now();
    work();
    spent = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  }
  return seconds;
}

std::vector<std::vector<double>> read_pulses(const char* path, std::size_t amplitudes) {
  std::ifstream file(path, std::ios::binary);
  std::vector<std::vector<double>> pulses;
  std::vector<double> pulse(amplitudes);
  const auto bytes = static_cast<std::streamsize>(amplitudes * sizeof(double));
  while (file.read(reinterpret_cast<char*>(pulse.data()), bytes)) pulses.push_back(pulse);
  if (pulses.empty()) throw std::runtime_error(std::string(path) + " holds no pulse");
  return pulses;
}

/// From the model on, so with all that the solver finds out about it.
nlohmann::json time_solver(const std::string& file, const std::string& tolerance) {
  const Setup setup = JobFile(file, {"solver.tolerance=" + tolerance}).setup(0, 1e12);
  double fisher = 0;
  const auto seconds = seconds_of([&] {
    fisher =
        -design_loss(setup.model, setup.solver, {.weight = RealMatrix::Ones(1, 1)}, setup.design);
  });
  return {{"seconds", seconds}, {"answer", fisher}};
}

/// A cumulant is kept while the pulse stays the same, so no pulse comes twice running. The answer
/// is that of the first.
nlohmann::json time_fisher_gradient(const std::string& file, const char* pulse_file) {
  qestim::benchmarks::ControlJob job(file, {});
  const auto pulses = read_pulses(pulse_file, job.problem.designs().size());
  if (pulses.size() < 2) throw std::runtime_error("--fisher needs two pulses or more");
  std::vector<double> answer(1 + pulses[0].size());
  const std::span<double> gradient = std::span(answer).subspan(1);
  const auto evaluate = [&](std::span<const double> pulse) {
    job.problem.evaluate({&pulse, 1}, {answer.data(), 1}, {&gradient, 1});
  };
  std::size_t turn = 0;
  const auto seconds = seconds_of([&] { evaluate(pulses[turn++ % pulses.size()]); });
  evaluate(pulses[0]);
  for (double& number : answer) number = -number;
  return {{"seconds", seconds}, {"answer", answer}};
}

}  // namespace

int main(int argc, char** argv) try {
  hold_blas_threads();
  if (argc == 3) {
    std::cout << time_solver(argv[1], argv[2]);
    return 0;
  }
  if (argc != 4) {
    throw std::runtime_error(
        "usage: engine_side (JOB PULSES GOAL | JOB TOLERANCE | --fisher JOB PULSES)");
  }
  if (std::string_view(argv[1]) == "--fisher") {
    std::cout << time_fisher_gradient(argv[2], argv[3]);
    return 0;
  }
  qestim::benchmarks::ControlJob job(argv[1], {});
  const auto pulses = read_pulses(argv[2], job.problem.designs().size());
  const std::vector<std::span<const double>> points(pulses.begin(), pulses.end());

  std::vector<double> values(points.size());
  std::vector<double> value_and_gradient(1 + pulses[0].size());
  const std::span<double> gradient = std::span(value_and_gradient).subspan(1);
  const auto batch_seconds = seconds_of([&] { job.problem.evaluate(points, values, {}); });
  const auto gradient_seconds = seconds_of([&] {
    job.problem.evaluate({points.data(), 1}, {value_and_gradient.data(), 1}, {&gradient, 1});
  });
  const auto time_searches = [&](std::optional<int> starts) {
    std::vector<double> reached;
    const auto seconds = seconds_of(
        [&] { reached.push_back(search_to(std::stod(argv[3]), argv[1], reached.size(), starts)); });
    return nlohmann::json{{"seconds", seconds}, {"answer", reached}};
  };
  // With one unknown the loss is -F.
  const double sign = job.setup.model.unknowns.size() == 1 ? -1 : 1;
  for (auto* numbers : {&values, &value_and_gradient}) {
    for (double& number : *numbers) number *= sign;
  }
  std::cout << nlohmann::json{
      {"batch", {{"seconds", batch_seconds}, {"answer", values}}},
      {"one start", time_searches(1)},
      {"default starts", time_searches({})},
      {"gradient", {{"seconds", gradient_seconds}, {"answer", value_and_gradient}}}};
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
