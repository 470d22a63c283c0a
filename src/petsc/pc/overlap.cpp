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

// Row i has a one in column picks[ordering[i]], unless that is negative.
struct Selection {
  Selection(const std::vector<PetscInt>& picks, const Ordering& ordering) : starts(1) {
    for (const int row : ordering) {
      if (picks[row] >= 0) columns.push_back(picks[row]);
      starts.push_back(static_cast<PetscInt>(columns.size()));
    }
    columns.push_back(0);  // PETSc wants arrays even for no entries
    ones.assign(columns.size(), 1);
  }

  void create(PC pc, OwnedMat& matrix) const {
    check(MatCreate(commOf(pc), matrix.out()));
    check(MatSetSizes(matrix, static_cast<PetscInt>(starts.size()) - 1, pc->pmat->rmap->n,
                      PETSC_DETERMINE, pc->pmat->rmap->N));
    check(MatSetType(matrix, MATAIJ));
    check(MatSeqAIJSetPreallocationCSR(matrix, starts.data(), columns.data(), ones.data()));
    check(MatMPIAIJSetPreallocationCSR(matrix, starts.data(), columns.data(), ones.data()));
  }

  std::vector<PetscInt> starts, columns;
  std::vector<Real> ones;
};

// The type says whether each move reaches other ranks. Restricted asm with several blocks on a
// rank also keeps only each block's own rows of its result, even in a transposed solve.
std::vector<Selection> selectionsOf(PC pc, const Ordering& ordering, bool transposed) {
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
  return {{read, ordering}, {written, ordering}};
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

Overlap::Overlap(PC pc, const Ordering& ordering, bool transposed) {
  std::vector<Selection> both;
  onAllRanks(commOf(pc), [&] { both = selectionsOf(pc, ordering, transposed); });
  both.front().create(pc, restriction_);
  both.back().create(pc, prolongation_);
}

void Overlap::place(const std::shared_ptr<Device>& device, const Buffer& blocks) {
  blocks_ = blocks.vector();
  const auto hasMoved = [&] { return device_ != device; };
  if (!onAllRanks(commOf(Mat{restriction_}), hasMoved)) return;
  device_.reset();
  restricts_ = MatrixCopy::of(restriction_, device, LayoutChoice::automatic, false);
  prolongs_ = MatrixCopy::of(prolongation_, device, LayoutChoice::automatic, true);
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
