// Finds the parts of a PCMG, which gamg, ml and hmg are too.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "petsc/objects.hpp"
#include "policy/obstacle.hpp"

namespace pipegpu {

// The coarsest has only a matrix and `before`, which is the coarse solver.
struct MgLevel {
  Mat matrix = nullptr, interpolation = nullptr, restriction = nullptr;  // from and to the next
  KSP before = nullptr, after = nullptr;
  int visits = 1;
};

struct MgSources {
  std::vector<MgLevel> levels;  // from the finest on
  int repeats = 1;
  // Whether the coarse solver is one fixed linear operator that runs no code of the user's
  bool hasPlainCoarseSolver = true;
  // Of an obstacle: its level as PETSc counts them, and its type
  PetscInt culpritLevel = -1;
  std::string culpritType;

  Obstacle blame(Obstacle obstacle, std::size_t levelsBelow, const char* type) {
    return culpritLevel = static_cast<PetscInt>(levelsBelow), culpritType = type ? type : "none",
           obstacle;
  }
};

bool mayHaveLevels(PC pc);
// Not collective.
Obstacle findLevels(PC pc, MgSources& found);
// Brings the levels' solvers up to date, as an application would. Collective, but the obstacle is
// this rank's.
Obstacle setUpLevels(MgSources& sources);
// Visits none unless the PC is a multigrid that is set up.
void forEachCoarseMatrix(PC pc, const std::function<void(Mat)>& visit);

}  // namespace pipegpu
