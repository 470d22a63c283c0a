// Reads a Mat's entries through PETSc's public interface, and tells when they have changed.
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

// MatRetrieveValues() alone changes entries without raising the object's state. This mends that.
void watchRetrievedValues(Mat matrix);

// After a change that raised no state: lets a subclass that keeps a copy of its own renew it.
void announceChange(Mat matrix);

// A quick look for a change of this rank's entries, in the Mat or in its blocks. Most PETSc calls
// raise a state, and a sample of the values gives away a wholesale write through a pointer.
struct EntriesStamp {
  std::array<PetscInt64, 6> idsAndStates{};
  std::uint64_t sample = 0;

  static EntriesStamp of(Mat matrix);
  bool operator==(const EntriesStamp& other) const {
    return idsAndStates == other.idsAndStates && sample == other.sample;
  }
};

// A sequential AIJ, BAIJ or SBAIJ matrix, or one of PETSc's own factors, held for reading.
class HeldBlock {
 public:
  explicit HeldBlock(Mat block);
  ~HeldBlock();
  HeldBlock(const HeldBlock&) = delete;
  HeldBlock& operator=(const HeldBlock&) = delete;

  StoredBlocks storage() const;
  // On the host. A matrix on a device has to bring them back first.
  const Real* values() const;
  // Null unless PETSc works on them in CUDA's memory
  const Real* cudaValues() const;

 private:
  bool isAijFactor() const { return !isBlocked_ && block_->factortype != MAT_FACTOR_NONE; }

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
