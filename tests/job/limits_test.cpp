#include "drivers/formats/limits.hpp"

#include <fmt/format.h>

#include "tests/job/scratch_job.hpp"

namespace qestim::detail {
namespace {

class Limits : public ScratchJob {
 protected:
  static std::string repeated(std::string_view piece, std::size_t count) {
    std::string text;
    for (std::size_t k = 0; k < count; ++k) text += piece;
    return text;
  }

  void expect_refused_values(const std::string& lines, std::string_view cause) const {
    edit("gamma = 0.1", "gamma = 0.1\n" + lines);
    EXPECT_THAT(refusal(), testing::HasSubstr(std::string(cause)));
  }

  /// `step` has {0} for the value before and {1} for the count so far.
  static std::string chain(std::string_view first, std::string_view step, int count) {
    std::string lines = fmt::format("v0 = '{}'\n", first);
    for (int k = 1; k <= count; ++k) {
      lines += fmt::format("v{} = '{}'\n", k,
                           fmt::format(fmt::runtime(step), fmt::format("v{}", k - 1), k));
    }
    return lines;
  }
};

TEST_F(Limits, RefuseLargeFilesUnread) {
  write("u.csv", "");
  std::filesystem::resize_file(folder() / "u.csv", kMostFileBytes + 1);
  EXPECT_THAT(refusal({"system.probe=u.csv"}), testing::HasSubstr("limit of 2000 MB"));
  std::filesystem::resize_file(folder() / "job.toml", kMostJobBytes + 1);
  EXPECT_THAT(refusal(), testing::HasSubstr("limit of 64 MB"));
}

TEST_F(Limits, RefuseDeepOrEndlessToml) {
  for (const std::string& line :
       {"v = " + repeated("[", 100'000), "v = " + repeated("{a=", 100'000),
        repeated("v.", 100'000) + "v = 1", "[" + repeated("'v'.", 100'000) + "v]"}) {
    expect_refused_values(line, "line 11: more than 32 levels of nesting");
  }
  expect_refused_values("v = [" + std::string(kMostJobValues, ','), "array files");
  expect_refused_values(
      fmt::format("v = '''{}1{}''' # {}", repeated("(", 40), repeated(")", 40), repeated("[.", 40)),
      "accepted");
  EXPECT_THAT(refusal({"gamma={" + repeated("v.", 50'000) + "v=1}"}),
              testing::HasSubstr("must be a number"));
}

TEST_F(Limits, RefuseRunawayValues) {
  expect_refused_values(chain("v9", "{0} + 1", 9), "circular definition");
  expect_refused_values(chain("v2000", "{0} + 1", 2000), "in a circle");
  expect_refused_values(chain("X + Z", "kron({0}, {0})", 9), "'kron' grows to 65536 x 65536");
  expect_refused_values("v = 'kron(" + repeated("X, ", 99) + ")'", "'kron' grows to 2097152 x");
  expect_refused_values(chain("2*X", "{0}*{0}", 60), "not finite");
  // The terms would divide by zero, so none was evaluated.
  expect_refused_values("v = 'sum(k, 1, 2000, sum(m, 1, k, 1/0))'", "more than 1000000 terms");
}

TEST_F(Limits, RefuseLargeSizesBeforeTakingMemory) {
  const auto grid = [](const std::string& name) {
    return "prior.grid." + name + "={from=1,to=2,points=1e8}";
  };
  EXPECT_THAT(refusal({"system.unknowns=[omega, gamma]", grid("omega"), grid("gamma")}),
              testing::HasSubstr("1e+16 points, and the limit is 1e+12"));
  EXPECT_THAT(refusal({"time.steps=1e9+1"}), testing::HasSubstr("from 1 to 1000000000"));
  EXPECT_THAT(refusal({"control.operators=X", "control.segments=1e8+1"}),
              testing::HasSubstr("from 1 to 100000000"));
  EXPECT_THAT(refusal_of([&] { return job({"system.sites=26*qubit"}).setup(0, 1e15); }),
              testing::HasSubstr("at most 33554432"));
}

}  // namespace
}  // namespace qestim::detail
