// Reads a Mat's entries through PETSc's public interface.
#pragma once

#include <array>

#include "matrix/stored_blocks.hpp"
#include "petsc/objects.hpp"

namespace pipegpu {

// Whether the Mat is assembled AIJ, BAIJ or SBAIJ whose product is the one its entries define.
bool hasUsableEntries(Mat matrix);
bool isAij(Mat matrix);
bool isSbaij(Mat matrix);
// Parallel SBAIJ stores half of a rank's entries on other ranks.
bool keepsEntriesOnOtherRanks(Mat matrix);
double localEntries(Mat matrix);
// `user` is the name of the type that needs them.
void requireSquareEntries(Mat matrix, const std::string& user);
// The Mat, and any blocks that a user can reach and change without its knowing
std::array<Mat, 3> partsOf(Mat matrix);

// A sequential AIJ, BAIJ or SBAIJ matrix, or a factor of PETSc's or cuSPARSE's, held for reading.
class HeldBlock {
 public:
  explicit HeldBlock(Mat block);
  ~HeldBlock();
  HeldBlock(const HeldBlock&) = delete;
  HeldBlock& operator=(const HeldBlock&) = delete;

  StoredBlocks storage() const;
  // In its arrays, which in a factor go beyond its rows
  Offset blockCount() const;
  Offset valueCount() const;
  // On the host. A matrix on a device has to bring them back first.
  const Real* values() const;
  // Null unless PETSc works on them in CUDA's memory
  const Real* cudaValues() const;

 private:
  bool isFactor() const { return block_->factortype != MAT_FACTOR_NONE; }
  bool isAijFactor() const { return isFactor() && hasType(block_, MATSEQAIJ); }

  Mat block_;
  const PetscBool isBlocked_;
  PetscInt rows_ = 0;
  const PetscInt* rowStarts_ = nullptr;
  const PetscInt* columns_ = nullptr;
  mutable const Real* values_ = nullptr;
  mutable bool holdsAijValues_ = false;
};

// This rank's rows of a matrix. Column c of the off-diagonal block is global ghost(c).
struct RankBlocks {
  Mat diagonal = nullptr;
  Mat offDiagonal = nullptr;  // null on one rank
  const PetscInt* ghostBlocks = nullptr;
  PetscInt blockSize = 1;
  PetscInt ghostCount = 0;

  static RankBlocks of(Mat matrix);
  // Collective. Entries that other ranks store are read from `copy`.
  static RankBlocks withAllEntries(Mat matrix, OwnedMat& copy);
  PetscInt ghost(PetscInt c) const {
    if (blockSize == 1) return ghostBlocks[c];  // spares each refresh a division a ghost
    return ghostBlocks[c / blockSize] * blockSize + c % blockSize;
  }
};

}  // namespace pipegpu
