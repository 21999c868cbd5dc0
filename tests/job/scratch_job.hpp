#pragma once

#include <gmock/gmock.h>

#include <cstdlib>
#include <fstream>

#include "core/numerics/error.hpp"
#include "drivers/job/job_file.hpp"

namespace qestim::detail {

/// A job and its files in a folder of their own.
class ScratchJob : public testing::Test {
 protected:
  static constexpr std::string_view kQubitJob = R"toml([system]
sites = ["qubit"]
hamiltonian = "omega/2 * Z"
decay = [{ operator = "Sm", rate = "gamma" }]
probe = "ket(0) + ket(1)"
unknowns = ["omega"]

[values]
omega = 1.0
gamma = 0.1

[time]
duration = 20

[task]
kind = "evaluate"
)toml";

  ScratchJob() {
    std::string pattern = testing::TempDir() + "qestim-job-XXXXXX";
    folder_ = mkdtemp(pattern.data());
    write("job.toml", kQubitJob);
  }
  ~ScratchJob() override {
    std::error_code ignored;
    std::filesystem::remove_all(folder_, ignored);
  }

  void write(const std::string& name, std::string_view bytes) const {
    std::ofstream(folder_ / name, std::ios::binary) << bytes;
  }

  [[nodiscard]] const std::filesystem::path& folder() const { return folder_; }

  /// Writes the qubit job with one piece of its text replaced.
  void edit(std::string_view from, std::string_view to) const {
    std::string text(kQubitJob);
    write("job.toml", text.replace(text.find(from), from.size(), to));
  }

  [[nodiscard]] JobFile job(const std::vector<std::string>& changes = {}) const {
    return {folder_ / "job.toml", changes};
  }

  [[nodiscard]] detail::Setup setup(const std::vector<std::string>& changes = {}) const {
    return job(changes).setup(0, 1e9);
  }

  template <class Action>
  [[nodiscard]] static std::string refusal_of(const Action& action) {
    try {
      (void)action();
    } catch (const InputError& error) {
      return error.what();
    }
    return "accepted";
  }

  [[nodiscard]] std::string refusal(const std::vector<std::string>& changes = {}) const {
    return refusal_of([&] { return setup(changes); });
  }

 private:
  std::filesystem::path folder_;
};

}  // namespace qestim::detail
