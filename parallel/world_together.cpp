// The part of World that is the same with and without MPI.
#include "core/numerics/error.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {
namespace {

constexpr char input_error_mark = 'i';
constexpr char run_error_mark = 'r';

/// Empty if `work` succeeds; otherwise the kind of its error, then the message.
std::string failure_of(const std::function<void()>& work) {
  try {
    work();
    return {};
  } catch (const InputError& error) {
    return input_error_mark + std::string(error.what());
  } catch (const std::bad_alloc&) {
    return run_error_mark + std::string("out of memory");
  } catch (const std::exception& error) {
    return run_error_mark + std::string(error.what());
  } catch (...) {
    return run_error_mark + std::string("unknown failure");
  }
}

}  // namespace

void World::together(const std::function<void()>& work) const {
  std::string failure = failure_of(work);
  const int first_failed = least(failure.empty() ? size_ : rank_);
  if (first_failed == size_) return;
  broadcast(failure, first_failed);
  if (failure.front() == input_error_mark) throw InputError(failure.substr(1));
  throw RunError(failure.substr(1));
}

}  // namespace qestim::detail
