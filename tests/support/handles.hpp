// PETSc's errors as exceptions, and its objects as owning handles.
#pragma once

#include <petscksp.h>

#include <stdexcept>
#include <string>
#include <utility>

namespace pipegpu::test {

// For callbacks: PETSc 3.18 has no PETSC_SUCCESS, and strict builds of later ones refuse a bare 0.
inline constexpr auto success = static_cast<PetscErrorCode>(0);

// By now PETSc has printed the message and the call stack.
inline void check(PetscErrorCode code) {
  if (code != success) throw std::runtime_error("PETSc error " + std::to_string(code));
}

template <class Handle, PetscErrorCode (*destroy)(Handle*)>
class Owned {
 public:
  Owned() = default;
  Owned(Owned&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  Owned& operator=(Owned&& other) noexcept {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~Owned() { static_cast<void>(destroy(&handle_)); }

  operator Handle() const { return handle_; }
  PetscObject object() const { return reinterpret_cast<PetscObject>(handle_); }
  // Where a PETSc function puts the object that it creates or replaces.
  Handle* address() { return &handle_; }

 private:
  Handle handle_ = nullptr;
};

using OwnedIs = Owned<IS, ISDestroy>;
using OwnedKsp = Owned<KSP, KSPDestroy>;
using OwnedMat = Owned<Mat, MatDestroy>;
using OwnedNullSpace = Owned<MatNullSpace, MatNullSpaceDestroy>;
using OwnedVec = Owned<Vec, VecDestroy>;
using OwnedViewer = Owned<PetscViewer, PetscViewerDestroy>;

template <class Handle>
MPI_Comm commOf(Handle handle) {
  return PetscObjectComm(reinterpret_cast<PetscObject>(handle));
}

}  // namespace pipegpu::test
