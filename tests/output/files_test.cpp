#include <gmock/gmock.h>
#include <sys/resource.h>

#include <cmath>
#include <csignal>
#include <cstring>
#include <random>

#include "core/numerics/error.hpp"
#include "drivers/formats/array_writer.hpp"
#include "drivers/formats/atomic_file.hpp"
#include "drivers/formats/json.hpp"
#include "drivers/output/folder_output.hpp"
#include "drivers/output/result_folder.hpp"
#include "drivers/plan/memory.hpp"
#include "tests/output/scratch_folder.hpp"

namespace qestim::detail {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;
using testing::ThrowsMessage;

using Files = ScratchFolder;

TEST_F(Files, KeepTheOldContentsUntilCommitted) {
  put(root / "a", "old");
  {
    AtomicFile file(root / "a");
    file.write(std::string(3'000'000, 'x'));
    EXPECT_EQ(text_of(root / "a"), "old");
  }
  EXPECT_EQ(contents_of(root), (Contents{{"a", "old"}}));
}

TEST_F(Files, KeepTheOrderOfSmallAndLargeWrites) {
  const std::string large(3'000'000, 'x');
  AtomicFile file(root / "a");
  for (const std::string& part : {std::string("<"), large, std::string(">")}) file.write(part);
  file.commit();
  EXPECT_TRUE(contents_of(root) == (Contents{{"a", "<" + large + ">"}}));
}

TEST_F(Files, ReportAWriteThatDoesNotFit) {
  put(root / "a", "old");
  std::signal(SIGXFSZ, SIG_IGN);
  rlimit before{};
  getrlimit(RLIMIT_FSIZE, &before);
  const rlimit small{10, before.rlim_max};
  setrlimit(RLIMIT_FSIZE, &small);
  std::string message;
  try {
    write_file(root / "a", std::string(100, 'x'));
  } catch (const RunError& error) {
    message = error.what();
  }
  setrlimit(RLIMIT_FSIZE, &before);
  EXPECT_EQ(message, "cannot write " + (root / "a").string() + ": File too large");
  EXPECT_EQ(contents_of(root), (Contents{{"a", "old"}}));
}

TEST_F(Files, CsvNumbersRoundTrip) {
  std::mt19937_64 bits(1);
  RealMatrix column(1000, 1);
  for (double& value : column.reshaped()) {
    value = std::ldexp(static_cast<double>(bits()), static_cast<int>(bits() % 2000) - 1120);
  }
  save_csv(root / "a.csv", column, {});
  std::ifstream file(root / "a.csv");
  std::string line;
  for (const double value : column.reshaped()) {
    ASSERT_TRUE(std::getline(file, line));
    EXPECT_EQ(std::strtod(line.c_str(), nullptr), value);
  }
}

TEST_F(Files, CsvHasTheFormThatNumpyReads) {
  save_csv(root / "real", RealMatrix{{1, 0.1}, {-HUGE_VAL, 1e-300}}, {"t", "a\nb"});
  save_csv(root / "complex", Matrix{{Complex(1, -2), Complex(-0.5, 1e-30)}});
  EXPECT_EQ(text_of(root / "real"), "# t,a\\x0ab\n1,0.1\n-inf,1e-300\n");
  EXPECT_EQ(text_of(root / "complex"), "1-2j,-0.5+1e-30j\n");
}

TEST_F(Files, NpyHasAnAlignedHeaderAndTheRawValues) {
  const std::vector<Complex> values = {{1, 2}, {3, 4}};
  save_npy(root / "a.npy", {2}, values);
  const std::string bytes = text_of(root / "a.npy");
  ASSERT_EQ(bytes.size(), 128 + 32);
  EXPECT_EQ(bytes.substr(0, 10), std::string("\x93NUMPY\x01\x00\x76\x00", 10));
  EXPECT_THAT(bytes, HasSubstr("{'descr': '<c16', 'fortran_order': False, 'shape': (2,), }"));
  EXPECT_EQ(bytes.substr(128), std::string(reinterpret_cast<const char*>(values.data()), 32));
  EXPECT_THROW(save_npy(root / "b.npy", {3}, values), RunError);
}

TEST_F(Files, ATaskLearnsOfAFailedWriteOnlyWhenItAsks) {
  put(root / "file", "");
  FolderOutput output(root / "file" / "folder", {});
  output.require_written();
  output.write_csv("f.csv", RealMatrix::Zero(1, 1), {});
  EXPECT_THAT([&] { output.require_written(); }, ThrowsMessage<RunError>(HasSubstr("f.csv")));
}

class Results : public ScratchFolder {
 protected:
  /// Plays a run into root/out that writes `files`, and returns its record.
  Json run(const Contents& files, bool force, const std::string& status = "finished") {
    ResultFolder folder(out(), force);
    for (const auto& [name, text] : files) put(staging_of(out()) / name, text);
    Json record = {{"program", "qestim"}, {"status", status}};
    record["warnings"] = Json::array();
    record["tasks"] = files.empty() ? Json::array() : Json::array({1});
    folder.publish(record);
    return record;
  }

