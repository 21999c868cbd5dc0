#include "drivers/output/dialogue.hpp"

#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <climits>

#include "drivers/formats/outcome_text.hpp"
#include "drivers/formats/text_headings.hpp"
#include "drivers/output/console.hpp"

namespace qestim::detail {
namespace {

/// False if a stop is asked for first. The signal may reach another thread, hence the time limit.
bool wait_for_stream(const Dialogue& dialogue, int descriptor, short event) {
  constexpr int kMilliseconds = 100;
  pollfd stream{descriptor, event, 0};
  while (dialogue.requested_stop().empty()) {
    if (::poll(&stream, 1, kMilliseconds) > 0) return true;
  }
  return false;
}

bool is_worth_retrying(ssize_t result) { return result < 0 && (errno == EINTR || errno == EAGAIN); }

bool write_to_stream(const Dialogue& dialogue, int descriptor, std::string_view text) {
  while (!text.empty() && wait_for_stream(dialogue, descriptor, POLLOUT)) {
    const ssize_t written =
        ::write(descriptor, text.data(), std::min<std::size_t>(text.size(), PIPE_BUF));
    if (is_worth_retrying(written)) continue;
    if (written < 0) break;
    text.remove_prefix(written);
  }
  return text.empty();
}

/// A program at the other end of a pipe may send a word for a failed measurement. To skip that
/// would pair the later outcomes with the wrong settings, so only a file can have any title.
bool is_input_heading(std::string_view line) {
  const Cells cells = cells_of(line, Comma::kSeparates);
  if (cells.size() == 1 && names_outcomes(cells[0])) return true;
  struct stat input {};
  return ::fstat(STDIN_FILENO, &input) == 0 && S_ISREG(input.st_mode) && is_heading_of_list(line);
}

}  // namespace

bool Dialogue::is_typed() { return reaches_terminal(STDIN_FILENO); }

void Dialogue::say(std::string_view text) {
  // A prompt that cannot be shown is no reason to lose the experiment.
  [[maybe_unused]] const ssize_t written = ::write(STDERR_FILENO, text.data(), text.size());
}

bool Dialogue::send(const std::string& line) {
  has_sent_ = true;
  return write_to_stream(*this, stdout_is_taken_ ? STDERR_FILENO : STDOUT_FILENO, line + '\n');
}

std::optional<std::string> Dialogue::read_any_line() {
  while (wait_for_stream(*this, STDIN_FILENO, POLLIN)) {
    char next = 0;
    const ssize_t count = ::read(STDIN_FILENO, &next, 1);
    if (is_worth_retrying(count)) continue;
    if (count <= 0) return count == 0 ? decoder_.finish() : std::nullopt;
    if (std::optional<std::string> line = decoder_.add(next)) return line;
  }
  return std::nullopt;
}

std::optional<std::string> Dialogue::read_line() {
  while (const std::optional<std::string> whole = read_any_line()) {
    ++lines_read_;
    const std::optional<TextLine> line = TextLines(*whole).next();
    if (!line || (!is_past_headings_ && is_input_heading(line->text))) continue;
    is_past_headings_ = true;
    return std::string(line->text);
  }
  return std::nullopt;
}

}  // namespace qestim::detail
