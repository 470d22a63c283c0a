// Why a preconditioner is left to PCApply().
#pragma once

namespace pipegpu {

// Of several, the last in this list counts, since it is the most basic.
enum class Obstacle {
  none,
  outOfMemory,
  callback,
  changed,
  floatsDiffer,
  differs,
  emptyLanes,
  fewIterations,
  looksShort,
  largeBlocks,
  format,
  sorSettings,
  failed,
  package,
  matrixType,
  multiplicative,
  mixedBlocks,
  blockSolver,
  coarseSolver,
  smoother,
  levelMatrix,
  cycleType,
  transposedCycle,
  nullSpaceCallback,
  symmetricSide,
  turnedOff
};

constexpr const char* describe(Obstacle obstacle) {
  constexpr const char* texts[] = {
      "",
      "there is no memory for a mirror",
      "a callback of the program's may change it at any step",
      "it or the matrix changed during the solve",
      "its factors lose too much as floats, so the next solve keeps them in full",
      "a mirror gave other results, as it does for any ordering but the natural one",
      "its levels are too narrow, or its rows too uneven, for a mirror to pay",
      "the last solve was too short to gain from one",
      "the solves so far were too short to gain from one",
      "its blocks have more than 6 rows",
      "its factors are in an unknown format, or its matrix lacks a diagonal entry",
      "it is SOR of several sweeps, or of a form that PETSc does not have for this matrix",
      "it has failed, or is not finite",
      "its factors are another package's, or in place",
      "its matrix is not plain AIJ, BAIJ or SBAIJ",
      "its blocks are applied one after another",
      "its blocks differ in their preconditioners",
      "a block's solver is not a plain application of ILU, ICC or SOR",
      "its coarse solver has a monitor, a test or another hook",
      "a smoother is not up to 10 plain steps of Chebyshev or Richardson, over a mirrored PC",
      "a level's matrix or transfer is not plain AIJ, BAIJ or SBAIJ",
      "it is not a plain V- or W-cycle of several levels, all on the same ranks",
      "it is a multigrid cycle in a transposed solve",
      "a function of the user's removes the null space",
      "it is split between the two sides, or scaled",
      "mirroring is turned off"};
  static_assert(sizeof texts / sizeof *texts == static_cast<int>(Obstacle::turnedOff) + 1);
  return texts[static_cast<int>(obstacle)];
}

}  // namespace pipegpu
