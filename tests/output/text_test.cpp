#include "drivers/formats/text.hpp"

#include <gmock/gmock.h>

#include <cmath>
#include <sstream>

#include "core/numerics/error.hpp"
#include "drivers/output/console.hpp"
#include "drivers/output/record.hpp"
#include "drivers/tasks/task.hpp"

namespace qestim::detail {
namespace {

TEST(Text, ControlCharactersAreSpeltOut) {
  EXPECT_EQ(printable("\x1b[2J\r\n\x7f"), "\\x1b[2J\\x0d\\x0a\\x7f");
  EXPECT_EQ(printable("\xc2\x9b"), "\\xc2\\x9b");
  EXPECT_EQ(printable("\xc0\x9b \xe2\x82"), "\\xc0\\x9b \\xe2\\x82");
  EXPECT_EQ(printable("γ = 5 µs 量 𝜔"), "γ = 5 µs 量 𝜔");
}

TEST(Text, SizesAndTimesAreRounded) {
  EXPECT_EQ(bytes_in_words(999.9e6), "1 GB");
  EXPECT_EQ(bytes_in_words(2.345e4), "23.4 kB");
  EXPECT_EQ(seconds_in_words(0.0312), "0.03 s");
  EXPECT_EQ(seconds_in_words(59.9), "1 min 00 s");
  EXPECT_EQ(seconds_in_words(7500), "2 h 05 min");
  EXPECT_EQ(seconds_in_words(864000), "10 days");
}

std::string shown_in(Console::Style style) {
  std::ostringstream stream;
  {
    Console console(stream, style);
    console.show_progress("", 0.125, 5);
    console.show_progress("episode 3", 0.25, 10);
    console.warn("careful");
    console.warn("careful");
  }
  return stream.str();
}

TEST(Console, SuitsItsStream) {
  EXPECT_EQ(shown_in(Console::Style::kLog), " 12%\n 25%  episode 3, 30 s left\nwarning: careful\n");
  EXPECT_EQ(shown_in(Console::Style::kBar),
            "\r[#.............]  12%\x1b[K"
            "\r[###...........]  25%  episode 3, 30 s left\x1b[K\r\x1b[Kwarning: careful\n");
  EXPECT_EQ(shown_in(Console::Style::kQuiet), "warning: careful\n");
}

/// What is announced for work whose fraction is so at each tenth of a second, with the time of it.
std::vector<std::pair<double, double>> announcements(double seconds, double (*fraction)(double)) {
  TimeLeft time_left;
  std::vector<std::pair<double, double>> announced;
  for (int tenth = 1; tenth < 10 * seconds; ++tenth) {
    const double now = tenth / 10.0;
    if (const auto left = time_left.after(fraction(now), now)) announced.emplace_back(now, *left);
  }
  return announced;
}

TEST(Console, GivesNoTimeLeftFromTheFirstOfManyEpisodes) {
  EXPECT_TRUE(announcements(6, [](double now) { return now / 3000; }).empty());
}

TEST(Console, GivesTheTimeLeftOfSteadyWorkAfterASlowStart) {
  const auto announced =
      announcements(60, [](double now) { return std::max(now - 10, 0.01) / 50; });
  ASSERT_FALSE(announced.empty());
  EXPECT_LT(announced.front().first, 30);
  for (const auto& [now, left] : announced) EXPECT_NEAR(left, 60 - now, 1e-6);
}

TEST(Console, GivesTheTimeLeftOfADaysWorkWithinMinutes) {
  const auto announced = announcements(600, [](double now) { return now / 86400; });
  ASSERT_FALSE(announced.empty());
  EXPECT_NEAR(announced.back().second, 86400 - 600, 1);
}

TEST(Record, MatricesAreNestedLists) {
  EXPECT_EQ(to_json(RealMatrix{{1.5}}).dump(), "[[1.5]]");
  EXPECT_EQ(to_json(RealMatrix{{1, HUGE_VAL}, {-HUGE_VAL, 4}}).dump(),
            R"([[1.0,"inf"],["-inf",4.0]])");
  EXPECT_EQ(to_json(Matrix{{Complex(1, 2), Complex(3, 4)}}).dump(),
            R"({"re":[[1.0,3.0]],"im":[[2.0,4.0]]})");
}

TEST(Record, TextRoundTripsInAscii) {
  const Json record = {{"a", {{0.1, 1 / 3.0}, {5e-324, 1e308}}}, {"γ\x1b", Json::object()}};
  const std::string text = record_text(record);
  EXPECT_EQ(Json::parse(text), record);
  EXPECT_THAT(text, testing::HasSubstr("\"\\u03b3\\u001b\": {}"));
}

TEST(Record, HoldsNoNaN) {
  Json record = {{"bound", HUGE_VAL}};
  require_numbers(record, "");
  EXPECT_EQ(record["bound"], "inf");
  record["design"]["controls"] = to_json(RealMatrix{{0, NAN}});
  EXPECT_THAT([&] { require_numbers(record, ""); },
              testing::ThrowsMessage<RunError>(testing::HasSubstr("'design.controls'")));
}

TEST(Record, SweepColumnsLineUpWherePointsDiffer) {
  const SweepTable table = sweep_table(Json::parse(R"({"tasks": [
    {"point": 0, "values": {"time": 1}, "task": 0, "stop": "done", "f": [[2, "inf"]], "x": null},
    {"point": 1, "values": {"time": 3}, "task": 0, "time": 4, "f": [[5, 6]], "x": true,
     "design": {"controls": [[7]]}}]})"));
  EXPECT_THAT(table.header, testing::ElementsAre("time", "f_0_0", "f_0_1", "x", "result_time"));
  const RealMatrix filled = table.rows.array().isNaN().select(-1, table.rows);
  EXPECT_EQ(filled, (RealMatrix{{1, 2, HUGE_VAL, -1, -1}, {3, 5, 6, 1, 4}}));
}

}  // namespace
}  // namespace qestim::detail
