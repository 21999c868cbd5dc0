#include "drivers/output/console.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <filesystem>
#include <ostream>

#include "drivers/formats/text.hpp"

namespace qestim::detail {
namespace {

constexpr std::size_t kBarCells = 14;
// A line that wraps cannot be redrawn.
constexpr std::size_t kLineColumns = 79;
constexpr std::size_t kMostWarningsShown = 20;

/// mpirun gives its ranks a pipe, and copies what arrives there to its own stream.
bool launcher_has_terminal(int descriptor) {
  if (std::getenv("OMPI_COMM_WORLD_SIZE") == nullptr) return false;
  std::error_code ignored;
  const std::string target =
      std::filesystem::read_symlink(fmt::format("/proc/{}/fd/{}", ::getppid(), descriptor), ignored)
          .string();
  return target.starts_with("/dev/pts/") || target.starts_with("/dev/tty");
}

}  // namespace

std::optional<double> TimeLeft::after(double fraction_done, double seconds_spent) {
  constexpr double kMostChangeOfPace = 0.2;
  // The pace must have held for a second and this share of the work, or for a long while and a
  // tenth of that share.
  constexpr double kTellingShare = 0.05;
  constexpr double kLongWhile = 30;
  const double gained = fraction_done - fraction_;
  const double held = seconds_spent - seconds_;
  const double pace_ratio = (fraction_done * seconds_) / (seconds_spent * fraction_);
  if (gained < 0 || held < 0 || !(std::abs(pace_ratio - 1) <= kMostChangeOfPace)) {
    fraction_ = fraction_done;
    seconds_ = seconds_spent;
    return std::nullopt;
  }
  const bool is_long = held >= std::max(kLongWhile, seconds_ / 2);
  const bool is_telling = gained >= (is_long ? kTellingShare / 10 : kTellingShare);
  if (held < 1 || !is_telling || fraction_done == 1) return std::nullopt;
  return (1 - fraction_done) * held / gained;
}

bool Console::progress_is_due() const {
  return style_ != Style::kQuiet && clock_.seconds() >= next_due_;
}

void Console::show_progress(std::string_view status, double fraction_done, double seconds_spent) {
  if (style_ == Style::kQuiet) return;
  const double done = fraction_done > 0 ? std::min(fraction_done, 1.0) : 0.0;
  std::string line = fmt::format("{:3.0f}%  {}", 100 * done, printable(status));
  if (const std::optional<double> left = time_left_.after(done, seconds_spent)) {
    const std::string end =
        fmt::format("{}{} left", status.empty() ? "" : ", ", seconds_in_words(*left));
    // A long status gives way to it.
    if (has_one_line()) line = line.substr(0, kLineColumns - (kBarCells + 3) - end.size());
    line += end;
  }
  line.erase(line.find_last_not_of(' ') + 1);
  const double now = clock_.seconds();
  if (style_ == Style::kLog) {
    stream_ << line + '\n' << std::flush;
    // Ever rarer, so that the log of a long run stays short.
    next_due_ = now + std::clamp(now / 10, 5.0, 300.0);
    return;
  }
  const std::string filled(static_cast<std::size_t>(done * kBarCells), '#');
  line = fmt::format("[{:.<{}}] {}", filled, kBarCells, line);
  stream_ << fmt::format("\r{}\x1b[K", line.substr(0, kLineColumns)) << std::flush;
  bar_drawn_ = true;
  next_due_ = now + 0.1;
}

void Console::warn(const std::string& message) {
  if (warned_.size() > kMostWarningsShown || !warned_.insert(message).second) return;
  erase_bar();
  const bool too_many = warned_.size() > kMostWarningsShown;
  stream_ << fmt::format("warning: {}\n",
                         too_many ? "further warnings are in result.json" : printable(message))
          << std::flush;
}

void Console::erase_bar() {
  if (bar_drawn_) stream_ << "\r\x1b[K" << std::flush;
  bar_drawn_ = false;
}

bool reaches_terminal(int descriptor) {
  return ::isatty(descriptor) == 1 || launcher_has_terminal(descriptor);
}

Console::Style style_of_stderr() {
  const char* terminal = std::getenv("TERM");
  if (terminal != nullptr && std::string_view(terminal) == "dumb") return Console::Style::kLog;
  return reaches_terminal(STDERR_FILENO) ? Console::Style::kBar : Console::Style::kLog;
}

}  // namespace qestim::detail
