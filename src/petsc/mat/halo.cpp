#include "petsc/mat/halo.hpp"

#include <algorithm>

#include "device/activity.hpp"

namespace pipegpu {

// The ranks meet after each allocation, so that none is left waiting in PETSc's exchanges.
Halo::Halo(Mat matrix, const RankBlocks& blocks) {
  const auto together = [&](auto work) { onAllRanks(commOf(matrix), work); };
  std::vector<PetscInt> places, ghostPlaces;
  std::vector<PetscSFNode> sources;
  together([&] {
    for (PetscInt c = 0; c < blocks.ghostCount; ++c) ghosts_.push_back(blocks.ghost(c));
    places.resize(matrix->cmap->n + 1);
    ghostPlaces.resize(ghosts_.size() + 1);
    sources.resize(ghosts_.size());
  });

  // From each ghost to its entry in all of x
  OwnedSf toVector;
  const PetscInt* readers = nullptr;
  check(PetscSFCreate(commOf(matrix), toVector.out()));
  check(PetscSFSetGraphLayout(toVector, matrix->cmap, blocks.ghostCount, nullptr, PETSC_COPY_VALUES,
                              ghosts_.data()));
  check(PetscSFComputeDegreeBegin(toVector, &readers));
  check(PetscSFComputeDegreeEnd(toVector, &readers));
  together([&] {
    selection_.columns = static_cast<int>(matrix->cmap->n);
    for (int column = 0; column < selection_.columns; ++column) {
      if (readers[column] == 0) continue;
      places[column] = boundaryCount();
      selection_.columnIndices.push_back(column);
      selection_.endRow();
    }
  });

  // From each ghost to its place in the owner's boundary
  check(PetscSFBcastBegin(toVector, MPIU_INT, places.data(), ghostPlaces.data(), MPI_REPLACE));
  check(PetscSFBcastEnd(toVector, MPIU_INT, places.data(), ghostPlaces.data(), MPI_REPLACE));
  const PetscSFNode* owners = nullptr;
  check(PetscSFGetGraph(toVector, nullptr, nullptr, nullptr, &owners));
  for (std::size_t ghost = 0; ghost < sources.size(); ++ghost)
    sources[ghost] = {owners[ghost].rank, ghostPlaces[ghost]};
  check(PetscSFCreate(commOf(matrix), forest_.out()));
  check(PetscSFSetGraph(forest_, boundaryCount(), blocks.ghostCount, nullptr, PETSC_COPY_VALUES,
                        sources.data(), PETSC_COPY_VALUES));
  check(PetscSFSetUp(forest_));
}

bool Halo::fits(const RankBlocks& blocks) const {
  bool isSame = blocks.diagonal->cmap->n == selection_.columns && blocks.ghostCount == ghostCount();
  for (PetscInt c = 0; isSame && c < blocks.ghostCount; ++c) isSame = ghosts_[c] == blocks.ghost(c);
  return isSame;
}

void Halo::begin(bool reverse, const Real* sent, Real* received) const {
  const ActivityScope scope(Activity::halo);
  constexpr PetscMemType host = PETSC_MEMTYPE_HOST;
  if (reverse) {
    std::fill_n(received, boundaryCount(), Real{0});
    check(
        PetscSFReduceWithMemTypeBegin(forest_, MPIU_SCALAR, host, sent, host, received, MPIU_SUM));
  } else {
    check(PetscSFBcastWithMemTypeBegin(forest_, MPIU_SCALAR, host, sent, host, received,
                                       MPI_REPLACE));
  }
}

void Halo::end(bool reverse, const Real* sent, Real* received) const {
  const ActivityScope scope(Activity::halo);
  check(reverse ? PetscSFReduceEnd(forest_, MPIU_SCALAR, sent, received, MPIU_SUM)
                : PetscSFBcastEnd(forest_, MPIU_SCALAR, sent, received, MPI_REPLACE));
}

}  // namespace pipegpu
