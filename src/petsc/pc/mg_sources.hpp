// Finds the parts of a PCMG, which gamg, ml and hmg are too.
#pragma once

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
};

bool mayHaveLevels(PC pc);
// Not collective.
Obstacle findLevels(PC pc, MgSources& found);
// Brings the levels' solvers up to date, as an application would. Collective, but the obstacle is
// this rank's.
Obstacle setUpLevels(const MgSources& sources);

}  // namespace pipegpu
