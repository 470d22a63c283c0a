// The products of an assembled AIJ Mat on its device. All are collective.
#pragma once

#include "petsc/versions.hpp"

namespace pipegpu {

// z = addend + op(A) x. The addend may be null, or z itself. Returns false, having done nothing,
// where PETSc's own product is the better choice.
bool multiplyOnDevice(Mat matrix, bool transposed, Vec x, Vec addend, Vec z);

// Says where the last product ran.
void viewProducts(Mat matrix, PetscViewer asciiViewer);

// Frees the device memory that the Mat holds.
void forgetProducts(Mat matrix);

}  // namespace pipegpu
