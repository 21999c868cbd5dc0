#include "drivers/run/sic_command.hpp"

#include <fmt/format.h>

#include <charconv>
#include <fstream>

#include "core/numerics/error.hpp"
#include "core/operators/sic_search.hpp"
#include "drivers/formats/atomic_file.hpp"
#include "drivers/output/stop_signals.hpp"
#include "drivers/run/stop.hpp"
#include "parallel/sic.hpp"

namespace qestim::detail {
namespace {

/// A trial depends on the seed and its number alone, so the count of those that have failed is all
/// that a search must remember. Only the master uses this.
class FailedTrials {
 public:
  explicit FailedTrials(const SicRequest& request)
      : name_(fmt::format("sic-{}-seed-{}.progress", request.dimension, request.seed)) {}

  [[nodiscard]] const std::string& name() const { return name_; }

  [[nodiscard]] std::int64_t read() const {
    std::ifstream file(name_);
    if (!file) return 0;
    std::string line;
    std::getline(file, line);
    std::int64_t count = -1;
    const char* const end = std::from_chars(line.data(), line.data() + line.size(), count).ptr;
    if (count >= 0 && end == kWords) return count;
    throw InputError(fmt::format("'{}' is not the progress of a search; move it away", name_));
  }

  void write(std::int64_t count) const { write_file(name_, fmt::format("{}{}\n", count, kWords)); }

 private:
  static constexpr std::string_view kWords = " trials have failed";

  std::string name_;
};

void check_sic_request(const SicRequest& request) {
  const auto require_range = [](const char* name, std::int64_t value, std::int64_t least,
                                std::int64_t most) {
    if (value >= least && value <= most) return;
    throw InputError(fmt::format("{} is {}, but must be from {} to {}", name, value, least, most));
  };
  // At the upper end, a rank needs half a gigabyte.
  require_range("the dimension", request.dimension, 2, 512);
  require_range("--trials", request.trials, 1, 4'000'000'000);
  require_range("--seed", request.seed, 0, std::numeric_limits<std::int64_t>::max());
}

std::string fiducial_text(const Vector& fiducial) {
  std::string text =
      fmt::format("# A SIC fiducial of dimension {}; its squared overlaps are right to {:.1g}.\n",
                  fiducial.size(), sic_error(fiducial).largest);
  for (const Complex entry : fiducial) text += fmt::format("{}{:+}j\n", entry.real(), entry.imag());
  return text;
}

}  // namespace

SicOutcome search_for_fiducial(const World& world, const SicRequest& request, const JobRequest& run,
                               Console& console) {
  check_sic_request(request);
  const StopSignals signals;
  const Stopwatch clock;
  StopRule rule(world, run, clock);
  SaveTimer timer(run.checkpoint_every);
  const FailedTrials failed(request);
  double saved = 0;
  world.together([&] { saved = world.is_master() ? double(failed.read()) : 0; });
  world.broadcast(std::span(&saved, 1));
  const auto first = std::int64_t(saved);
  if (first > 0 && world.is_master()) {
    console.show_progress(fmt::format("resuming after the {} trials of {}", first, failed.name()),
                          saved / double(request.trials), 0);
  }

  SicOutcome outcome;
  const auto save = [&](std::int64_t count) {
    try {
      failed.write(count);
      saved = double(count);
    } catch (const RunError& error) {
      console.warn(fmt::format("the search cannot be resumed from here: {}", error.what()));
    }
    timer.note_save(0);
  };
  const auto goes_on = [&](std::int64_t next) {
    const bool is_last = next == request.trials;
    for (const std::string& cause : world.gather(std::string(rule.cause()))) {
      if (outcome.stop.empty() && !is_last) outcome.stop = cause;
    }
    world.broadcast(outcome.stop);
    const bool stops = !outcome.stop.empty();
    if (!world.is_master()) return !stops;
    // A search that gives up at once leaves no file.
    if (stops || timer.is_due() || (is_last && saved > 0)) save(next);
    if (stops) {
      outcome.stop = fmt::format("stopped after {} trials: {}; the same command continues after {}",
                                 next, outcome.stop, std::int64_t(saved));
    } else if (console.progress_is_due()) {
      console.show_progress(fmt::format("{} of at most {} trials", next, request.trials),
                            double(next) / double(request.trials),
                            clock.seconds() * double(next) / double(next - first));
    }
    return !stops;
  };
  const auto fiducial =
      search_sic(world, request.dimension, request.seed, first, request.trials, goes_on);
  if (!outcome.stop.empty()) return outcome;
  if (!fiducial) {
    throw RunError(fmt::format(
        "found no fiducial of dimension {} in {} trials; raise --trials, or try another --seed",
        request.dimension, request.trials));
  }
  std::error_code ignored;
  if (world.is_master()) std::filesystem::remove(failed.name(), ignored);
  return {fiducial_text(*fiducial), {}};
}

}  // namespace qestim::detail