  [[nodiscard]] fs::path out() const { return root / "out"; }
};

TEST_F(Results, LeaveNoTraceUnlessPublished) {
  { const ResultFolder folder(root / "a" / "b" / "", false); }
  EXPECT_TRUE(fs::is_empty(root));
}

TEST_F(Results, AreNotReplacedWithoutForce) {
  run({{"f.csv", "1"}}, false);
  EXPECT_THAT(
      [&] {
        run({{"f.csv", "2"}}, false);
      },
      ThrowsMessage<InputError>(HasSubstr("--force")));
  EXPECT_EQ(contents_of(out()), (Contents{{"f.csv", "1"}}));
}

TEST_F(Results, ForceRemovesEarlierResultsAndNothingElse) {
  run({{"f.csv", "1"}, {"task-0/f.csv", "1"}, {"task-1/f.csv", "1"}}, false);
  put(out() / "task-0/notes", "mine");
  put(out() / "controls.csv", "mine");
  const Json record = run({{"trace.csv", "2"}}, true);
  EXPECT_EQ(contents_of(out()),
            (Contents{{"trace.csv", "2"}, {"task-0/notes", "mine"}, {"controls.csv", "mine"}}));
  EXPECT_FALSE(fs::exists(out() / "task-1"));
  EXPECT_FALSE(fs::exists(staging_of(out())));
  EXPECT_EQ(record["files"], Json::array({"trace.csv"}));
}

TEST_F(Results, MoveAsideWhatIsInTheWay) {
  for (const char* name : {"f.csv", "f.csv.bak", "task-0", "result.json"}) put(out() / name, name);
  const Json record = run({{"f.csv", "1"}, {"task-0/f.csv", "1"}}, true);
  EXPECT_EQ(contents_of(out()), (Contents{{"f.csv", "1"},
                                          {"task-0/f.csv", "1"},
                                          {"f.csv.bak", "f.csv.bak"},
                                          {"f.csv.bak2", "f.csv"},
                                          {"task-0.bak", "task-0"},
                                          {"result.json.bak", "result.json"}}));
  EXPECT_EQ(record["warnings"].size(), 3);
}

TEST_F(Results, AnEditedRecordRemovesNothingOutsideItsFolder) {
  put(root / "outside/a", "mine");
  const Json files = {"../outside/a", (root / "outside/a").string(), "link/a", "", 7};
  put(out() / "result.json", Json{{"program", "qestim"}, {"files", files}}.dump());
  fs::create_directory_symlink(root / "outside", out() / "link");
  run({}, true);
  EXPECT_EQ(text_of(root / "outside/a"), "mine");
}

TEST_F(Results, SurviveAForcedRunThatFails) {
  run({{"f.csv", "1"}}, false);
  const std::string record = text_of(out() / "result.json");
  run({{"task-0/f.csv", "2"}}, true, "failed");
  run({{"task-0/f.csv", "3"}}, true, "failed");
  EXPECT_EQ(text_of(out() / "result.json"), record);
  EXPECT_EQ(contents_of(out()), (Contents{{"f.csv", "1"}, {"failed-run/task-0/f.csv", "3"}}));
  run({{"f.csv", "4"}}, true);
  EXPECT_FALSE(fs::exists(out() / "failed-run"));
}

TEST_F(Results, ARunThatFailedWithNothingNeedsNoForce) {
  run({}, false, "failed");
  EXPECT_TRUE(run({{"f.csv", "1"}}, false)["warnings"].empty());
}

TEST_F(Results, ThoseOfAKilledRunCount) {
  put(staging_of(out()) / "result.json", "{}");
  EXPECT_THROW(run({}, false), InputError);
  EXPECT_TRUE(fs::exists(staging_of(out()) / "result.json"));
}

TEST_F(Results, BelongToOneRunAtATime) {
  const ResultFolder first(out(), false);
  EXPECT_THAT([&] { run({}, true); }, ThrowsMessage<InputError>(HasSubstr("another run")));
  EXPECT_TRUE(fs::exists(staging_of(out())));
}

using MemoryLimit = ScratchFolder;

TEST_F(MemoryLimit, IsTheTightestAmongTheAncestors) {
  EXPECT_EQ(control_group_memory(root), HUGE_VAL);
  put(root / "proc/self/cgroup", "0::/job/step\n");
  put(root / "sys/fs/cgroup/job/step/memory.max", "max\n");
  EXPECT_EQ(control_group_memory(root), HUGE_VAL);
  put(root / "sys/fs/cgroup/job/memory.max", "2000\n");
  put(root / "sys/fs/cgroup/memory.max", "3000\n");
  EXPECT_EQ(control_group_memory(root), 2000);
}

TEST_F(MemoryLimit, IsFoundInVersionOne) {
  put(root / "proc/self/cgroup", "5:cpu:/other\n4:memory:/job\n0::/\n");
  put(root / "sys/fs/cgroup/memory/job/memory.limit_in_bytes", "5000\n");
  EXPECT_EQ(control_group_memory(root), 5000);
}

}  // namespace
}  // namespace qestim::detail
