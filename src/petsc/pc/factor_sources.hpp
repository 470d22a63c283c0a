// Finds the matrices behind ILU, ICC and SOR, alone or as the blocks of bjacobi or asm.
#pragma once

#include <vector>

#include "matrix/ordering.hpp"
#include "petsc/block_solvers.hpp"
#include "petsc/mat/entries.hpp"
#include "policy/obstacle.hpp"
#include "preconditioners/factors.hpp"

namespace pipegpu {

// One diagonal block's factors, or for SOR its matrix
struct FactorSource {
  Mat matrix = nullptr;
  int nodeLimit = 1;                   // the most rows that SOR takes as one block
  const Ordering* ordering = nullptr;  // if the factors' rows are not the block's
  PetscInt optionReads = 0;            // SOR has options that no getter shows

  // Whether stock PETSc applies it on a GPU, as it does factors but not SOR
  bool isCusparse() const {
    return hasType(matrix, MATSEQAIJCUSPARSE) && matrix->factortype != MAT_FACTOR_NONE;
  }
};

struct FactorSources {
  FactorRule rule;
  std::vector<FactorSource> blocks;
};

// These fill in the rule: for one sweep of a MatSORType over the source's matrix, and for a factor.
Obstacle describeSor(int form, Real omega, FactorRule& rule, FactorSource& source);
Obstacle describeFactor(Mat factor, bool transposed, FactorRule& rule);

bool isPreonly(KSP solver);

bool mayHaveFactors(PC pc);
// Brings the blocks up to date, as an application would. Not collective.
Obstacle findFactors(PC pc, bool transposed, FactorSources& found);

}  // namespace pipegpu
