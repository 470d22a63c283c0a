// Finds the matrices behind ILU, ICC and SOR, alone or as the blocks of bjacobi or asm.
#pragma once

#include <vector>

#include "matrix/ordering.hpp"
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
};

struct FactorSources {
  FactorRule rule;
  std::vector<FactorSource> blocks;
};

// The solvers of this rank's blocks, for a bjacobi or asm that is set up, and otherwise none
class BlockSolvers {
 public:
  explicit BlockSolvers(PC pc);
  const KSP* begin() const { return first_; }
  const KSP* end() const { return first_ + count_; }
  PetscInt count() const { return count_; }

 private:
  KSP* first_ = nullptr;
  PetscInt count_ = 0;
};

// These fill in the rule: for one sweep of a MatSORType over the source's matrix, and for a factor.
Obstacle describeSor(int form, Real omega, FactorRule& rule, FactorSource& source);
Obstacle describeFactor(Mat factor, bool transposed, FactorRule& rule);

bool isPreonly(KSP solver);

bool mayHaveFactors(PC pc);
// Brings the blocks up to date, as an application would. Not collective.
Obstacle findFactors(PC pc, bool transposed, FactorSources& found);

}  // namespace pipegpu
