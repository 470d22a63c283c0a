// Writes a multigrid cycle as passes.
#pragma once

#include "preconditioners/multigrid/pass_program.hpp"

namespace pipegpu {

// x += p(SA) S (b - Ax), for a level's relaxation S. Chebyshev's and Richardson's are of this form.
struct Smoothing {
  std::vector<Real> polynomial;  // from the constant on; empty for no smoothing
  bool keepsGuess = true;        // if not, it starts from x = 0
  Operator* applied = nullptr;   // S, unless the level has it

  bool operator==(const Smoothing& other) const {
    return polynomial == other.polynomial && keepsGuess == other.keepsGuess &&
           applied == other.applied;
  }
};

// The one whose error, 1 - t p(t), is Chebyshev's polynomial of this degree on [lowest, highest]
Smoothing chebyshevSmoothing(int degree, Real lowest, Real highest);

// The coarsest level has no transfers, and only smooths `before`. A direct solve is p = 1 there.
struct CycleLevel {
  int rows = 0;
  const LevelOperator* matrix = nullptr;
  const LevelOperator *interpolation = nullptr, *restriction = nullptr;  // from and to the next

  // S may be one of these. With a diagonal, which is on the host, the matrix is SA.
  const Real* diagonal = nullptr;
  const LevelOperator* inverse = nullptr;

  Smoothing before, after;
  int visits = 1;  // of the next level: 2 in a W-cycle
  Real correctionWeight = 1;
  // W, for x += W (b - Ax) beside the coarse correction
  const LevelMatrix* localSolves = nullptr;

  // Whether none of its matrices stores Reals
  bool isRounded() const;
};

// Diagonals on the host, if any, by which the cycle's input and its output are multiplied
struct CycleWeights {
  const Real *before = nullptr, *after = nullptr;
  Real factor = 1;  // of the input too
};

// From the finest level on. PassProgram::clear() explains `narrowOn`.
void writeCycle(PassProgram& program, Device& device, const std::vector<CycleLevel>& levels,
                int repeats = 1, CycleWeights weights = {}, Ranks* narrowOn = nullptr);

}  // namespace pipegpu
