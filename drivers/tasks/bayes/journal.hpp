#pragma once

#include <filesystem>
#include <map>
#include <string>

#include "core/numerics/types.hpp"
#include "drivers/output/console.hpp"

namespace qestim::detail {

/// Numbers of order 1 that tell one experiment from another, by the name of what they come from.
/// They show changes that the job's text does not, such as those in a file that it loads.
using Fingerprint = std::map<std::string, std::vector<double>>;

/// The rounds of an experiment, on disk. The first line is '#' and a JSON object with the format
/// and the fingerprint. Each round adds "round,outcome,setting...,checksum".
class Journal {
 public:
  /// Opens the file, or starts it. Throws InputError, with the file unchanged, if it is damaged or
  /// belongs to another experiment; a last line without its end is a torn write, and is dropped.
  Journal(std::filesystem::path path, const Fingerprint& fingerprint, Index outcomes,
          Index setting_size);
  ~Journal();
  Journal(const Journal&) = delete;
  Journal& operator=(const Journal&) = delete;

  /// What the file held: for each round, its outcome and then its setting.
  [[nodiscard]] const std::vector<double>& earlier() const { return earlier_; }

  /// A round survives the end of the program at once. It survives that of the machine at once if it
  /// is `precious`, and otherwise after some seconds. Throws RunError.
  void append(int outcome, const RealVector& setting, bool precious);

 private:
  void read(const Fingerprint& fingerprint, Index outcomes, Index setting_size);
  [[noreturn]] void fail() const;

  std::filesystem::path path_;
  int descriptor_ = -1;
  std::vector<double> earlier_;
  std::int64_t rounds_ = 0;
  std::size_t intact_bytes_ = 0;
  Stopwatch since_sync_;
};

}  // namespace qestim::detail
