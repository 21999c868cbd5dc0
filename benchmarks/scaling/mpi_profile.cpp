// Preloaded into qestim, this splits each rank's time between MPI_Init and MPI_Finalize:
//   waiting        for the slowest rank to reach a collective call or an exchange of halos;
//   communicating  in MPI otherwise;
//   computing      the rest.
// Rank 0 writes every rank's figures to the file that QESTIM_MPI_PROFILE names.
#include <dlfcn.h>
#include <mpi.h>
#include <sys/resource.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <fstream>
#include <vector>

namespace {

double started = 0;
double waiting = 0;
double communicating = 0;
/// The barriers' own cost, which a run without this library does not have.
double measuring = 0;
/// PETSc's calls make MPI calls, which must not count twice.
bool inside_call = false;

/// The first barrier takes the wait and its own cost; the second, that cost alone.
void meet(MPI_Comm ranks) {
  if (inside_call) return;
  const double arrival = PMPI_Wtime();
  PMPI_Barrier(ranks);
  const double met = PMPI_Wtime();
  PMPI_Barrier(ranks);
  const double cost = PMPI_Wtime() - met;
  const double wait = std::max(0.0, met - arrival - cost);
  waiting += wait;
  measuring += met - arrival + cost - wait;
}

template <typename Function, typename... Arguments>
int timed(Function function, Arguments... arguments) {
  if (inside_call) return function(arguments...);
  inside_call = true;
  const double start = PMPI_Wtime();
  const int code = function(arguments...);
  communicating += PMPI_Wtime() - start;
  inside_call = false;
  return code;
}

template <typename Function, typename... Arguments>
int collective(Function function, MPI_Comm ranks, Arguments... arguments) {
  meet(ranks);
  return timed(function, arguments..., ranks);
}

void write_profile() {
  meet(MPI_COMM_WORLD);
  const double computing = PMPI_Wtime() - started - waiting - communicating - measuring;
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  const std::array own{computing, communicating, waiting,
                       static_cast<double>(usage.ru_maxrss) * 1024};
  int rank = 0;
  int size = 0;
  PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
  PMPI_Comm_size(MPI_COMM_WORLD, &size);
  std::vector<std::array<double, own.size()>> all(size);
  PMPI_Gather(own.data(), own.size(), MPI_DOUBLE, all.data(), own.size(), MPI_DOUBLE, 0,
              MPI_COMM_WORLD);
  const char* path = std::getenv("QESTIM_MPI_PROFILE");
  if (rank != 0 || path == nullptr) return;
  std::ofstream file(path);
  file << "computing,communicating,waiting,bytes\n";
  for (const auto& row : all) {
    file << row[0] << ',' << row[1] << ',' << row[2] << ',' << row[3] << '\n';
  }
}

template <typename Function>
Function* from_petsc(const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

}  // namespace

extern "C" {

int MPI_Init_thread(int* argc, char*** argv, int wanted, int* provided) {
  const int code = PMPI_Init_thread(argc, argv, wanted, provided);
  PMPI_Barrier(MPI_COMM_WORLD);
  started = PMPI_Wtime();
  return code;
}

int MPI_Finalize() {
  write_profile();
  return PMPI_Finalize();
}

int MPI_Barrier(MPI_Comm ranks) { return collective(PMPI_Barrier, ranks); }

int MPI_Bcast(void* data, int count, MPI_Datatype type, int root, MPI_Comm ranks) {
  return collective(PMPI_Bcast, ranks, data, count, type, root);
}

int MPI_Allreduce(const void* own, void* result, int count, MPI_Datatype type, MPI_Op operation,
                  MPI_Comm ranks) {
  return collective(PMPI_Allreduce, ranks, own, result, count, type, operation);
}

int MPI_Gather(const void* own, int own_count, MPI_Datatype own_type, void* all, int count,
               MPI_Datatype type, int root, MPI_Comm ranks) {
  return collective(PMPI_Gather, ranks, own, own_count, own_type, all, count, type, root);
}

int MPI_Allgather(const void* own, int own_count, MPI_Datatype own_type, void* all, int count,
                  MPI_Datatype type, MPI_Comm ranks) {
  return collective(PMPI_Allgather, ranks, own, own_count, own_type, all, count, type);
}

int MPI_Allgatherv(const void* own, int own_count, MPI_Datatype own_type, void* all,
                   const int* counts, const int* starts, MPI_Datatype type, MPI_Comm ranks) {
  return collective(PMPI_Allgatherv, ranks, own, own_count, own_type, all, counts, starts, type);
}

int MPI_Comm_dup(MPI_Comm ranks, MPI_Comm* copy) {
  meet(ranks);
  return timed(PMPI_Comm_dup, ranks, copy);
}

int MPI_Comm_split(MPI_Comm ranks, int colour, int key, MPI_Comm* part) {
  meet(ranks);
  return timed(PMPI_Comm_split, ranks, colour, key, part);
}

int MPI_Send(const void* data, int count, MPI_Datatype type, int peer, int tag, MPI_Comm ranks) {
  return timed(PMPI_Send, data, count, type, peer, tag, ranks);
}

int MPI_Recv(void* data, int count, MPI_Datatype type, int peer, int tag, MPI_Comm ranks,
             MPI_Status* status) {
  return timed(PMPI_Recv, data, count, type, peer, tag, ranks, status);
}

int MPI_Isend(const void* data, int count, MPI_Datatype type, int peer, int tag, MPI_Comm ranks,
              MPI_Request* request) {
  return timed(PMPI_Isend, data, count, type, peer, tag, ranks, request);
}

int MPI_Irecv(void* data, int count, MPI_Datatype type, int peer, int tag, MPI_Comm ranks,
              MPI_Request* request) {
  return timed(PMPI_Irecv, data, count, type, peer, tag, ranks, request);
}

int MPI_Start(MPI_Request* request) { return timed(PMPI_Start, request); }

int MPI_Startall(int count, MPI_Request* requests) { return timed(PMPI_Startall, count, requests); }

int MPI_Wait(MPI_Request* request, MPI_Status* status) { return timed(PMPI_Wait, request, status); }

int MPI_Waitall(int count, MPI_Request* requests, MPI_Status* statuses) {
  return timed(PMPI_Waitall, count, requests, statuses);
}

// An exchange of halos is collective, which its point-to-point messages do not show.
int PetscSFBcastBegin(void* forest, MPI_Datatype type, const void* roots, void* leaves,
                      MPI_Op operation) {
  static auto* const begin = from_petsc<decltype(PetscSFBcastBegin)>("PetscSFBcastBegin");
  static auto* const ranks_of = from_petsc<MPI_Comm(void*)>("PetscObjectComm");
  meet(ranks_of(forest));
  return timed(begin, forest, type, roots, leaves, operation);
}

}  // extern "C"
