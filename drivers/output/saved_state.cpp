#include "drivers/output/saved_state.hpp"

#include <fmt/core.h>

#include <fstream>
#include <nlohmann/json.hpp>

#include "core/numerics/error.hpp"
#include "drivers/output/atomic_file.hpp"
#include "drivers/output/record.hpp"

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

void require_state_of(const std::filesystem::path& folder, const nlohmann::ordered_json& job) {
  if (!holds_state(folder)) {
    throw InputError(fmt::format(
        "there is nothing to resume in '{}'; start without --resume, or name the folder with --out",
        folder.string()));
  }
  std::ifstream file(saved_job_of(folder));
  nlohmann::json saved = nlohmann::json::parse(file, nullptr, /*allow_exceptions=*/false);
  if (!saved.is_object() || saved["format"] != kStateFormat || !saved["job"].is_object()) {
    throw InputError(fmt::format("cannot resume: {} is damaged, or of a later version of qestim",
                                 saved_job_of(folder).string()));
  }
  const std::string difference =
      first_difference(saved["job"], nlohmann::json::parse(record_text(job)), "");
  if (difference.empty()) return;
  throw InputError(
      fmt::format("cannot resume: '{}' holds a different job: {}", folder.string(), difference));
}

void begin_state(const std::filesystem::path& folder, const nlohmann::ordered_json& job) try {
  if (std::filesystem::exists(state_of(folder))) {
    std::filesystem::remove_all(earlier_state_of(folder));
    std::filesystem::rename(state_of(folder), earlier_state_of(folder));
  }
  try {
    std::filesystem::create_directory(state_of(folder));
    write_file(saved_job_of(folder), record_text({{"format", kStateFormat}, {"job", job}}));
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

void drop_earlier_state(const std::filesystem::path& folder, bool run_has_state) {
  std::error_code ignored;
  std::filesystem::remove_all(earlier_state_of(folder), ignored);
  if (!run_has_state && holds_state(folder)) std::filesystem::remove_all(state_of(folder), ignored);
}

}  // namespace qestim::detail
