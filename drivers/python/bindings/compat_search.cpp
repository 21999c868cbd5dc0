#include "drivers/python/bindings/compat_search.hpp"

#include <algorithm>
#include <numbers>

#include "core/adaptive/mzi_offline.hpp"
#include "core/information/precision.hpp"
#include "core/numerics/linalg.hpp"
#include "core/optimizers/differential_evolution.hpp"
#include "drivers/tasks/design/recorded_search.hpp"
#include "drivers/tasks/design/summary.hpp"

namespace qestim::detail::compat {
namespace {

/// `episodes` counts the first guess too, as `max_episode` does.
SearchOptions paper_options(const SearchMethod& method) {
  SearchOptions options;
  options.method = &method_named(method.name);
  options.seed = method.seed;
  options.constants = {method.constants.begin(), method.constants.end()};
  options.episodes = static_cast<std::int64_t>(method.constants.at("max_episode"));
  if (const auto members = options.constant("p_num"))
    options.population = static_cast<int>(*members);
  // The paper draws its first generation from all that is allowed, moves one vertex at a time, and
  // mutates random members.
  options.spread = 1;
  options.constants["moves"] = 1;
  // Its files hold every episode, whose exact score would cost what single precision saves.
  options.single_precision = false;
  const auto& strategies = DifferentialEvolution::kStrategies;
  options.constants["strategy"] =
      double(std::ranges::find(strategies, "rand") - strategies.begin());
  return options;
}

/// Without decay a ket evolves far faster than its density matrix.
Matrix ket_if_pure(const Matrix& state) {
  if (state.cols() == 1) return state;
  const Spectrum<Matrix> spectrum = hermitian_spectrum(state);
  const Index last = state.rows() - 1;
  const double defect = std::max(spectrum.values.head(last).cwiseAbs().maxCoeff(),
                                 std::abs(spectrum.values[last] - 1));
  return defect <= kRounding ? Matrix(spectrum.vectors.col(last)) : state;
}

/// Parts of which the question has no guess of this number stay empty.
Design guessed_design(const Model& model, const DesignQuestion& question, std::size_t k) {
  Design design;
  if (k < question.probes.size())
    design.probe = fixed_probe(model, ket_if_pure(question.probes[k]));
  if (k < question.povms.size()) design.povm = question.povms[k];
  if (k < question.pulses.size()) {
    const Pulse& pulse = question.pulses[k];
    design.pulse = pulse.cols() == model.segments ? pulse : resample(pulse, model.segments);
  }
  return design;
}

DesignRequest request_for(const Model& model, const DesignQuestion& question,
                          const SearchMethod& method) {
  static const std::map<std::string, std::string_view> kObjectives = {{"SLD", "qfim"},
                                                                      {"RLD", "qfim_rld"},
                                                                      {"LLD", "qfim_lld"},
                                                                      {"CFIM", "cfim"},
                                                                      {"HCRB", "holevo"}};
  static const std::map<std::string, MeasurementType> kFamilies = {
      {"projection", MeasurementType::kProjective},
      {"rotation", MeasurementType::kRotation},
      {"LC", MeasurementType::kCombination}};
  const auto varies = [&](char part) { return question.varied.find(part) != std::string::npos; };
  DesignRequest request;
  VariedParts& varied = request.varied;
  varied.probe = varies('S');
  varied.pulse = varies('C');
  varied.measurement = varies('M');
  varied.bounds.assign(model.control_count(), {question.lower, question.upper});
  varied.measurement_type = kFamilies.at(question.family);
  varied.given_povm = question.given;
  varied.outcomes = question.outcomes;
  request.search = paper_options(method);
  request.objective = {&objective_named(kObjectives.at(question.objective)), question.weight,
                       request.search.method->follows_diagonal};
  const std::size_t guesses =
      std::max({question.probes.size(), question.pulses.size(), question.povms.size()});
  for (std::size_t k = 1; k < guesses; ++k) {
    request.guesses.push_back(guessed_design(model, question, k));
  }
  return request;
}

void keep_design(Design design, SearchRecord& record) {
  if (design.probe.rho.size() > 0) record.probes.push_back(std::move(design.probe.rho));
  if (design.pulse.size() > 0) record.pulses.push_back(std::move(design.pulse));
  if (!design.povm.empty()) record.povms.push_back(design.povm.elements());
}

/// What a record holds of a point.
struct Presentation {
  std::function<double(std::span<const double> point, double loss)> figure;
  std::function<Design(std::span<const double> point)> design;
};

using Search = std::function<SearchResult(const SearchOptions&, const SearchObserver&)>;

/// Runs a search, and returns its best point. An episode enters the record once the next is over,
/// so that the best point can take the place of the last.
Point search_on_record(Problem& problem, const Search& run, SearchOptions options,
                       const Presentation& show, SearchRecord& record, const Tick& tick) {
  ScoredPoint best{problem.space().guesses.front()};
  const std::span<const double> first(best.point);
  problem.evaluate({&first, 1}, {&best.loss, 1}, {});
  ScoredPoint latest = best;
  const auto enter = [&](const ScoredPoint& entry, bool is_last) {
    record.figures.push_back(show.figure(entry.point, entry.loss));
    if (is_last || record.keeps_all) keep_design(show.design(entry.point), record);
  };
  // DDPG has a reward for every episode, so it plays the first one too.
  const std::int64_t unlisted =
      options.method->needs == Method::Needs::kEnvironment && options.episodes != 1 ? 1 : 0;
  *options.episodes += unlisted - 1;
  options.save_all = true;
  const auto observe = [&](const EpisodeReport& report) {
    const ScoredPoint shown{{report.point.begin(), report.point.end()}, report.loss};
    if (shown.loss < best.loss) best = shown;
    if (report.episode > unlisted) enter(std::exchange(latest, shown), false);
    tick(report.episode, record.figures.empty() ? NAN : record.figures.back());
  };
  try {
    if (options.episodes != 0 && !best.point.empty()) {
      SearchResult result = run(options, observe);
      best = {std::move(result.best), result.loss};
      record.rewards = std::move(result.rewards);
      if (result.failures > 0) {
        record.warnings.push_back(failures_in_words(result.failures, result.first_failure));
      }
    }
  } catch (...) {
    enter(best, true);
    throw;
  }
  enter(best, true);
  return best.point;
}

/// Passes on the progress and the warnings of a task; the files are Python's to write.
class RecordOutput final : public TaskOutput {
 public:
  RecordOutput(SearchRecord& record, const Tick& tick) : record_(record), tick_(tick) {}

