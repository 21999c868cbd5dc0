#include <gmock/gmock.h>

#include "drivers/run/time_limit.hpp"
#include "parallel/checkpoint_file.hpp"
#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {
namespace {

Section sample_section(const std::string& name) {
  return {name,
          {{"doubles", std::vector{0.1, -HUGE_VAL}},
           {"floats", std::vector{0.5F}},
           {"integers", std::vector<std::int64_t>{-1, std::int64_t{1} << 60U}},
           {"nothing", std::vector<double>{}},
           {"text", std::string("a\0b", 3)}}};
}

std::string sample_checkpoint() {
  std::string bytes;
  CheckpointWriter writer([&](std::string_view piece) { bytes += piece; });
  for (const char* name : {"one", "two"}) writer.add(encode_section(sample_section(name)));
  writer.finish();
  return bytes;
}

TEST(Checkpoint, GivesItsSectionsBack) {
  const std::map<std::string, Section> sections = parse_checkpoint(sample_checkpoint());
  EXPECT_EQ(sections.size(), 2U);
  EXPECT_TRUE(sections.at("two").fields == sample_section("two").fields);
}

TEST(Checkpoint, DetectsEveryTruncationAndEveryFlippedBit) {
  const std::string bytes = sample_checkpoint();
  for (std::size_t at = 0; at < bytes.size(); ++at) {
    EXPECT_THROW((void)parse_checkpoint(bytes.substr(0, at)), InputError) << at;
    for (unsigned bit = 0; bit < 8; ++bit) {
      std::string changed = bytes;
      changed[at] = static_cast<char>(changed[at] ^ (1U << bit));
      EXPECT_THROW((void)parse_checkpoint(changed), InputError) << at;
    }
  }
}

TEST(Checkpoint, RefusesSizesThatItsBytesCannotHold) {
  const std::string bytes = encode_section({"", {{"", std::vector{1.0}}}});
  // The lengths of the two names, the count of the fields, and that of the numbers.
  for (const std::size_t at : {1, 9, 17, 26}) {
    for (const char highest : {'\x00', '\x20', '\xff'}) {
      std::string changed = bytes;
      changed.replace(at, 8, std::string(7, '\xff') + highest);
      EXPECT_THROW((void)decode_section(changed), InputError) << at;
    }
  }
}

TEST(Archive, RefusesAFieldThatDoesNotFit) {
  Section section = sample_section("one");
  const Archive archive = Archive::reading(section);
  std::vector<double> three(3);
  int count = 0;
  EXPECT_THROW(archive.keep("doubles", three), InputError);
  EXPECT_THROW(archive.keep_list("floats", three), InputError);
  EXPECT_THROW(archive.keep("integers", count), InputError);
  EXPECT_THROW(archive.keep("missing", count), InputError);
}

TEST(Duration, IsReadAsSlurmReadsItButForBareSeconds) {
  const std::map<std::string, double> seconds = {
      {"90", 90},    {"1e-3", 1e-3},      {"15m", 900},   {"1.5h", 5400},    {"2d", 172800},
      {"4:30", 270}, {"04:00:01", 14401}, {"1-2", 93600}, {"1-2:03", 93780}, {"1-02:03:04", 93784}};
  for (const auto& [text, value] : seconds) EXPECT_EQ(read_duration(text, "--x"), value) << text;
}

}  // namespace
}  // namespace qestim::detail
