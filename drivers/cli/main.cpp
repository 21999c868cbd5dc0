#include <CLI/CLI.hpp>
#include <algorithm>
#include <chrono>
#include <cstdlib>
#include <iostream>
#include <thread>

#include "core/numerics/blas_threads.hpp"
#include "core/numerics/error.hpp"
#include "drivers/cli/examples.hpp"
#include "drivers/cli/loading.hpp"
#include "drivers/cli/petsc_options.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/plan/memory.hpp"
#include "drivers/report/report.hpp"
#include "drivers/run/gradient_check.hpp"
#include "drivers/run/runner.hpp"
#include "drivers/run/sic_command.hpp"
#include "drivers/run/time_limit.hpp"
#include "parallel/launch.hpp"

namespace qestim::detail {
namespace {

enum ExitCode { kDone = 0, kFailed = 1, kBadInput = 2, kStopped = 75 };
constexpr int kMostPlannedRanks = 1'000'000;

void print_lines(std::ostream& stream, const std::vector<std::string>& lines) {
  for (const std::string& line : lines) stream << printable(line) + '\n';
}

/// What a command line that cannot be read was probably meant to be.
std::string advice_on_usage(const std::vector<std::string>& arguments) {
  if (!arguments.empty() && arguments[0].ends_with(".toml")) {
    return "did you mean 'qestim run " + arguments[0] + "'?";
  }
  for (const char* flag : {"--ranks", "-n", "-np", "-j"}) {
    if (std::ranges::count(arguments, flag) > 0 && arguments[0] != "check")
      return "for N cores: mpirun -n N qestim run JOB";
  }
  return "see qestim --help";
}

/// Newer versions of CLI11 would fill it like a paragraph.
void keep_footer_as_written(auto& formatter) {
  if constexpr (requires { formatter.enable_footer_formatting(false); }) {
    formatter.enable_footer_formatting(false);
  }
}

/// The command line, and what each command does. Every rank takes part; only the master prints.
class CommandLine {
 public:
  explicit CommandLine(const World& world) : world_(world) {
    app_.set_version_flag("--version", "qestim " QESTIM_VERSION);
    app_.require_subcommand(0, 1);
    keep_footer_as_written(*app_.get_formatter());
    app_.footer(
        "Start with:  qestim new qubit-control > job.toml && qestim run job.toml\n"
        "On N cores:  mpirun -n N qestim run job.toml\n"
        "Exit codes:  0 done; 1 failed while running; 2 bad input, nothing run;\n"
        "             75 stopped early, ready for --resume");
    add_run();
    add_check();
    add_report();
    add_new();
    add_sic();
  }

  ExitCode execute(int argc, char** argv) {
    std::vector<std::string> arguments(argv + 1, argv + argc);
    if (!arguments.empty() && arguments[0] == "help") {
      arguments.erase(arguments.begin());
      arguments.emplace_back("--help");
    }
    try {
      request_.petsc_options = take_petsc_options(arguments);
      // CLI11 takes them last first.
      app_.parse(std::vector<std::string>(arguments.rbegin(), arguments.rend()));
    } catch (const CLI::Success& request) {
      if (world_.is_master()) app_.exit(request);
      return kDone;
    } catch (const CLI::ParseError& error) {
      throw InputError(std::string(error.what()) + "; " + advice_on_usage(arguments));
    }
    if (app_.get_subcommands().empty()) {
      if (world_.is_master()) std::cerr << app_.help();
      return kBadInput;
    }
    return exit_code_;
  }

 private:
  void name_job(const std::string& file) {
    request_.file = file;
    if (!is_example(file)) return;
    // Only the master need see the file.
    world_.together([&] {
      std::error_code ignored;
      if (!world_.is_master() || std::filesystem::exists(file, ignored)) return;
      throw InputError("cannot read the job '" + file + "': there is no such file; 'qestim new " +
                       file + " > job.toml' writes the example of that name");
    });
  }

  CLI::App* add_job_command(const std::string& name, const std::string& description) {
    CLI::App* command = app_.add_subcommand(name, description);
    command
        ->add_option_function<std::string>(
            "JOB", [this](const std::string& file) { name_job(file); }, "The job file")
        ->required()
        ->type_name("FILE");
    command
        ->add_option("--set", request_.changes,
                     "Replace an entry of [values] (gamma=0.2) or any other key (task.method=de)")
        ->type_name("KEY=VALUE")
        ->allow_extra_args(false);
    command->footer("PETSc's own options, such as -log_view, are passed on to it.");
    return command;
  }

