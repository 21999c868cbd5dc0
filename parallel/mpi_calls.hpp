#pragma once

#include <mpi.h>

#include <array>
#include <string>

#include "core/numerics/error.hpp"

namespace qestim::detail {

/// MPI counts in int, so longer messages travel in pieces.
inline constexpr std::size_t kMpiPiece = std::size_t{1} << 30U;

inline void check_mpi(int code, const char* call) {
  if (code == MPI_SUCCESS) return;
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0;
  if (MPI_Error_string(code, text.data(), &length) != MPI_SUCCESS) length = 0;
  throw RunError(std::string(call) + " failed: " + std::string(text.data(), length));
}

[[nodiscard]] inline bool mpi_is_running() {
  int started = 0;
  int ended = 0;
  return MPI_Initialized(&started) == MPI_SUCCESS && MPI_Finalized(&ended) == MPI_SUCCESS &&
         started != 0 && ended == 0;
}

}  // namespace qestim::detail
