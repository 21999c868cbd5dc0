#pragma once

#include <chrono>
#include <iosfwd>
#include <optional>
#include <set>
#include <string>
#include <string_view>

namespace qestim::detail {

class Stopwatch {
 public:
  [[nodiscard]] double seconds() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

/// The time that some work has left, once its pace has been steady for long enough to tell.
class TimeLeft {
 public:
  [[nodiscard]] std::optional<double> after(double fraction_done, double seconds_spent);

 private:
  /// Where the present pace began.
  double fraction_ = 0;
  double seconds_ = 0;
};

/// Shows progress and warnings while a job runs.
class Console {
 public:
  /// `kBar` redraws one line of a terminal; `kLog` adds a line now and then; `kQuiet` shows
  /// warnings alone.
  enum class Style { kBar, kLog, kQuiet };

  Console(std::ostream& stream, Style style) : stream_(stream), style_(style) {}
  ~Console() { erase_bar(); }
  Console(const Console&) = delete;
  Console& operator=(const Console&) = delete;

  /// Whether it is time for `show_progress`.
  [[nodiscard]] bool progress_is_due() const;
  /// Whether a status is cut to the width of a terminal.
  [[nodiscard]] bool has_one_line() const { return style_ == Style::kBar; }
  /// The time left is extrapolated from `seconds_spent` on the work that `fraction_done` is of,
  /// and left out while that would be a guess.
  void show_progress(std::string_view status, double fraction_done, double seconds_spent);
  /// Shows each message once, and no more than a screenful in all.
  void warn(const std::string& message);

 private:
  void erase_bar();

  std::ostream& stream_;
  Style style_;
  Stopwatch clock_;
  TimeLeft time_left_;
  double next_due_ = 0;
  bool bar_drawn_ = false;
  std::set<std::string> warned_;
};

/// Whether a standard stream is a terminal, or is joined to one by way of mpirun.
[[nodiscard]] bool reaches_terminal(int descriptor);

/// `kBar` if the standard error stream ends at a terminal; else `kLog`.
[[nodiscard]] Console::Style style_of_stderr();

}  // namespace qestim::detail
