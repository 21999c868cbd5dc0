#include "drivers/output/dialogue.hpp"

#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <climits>

#include "drivers/output/console.hpp"
#include "drivers/output/stop_signals.hpp"

namespace qestim::detail {
namespace {

constexpr std::size_t kLongestInputLine = 1000;

/// False if a stop is asked for first. The signal may reach another thread, hence the time limit.
bool wait_for_stream(int descriptor, short event) {
  constexpr int kMilliseconds = 100;
  pollfd stream{descriptor, event, 0};
  while (StopSignals::request().empty()) {
    if (::poll(&stream, 1, kMilliseconds) > 0) return true;
  }
  return false;
}

bool is_worth_retrying(ssize_t result) { return result < 0 && (errno == EINTR || errno == EAGAIN); }

bool write_to_stream(int descriptor, std::string_view text) {
  while (!text.empty() && wait_for_stream(descriptor, POLLOUT)) {
    const ssize_t written =
        ::write(descriptor, text.data(), std::min<std::size_t>(text.size(), PIPE_BUF));
    if (is_worth_retrying(written)) continue;
    if (written < 0) break;
    text.remove_prefix(written);
  }
  return text.empty();
}

}  // namespace

bool Dialogue::is_typed() { return reaches_terminal(STDIN_FILENO); }

void Dialogue::say(std::string_view text) {
  // A prompt that cannot be shown is no reason to lose the experiment.
  [[maybe_unused]] const ssize_t written = ::write(STDERR_FILENO, text.data(), text.size());
}

bool Dialogue::send(const std::string& line) {
  has_sent_ = true;
  return write_to_stream(stdout_is_taken_ ? STDERR_FILENO : STDOUT_FILENO, line + '\n');
}

std::optional<std::string> Dialogue::read_line() {
  std::string line;
  while (true) {
    if (!wait_for_stream(STDIN_FILENO, POLLIN)) return std::nullopt;
    char next = 0;
    const ssize_t count = ::read(STDIN_FILENO, &next, 1);
    if (is_worth_retrying(count)) continue;
    if (count < 0 || (count == 0 && line.empty())) return std::nullopt;
    if (count == 0 || next == '\n') break;
    line += next;
    if (line.size() > kLongestInputLine) line.replace(kLongestInputLine - 3, 4, "...");
  }
  if (line.ends_with('\r')) line.pop_back();
  ++lines_read_;
  return line;
}

}  // namespace qestim::detail
