#include "drivers/output/folder_lock.hpp"

#include <sys/syscall.h>
#include <unistd.h>

#include <future>

#include "tests/output/scratch_folder.hpp"

namespace {
bool kernel_locks_are_unseen = false;
}  // namespace

/// Stands in for a file system on which no machine sees the locks of another.
extern "C" int flock(int descriptor, int operation) {
  return kernel_locks_are_unseen ? 0
                                 : static_cast<int>(::syscall(SYS_flock, descriptor, operation));
}

namespace qestim::detail {
namespace {

class LockAcrossMachines : public ScratchFolder {
 protected:
  LockAcrossMachines() { kernel_locks_are_unseen = true; }
  ~LockAcrossMachines() override { kernel_locks_are_unseen = false; }

  static constexpr std::chrono::milliseconds kBeat{20};
  /// For a newcomer that must not give up on a holder whom a busy machine has kept waiting.
  static constexpr std::chrono::milliseconds kSlowBeat{1000};
};

TEST_F(LockAcrossMachines, KeepsOthersOutUntilItIsReleased) {
  FolderLock holder("node-1", kBeat);
  ASSERT_TRUE(holder.acquire(root));
  EXPECT_FALSE(FolderLock("node-2", kSlowBeat).acquire(root));
  EXPECT_TRUE(text_of(root / ".qestim-lock").starts_with("node-1 "));
  holder.release();
  EXPECT_TRUE(std::filesystem::is_empty(root));
  EXPECT_TRUE(FolderLock("node-2", kBeat).acquire(root));
}

TEST_F(LockAcrossMachines, OfAKilledRunIsTakenOver) {
  for (const char* left : {"node-1 1234 56\n", ""}) {
    put(root / ".qestim-lock", left);
    FolderLock heir("node-2", kBeat);
    EXPECT_TRUE(heir.acquire(root));
    EXPECT_TRUE(text_of(root / ".qestim-lock").starts_with("node-2 "));
  }
}

TEST_F(LockAcrossMachines, OfAKilledRunGoesToOneOfTwoHeirs) {
  put(root / ".qestim-lock", "node-1 1234 56\n");
  FolderLock first("node-2", 10 * kBeat);
  FolderLock second("node-3", 10 * kBeat);
  auto first_has_it = std::async(std::launch::async, [&] { return first.acquire(root); });
  const bool second_has_it = second.acquire(root);
  EXPECT_NE(first_has_it.get(), second_has_it);
}

}  // namespace
}  // namespace qestim::detail