  static void add_duration(CLI::App& command, const std::string& flag,
                           std::optional<double>& seconds, const std::string& description) {
    const auto read = [flag, &seconds](const std::string& text) {
      seconds = read_duration(text, flag);
    };
    command.add_option_function<std::string>(flag, read, description)->type_name("DURATION");
  }

  void add_run() {
    CLI::App* command = add_job_command("run", "Run a job and store its results");
    command
        ->add_option_function<std::string>(
            "--out", [this](const std::string& folder) { request_.folder = folder; },
            "The folder for the results (default: <job name>.out)")
        ->type_name("DIR");
    CLI::Option* force =
        command->add_flag("--force", request_.force, "Replace the results that the folder holds");
    command
        ->add_flag("--resume", request_.resume,
                   "Continue the run that the folder holds, or start it if there is none")
        ->excludes(force);
    add_duration(*command, "--time-limit", request_.time_limit,
                 "Stop with a checkpoint within this time: 90, 15m, 4h, 04:00:00 or 2-12:00:00");
    add_duration(*command, "--checkpoint-every", request_.checkpoint_every,
                 "The time between checkpoints (default: a minute, or more if they are large)");
    command->add_flag("--json", json_, "Print result.json, and nothing else, on stdout");
    command->add_flag("--quiet", quiet_, "Show no progress and no summary");
    add_shared_work(*command, [this] { run(); });
  }

  /// For a command whose work the ranks share.
  void add_shared_work(CLI::App& command, const std::function<void()>& work) {
    command.add_flag("--allow-copies", allow_copies_,
                     "Go on though the launcher's processes are not the ranks of one run");
    command.callback([this, work] {
      if (!allow_copies_) refuse_lone_copies(world_.size());
      work();
    });
  }

  void add_check() {
    CLI::App* command =
        add_job_command("check", "Validate a job; print its size, memory and time estimate");
    CLI::Option* gradient = command->add_flag(
        "--gradient", gradient_,
        "Also compare each task's gradient with finite differences; fail if they disagree");
    const CLI::Range count(1, kMostPlannedRanks);
    CLI::Option* ranks =
        command
            ->add_option("--ranks", cluster_.ranks, "Plan for so many ranks, without starting them")
            ->type_name("N")
            ->check(count.description(""))
            ->excludes(gradient);
    command->add_option("--ranks-per-node", cluster_.ranks_per_node, "With so many on each node")
        ->type_name("N")
        ->check(count.description(""))
        ->needs(ranks);
    command
        ->add_option("--memory-per-node", cluster_.node_memory,
                     "And so much memory, such as 256GB; refuse a job that needs more")
        ->type_name("SIZE")
        ->transform(CLI::AsSizeValue(true).description(""))
        ->check(CLI::PositiveNumber.description(""))
        ->needs(ranks);
    command->callback([this, ranks] {
      if (ranks->count() > 0) request_.cluster = cluster_;
      check();
    });
  }

  void add_report() {
    CLI::App* command =
        app_.add_subcommand("report", "Write DIR/report.html, also for a run that has not ended");
    command
        ->add_option("DIR", reported_folders_,
                     "The folder of the run; or several, or one that holds several, to gather them")
        ->required();
    command->callback([this] {
      world_.together([this] {
        if (world_.is_master()) report();
      });
    });
  }

  void report() const {
    const std::vector<std::filesystem::path> folders(reported_folders_.begin(),
                                                     reported_folders_.end());
    for (const auto& file :
         folders.size() == 1 ? rebuild_report(folders[0]) : gather_runs(folders)) {
      print_lines(std::cout, {file.string()});
    }
  }

  void add_new() {
    CLI::App* command = app_.add_subcommand("new", "Print a commented job to start from");
    command->add_option("EXAMPLE", example_, "Its name; leave it out to list them");
    command->callback([this] {
      const std::string text(example_.empty() ? list_examples() : example_text(example_));
      if (world_.is_master()) std::cout << text;
    });
  }

