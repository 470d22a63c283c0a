#pragma once

#include <string>

namespace pipegpu {

// How the PETSc that is running differs from the one this library was built against, in a way that
// changes its structs; empty if it does not. Calls only functions that are the same in all builds.
std::string describePetscMismatch();

}  // namespace pipegpu