  void write_csv(const std::string& /*name*/, const RealMatrix& /*rows*/,
                 const std::vector<std::string>& /*header*/) override {}
  void write_csv(const std::string& /*name*/, const Matrix& /*rows*/) override {}
  void write_npy(const std::string& /*name*/, const std::vector<Index>& /*shape*/,
                 std::span<const double> /*values*/) override {}
  void write_npy(const std::string& /*name*/, const std::vector<Index>& /*shape*/,
                 std::span<const Complex> /*values*/) override {}
  void progress(std::int64_t episode, double /*fraction_done*/, double best) override {
    tick_(episode, best);
  }
  void warn(std::string message) override { record_.warnings.push_back(std::move(message)); }
  void summarise(std::string /*line*/) override {}
  [[nodiscard]] const TaskSurroundings& surroundings() const override { return surroundings_; }

 private:
  SearchRecord& record_;
  const Tick& tick_;
  TaskSurroundings surroundings_;
};

/// The interferometer's problem, with any number of guesses before its own.
class GuessedPolicies final : public Problem {
 public:
  GuessedPolicies(MziPolicyProblem& policies, const std::vector<Point>& guesses)
      : policies_(policies), space_(policies.space()) {
    for (std::size_t k = 0; k < guesses.size(); ++k) {
      Point steps(space_.scale.size());
      for (std::size_t n = 0; n < steps.size(); ++n) {
        steps[n] = std::remainder(guesses[k][n], 2 * std::numbers::pi);
      }
      space_.guesses.insert(space_.guesses.end() - 1, std::move(steps));
    }
  }

