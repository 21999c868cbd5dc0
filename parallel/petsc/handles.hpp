#pragma once

#include <petscsys.h>

#include <type_traits>
#include <utility>

#include "core/numerics/error.hpp"

// A complex PETSc would link without complaint.
static_assert(std::is_same_v<PetscScalar, double>, "qestim needs PETSc's real, double flavour");

namespace qestim::detail {

/// Throws RunError, with PETSc's own words, unless the code is zero.
void check_petsc(PetscErrorCode code);
/// Makes PETSc keep its messages for `check_petsc`, and not print them.
void capture_petsc_errors();

/// A failure that every rank of a group meets at the same place, so that the group can go on.
class AgreedFailure : public RunError {
 public:
  using RunError::RunError;
};

/// The one owner of a PETSc or SLEPc object.
template <class Handle, PetscErrorCode (*kDestroy)(Handle*)>
class Owned {
 public:
  Owned() = default;
  Owned(Owned&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  Owned& operator=(Owned&&) = delete;
  // A destructor has nobody to report to.
  ~Owned() {
    if (handle_ != nullptr) static_cast<void>(kDestroy(&handle_));
  }

  /// For the call that creates the object.
  [[nodiscard]] Handle* place() { return &handle_; }
  operator Handle() const { return handle_; }

 private:
  Handle handle_ = nullptr;
};

}  // namespace qestim::detail
