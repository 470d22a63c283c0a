// One form for the preconditioners that are two triangular solves: ILU, ICC and SOR.
#pragma once

#include <optional>

#include "matrix/stored_blocks.hpp"

namespace pipegpu {

// What the entries L, D and U stand for
struct FactorRule {
  enum class Kind {
    lu,              // M = (I + L) (1/D + U)
    transposedLu,    // M = (1/D + L) (I + U)
    squareRoots,     // M = (1/D + L) (1/D + U)
    cholesky,        // M = (I - L) 1/D (I - U)
    foldedCholesky,  // the same from the backward sweep alone, which runs transposed first
    sor              // M = (D/w + L) w/D (D/w + U) / (2 - w), or one of its triangles alone
  };
  Kind kind = Kind::lu;
  bool hasForward = true, hasBackward = true;
  // For the first three kinds: the factors have D in the place of 1/D, and lie in plain rows.
  bool isPlain = false;
  Real omega = 1;

  bool operator==(const FactorRule& other) const {
    return kind == other.kind && omega == other.omega && hasForward == other.hasForward &&
           hasBackward == other.hasBackward && isPlain == other.isPlain;
  }
};

// L, D and U as one square pattern with sorted rows and a full diagonal.
struct Factors {
  OwnedPattern pattern;
  std::vector<int> origins;  // of the entries, in their owner's array
  // If D has dense blocks: the first row of each, and the end. A block's rows share their columns.
  std::vector<int> blockStarts;

  int rows() const { return pattern.view().rows; }
  void transpose();
  // Adds a diagonal block, whose owner's array follows so many values.
  void append(const Factors& next, int valuesBefore);
};

// Each returns nothing for arrays in another format.

// The rows of L, and after them those of U from the last to the first, each ending in D.
// `stored` has the row starts of L alone, and `blockCount` is that of all blocks.
std::optional<Factors> readLu(const StoredBlocks& stored, Offset blockCount);
// The rows of U, with D anywhere in them, or with all of D before the first.
std::optional<Factors> readCholesky(const StoredBlocks& stored);
// Plain rows, of which only L and D count. U is the transpose of L.
std::optional<Factors> readLowerHalf(const StoredBlocks& stored);
// A matrix itself. D has its blocks, or else up to `nodeLimit` rows that share their columns.
std::optional<Factors> readMatrix(const StoredBlocks& stored, int nodeLimit);

}  // namespace pipegpu
