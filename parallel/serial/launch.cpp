// Takes the place of parallel/launch.cpp in a build without MPI.
#include "parallel/launch.hpp"

namespace qestim::detail {

MpiSession::MpiSession() = default;

MpiSession::~MpiSession() { static_cast<void>(started_); }

std::string mpi_name() { return {}; }

}  // namespace qestim::detail
