#include "drivers/tasks/bayes/rounds.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>

#include "core/numerics/error.hpp"
#include "core/numerics/progress.hpp"
#include "core/numerics/random.hpp"
#include "drivers/entries/scope.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/output/dialogue.hpp"
#include "drivers/tasks/bayes/outcomes.hpp"

namespace qestim::detail {
namespace {

/// The `purpose` of the random numbers behind simulated outcomes.
constexpr std::uint32_t kOutcomeStream = 2000;

std::string value_in_words(const Json& value) {
  if (value.is_number()) return fmt::format("{:.8g}", value.get<double>());
  std::vector<std::string> items;
  if (value.is_object() && !value.contains("re")) {
    for (const auto& [name, item] : value.items())
      items.push_back(name + " = " + value_in_words(item));
    return fmt::to_string(fmt::join(items, ", "));
  }
  if (!value.is_array()) return value.dump();
  for (const Json& item : value) items.push_back(value_in_words(item));
  return items.size() == 1 ? items[0] : fmt::format("[{}]", fmt::join(items, ", "));
}

/// An estimate has the digits of the line's deviation.
std::string field_in_words(const Json& line, const std::string& key) {
  if ((key != "map" && key != "mean") || !line.contains("deviation"))
    return value_in_words(line[key]);
  std::vector<std::string> items;
  items.reserve(line[key].size());
  for (std::size_t a = 0; a < line[key].size(); ++a)
    items.push_back(to_digits_of(line[key][a].get<double>(), line["deviation"][a].get<double>()));
  return items.size() == 1 ? items[0] : fmt::format("[{}]", fmt::join(items, ", "));
}

class RoundLoop {
 public:
  RoundLoop(const World& world, AdaptiveExperiment& experiment, const RoundPlan& plan,
            TaskOutput& output)
      : world_(world), experiment_(experiment), plan_(plan), output_(output) {}

  RoundLog run() {
    replay();
    try {
      while (round() <= plan_.rounds && log_.stop.empty()) make_round();
    } catch (const InputError& error) {
      log_.stop = error.what();
      log_.failed = true;
    }
    Progress::name_episode(-1);
    if (log_.stop.empty()) return std::move(log_);
    if (is_typed_ && !log_.failed) Dialogue::say("\n");
    log_.stop = fmt::format("{}; {} of {} kept, and --resume goes on from there", log_.stop,
                            round() - 1, counted(plan_.rounds, "round"));
    return std::move(log_);
  }

 private:
  /// The one that comes next, from 1.
  [[nodiscard]] std::int64_t round() const { return std::ssize(log_.outcomes) + 1; }

  void on_master(const std::function<void()>& work) const {
    world_.together([&] {
      if (world_.is_master()) work();
    });
  }

  [[nodiscard]] bool observe(const RealVector& setting, int outcome) {
    if (!experiment_.observe(setting, outcome)) return false;
    log_.outcomes.push_back(outcome);
    log_.settings.insert(log_.settings.end(), setting.begin(), setting.end());
    return true;
  }

  /// At the recorded settings, which are those that the laboratory used.
  void replay() {
    const std::filesystem::path path = output_.surroundings().state_folder / "journal.csv";
    std::vector<double> earlier;
    on_master([&] {
      earlier =
          journal_.emplace(path, plan_.fingerprint, plan_.outcomes, plan_.setting_size).earlier();
      is_typed_ = !plan_.seed && Dialogue::is_typed();
    });
    auto size = double(earlier.size());
    world_.broadcast({&size, 1});
    earlier.resize(std::size_t(size));
    world_.broadcast(earlier);
    const RealMatrix rows = as_rows(earlier, 1 + plan_.setting_size);
    if (rows.rows() > plan_.rounds) {
      throw InputError(fmt::format("cannot resume: {} already holds {}, more than the job's {}",
                                   path.string(), counted(rows.rows(), "round"), plan_.rounds));
    }
    for (const auto& row : rows.rowwise()) {
      const Progress replaying(0, 0);
      if (observe(row.tail(plan_.setting_size).transpose(), int(row[0]))) continue;
      throw InputError(fmt::format("{}:{}: cannot resume: the outcome has probability zero",
                                   path.string(), round() + 1));
    }
  }

  [[nodiscard]] RealVector next_setting() {
    const auto done_after = [&](std::int64_t rounds) {
      return std::lerp(plan_.opening_share, 1, double(rounds) / double(plan_.rounds));
    };
    if (!plan_.seed && round() > 1) {
      const Progress silence(nullptr);
      return experiment_.next_setting();
    }
    if (plan_.seed) Progress::name_episode(round());
    const Progress part(round() == 1 ? 0 : done_after(round() - 1), done_after(round()));
    return experiment_.next_setting();
  }

  void make_round() {
    const RealVector setting = next_setting();
    // A laboratory's dialogue is not to be disturbed.
    const Progress rest_of_round(nullptr);
    Json line = {{"round", round()}};
    if (!plan_.seed) line.update(experiment_.describe(setting));
    on_master([&] { announce(line); });
    while (true) {
      double outcome = -1;
      on_master([&] { outcome = (plan_.seed ? simulated(setting) : supplied()).value_or(-1); });
      world_.broadcast({&outcome, 1});
      if (outcome < 0) return world_.broadcast(log_.stop);
      if (observe(setting, int(outcome))) {
        return on_master([&] { journal_->append(int(outcome), setting, !plan_.seed); });
      }
      on_master([&] {
        reject(
            fmt::format("the outcome {} has probability zero wherever the prior and the earlier "
                        "outcomes allow the unknowns to be",
                        outcome));
      });
    }
  }

