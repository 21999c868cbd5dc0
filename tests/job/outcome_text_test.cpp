#include "drivers/formats/outcome_text.hpp"

#include "drivers/formats/text_decoding.hpp"
#include "tests/job/scratch_job.hpp"

namespace qestim::detail {
namespace {

using Outcomes = ScratchJob;

TEST_F(Outcomes, ComeInEveryCommonForm) {
  for (const char* text : {"2\n0\n1\n1\n",
                           "2, 0 1\n\n1.0 # again",
                           "2;0;1;1",
                           "2,0;0,0\n1,0;1,0",
                           "\"2\",\"0\"\n1,1",
                           "y\n2\n0\n1\n1",
                           "Outcomes of run 7\n2 0 1\n1",
                           "Counts\n2,0,1,1",
                           "sep=;\n2,0\n0,0\n1,0\n1,0",
                           "Log\nshot,Outcome,note\n1,2,ok\n2,0,\n3,1,\"a, b\"\n4,1,ok",
                           "# setting,outcome\n1,2\n0,0\n1,1\n0,1",
                           "# time, outcome\n9:00 2\n9:01 0\n9:02 1\n9:03 1",
                           "# the outcomes\n2 0\n1 1",
                           "# one outcome each\n2 0\n1 1",
                           "time;outcome\n0,5;2,0\n1;0\n1,5;1\n2;1",
                           "outcome\ttime\n2\t9:00\n0\t9:01\n1\t9:02\n1\t9:03",
                           "basis\toutcome\tflag\n\t2\t0\nx\t0\t\n\t1\t\nx\t1\t1\t",
                           "\toutcome\n0\t2\n1\t0\n2\t1\n3\t1",
                           "Outcome\n2,00E+00\n0,00E+00\n1,00E+00\n1,00E+00",
                           "2,00\t0,00\n1,00\t1,00",
                           "# basis,outcome\n# run A\n\n1,2\n0,0\n1,1\n0,1",
                           "Shot #,Outcome\n1,2\n2,0\n3,1\n4,1",
                           "\"Shot #\",\"Outcome\"\n1,2\n2,0\n3,1\n4,1",
                           "note,outcome\nshot #1,2\nb,0 # dark\nc #,1 # x\nd,1",
                           "500 shots at 4 K\noutcome\n2\n0\n1\n1",
                           "#NV run\n2\n0 #NB dark\n1\n1",
                           "outcome,counts\n2,40\n0,3\n1,21\n1,19"}) {
    const OutcomeText found = parse_outcome_text(text);
    EXPECT_THAT(found.outcomes, testing::ElementsAre(2, 0, 1, 1)) << text;
    EXPECT_EQ(found.doubt, "");
  }
  EXPECT_THAT(parse_outcome_text("y\n\n0 1\n2").lines, testing::ElementsAre(3, 3, 4));
}

TEST_F(Outcomes, AreNeverGuessed) {
  const std::pair<const char*, const char*> cases[] = {
      {"shot,y\n0,1\n1,1", "line 1: it is not clear which of the 2 columns"},
      {"My log\nof today, here, now\n0 1\n1 1\n2 0", "line 2: it is not clear which"},
      {"y\n1,0\n0,0", "line 2: '1,0' could be one outcome or two"},
      {"outcomes: 0 1 1\n0 1 1 0 1", "line 1: 'outcomes: 0 1 1' could be a heading"},
      {"shot,outcome\n1,0\n2,", "line 3: the outcome is missing"},
      {"outcome shot\n1 0\n1", "line 3: the header names 2 columns"},
      {"%%MatrixMarket matrix array real general\n1 1\n0", "Matrix Market"},
      {"outcome\tflag\n1\t0\n\t1\n0\t0", "line 3: the outcome is missing"},
      {"outcome,count\n0,900\n1,100", "line 2: each outcome comes once, beside a count"},
      {"y\n1,0\t1,0\t1,0", "could be one outcome or two"},
      {"1 click\n0\n1", "line 1: '1 click' could be a heading"},
      {"l\n0", "line 1: 'l' could be a heading"},
      {"0\n#N/A\n1", "line 2: '#N/A' is not an outcome"},
      {"0,5;1", "0.5 is not a whole number"},
      {"\"1,000\"", "not an outcome"}};
  for (const auto& bad : cases) {
    EXPECT_THAT(refusal_of([&] { return parse_outcome_text(bad.first); }),
                testing::HasSubstr(bad.second));
  }
  const OutcomeText pairs = parse_outcome_text("1,0\n0,0");
  EXPECT_THAT(pairs.outcomes, testing::ElementsAre(1, 0, 0, 0));
  EXPECT_THAT(pairs.doubt, testing::HasSubstr("two outcomes each"));
  for (const char* text :
       {"# shot outcome\n0 1\n1 0", "# basis,outcomes\n0,1\n1,0", "#\toutcome\n0\t1\n1\t0"}) {
    const OutcomeText column = parse_outcome_text(text);
    EXPECT_THAT(column.outcomes, testing::ElementsAre(1, 0)) << text;
    EXPECT_THAT(column.doubt, testing::HasSubstr("only column 2 is read"));
  }
}

TEST_F(Outcomes, AreDecodedAsSoonAsTheirLineEnds) {
  using namespace std::string_literals;
  for (const std::string& bytes : {"\xEF\xBB\xBF"
                                   "1\r\n\r\n0\r"s,
                                   "\xFF\xFE"
                                   "1\0\r\0\n\0\n\0"
                                   "0\0\n\0"s,
                                   "\xFE\xFF\0"
                                   "1\0\n\0\n\0"
                                   "0\0\n"s}) {
    LineDecoder decoder;
    std::vector<std::string> lines;
    for (const char byte : bytes) {
      if (const std::optional<std::string> line = decoder.add(byte)) lines.push_back(*line);
    }
    EXPECT_THAT(lines, testing::ElementsAre("1", "", "0"));
    EXPECT_FALSE(decoder.finish());
  }
}

}  // namespace
}  // namespace qestim::detail
