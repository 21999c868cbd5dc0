// The ranks of a launch, for Python.

#include "parallel/world.hpp"

#include <dlfcn.h>

#include <csignal>
#include <cstdlib>
#include <memory>

#include "drivers/python/bindings/module.hpp"
#include "parallel/launch.hpp"

namespace qestim::detail {
namespace {

/// Ending MPI waits for every rank. A script that failed on one rank must skip that, so that the
/// launcher ends the others instead of leaving them to wait.
void end_mpi_unless_failed(int exit_status, void* session) {
  if (exit_status == 0) delete static_cast<MpiSession*>(session);
}

World world_of_launch() {
  [[maybe_unused]] static const int registered = ::on_exit(end_mpi_unless_failed, new MpiSession);
  World world = World::everyone();
  refuse_lone_copies(world.size());
  return world;
}

/// MPICH catches USR1 where mpi4py has started it, and MPI's transport UCX catches HUP as it is
/// loaded. Neither then stops.
bool is_caught_by_mpi(int signal) {
  struct sigaction action {};
  Dl_info home{};
  if (::sigaction(signal, nullptr, &action) != 0 ||
      ::dladdr(reinterpret_cast<void*>(action.sa_handler), &home) == 0) {
    return false;
  }
  const std::string_view library = home.dli_fname;
  return library.find("/libmpi") != std::string_view::npos ||
         library.find("/libucs") != std::string_view::npos;
}

nb::bytes as_python_bytes(const std::string& bytes) {
  return nb::bytes(bytes.data(), bytes.size());
}

nb::bytes broadcast_from_master(const World& world, const nb::bytes& sent) {
  std::string bytes(sent.c_str(), sent.size());
  {
    const nb::gil_scoped_release released;
    world.broadcast(bytes);
  }
  return as_python_bytes(bytes);
}

nb::list gather_on_master(const World& world, const nb::bytes& sent) {
  std::vector<std::string> all{std::string(sent.c_str(), sent.size())};
  {
    const nb::gil_scoped_release released;
    all = world.gather(all[0]);
  }
  nb::list list;
  for (const std::string& bytes : all) list.append(as_python_bytes(bytes));
  return list;
}

}  // namespace

void bind_world(nb::module_& module) {
  using Released = nb::call_guard<nb::gil_scoped_release>;
  nb::class_<World>(module, "World")
      .def_static("everyone", &world_of_launch, Released())
      .def_static("of_communicator", &World::of_communicator, Released())
      .def_prop_ro("rank", &World::rank)
      .def_prop_ro("size", &World::size)
      .def_prop_ro("ranks_on_machine", &World::ranks_on_machine)
      .def("broadcast", &broadcast_from_master)
      .def("gather", &gather_on_master);
  module.def("is_caught_by_mpi", &is_caught_by_mpi);
}

}  // namespace qestim::detail
