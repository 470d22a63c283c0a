#include "petsc/pc/overlap.hpp"

#include <algorithm>

#include "device/grid.hpp"

namespace pipegpu {
namespace {

struct Subdomains {
  explicit Subdomains(PC pc) {
    check(PCASMGetLocalSubdomains(pc, &count, &overlapping, &own));
    check(PCASMGetType(pc, &type));
  }

  PetscInt count = 0;
  IS *overlapping = nullptr, *own = nullptr;
  PCASMType type = PC_ASM_RESTRICT;
};

std::vector<PetscInt> indicesOf(IS set) {
  PetscInt count = 0;
  const PetscInt* indices = nullptr;
  check(ISGetLocalSize(set, &count));
  check(ISGetIndices(set, &indices));
  std::vector<PetscInt> copy(indices, indices + count);
  check(ISRestoreIndices(set, &indices));
  return copy;
}

// Row i has a one in column columns[ordering[i]], unless that is negative.
void createSelection(PC pc, const std::vector<PetscInt>& columns, const Ordering& ordering,
                     OwnedMat& matrix) {
  std::vector<PetscInt> starts = {0}, picked;
  for (const int row : ordering) {
    if (columns[row] >= 0) picked.push_back(columns[row]);
    starts.push_back(static_cast<PetscInt>(picked.size()));
  }
  picked.push_back(0);  // PETSc wants arrays even for no entries
  const std::vector<Real> ones(picked.size(), 1);
  check(MatCreate(commOf(pc), matrix.out()));
  check(MatSetSizes(matrix, static_cast<PetscInt>(ordering.size()), pc->pmat->rmap->n,
                    PETSC_DETERMINE, pc->pmat->rmap->N));
  check(MatSetType(matrix, MATAIJ));
  check(MatSeqAIJSetPreallocationCSR(matrix, starts.data(), picked.data(), ones.data()));
  check(MatMPIAIJSetPreallocationCSR(matrix, starts.data(), picked.data(), ones.data()));
}

}  // namespace

bool Overlap::isNeededFor(PC pc) {
  if (!hasType(pc, PCASM)) return false;
  const Subdomains domains(pc);
  PetscInt next = pc->pmat->rmap->rstart;
  for (PetscInt block = 0; block < domains.count; ++block) {
    for (const PetscInt row : indicesOf(domains.overlapping[block])) {
      if (row != next++) return true;
    }
  }
  return next != pc->pmat->rmap->rend;
}

// PETSc replaces a rank's subdomains all together.
Overlap::Key Overlap::keyOf(PC pc, bool transposed) {
  if (!hasType(pc, PCASM)) return {};
  const Subdomains domains(pc);
  return {domains.type, transposed, domains.count,
          domains.count > 0 ? asObject(domains.overlapping[0])->id : 0};
}

// The type says whether each move reaches other ranks. Restricted asm with several blocks on a
// rank also keeps only each block's own rows of its result, even in a transposed solve.
Overlap::Overlap(PC pc, const Ordering& ordering, bool transposed) {
  const Subdomains domains(pc);
  const bool readsOthers = domains.type & (transposed ? PC_ASM_INTERPOLATE : PC_ASM_RESTRICT);
  const bool writesOthers = domains.type & (transposed ? PC_ASM_RESTRICT : PC_ASM_INTERPOLATE);
  const bool keepsOwn = domains.own && domains.type == PC_ASM_RESTRICT;
  std::vector<PetscInt> read, written;
  for (PetscInt block = 0; block < domains.count; ++block) {
    std::vector<PetscInt> own = keepsOwn ? indicesOf(domains.own[block]) : std::vector<PetscInt>();
    std::sort(own.begin(), own.end());
    for (const PetscInt row : indicesOf(domains.overlapping[block])) {
      const bool isLocal = row >= pc->pmat->rmap->rstart && row < pc->pmat->rmap->rend;
      const bool isKept = !keepsOwn || std::binary_search(own.begin(), own.end(), row);
      read.push_back(isLocal || readsOthers ? row : -1);
      written.push_back(isKept && (isLocal || writesOthers) ? row : -1);
    }
  }
  createSelection(pc, read, ordering, restriction_);
  createSelection(pc, written, ordering, prolongation_);
}

void Overlap::place(const std::shared_ptr<Device>& device, const Buffer& blocks) {
  blocks_ = blocks.vector();
  const auto hasMoved = [&] { return device_ != device; };
  if (!onAllRanks(commOf(Mat{restriction_}), hasMoved)) return;
  device_.reset();
  restricts_ = Mirror::of(restriction_, device, LayoutChoice::automatic, false);
  prolongs_ = Mirror::of(prolongation_, device, LayoutChoice::automatic, true);
  restricts_->update(restriction_);
  prolongs_->update(prolongation_);
  device_ = device;
}

PendingProduct Overlap::begin(Operator& sweeps, Vector x, Vector y) {
  const int rows = restricts_->ownBlock()->rows();
  finishProduct(*device_, planGrid(device_->traits(), rows, rows), restricts_->begin(x, blocks_),
                blocks_);
  sweeps.begin(blocks_, blocks_);
  return prolongs_->begin(blocks_, y);
}

}  // namespace pipegpu
