// Stiffness matrices of linear finite elements, any range of rows at a time.
#pragma once

#include <cstdint>

#include "systems/jittered_mesh.hpp"
#include "systems/sparse_rows.hpp"

namespace pipegpu::systems {

struct ModelProblem {
  JitteredMesh mesh;
  int unknownsPerNode;  // 1 for Poisson's equation, 3 for elasticity

  // Both throw BadContent for a size that is too small or too large.
  static ModelProblem poisson2d(std::int64_t nodesPerSide);
  static ModelProblem elasticity3d(std::int64_t nodesPerSide);

  int nodeCount() const { return mesh.freeCount[0] * mesh.freeCount[1] * mesh.freeCount[2]; }
  // The rows of the free nodes in [begin, end). Throws BadContent if they would not fit in memory.
  SparseRows assemble(int begin, int end) const;
};

}  // namespace pipegpu::systems
