#include "petsc/entries.hpp"

#include <dlfcn.h>

#include <climits>
#include <iterator>
#include <map>

namespace pipegpu {
namespace {

constexpr const char* baseTypes[] = {MATSEQAIJ,  MATMPIAIJ,   MATSEQBAIJ,
                                     MATMPIBAIJ, MATSEQSBAIJ, MATMPISBAIJ};

int baseTypeIndex(Mat matrix) {
  for (int index = 0; index < static_cast<int>(std::size(baseTypes)); ++index) {
    if (hasBaseType(matrix, baseTypes[index])) return index;
  }
  return -1;
}

template <class Function>
const void* libraryOf(Function* function) {
  static std::map<Function*, const void*> known;  // dladdr() is slow
  const auto [entry, isNew] = known.try_emplace(function, nullptr);
  Dl_info info;
  if (isNew && dladdr(reinterpret_cast<void*>(function), &info)) entry->second = info.dli_fbase;
  return entry->second;
}

// MatSetOperation() can give a matrix with entries any product at all.
template <class Function>
bool isReplaced(Mat matrix, Function* product) {
  const void* library = libraryOf(product);
  return library != libraryOf(matrix->ops->getrow) && library != libraryOf(baseTypeIndex);
}

using RetrieveValues = PetscErrorCode (*)(Mat);
RetrieveValues stockRetrieveValues[std::size(baseTypes)];

PetscErrorCode retrieveValuesAndRaiseState(Mat matrix) {
  return guarded([&] {
    check(stockRetrieveValues[baseTypeIndex(matrix)](matrix));
    check(PetscObjectStateIncrease(asObject(matrix)));
  });
}

// The blocks that a user can reach, and change without the parent's knowing.
std::array<Mat, 2> blocksOf(Mat matrix, const PetscInt** ghosts = nullptr) {
  std::array<Mat, 2> blocks = {nullptr, nullptr};
  if (hasBaseType(matrix, MATMPIAIJ)) {
    check(MatMPIAIJGetSeqAIJ(matrix, &blocks[0], &blocks[1], ghosts));
  } else if (hasType(matrix, MATMPIBAIJ)) {
    check(MatMPIBAIJGetSeqBAIJ(matrix, &blocks[0], &blocks[1], ghosts));
  } else if (hasBaseType(matrix, "mpi")) {
    check(MatGetDiagonalBlock(matrix, &blocks[0]));
  }
  return blocks;
}

// PETSc lends no blocks of these, and MatConvert() would lose what MatStoreValues() saved.
bool isSubclassOfMpiBaij(Mat matrix) {
  return hasBaseType(matrix, MATMPIBAIJ) && !hasType(matrix, MATMPIBAIJ);
}

std::uint64_t sampleValues(Mat block, std::uint64_t hash) {
  constexpr Offset samples = 32;
  const HeldBlock held(block);
  const Offset entries = held.storage().values();
  for (Offset at = 0; at < entries; at += (entries / samples) | 1) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, held.values() + at, sizeof(Real));
    hash = (hash ^ bits ^ (bits >> 32)) * 0x9e3779b97f4a7c15U;
  }
  return hash;
}

}  // namespace

bool isAij(Mat matrix) { return hasBaseType(matrix, MATSEQAIJ) || hasBaseType(matrix, MATMPIAIJ); }

double localEntries(Mat matrix) {
  MatInfo info;
  check(MatGetInfo(matrix, MAT_LOCAL, &info));
  return info.nz_used;
}

OwnedMat copyIfUnreadable(Mat matrix) {
  OwnedMat copy;
  if (hasBaseType(matrix, MATMPISBAIJ)) {
    check(MatConvert(matrix, MATAIJ, MAT_INITIAL_MATRIX, copy.out()));
  }
  return copy;
}

bool hasUsableEntries(Mat matrix) {
  return baseTypeIndex(matrix) >= 0 && !isSubclassOfMpiBaij(matrix) && matrix->assembled &&
         matrix->factortype == MAT_FACTOR_NONE && !matrix->structure_only &&
         !isReplaced(matrix, matrix->ops->mult) &&
         (!matrix->ops->multtranspose || !isReplaced(matrix, matrix->ops->multtranspose));
}

