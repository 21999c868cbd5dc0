#include "drivers/plan/groups.hpp"

#include <exception>

#include "core/numerics/error.hpp"
#include "drivers/plan/memory.hpp"

namespace qestim::detail {
namespace {

/// These two failures reach every rank that works. Any other ends the launch.
void with_ending(const std::function<void()>& work, const std::function<void()>& ending) {
  std::exception_ptr failure;
  try {
    work();
  } catch (const InputError&) {
    failure = std::current_exception();
  } catch (const RunError&) {
    failure = std::current_exception();
  }
  ending();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace

void with_backend(const World& everyone, JobPlan& plan, Console& console,
                  const std::function<void()>& work) {
  if (!plan.widest_placement().petsc) return work();
  const PetscModule* petsc = nullptr;
  everyone.together([&] {
    require_room_for_petsc();
    petsc = &petsc_module();
  });
  plan.note(petsc->start(everyone, plan.petsc_settings().arguments));
  for (const std::string& warning : plan.petsc_options().warnings) {
    if (everyone.is_master()) console.warn(warning);
  }
  std::vector<std::string> unread;
  with_ending(work, [&] { unread = petsc->finish(); });
  if (!everyone.is_master()) return;
  for (const std::string& option : unread) console.warn("PETSc did not use the option " + option);
}

void run_on_leaders(const World& ranks, const Placement& placement, const JobPlan& plan,
                    const LeadersWork& work) {
  if (!placement.petsc) return work(ranks, nullptr);
  const World members = ranks.split(placement.group_of(ranks.rank()));
  const World leaders = ranks.split(members.is_master() ? 0 : 1);
  const std::shared_ptr<StateGroup> group =
      petsc_module().make_group(members, plan.petsc_settings());
  // What a request to stop means is for the leader to decide.
  if (!members.is_master()) return group->serve();
  with_ending([&] { work(leaders, group); }, [&] { group->dismiss(); });
}

}  // namespace qestim::detail
