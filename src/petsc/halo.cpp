#include "petsc/halo.hpp"

#include <algorithm>

#include "device/activity.hpp"

namespace pipegpu {

Halo::Halo(Mat aij, const AijBlocks& blocks)
    : ghosts_(blocks.ghosts, blocks.ghosts + blocks.ghostCount) {
  // From each ghost to its entry in all of x
  OwnedSf toVector;
  const PetscInt* readers = nullptr;
  check(PetscSFCreate(commOf(aij), toVector.out()));
  check(PetscSFSetGraphLayout(toVector, aij->cmap, blocks.ghostCount, nullptr, PETSC_COPY_VALUES,
                              blocks.ghosts));
  check(PetscSFComputeDegreeBegin(toVector, &readers));
  check(PetscSFComputeDegreeEnd(toVector, &readers));

  selection_.columns = static_cast<int>(aij->cmap->n);
  std::vector<PetscInt> places(selection_.columns + 1);
  for (int column = 0; column < selection_.columns; ++column) {
    if (readers[column] == 0) continue;
    places[column] = boundaryCount();
    selection_.columnIndices.push_back(column);
    selection_.endRow();
  }

  // From each ghost to its place in the owner's boundary
  std::vector<PetscInt> ghostPlaces(ghosts_.size() + 1);
  check(PetscSFBcastBegin(toVector, MPIU_INT, places.data(), ghostPlaces.data(), MPI_REPLACE));
  check(PetscSFBcastEnd(toVector, MPIU_INT, places.data(), ghostPlaces.data(), MPI_REPLACE));
  const PetscSFNode* owners = nullptr;
  check(PetscSFGetGraph(toVector, nullptr, nullptr, nullptr, &owners));
  std::vector<PetscSFNode> sources(owners, owners + ghosts_.size());
  for (std::size_t ghost = 0; ghost < sources.size(); ++ghost)
    sources[ghost].index = ghostPlaces[ghost];
  check(PetscSFCreate(commOf(aij), forest_.out()));
  check(PetscSFSetGraph(forest_, boundaryCount(), blocks.ghostCount, nullptr, PETSC_COPY_VALUES,
                        sources.data(), PETSC_COPY_VALUES));
  check(PetscSFSetUp(forest_));
}

bool Halo::fits(const AijBlocks& blocks) const {
  return blocks.diagonal->cmap->n == selection_.columns &&
         std::equal(ghosts_.begin(), ghosts_.end(), blocks.ghosts,
                    blocks.ghosts + blocks.ghostCount);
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