void watchRetrievedValues(Mat matrix) {
  const std::array<Mat, 2> blocks = blocksOf(matrix);
  for (Mat watched : {matrix, blocks[0], blocks[1]}) {
    if (!watched || baseTypeIndex(watched) < 0) continue;
    RetrieveValues current = nullptr;
    check(PetscObjectQueryFunction(asObject(watched), "MatRetrieveValues_C", &current));
    if (!current || current == retrieveValuesAndRaiseState) continue;
    stockRetrieveValues[baseTypeIndex(watched)] = current;
    check(PetscObjectComposeFunction(asObject(watched), "MatRetrieveValues_C",
                                     retrieveValuesAndRaiseState));
  }
}

EntriesStamp EntriesStamp::of(Mat matrix) {
  EntriesStamp stamp;
  const std::array<Mat, 2> blocks = blocksOf(matrix);
  std::size_t next = 0;
  for (Mat part : {matrix, blocks[0], blocks[1]}) {
    if (!part) continue;
    stamp.idsAndStates[next++] = asObject(part)->id;
    stamp.idsAndStates[next++] = asObject(part)->state;
    if (hasBaseType(part, "seq")) stamp.sample = sampleValues(part, stamp.sample);
  }
  return stamp;
}

HeldBlock::HeldBlock(Mat block)
    : block_(block), isBlocked_(isAij(block) ? PETSC_FALSE : PETSC_TRUE) {
  if (block->rmap->n > INT_MAX / 2 || block->cmap->n > INT_MAX / 2) {
    refuse("A rank may own at most 2^30 rows and columns. Use more ranks");
  }
  PetscBool isDone = PETSC_FALSE;
  check(MatGetRowIJ(block, 0, PETSC_FALSE, isBlocked_, &rows_, &rowStarts_, &columns_, &isDone));
  if (!isDone)
    refuse(std::string("MatGetRowIJ() gives no pattern for ") + asObject(block)->type_name);
  if (!isBlocked_) {
    check(MatSeqAIJGetArrayRead(block, &values_));
    return;
  }
  // These types lend only a writable array. Restoring it would do nothing but announce a change.
  Real* writable = nullptr;
  check(hasBaseType(block, MATSEQBAIJ) ? MatSeqBAIJGetArray(block, &writable)
                                       : MatSeqSBAIJGetArray(block, &writable));
  values_ = writable;
}

HeldBlock::~HeldBlock() {
  PetscBool isDone = PETSC_FALSE;
  if (!isBlocked_) (void)MatSeqAIJRestoreArrayRead(block_, &values_);
  (void)MatRestoreRowIJ(block_, 0, PETSC_FALSE, isBlocked_, &rows_, &rowStarts_, &columns_,
                        &isDone);
}

StoredBlocks HeldBlock::storage() const {
  static constexpr Index noRows[] = {0};
  const int blockSize = rows_ == 0 ? 1 : static_cast<int>(block_->rmap->n / rows_);
  return {{static_cast<int>(rows_), static_cast<int>(block_->cmap->n / blockSize),
           rows_ == 0 ? noRows : reinterpret_cast<const Index*>(rowStarts_),
           reinterpret_cast<const Index*>(columns_)},
          blockSize,
          isBlocked_ && hasBaseType(block_, MATSEQSBAIJ)};
}

RankBlocks RankBlocks::of(Mat matrix) {
  RankBlocks blocks;
  blocks.diagonal = matrix;
  if (!hasBaseType(matrix, "mpi")) return blocks;
  const std::array<Mat, 2> parts = blocksOf(matrix, &blocks.ghostBlocks);
  blocks.diagonal = parts[0];
  blocks.offDiagonal = parts[1];
  if (!isAij(matrix)) check(MatGetBlockSize(matrix, &blocks.blockSize));
  blocks.ghostCount = blocks.offDiagonal->cmap->n;
  if (commSize(commOf(matrix)) == 1) blocks.offDiagonal = nullptr;
  return blocks;
}

}  // namespace pipegpu
