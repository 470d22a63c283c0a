// Finds the matrices behind ILU, ICC and SOR, alone or as the blocks of bjacobi or asm.
#pragma once

#include <vector>

#include "matrix/ordering.hpp"
#include "petsc/objects.hpp"
#include "petsc/pc/obstacle.hpp"
#include "preconditioners/factors.hpp"

namespace pipegpu {

// One diagonal block's factors, or for SOR its matrix
struct FactorSource {
  Mat matrix = nullptr;
  int nodeLimit = 1;                   // the most rows that SOR takes as one block
  const Ordering* ordering = nullptr;  // if the factors' rows are not the block's
};

struct FactorSources {
  Obstacle obstacle = Obstacle::none;
  FactorRule rule;
  std::vector<FactorSource> blocks;
};

// By its type alone, and so alike on all ranks
bool mayHaveFactors(PC pc);
// The solvers of this rank's blocks, for a bjacobi or asm that is set up, and otherwise none
std::vector<KSP> blockSolversOf(PC pc);
// Brings the blocks up to date, as an application would. Not collective.
FactorSources findFactors(PC pc, bool transposed);

}  // namespace pipegpu
