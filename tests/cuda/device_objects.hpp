// Stand-ins for PETSc's own vectors and matrices on a GPU, as a PETSc without one can have them.
#pragma once

#include "support/handles.hpp"

namespace pipegpu::test {

// PETSc's side of one CUDA device: its context, and a stream that waits for no other.
class PetscsDevice {
 public:
  // The vectors call their memory this.
  explicit PetscsDevice(int index, PetscMemType kind = PETSC_MEMTYPE_CUDA);
  ~PetscsDevice();
  PetscsDevice(const PetscsDevice&) = delete;
  PetscsDevice& operator=(const PetscsDevice&) = delete;

  // A sequential vector with these values. It moves them to whichever side asks, and VecCopy()
  // between two such only enqueues the copy.
  OwnedVec copyOf(Vec values) const;
  // From now on this sequential AIJ matrix has its values on the device, and none on the host.
  void adopt(Mat matrix) const;
  // An assembly on the device, which is only enqueued
  void scale(Mat matrix, PetscScalar factor) const;

  // How often the values of a vector or a matrix have been asked for on the host
  static long downloads();
};

}  // namespace pipegpu::test