  [[nodiscard]] const SearchSpace& space() const override { return space_; }
  void evaluate(std::span<const std::span<const double>> points, std::span<double> losses,
                std::span<const std::span<double>> gradients) override {
    policies_.evaluate(points, losses, gradients);
  }
  void draw(Random& random, double spread, std::span<double> point) const override {
    policies_.draw(random, spread, point);
  }
  void normalise(std::span<double> point) const override { policies_.normalise(point); }

 private:
  MziPolicyProblem& policies_;
  SearchSpace space_;
};

}  // namespace

void optimise(Model model, const DesignQuestion& question, const SearchMethod& method,
              SearchRecord& record, const Tick& tick) {
  const DesignRequest request = request_for(model, question, method);
  const Design first = guessed_design(model, question, 0);
  model.probe = first.probe;
  DesignProblem problem(model, {}, request.objective, request.varied, first);
  const DesignSpace& designs = problem.designs();
  FirstGuesses guesses = first_guesses(designs, request.guesses, method.seed);
  problem.set_guesses(std::move(guesses.points));
  for (const std::size_t k : guesses.misfits) {
    record.warnings.push_back("the guessed measurement " + std::to_string(k) +
                              " is not of the kind that is searched for, and is left out");
  }
  const auto run = [&](const SearchOptions& options, const SearchObserver& observe) {
    const auto observe_design = [&](const EpisodeReport& report, const DesignSpace&) {
      observe(report);
    };
    return search_design(World(), problem, options, {observe_design});
  };
  const double sign = make_objective(request.objective)->maximises() ? -1 : 1;
  const Presentation show{
      [&](std::span<const double> /*point*/, double loss) { return sign * loss + 0.0; },
      [&](std::span<const double> point) { return designs.decode_varied(point); }};
  const Point best = search_on_record(problem, run, request.search, show, record, tick);

  const Design design = designs.decode(best);
  const double figure = record.figures.back();
  RecordOutput output(record, tick);
  if (std::isfinite(figure) && figure != 0)
    return warn_of_rounding(request, model, {}, design, output);
  output.warn("the best design found leaves an unknown without information");
}

std::optional<double> shortest_time(const Model& model, const DesignQuestion& question,
                                    const SearchMethod& method, double target, bool forward,
                                    SearchRecord& record, const Tick& tick) {
  const JobDesignRequest request{request_for(model, question, method), {}};
  Setup setup;
  setup.model = model;
  setup.design = guessed_design(model, question, 0);
  setup.model.probe = setup.design.probe;
  DesignState state;
  state.design = setup.design;
  const World alone;
  RecordOutput output(record, tick);
  RecordedSearch searches(alone, setup, request, state, output);
  SearchOptions options = request.search;
  options.target_loss = searches.figure(target);
  const auto shortest = ShortestTimeSearch(searches, setup.model, options).run(forward ? 64 : 4);
  searches.summarise();
  if (!shortest) return std::nullopt;
  record.figures.push_back(searches.figure(shortest->found.loss));
  record.pulses.push_back(shortest->found.design.pulse);
  return shortest->time;
}

void optimise_phases(const MziProbe& probe, const PhaseRule& prior, MziTarget target,
                     const std::vector<Point>& guesses, const SearchMethod& method,
                     SearchRecord& record, const Tick& tick) {
  MziPolicyProblem policies(probe, prior, target, 0, std::nullopt);
  GuessedPolicies problem(policies, guesses);
  // The search only approximates the mutual information, so each new leader is scored afresh.
  MziTree exact(probe, prior, target, 0);
  double scored_loss = NAN;
  double merit = 0;
  const auto figure = [&](std::span<const double> steps, double loss) {
    if (std::exchange(scored_loss, loss) != loss) merit = exact.merit(steps);
    return merit;
  };
  const auto design = [&](std::span<const double> steps) {
    Design policy{{}, Pulse::Zero(1, probe.photons()), {}};
    std::ranges::copy(steps, policy.pulse.data());
    return policy;
  };
  const auto run = [&](const SearchOptions& options, const SearchObserver& observe) {
    return search(World(), problem, options, observe);
  };
  search_on_record(problem, run, paper_options(method), {figure, design}, record, tick);
}

}  // namespace qestim::detail::compat
