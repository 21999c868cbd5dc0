#include "drivers/output/saved_state.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <fstream>
#include <nlohmann/json.hpp>

#include "core/numerics/error.hpp"
#include "drivers/formats/atomic_file.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/staged_files.hpp"

namespace qestim::detail {
namespace {

constexpr int kStateFormat = 1;

std::filesystem::path saved_job_of(const std::filesystem::path& folder) {
  return state_of(folder) / "job.json";
}

std::filesystem::path earlier_state_of(const std::filesystem::path& folder) {
  return state_of(folder) += ".replaced";
}

std::string setting_in_words(const nlohmann::json& value) {
  constexpr std::size_t kLongest = 60;
  if (value.is_null()) return "not given";
  const std::string text = value.dump(-1, ' ', true);
  return text.size() > kLongest ? text.substr(0, kLongest) + "..." : text;
}

/// Empty if the two are equal.
std::string first_difference(nlohmann::json then, nlohmann::json now, const std::string& name) {
  if (then == now) return "";
  if (then.is_object() && now.is_object()) {
    nlohmann::json both = now;
    both.update(then);
    for (const auto& [key, unused] : both.items()) {
      if (then[key] == now[key]) continue;
      return first_difference(then[key], now[key],
                              name.empty() ? key : fmt::format("{}.{}", name, key));
    }
  }
  if (then.is_array() && now.is_array() && then.size() == now.size()) {
    for (std::size_t k = 0; k < now.size(); ++k) {
      if (then[k] != now[k])
        return first_difference(then[k], now[k], fmt::format("{}[{}]", name, k));
    }
  }
  return fmt::format("{} was {} and is now {}", name, setting_in_words(then),
                     setting_in_words(now));
}

}  // namespace

std::filesystem::path state_of(const std::filesystem::path& folder) {
  return folder / "qestim-state";
}

bool holds_state(const std::filesystem::path& folder) {
  std::error_code ignored;
  return std::filesystem::is_regular_file(saved_job_of(folder), ignored);
}

bool holds_progress(const std::filesystem::path& folder) {
  if (!holds_state(folder)) return false;
  std::error_code ignored;
  const auto is_progress = [&](const std::filesystem::directory_entry& entry) {
    return entry.is_regular_file(ignored) && entry.path() != saved_job_of(folder) &&
           entry.path().extension() != ".partial";
  };
  return std::any_of(std::filesystem::recursive_directory_iterator(state_of(folder), ignored), {},
                     is_progress);
}

std::filesystem::path saved_points_of(const std::filesystem::path& folder) {
  return state_of(folder) / "sweep";
}

bool holds_points(const std::filesystem::path& folder) {
  std::error_code ignored;
  return std::filesystem::exists(saved_points_of(folder) += ".qck", ignored);
}

nlohmann::ordered_json read_saved_job(const std::filesystem::path& folder) {
  std::ifstream file(saved_job_of(folder));
  auto saved = nlohmann::ordered_json::parse(file, nullptr, /*allow_exceptions=*/false);
  if (!saved.is_object() || saved["format"] != kStateFormat || !saved["job"].is_object()) {
    throw InputError(fmt::format("cannot resume: {} is damaged, or of a later version of qestim",
                                 saved_job_of(folder).string()));
  }
  return saved;
}

std::uint32_t saved_job_checksum(const std::filesystem::path& folder) {
  return mark_of(state_of(folder), saved_job_of(folder).filename()).checksum;
}

std::string difference_between(const nlohmann::ordered_json& then,
                               const nlohmann::ordered_json& now) {
  return first_difference(nlohmann::json::parse(record_text(then)),
                          nlohmann::json::parse(record_text(now)), "");
}

void flush_saved_job(const std::filesystem::path& folder) {
  flush_to_disk(saved_job_of(folder));
  flush_to_disk(state_of(folder));
}

void remove_partial_files(const std::filesystem::path& folder) {
  std::error_code ignored;
  for (const auto& entry :
       std::filesystem::recursive_directory_iterator(state_of(folder), ignored)) {
    if (entry.path().extension() == ".partial") std::filesystem::remove(entry.path(), ignored);
  }
}

void begin_state(const std::filesystem::path& folder, const nlohmann::ordered_json& saved) try {
  // A state in which nothing was saved must not displace the one that it has set aside.
  if (holds_state(folder) && !holds_progress(folder)) withdraw_state(folder);
  if (std::filesystem::exists(state_of(folder))) {
    std::filesystem::remove_all(earlier_state_of(folder));
    std::filesystem::rename(state_of(folder), earlier_state_of(folder));
  }
  try {
    std::filesystem::create_directory(state_of(folder));
    nlohmann::ordered_json whole = {{"format", kStateFormat}};
    whole.update(saved);
    AtomicFile file(saved_job_of(folder));
    file.write(record_text(whole));
    file.commit(Flush::kNo);
  } catch (...) {
    withdraw_state(folder);
    throw;
  }
} catch (const std::runtime_error& error) {
  throw InputError(fmt::format("cannot save the state in '{}': {}", folder.string(), error.what()));
}

void withdraw_state(const std::filesystem::path& folder) {
  std::error_code ignored;
  std::filesystem::remove_all(state_of(folder), ignored);
  std::filesystem::rename(earlier_state_of(folder), state_of(folder), ignored);
}

void drop_earlier_state(const std::filesystem::path& folder, bool keeps_own) {
  std::error_code ignored;
  std::filesystem::remove_all(earlier_state_of(folder), ignored);
  if (!keeps_own && holds_state(folder)) std::filesystem::remove_all(state_of(folder), ignored);
}

}  // namespace qestim::detail
