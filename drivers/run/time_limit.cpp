#include "drivers/run/time_limit.hpp"

#include <fmt/format.h>

#include <array>
#include <charconv>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string>
#include <vector>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

/// Of a day, an hour, a minute and a second.
constexpr std::array<double, 4> kSecondsPerUnit = {86400, 3600, 60, 1};

template <class Number>
std::optional<Number> unsigned_number(std::string_view text) {
  Number value{};
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc{} || end != text.end() || text.starts_with('-')) return std::nullopt;
  return value;
}

std::optional<double> seconds_with_unit(std::string_view text) {
  const std::size_t unit = text.empty() ? text.npos : std::string_view("dhms").find(text.back());
  if (unit == text.npos) return unsigned_number<double>(text);
  const std::optional<double> count = unsigned_number<double>(text.substr(0, text.size() - 1));
  return count ? std::optional(*count * kSecondsPerUnit.at(unit)) : std::nullopt;
}

std::optional<double> seconds_as_slurm_writes(std::string_view text) {
  const std::size_t dash = text.find('-');
  const bool has_days = dash != text.npos;
  std::vector<std::string_view> parts;
  for (std::size_t end = has_days ? dash : text.find(':');; end = text.find(':')) {
    parts.push_back(text.substr(0, end));
    if (end == text.npos) break;
    text.remove_prefix(end + 1);
  }
  if (parts.size() > (has_days ? 4 : 3)) return std::nullopt;
  std::size_t unit = has_days ? 0 : kSecondsPerUnit.size() - parts.size();
  double seconds = 0;
  for (const std::string_view part : parts) {
    const std::optional<unsigned> count = unsigned_number<unsigned>(part);
    if (!count) return std::nullopt;
    seconds += *count * kSecondsPerUnit.at(unit++);
  }
  return seconds;
}

std::optional<std::uint64_t> number_in_environment(const char* name) {
  const char* const text = std::getenv(name);
  return text == nullptr ? std::nullopt : unsigned_number<std::uint64_t>(text);
}

std::optional<double> seconds_left_by_squeue(std::uint64_t job) {
  // The id of an array's last task also stands for the whole array, so the line is picked by id.
  const std::string command = fmt::format(
      "timeout 10 squeue --noheader --jobs={} --format='%A %L' 2>/dev/null </dev/null", job);
  // NOLINTNEXTLINE(cert-env33-c): nothing but a number enters the command.
  const std::unique_ptr<FILE, int (*)(FILE*)> answer(::popen(command.c_str(), "r"), ::pclose);
  const std::string start = fmt::format("{} ", job);
  std::array<char, 128> buffer{};
  while (answer && std::fgets(buffer.data(), buffer.size(), answer.get()) != nullptr) {
    std::string_view line = buffer.data();
    if (!line.starts_with(start)) continue;
    line.remove_prefix(start.size());
    return seconds_as_slurm_writes(line.substr(0, line.find_first_of(" \n")));
  }
  return std::nullopt;
}

}  // namespace

double read_duration(std::string_view text, std::string_view option) {
  std::optional<double> seconds = seconds_with_unit(text);
  if (!seconds) seconds = seconds_as_slurm_writes(text);
  if (seconds && std::isfinite(*seconds)) return *seconds;
  throw InputError(fmt::format(
      "{}: '{}' is not a duration; write seconds (90), a unit (15m, 4h, 2d), HH:MM:SS or "
      "D-HH:MM:SS",
      option, text));
}

std::optional<double> slurm_seconds_left() {
  std::optional<double> left;
  // SLURM sets this from 23.02 on, once: an end that has passed was put off since.
  if (const auto end = number_in_environment("SLURM_JOB_END_TIME"); end && *end > 0) {
    const std::chrono::duration<double> now = std::chrono::system_clock::now().time_since_epoch();
    left = static_cast<double>(*end) - now.count();
    if (*left > 0) return left;
  }
  const auto job = number_in_environment("SLURM_JOB_ID");
  return job ? seconds_left_by_squeue(*job) : left;
}

}  // namespace qestim::detail
