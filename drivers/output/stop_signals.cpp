#include "drivers/output/stop_signals.hpp"

#include <atomic>
#include <ctime>

namespace qestim::detail {
namespace {

std::atomic<int> received_signal = 0;

std::atomic<long> first_interrupt_milliseconds = 0;

void note_signal(int number) {
  // A launcher may pass one key press on twice.
  constexpr long kMillisecondsOfOnePress = 1000;
  received_signal = number;
  if (number != SIGINT) return;
  timespec time{};
  ::clock_gettime(CLOCK_MONOTONIC, &time);
  const long now = time.tv_sec * 1000 + time.tv_nsec / 1'000'000;
  if (first_interrupt_milliseconds == 0) first_interrupt_milliseconds = now;
  if (now - first_interrupt_milliseconds < kMillisecondsOfOnePress) return;
  std::signal(SIGINT, SIG_DFL);
  std::raise(SIGINT);
}

}  // namespace

StopSignals::StopSignals() {
  for (const int number : {SIGINT, SIGTERM, SIGUSR1, SIGHUP, SIGPIPE}) {
    struct sigaction earlier {};
    ::sigaction(number, nullptr, &earlier);
    if (number == SIGHUP && earlier.sa_handler == SIG_IGN) continue;  // As under nohup.
    struct sigaction action {};
    action.sa_handler = number == SIGPIPE ? SIG_IGN : note_signal;
    action.sa_flags = SA_RESTART;
    ::sigaction(number, &action, nullptr);
    replaced_.emplace_back(number, earlier);
  }
}

StopSignals::~StopSignals() {
  if (received_signal != 0) return;
  for (const auto& [number, action] : replaced_) ::sigaction(number, &action, nullptr);
}

std::string_view StopSignals::request() {
  switch (received_signal) {
    case 0:
      return "";
    case SIGINT:
      return "interrupted";
    case SIGTERM:
      return "signal TERM";
    case SIGUSR1:
      return "signal USR1";
    default:
      return "signal HUP";
  }
}

}  // namespace qestim::detail
