#pragma once

#include <csignal>
#include <string_view>
#include <vector>

namespace qestim::detail {

/// While one lives, INT, TERM, USR1 and HUP ask the program to stop instead of ending it, and a
/// broken pipe fails the write. Once a stop has been asked for that stays so, to the program's end.
/// An INT a second or more after the first ends it at once.
class StopSignals {
 public:
  StopSignals();
  ~StopSignals();
  StopSignals(const StopSignals&) = delete;
  StopSignals& operator=(const StopSignals&) = delete;

  /// Such as "interrupted"; empty until this process gets one of the signals.
  [[nodiscard]] static std::string_view request();

 private:
  std::vector<std::pair<int, struct sigaction>> replaced_;
};

}  // namespace qestim::detail
