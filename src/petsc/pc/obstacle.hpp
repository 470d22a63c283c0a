// Why a preconditioner is left to PCApply().
#pragma once

namespace pipegpu {

// Each is a bit in what the ranks tell each other, and the first one counts.
enum class Obstacle {
  none,
  turnedOff,
  symmetricSide,
  nullSpaceCallback,
  transposedCycle,
  cycleType,
  levelMatrix,
  smoother,
  coarseSolver,
  blockSolver,
  mixedBlocks,
  multiplicative,
  matrixType,
  package,
  failed,
  sorSettings,
  format,
  largeBlocks,
  looksShort,
  fewIterations,
  emptyLanes,
  differs,
  floatsDiffer,
  changed,
  callback,
  outOfMemory,
  count
};

constexpr unsigned bitOf(Obstacle obstacle) {
  return obstacle == Obstacle::none ? 0 : 1U << static_cast<int>(obstacle);
}
// The bits from here on are free for other news.
constexpr unsigned firstFreeBit = bitOf(Obstacle::count);

constexpr Obstacle firstObstacleIn(unsigned bits) {
  bits &= firstFreeBit - 1;
  return bits == 0 ? Obstacle::none : static_cast<Obstacle>(__builtin_ctz(bits));
}

constexpr const char* describe(Obstacle obstacle) {
  constexpr const char* texts[] = {
      "",
      "mirroring is turned off",
      "it is split between the two sides, or scaled",
      "a function of the user's removes the null space",
      "it is a multigrid cycle in a transposed solve",
      "it is not a plain V- or W-cycle of several levels, all on the same ranks",
      "a level's matrix or transfer is not plain AIJ, BAIJ or SBAIJ",
      "a smoother is not up to 10 plain steps of Chebyshev or Richardson, over a mirrored PC",
      "its coarse solver is not a plain application of one of PETSc's simple preconditioners",
      "a block's solver is not a plain application of ILU, ICC or SOR",
      "its blocks differ in their preconditioners",
      "its blocks are applied one after another",
      "its matrix is not plain AIJ, BAIJ or SBAIJ",
      "its factors are another package's, or in place",
      "it has failed, or is not finite",
      "it is SOR of several sweeps, or of a form that PETSc does not have for this matrix",
      "its factors are in an unknown format, or its matrix lacks a diagonal entry",
      "its blocks have more than 6 rows",
      "the solves so far were too short to repay a mirror",
      "the last solve was too short to repay a mirror",
      "its levels are too narrow, or its rows too uneven, for a mirror to pay",
      "a mirror gave other results, as it does for any ordering but the natural one",
      "its factors lose too much as floats, so the next solve keeps them in full",
      "it or the matrix changed during the solve",
      "a callback of the program's may change it at any step",
      "there is no memory for a mirror"};
  static_assert(sizeof texts / sizeof *texts == static_cast<int>(Obstacle::count));
  return texts[static_cast<int>(obstacle)];
}

}  // namespace pipegpu
