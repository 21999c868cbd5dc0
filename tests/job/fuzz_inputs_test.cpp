// The fuzzers' seeds, and the inputs with which they once found a fault.

#include <gtest/gtest.h>

#include "tests/fuzz/arrays.cpp"
#include "tests/fuzz/checkpoint.cpp"
#include "tests/fuzz/expression.cpp"

namespace qestim::detail {
namespace {

TEST(FuzzInputs, AreReadOrRefused) {
  const std::filesystem::path inputs = QESTIM_SOURCE_DIR "/tests/fuzz/inputs";
  for (const auto& [name, target] : {std::pair{"expression", &fuzz_expression},
                                     {"table", &fuzz_table},
                                     {"npy", &fuzz_npy},
                                     {"mtx", &fuzz_mtx},
                                     {"checkpoint", &fuzz_checkpoint}}) {
    EXPECT_FALSE(is_empty(inputs / name));
    for (const auto& file : std::filesystem::directory_iterator(inputs / name)) {
      EXPECT_NO_THROW(target(read_file_bytes(file.path()))) << file.path();
    }
  }
}

TEST(FuzzInputs, GetPastACheckpointsChecksums) {
  std::string bytes = as_only_section(encode_section({"a", {{"b", std::string("text")}}}));
  bytes.replace(bytes.find("text"), 4, "next");
  EXPECT_THROW((void)parse_checkpoint(bytes), InputError);
  const Section mended = parse_checkpoint(with_mended_checksums(bytes)).at("a");
  EXPECT_EQ(std::get<std::string>(mended.fields.at("b")), "next");
}

}  // namespace
}  // namespace qestim::detail
