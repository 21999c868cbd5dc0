#pragma once

#include <gtest/gtest.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <map>
#include <sstream>
#include <string>

namespace qestim::detail {

/// Gives each test an empty folder.
class ScratchFolder : public testing::Test {
 protected:
  using Contents = std::map<std::string, std::string>;

  void SetUp() override {
    std::string pattern = testing::TempDir() + "qestim-XXXXXX";
    ASSERT_NE(mkdtemp(pattern.data()), nullptr);
    root = pattern;
  }
  void TearDown() override { std::filesystem::remove_all(root); }

  static void put(const std::filesystem::path& path, const std::string& text) {
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text;
  }

  static std::string text_of(const std::filesystem::path& path) {
    std::ostringstream text;
    text << std::ifstream(path).rdbuf();
    return text.str();
  }

  /// Every file below `folder` but the records, by its relative name.
  static Contents contents_of(const std::filesystem::path& folder) {
    Contents contents;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(folder)) {
      if (!entry.is_regular_file() || entry.path().filename() == "result.json") continue;
      contents[entry.path().lexically_relative(folder).string()] = text_of(entry.path());
    }
    return contents;
  }

  std::filesystem::path root;
};

}  // namespace qestim::detail
