// Tells a copy whether PETSc's matrix has changed. Nothing here is collective.
#pragma once

#include "matrix/fingerprint.hpp"
#include "petsc/mat/entries.hpp"
#include "policy/decide.hpp"

namespace pipegpu {

// It sees a change of this rank's entries by the states of the Mat and of its blocks, which most of
// PETSc's calls raise, and by a sample of the values. Only a hash tells a new pattern from new
// values: PETSc's nonzero state misses some, and reports others that are none. All the watches of
// a Mat share its hashes, and what any audit has found.
class MatWatch {
 public:
  // A quick look: whether poll() would say `nothing`
  bool isCurrent(Mat matrix) const;
  // What has changed since the last poll, which may have been of another Mat
  Change poll(Mat matrix, Device& host, int maxThreads = 1);
  // The next poll says `pattern`.
  void forget() { *this = {}; }

  // Hashes all the entries, and so finds any change since the last audit that raised no state.
  static void audit(Mat matrix, Device& host, int maxThreads);

 private:
  PetscObjectId matrix_ = 0;
  std::int64_t version_ = 0;
  std::optional<std::uint64_t> pattern_;
};

// Differs once the PC has been set up again, or is due to be.
using PcStamp = std::array<PetscInt64, 7>;
PcStamp stampOf(PC pc);

}  // namespace pipegpu
