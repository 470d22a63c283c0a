// Reaches the values of a factor that cuSPARSE has made on the GPU.
#pragma once

#include "petsc/objects.hpp"

namespace pipegpu {

// Brings them into the factor's arrays on the host, which before PETSc 3.19 stay zero.
void fetchCusparseFactor(Mat factor);

}  // namespace pipegpu
