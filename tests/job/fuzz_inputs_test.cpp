// The fuzzers' seeds, and the inputs with which they once found a fault.

#include <gtest/gtest.h>

#include "tests/fuzz/arrays.cpp"
#include "tests/fuzz/expression.cpp"

namespace qestim::detail {
namespace {

TEST(FuzzInputs, AreReadOrRefused) {
  const std::filesystem::path inputs = QESTIM_SOURCE_DIR "/tests/fuzz/inputs";
  for (const auto& [name, target] : {std::pair{"expression", &fuzz_expression},
                                     {"table", &fuzz_table},
                                     {"npy", &fuzz_npy},
                                     {"mtx", &fuzz_mtx}}) {
    EXPECT_FALSE(is_empty(inputs / name));
    for (const auto& file : std::filesystem::directory_iterator(inputs / name)) {
      EXPECT_NO_THROW(target(read_file_bytes(file.path()))) << file.path();
    }
  }
}

}  // namespace
}  // namespace qestim::detail
