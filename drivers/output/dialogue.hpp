#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "drivers/formats/text_decoding.hpp"

namespace qestim::detail {

/// The exchange with whoever supplies the outcomes of an experiment on the standard input. Every
/// wait ends when the run must stop.
class Dialogue {
 public:
  /// Lines for a program go to the standard output, or to the error stream if that is taken.
  explicit Dialogue(bool stdout_is_taken, bool is_in_step = false)
      : stdout_is_taken_(stdout_is_taken), is_in_step_(is_in_step) {}

  /// Whether the program at the other end waits for an answer to each of its lines.
  [[nodiscard]] bool is_in_step() const { return is_in_step_; }

  /// `cause` tells why the run must stop, and is empty while it need not.
  void stop_on(std::function<std::string_view()> cause) { stop_cause_ = std::move(cause); }
  [[nodiscard]] std::string_view requested_stop() const { return stop_cause_ ? stop_cause_() : ""; }

  /// Whether the input comes from a terminal, also by way of mpirun.
  [[nodiscard]] static bool is_typed();
  /// For a person, on the error stream.
  static void say(std::string_view text);

  /// A line for a program, unbuffered. False if nobody reads them any more.
  [[nodiscard]] bool send(const std::string& line);
  [[nodiscard]] bool has_used_stdout() const { return has_sent_ && !stdout_is_taken_; }

  /// The next line that holds more than a comment or a heading, or nothing at the end of the input.
  /// It reads no further.
  [[nodiscard]] std::optional<std::string> read_line();
  /// Of the last line read, from 1.
  [[nodiscard]] std::size_t line_number() const { return lines_read_; }

 private:
  [[nodiscard]] std::optional<std::string> read_any_line();

  std::function<std::string_view()> stop_cause_;
  LineDecoder decoder_;
  bool is_past_headings_ = false;
  bool stdout_is_taken_;
  bool is_in_step_;
  bool has_sent_ = false;
  std::size_t lines_read_ = 0;
};

}  // namespace qestim::detail