  void add_sic() {
    CLI::App* command =
        app_.add_subcommand("sic", "Search for a SIC-POVM, and print its fiducial ket");
    command->add_option("D", sic_.dimension, "The dimension")->required();
    command->add_option("--seed", sic_.seed, "Of the random starts")->capture_default_str();
    command->add_option("--trials", sic_.trials, "Give up after so many")->capture_default_str();
    add_duration(*command, "--time-limit", request_.time_limit,
                 "Stop within this time; the same command then continues");
    add_duration(*command, "--checkpoint-every", request_.checkpoint_every,
                 "Save the progress so often (default: 1m)");
    command->add_flag("--quiet", quiet_, "Show no progress");
    add_shared_work(*command, [this] {
      SicOutcome outcome;
      {
        Console console(std::cerr, quiet_ ? Console::Style::kQuiet : style_of_stderr());
        outcome = search_for_fiducial(world_, sic_, request_, console);
      }
      if (!outcome.stop.empty()) exit_code_ = kStopped;
      if (!world_.is_master()) return;
      std::cout << outcome.text;
      if (exit_code_ == kStopped) print_lines(std::cerr, {outcome.stop});
    });
  }

  void check() {
    if (!gradient_) return print_lines(std::cout, check_job(world_, request_));
    Console console(std::cerr, Console::Style::kQuiet);
    const GradientCheck found = check_gradients(world_, request_, console);
    world_.together([&] {
      print_lines(std::cout, found.lines);
      std::cout.flush();
      if (!found.passed) throw RunError("finite differences do not confirm the gradient");
    });
  }

  void run() {
    RunOutcome outcome;
    Dialogue dialogue(json_);
    {
      Console console(std::cerr, quiet_ ? Console::Style::kQuiet : style_of_stderr());
      outcome = run_job(world_, request_, console, dialogue);
    }
    if (outcome.stopped) exit_code_ = kStopped;
    if (outcome.failed) exit_code_ = kFailed;
    if (!world_.is_master()) return;
    if (json_) std::cout << outcome.record;
    if (!quiet_)
      print_lines(json_ || dialogue.has_used_stdout() ? std::cerr : std::cout, outcome.summary);
    if (exit_code_ != kDone) print_lines(std::cerr, {outcome.error});
  }

  const World& world_;
  CLI::App app_{"qestim designs quantum sensing experiments and bounds their precision.", "qestim"};
  JobRequest request_;
  SicRequest sic_;
  std::string example_;
  std::vector<std::string> reported_folders_;
  OtherCluster cluster_;
  bool allow_copies_ = false;
  bool gradient_ = false;
  bool json_ = false;
  bool quiet_ = false;
  ExitCode exit_code_ = kDone;
};

/// For a failure that the other ranks may know nothing of.
void end_every_rank(const World& world, const std::string& cause) {
  // If it struck them all, the master ends the launch before the others repeat its message.
  if (!world.is_master()) std::this_thread::sleep_for(std::chrono::seconds(2));
  print_lines(std::cerr, {cause});
  if (world.size() > 1) world.abort(kFailed);
}

ExitCode execute_and_report(const World& world, int argc, char** argv) {
  try {
    world.together(reserve_blas_buffers);
    hold_blas_threads();
    const ExitCode code = CommandLine(world).execute(argc, argv);
    if (!std::cout.flush()) throw RunError("cannot write to the standard output");
    return code;
  } catch (const InputError& error) {
    if (world.is_master()) print_lines(std::cerr, {error.what()});
    return kBadInput;
  } catch (const RunError& error) {
    if (world.is_master()) print_lines(std::cerr, {error.what()});
  } catch (const std::bad_alloc&) {
    end_every_rank(world, "out of memory" + address_limit_in_words());
  } catch (const std::exception& error) {
    end_every_rank(world, error.what());
  }
  return kFailed;
}

}  // namespace
}  // namespace qestim::detail

int main(int argc, char** argv) {
  using namespace qestim::detail;
  take_back_cores();
  try {
    const MpiSession session;
    return execute_and_report(World::everyone(), argc, argv);
  } catch (const qestim::RunError& error) {
    // MPI itself has failed, so there is no master to speak for all.
    print_lines(std::cerr, {error.what()});
    return kFailed;
  }
}
