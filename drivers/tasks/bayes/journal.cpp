#include "drivers/tasks/bayes/journal.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cmath>
#include <fstream>
#include <nlohmann/json.hpp>
#include <span>

#include "core/numerics/error.hpp"
#include "drivers/formats/atomic_file.hpp"

namespace qestim::detail {
namespace {

constexpr int kJournalFormat = 1;
constexpr double kSecondsBetweenSyncs = 10;
/// Leaves room for another processor's rounding.
constexpr double kFingerprintTolerance = 1e-9;

/// Its last field is the 32-bit FNV-1a hash of the others.
std::string journal_line(std::int64_t round, int outcome, std::span<const double> setting) {
  const std::string fields = fmt::format("{},{},{}", round, outcome, fmt::join(setting, ","));
  std::uint32_t hash = 2166136261U;
  for (const unsigned char byte : fields) hash = (hash ^ byte) * 16777619U;
  return fmt::format("{},{}", fields, hash);
}

/// As many as can be read.
std::vector<double> journal_fields(std::string_view line) {
  std::vector<double> fields;
  while (true) {
    double value = 0;
    const auto [end, error] = std::from_chars(line.data(), line.data() + line.size(), value);
    if (error != std::errc()) return fields;
    fields.push_back(value);
    line.remove_prefix(std::min<std::size_t>(end - line.data() + 1, line.size()));
  }
}

void require_fingerprint(const std::string& file, const std::string& first_line,
                         const Fingerprint& fingerprint) {
  nlohmann::json header = nlohmann::json::parse(first_line.substr(first_line.empty() ? 0 : 1),
                                                nullptr, /*allow_exceptions=*/false);
  if (!header.is_object() || header["format"] != kJournalFormat ||
      !header["fingerprint"].is_object()) {
    throw InputError(fmt::format(
        "{}:1: cannot resume: the journal is damaged, or of a later version of qestim", file));
  }
  const auto is_close = [](const nlohmann::json& then, double now) {
    return then.is_number() && std::abs(then.get<double>() - now) <= kFingerprintTolerance;
  };
  for (const auto& [name, numbers] : fingerprint) {
    if (std::ranges::equal(header["fingerprint"][name], numbers, is_close)) continue;
    throw InputError(
        fmt::format("cannot resume: {} is the journal of a different {}; has a file that the job "
                    "reads changed?",
                    file, name));
  }
}

/// A new file's name is safe only once its folders are on the disk too.
void sync_folders_above(std::filesystem::path path) {
  for (int level = 0; level < 4 && path.has_relative_path(); ++level) {
    path = path.parent_path();
    const int folder = ::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0) continue;
    ::fsync(folder);
    ::close(folder);
  }
}

}  // namespace

Journal::Journal(std::filesystem::path path, const Fingerprint& fingerprint, Index outcomes,
                 Index setting_size)
    : path_(std::move(path)) {
  if (!std::filesystem::exists(path_)) {
    const nlohmann::ordered_json header = {{"format", kJournalFormat},
                                           {"fingerprint", fingerprint}};
    std::filesystem::create_directories(path_.parent_path());
    write_file(path_, "#" + header.dump() + "\n");
    sync_folders_above(path_);
  }
  read(fingerprint, outcomes, setting_size);
}

Journal::~Journal() {
  if (descriptor_ < 0) return;
  ::fdatasync(descriptor_);
  ::close(descriptor_);
}

void Journal::read(const Fingerprint& fingerprint, Index outcomes, Index setting_size) {
  std::ifstream file(path_, std::ios::binary);
  std::string line;
  const auto next_whole_line = [&] {
    if (!std::getline(file, line) || file.eof()) return false;
    intact_bytes_ += line.size() + 1;
    return true;
  };
  require_fingerprint(path_.string(), next_whole_line() ? line : "", fingerprint);
  while (next_whole_line()) {
    const std::vector<double> fields = journal_fields(line);
    ++rounds_;
    if (std::ssize(fields) != setting_size + 3 ||
        !(fields[1] >= 0 && fields[1] < double(outcomes)) ||
        line != journal_line(rounds_, int(fields[1]), std::span(fields).subspan(2, setting_size))) {
      throw InputError(fmt::format(
          "{}:{}: cannot resume: this line is damaged; delete it and those after it to go on from "
          "round {}",
          path_.string(), rounds_ + 1, rounds_));
    }
    earlier_.insert(earlier_.end(), fields.begin() + 1, fields.end() - 1);
  }
  if (file.bad()) throw InputError(fmt::format("cannot resume: cannot read {}", path_.string()));
}

void Journal::append(int outcome, const RealVector& setting, bool precious) {
  if (descriptor_ < 0) {
    descriptor_ = ::open(path_.c_str(), O_WRONLY | O_APPEND | O_CLOEXEC);
    if (descriptor_ < 0 || ::ftruncate(descriptor_, off_t(intact_bytes_)) != 0) fail();
  }
  const std::string line =
      journal_line(rounds_ + 1, outcome, {setting.data(), std::size_t(setting.size())}) + '\n';
  for (std::string_view rest = line; !rest.empty();) {
    const ssize_t written = ::write(descriptor_, rest.data(), rest.size());
    if (written < 0 && errno != EINTR) fail();
    rest.remove_prefix(std::max<ssize_t>(written, 0));
  }
  if (precious || since_sync_.seconds() > kSecondsBetweenSyncs) {
    // EINVAL: this file system has no way to flush.
    if (::fdatasync(descriptor_) != 0 && errno != EINVAL) fail();
    since_sync_ = {};
  }
  ++rounds_;
}

void Journal::fail() const {
  const std::string cause = std::generic_category().message(errno);
  throw RunError(fmt::format("cannot write round {} to {}: {}; --resume goes on from that round",
                             rounds_ + 1, path_.string(), cause));
}

}  // namespace qestim::detail