  // The rest is the master's. Where it gives no outcome, it has set `log_.stop`.

  void announce(const Json& line) {
    if (plan_.seed) return;
    if (is_typed_) {
      std::vector<std::string> parts;
      for (const auto& [key, value] : line.items()) {
        if (key != "round") parts.push_back(fmt::format("{} {}", key, field_in_words(line, key)));
      }
      Dialogue::say(
          fmt::format("\nRound {} of {}: {}\n", round(), plan_.rounds, fmt::join(parts, "; ")));
    } else if (!output_.surroundings().dialogue->send(line.dump())) {
      (void)stop("the output was closed");
    }
  }

  [[nodiscard]] std::string_view requested_stop() const {
    const Dialogue* const dialogue = output_.surroundings().dialogue;
    return dialogue != nullptr ? dialogue->requested_stop() : "";
  }

  [[nodiscard]] std::optional<int> stop(std::string_view cause) {
    log_.stop = requested_stop().empty() ? cause : requested_stop();
    return std::nullopt;
  }

  [[nodiscard]] std::optional<int> simulated(const RealVector& setting) {
    if (!requested_stop().empty()) return stop("");
    Random random(*plan_.seed, round(), 0, kOutcomeStream);
    return experiment_.true_outcome(setting, random);
  }

  [[nodiscard]] std::optional<int> supplied() {
    while (log_.stop.empty()) {
      if (is_typed_) {
        Dialogue::say(plan_.outcomes == kAnyOutcomeCount
                          ? "photons counted: "
                          : fmt::format("outcome (0 to {}): ", plan_.outcomes - 1));
      }
      const std::optional<std::string> line = output_.surroundings().dialogue->read_line();
      if (!line) return stop("end of input");
      try {
        return parse_outcome(*line, plan_.outcomes);
      } catch (const InputError& error) {
        reject(error.what());
      }
    }
    return std::nullopt;
  }

  /// A person can try again, and so can a program that is in step. Any other may have sent further
  /// outcomes already, and skipping one would pair each of those with the wrong setting.
  void reject(std::string_view cause) const {
    if (is_typed_) return Dialogue::say(printable(cause) + "; try again\n");
    if (plan_.seed) throw InputError(fmt::format("simulated round {}: {}", round(), cause));
    Dialogue& dialogue = *output_.surroundings().dialogue;
    const Json refusal = {{"refused", cause}};
    if (dialogue.is_in_step() &&
        dialogue.send(refusal.dump(-1, ' ', true, Json::error_handler_t::replace)))
      return;
    throw InputError(fmt::format("standard input, line {}: {}", dialogue.line_number(), cause));
  }

  const World& world_;
  AdaptiveExperiment& experiment_;
  const RoundPlan& plan_;
  TaskOutput& output_;
  RoundLog log_;
  std::optional<Journal> journal_;
  bool is_typed_ = false;
};

}  // namespace

int draw_outcome(const RealVector& probabilities, double uniform) {
  double rest = uniform * probabilities.sum();
  int outcome = 0;
  for (int y = 0; y < probabilities.size() && rest >= 0; rest -= probabilities[y++]) {
    if (probabilities[y] > 0) outcome = y;
  }
  return outcome;
}

void RoundLog::report(const std::string& settings_file, Json& entry, TaskOutput& output,
                      const std::vector<std::string>& header) const {
  entry["rounds"] = outcomes.size();
  if (!stop.empty()) entry["stop"] = stop;
  if (outcomes.empty()) return;
  const Index rounds = std::ssize(outcomes);
  output.write_csv("y.csv",
                   RealMatrix(Eigen::VectorXi::Map(outcomes.data(), rounds).cast<double>()), {});
  output.write_csv(settings_file, as_rows(settings, std::ssize(settings) / rounds), header);
}

Json RoundLog::conclude(Json entry) const {
  if (stop.empty()) return entry;
  throw TaskStopped(stop, std::move(entry), failed);
}

RoundLog run_rounds(const World& world, AdaptiveExperiment& experiment, const RoundPlan& plan,
                    TaskOutput& output) {
  return RoundLoop(world, experiment, plan, output).run();
}

std::uint64_t read_task_seed(Table& task) {
  const std::optional<Entry> seed = task.find("seed");
  return seed ? seed->integer(0, std::numeric_limits<std::int64_t>::max()) : 1234;
}

std::optional<Simulation> read_simulation(Table& task, const std::vector<std::string>& unknowns) {
  const std::optional<Entry> entry = task.find("simulate");
  if (!entry) {
    const JobNode* const sweep = task.at("kind").scope().document().root.find("sweep");
    if (sweep == nullptr || sweep->items.empty()) return std::nullopt;
    task.refuse("needs 'simulate' in a sweep, whose points cannot share the standard input");
  }
  if (!entry->is_table()) entry->refuse(fmt::format("must be like {{ {} = 0.5 }}", unknowns[0]));
  Table values = entry->table();
  values.allow_only({unknowns.begin(), unknowns.end()});
  Simulation simulation{RealVector(unknowns.size()), read_task_seed(task)};
  for (Index a = 0; a < simulation.truth.size(); ++a) {
    simulation.truth[a] = values.at(unknowns[a]).number();
  }
  return simulation;
}

}  // namespace qestim::detail
