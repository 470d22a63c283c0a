#include "petsc/pc/first_galerkin.hpp"

#include <petsc/private/pcgamgimpl.h>

#include <numeric>

#include "petsc/mat/mat_rows.hpp"
#include "petsc/patches/routine.hpp"
#include "petsc/pc/leaves.hpp"
#include "petsc/placement.hpp"
#include "preconditioners/multigrid/galerkin.hpp"

namespace pipegpu {
namespace {

bool isQuickByDefault = false;

// Blocks with gaps would give the product more entries than PETSc's has.
void multiplyWithExactPattern(Device& host, Mat fine, Mat interpolation,
                              std::optional<Galerkin>& product) {
  const TrapsOff noTraps;
  const auto ranks = std::make_shared<MpiRanks>(commOf(fine));
  MatRows a(host, ranks), p(host, ranks);
  ranks->together([&] {
    a.read(fine), p.read(interpolation);
    const BlockView &square = a.rows().local, &tall = p.rows().local;
    if (!a.isFull() || !p.isFull() || square.height != square.width || square.height != tall.height)
      a.read(fine, 1, 1), p.read(interpolation, 1, 1);
    if (!product.emplace(host, copyOf(host, p.rows()), a.rows()).multiplyFirst(a.rows()))
      product.reset();
  });
}

void giveEntries(Mat matrix, const BlockView& given) {
  std::vector<PetscInt> lengths, columns;
  for (int node = 0; node < given.rows; ++node)
    lengths.insert(lengths.end(), given.height, PetscInt{lengthOf(given, node)} * given.width);
  check(MatSeqAIJSetPreallocation(matrix, 0, lengths.data()));
  for (int node = 0; node < given.rows; ++node) {
    columns.clear();
    for (int k = given.starts[node]; k < given.starts[node + 1]; ++k) {
      for (int c = 0; c < given.width; ++c)
        columns.push_back(PetscInt{given.columnIndices[k]} * given.width + c);
    }
    for (int r = 0; r < given.height; ++r) {
      const PetscInt row = PetscInt{node} * given.height + r;
      check(MatSetValues(matrix, 1, &row, static_cast<PetscInt>(columns.size()), columns.data(),
                         given.values + valuesAt(given, node, r), INSERT_VALUES));
    }
  }
  check(MatSetOption(matrix, MAT_NEW_NONZERO_LOCATIONS, PETSC_TRUE));
  check(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  check(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
}

// With the size and the blocks of the coarse matrix
OwnedMat coarseIdentity(Mat interpolation) {
  PetscInt blockSize = 1;
  check(MatGetBlockSizes(interpolation, nullptr, &blockSize));
  const PetscInt rows = interpolation->cmap->n;
  OwnedMat identity;
  check(MatCreate(commOf(interpolation), identity.out()));
  check(MatSetSizes(identity, rows, rows, rows, rows));
  check(MatSetBlockSize(identity, blockSize));
  check(MatSetType(identity, MATSEQAIJ));
  std::vector<PetscInt> counting(rows + 1);
  std::iota(counting.begin(), counting.end(), 0);
  check(MatSeqAIJSetPreallocationCSR(identity, counting.data(), counting.data(), nullptr));
  return identity;
}

bool isWorthIt(PC pc, Mat fine, Mat interpolation) {
  const auto isPlain = [](Mat matrix) {
    return hasType(matrix, MATSEQAIJ) && hasUsableEntries(matrix);
  };
  PetscBool replaces = isQuickByDefault ? PETSC_TRUE : PETSC_FALSE;
  check(PetscOptionsGetBool(asObject(pc)->options, asObject(pc)->prefix, "-pipegpu_replace",
                            &replaces, nullptr));
  return areLeavesAvailable() && replaces && isPlain(fine) && isPlain(interpolation) &&
         interpolation->cmap->n > 0 && localEntries(fine) > tuning.fewEntries;
}

// PETSc makes the level from an identity. That costs nothing, and leaves a matrix that it can redo
// from the true factors, since its default algorithm keeps only the pattern.
template <class... Rest>
PetscErrorCode createLevel(PetscErrorCode (*stock)(PC, Mat, PetscInt, Mat*, Mat*, Rest...), PC pc,
                           Mat fine, PetscInt blockSize, Mat* interpolation, Mat* coarse,
                           Rest... rest) {
  return guarded([&] {
    std::optional<Galerkin> product;
    const auto multiply = [&] {
      Device& host = hostBeside(*devices().open(placementOf(asObject(pc)).request, false));
      multiplyWithExactPattern(host, fine, *interpolation, product);
    };
    if (!isWorthIt(pc, fine, *interpolation) || !fitsInMemory(multiply) || !product)
      return check(stock(pc, fine, blockSize, interpolation, coarse, rest...));
    const OwnedMat identity = coarseIdentity(*interpolation);
    check(MatPropagateSymmetryOptions(fine, identity));
    Mat standIn = identity;
    check(stock(pc, identity, blockSize, &standIn, coarse, rest...));
    Mat made = *coarse;
    const auto flags = std::pair(made->symmetric, made->spd);
    giveEntries(made, product->coarse().local);
    std::tie(made->symmetric, made->spd) = flags;
    if (!made->product) return;
    check(made->product->data ? MatProductClear(made)
                              : MatProductReplaceMats(fine, *interpolation, nullptr, made));
  });
}

// A change of GAMG's own type would undo the detour.
PetscErrorCode setUpGamg(PetscErrorCode (*stock)(PC), PC pc) {
  auto& routine = static_cast<PC_GAMG*>(static_cast<PC_MG*>(pc->data)->innerctx)->ops->createlevel;
  divert(routine, createLevel);
  const AtExit undo([&] { routine = stockOf(routine); });
  return stock(pc);
}

PetscErrorCode createGamg(PetscErrorCode (*stock)(PC), PC pc) {
  const PetscErrorCode outcome = stock(pc);
  divert(pc->ops->setup, setUpGamg);
  return outcome;
}

}  // namespace

void setFirstGalerkinQuick(bool isQuick) {
  isQuickByDefault = isQuick;
  check(PCInitializePackage());
  divertCreator<PC>(PCList, PCGAMG, createGamg);
}

}  // namespace pipegpu
