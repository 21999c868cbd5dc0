#include "drivers/plan/groups.hpp"

#include <exception>

#include "core/numerics/error.hpp"

namespace qestim::detail {

void run_on_leaders(const World& everyone, JobPlan& plan, Console& console,
                    const std::function<void()>& work) {
  if (!plan.placement().petsc) return work();
  const PetscModule* petsc = nullptr;
  everyone.together([&] { petsc = &petsc_module(); });
  const std::shared_ptr<StateGroup> group = petsc->make_group(plan.group(), plan.petsc_settings());
  std::exception_ptr failure;
  if (plan.group().is_master()) {
    plan.attach(group, petsc->options(plan.petsc_settings().arguments));
    for (const std::string& warning : plan.petsc_options().warnings) {
      if (everyone.is_master()) console.warn(warning);
    }
    // These two reach every leader. Any other failure ends the launch.
    try {
      work();
    } catch (const InputError&) {
      failure = std::current_exception();
    } catch (const RunError&) {
      failure = std::current_exception();
    }
    group->dismiss();
  } else {
    // What a request to stop means is for the leader to decide.
    group->serve();
  }
  const std::vector<std::string> unread = petsc->finish();
  if (failure) std::rethrow_exception(failure);
  if (!everyone.is_master()) return;
  for (const std::string& option : unread) console.warn("PETSc did not use the option " + option);
}

}  // namespace qestim::detail
