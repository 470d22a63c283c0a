// Reads a Mat's entries through PETSc's public interface, and tells when they have changed.
#pragma once

#include <array>

#include "petsc/objects.hpp"

namespace pipegpu {

// Whether the Mat is assembled AIJ, BAIJ or SBAIJ whose product is the one its entries define.
bool hasUsableEntries(Mat matrix);
bool isAij(Mat matrix);
// An AIJ copy of BAIJ or SBAIJ. Collective: SBAIJ keeps half of a rank's entries on other ranks.
OwnedMat expandToAij(Mat matrix);
double localEntries(Mat matrix);

// MatRetrieveValues() alone changes entries without raising the object's state. This mends that.
void watchRetrievedValues(Mat matrix);

// Differs after any PETSc call that changes this rank's entries, in the Mat or in its blocks.
// A sample of the values also gives away most writes through a pointer that the user has kept.
struct EntriesStamp {
  std::array<PetscInt64, 6> idsAndStates{};
  std::uint64_t sample = 0;

  static EntriesStamp of(Mat matrix);
  bool operator==(const EntriesStamp& other) const {
    return idsAndStates == other.idsAndStates && sample == other.sample;
  }
};

// A sequential AIJ matrix, held for reading.
class CsrBlock {
 public:
  explicit CsrBlock(Mat block);
  ~CsrBlock();
  CsrBlock(const CsrBlock&) = delete;
  CsrBlock& operator=(const CsrBlock&) = delete;

  Pattern pattern() const;
  const Real* values() const { return values_; }

 private:
  Mat block_;
  PetscInt rows_ = 0;
  const PetscInt* rowStarts_ = nullptr;
  const PetscInt* columns_ = nullptr;
  const Real* values_ = nullptr;
};

// This rank's rows of an AIJ matrix. Column c of the off-diagonal block is global ghosts[c].
struct AijBlocks {
  Mat diagonal = nullptr;
  Mat offDiagonal = nullptr;  // null on one rank
  const PetscInt* ghosts = nullptr;
  PetscInt ghostCount = 0;

  static AijBlocks of(Mat aij);
};

}  // namespace pipegpu
