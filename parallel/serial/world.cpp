// Takes the place of parallel/world.cpp in a build without MPI, where every world has one rank.
#include "parallel/world.hpp"

#include <cstdlib>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

constexpr const char* kLacksMpi = "this build of qestim lacks MPI";

}  // namespace

World World::everyone() { return {}; }

World World::of_communicator(int /*fortran_handle*/) {
  throw InputError(std::string(kLacksMpi) + ", so it cannot use a communicator");
}

int World::fortran_handle() const { throw RunError(kLacksMpi); }
World World::split(int /*colour*/) const { return *this; }
World World::some(std::span<const int> /*ranks*/) const { return *this; }
double World::waited_seconds() { return 0; }
void World::broadcast(std::string& /*bytes*/, int /*root*/) const {}
void World::broadcast(std::span<double> /*values*/, int /*root*/) const {}
std::vector<std::string> World::gather(const std::string& bytes) const { return {bytes}; }
void World::share(std::span<double> /*values*/, std::span<const int> /*starts*/) const {}
int World::least(int value) const { return value; }

void World::exchange(std::span<const Parcel> sent, std::span<const Parcel> received) const {
  if (!sent.empty() || !received.empty()) throw RunError(kLacksMpi);
}

void World::abort(int exit_code) const { std::_Exit(exit_code); }

}  // namespace qestim::detail
