// A symmetric matrix of which a file holds one triangle, without saying so.
#pragma once

#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

// All entries are on one side of the diagonal, or else in full blocks on it, as in PETSc's SBAIJ.
struct Triangle {
  bool isUpper;
  int blockSize;
};

// Nothing for a diagonal matrix
std::optional<Triangle> findTriangle(const Triplets& matrix);

}  // namespace pipegpu::systems
