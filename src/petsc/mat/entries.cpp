#include "petsc/mat/entries.hpp"

#include <dlfcn.h>

#include <climits>
#include <map>
#include <mutex>

#include "petsc/patches/detour.hpp"

namespace pipegpu {
namespace {

bool hasKnownStorage(Mat matrix) {
  return isAij(matrix) || isSbaij(matrix) || hasBaseType(matrix, MATSEQBAIJ) ||
         hasBaseType(matrix, MATMPIBAIJ);
}

template <class Function>
const void* libraryOf(Function* function) {
  static std::map<Function*, const void*> known;  // dladdr() is slow
  static std::mutex mutex;
  const std::lock_guard<std::mutex> lock(mutex);
  const auto [entry, isNew] = known.try_emplace(function, nullptr);
  Dl_info info;
  if (isNew && dladdr(reinterpret_cast<void*>(function), &info)) entry->second = info.dli_fbase;
  return entry->second;
}

// MatSetOperation() can give a matrix with entries any product at all.
template <class Function>
bool isReplaced(Mat matrix, Function* product) {
  const void* library = libraryOf(product);
  return library != libraryOf(matrix->ops->getrow) && library != libraryOf(hasKnownStorage);
}

// Parallel SBAIJ starts with the fields of parallel BAIJ, but PETSc lends only its diagonal block.
// That block confirms the layout.
std::array<Mat, 2> blocksOfMpiSbaij(Mat matrix, const PetscInt** ghosts) {
  std::array<Mat, 2> blocks = {nullptr, nullptr};
  char baij[] = MATMPIBAIJ;
  char* name = std::exchange(asObject(matrix)->type_name, baij);
  const PetscErrorCode outcome = MatMPIBAIJGetSeqBAIJ(matrix, &blocks[0], &blocks[1], ghosts);
  asObject(matrix)->type_name = name;
  check(outcome);
  Mat diagonal = nullptr;
  check(MatGetDiagonalBlock(matrix, &diagonal));
  return {diagonal, diagonal == blocks[0] ? blocks[1] : nullptr};
}

// The blocks that a user can reach, and change without the parent's knowing.
std::array<Mat, 2> blocksOf(Mat matrix, const PetscInt** ghosts = nullptr) {
  std::array<Mat, 2> blocks = {nullptr, nullptr};
  if (hasBaseType(matrix, MATMPIAIJ)) {
    check(MatMPIAIJGetSeqAIJ(matrix, &blocks[0], &blocks[1], ghosts));
  } else if (hasType(matrix, MATMPIBAIJ)) {
    check(MatMPIBAIJGetSeqBAIJ(matrix, &blocks[0], &blocks[1], ghosts));
  } else if (hasType(matrix, MATMPISBAIJ)) {
    return blocksOfMpiSbaij(matrix, ghosts);
  }
  return blocks;
}

// CRL multiplies by a second copy of the values, which only an assembly renews.
bool lendsWhatItMultipliesBy(Mat matrix) {
  if (hasType(matrix, MATSEQAIJCRL) || hasType(matrix, MATMPIAIJCRL)) return false;
  return !hasBaseType(matrix, "mpi") || blocksOf(matrix)[1];
}

// PETSc's unrolled products of SBAIJ read the upper triangle of a diagonal block. Its product for
// any block size, which large blocks and -mat_no_unroll select, reads all of it.
StoredBlocks::Half halfOf(Mat sbaij) {
  static const auto productForAnySize = [&] {
    constexpr PetscInt size = 97;
    OwnedMat sample;
    check(MatCreateSeqSBAIJ(commOf(sbaij), size, size, size, 0, nullptr, sample.out()));
    return Mat { sample } -> ops->mult;
  }();
  return stockOf(sbaij->ops->mult) == productForAnySize ? StoredBlocks::Half::upperBlocks
                                                        : StoredBlocks::Half::upperEntries;
}

}  // namespace

bool isAij(Mat matrix) { return hasBaseType(matrix, MATSEQAIJ) || hasBaseType(matrix, MATMPIAIJ); }

bool isSbaij(Mat matrix) {
  return hasBaseType(matrix, MATSEQSBAIJ) || hasBaseType(matrix, MATMPISBAIJ);
}

double localEntries(Mat matrix) {
  MatInfo info;
  check(MatGetInfo(matrix, MAT_LOCAL, &info));
  return info.nz_used;
}

bool keepsEntriesOnOtherRanks(Mat matrix) {
  return hasType(matrix, MATMPISBAIJ) && commSize(commOf(matrix)) > 1;
}

bool hasUsableEntries(Mat matrix) {
  return hasKnownStorage(matrix) && matrix->assembled && lendsWhatItMultipliesBy(matrix) &&
         matrix->factortype == MAT_FACTOR_NONE && !matrix->structure_only &&
         !isReplaced(matrix, stockOf(matrix->ops->mult)) &&
         (!matrix->ops->multtranspose || !isReplaced(matrix, matrix->ops->multtranspose));
}

std::array<Mat, 3> partsOf(Mat matrix) {
  const std::array<Mat, 2> blocks = blocksOf(matrix);
  return {matrix, blocks[0], blocks[1]};
}

void requireSquareEntries(Mat matrix, const std::string& user) {
  if (!hasUsableEntries(matrix))
    refuse(user + " needs an assembled AIJ, BAIJ or SBAIJ matrix, not " +
           asObject(matrix)->type_name);
  require(matrix->rmap->n == matrix->cmap->n,
          (user + " needs a matrix that is square on each rank").c_str());
}

HeldBlock::HeldBlock(Mat block)
    : block_(block), isBlocked_(isAij(block) ? PETSC_FALSE : PETSC_TRUE) {
  if (block->rmap->n > INT_MAX / 2 || block->cmap->n > INT_MAX / 2) {
    refuse("A rank may own at most 2^30 rows and columns. Use more ranks");
  }
  if (isAijFactor()) {  // with inodes, it has no MatGetRowIJ()
    Real* values = nullptr;
    check(MatSeqAIJGetCSRAndMemType(block, &rowStarts_, &columns_, &values, nullptr));
    rows_ = block->rmap->n;
    values_ = values;
    return;
  }
  PetscBool isDone = PETSC_FALSE;
  check(MatGetRowIJ(block, 0, PETSC_FALSE, isBlocked_, &rows_, &rowStarts_, &columns_, &isDone));
  if (!isDone)
    refuse(std::string("MatGetRowIJ() gives no pattern for ") + asObject(block)->type_name);
  if (!isBlocked_) return;
  // These types lend only a writable array. Restoring it would do nothing but announce a change.
  Real* writable = nullptr;
  check(hasBaseType(block, MATSEQBAIJ) ? MatSeqBAIJGetArray(block, &writable)
                                       : MatSeqSBAIJGetArray(block, &writable));
  values_ = writable;
}

HeldBlock::~HeldBlock() {
  if (isAijFactor()) return;
  PetscBool isDone = PETSC_FALSE;
  if (holdsAijValues_) (void)MatSeqAIJRestoreArrayRead(block_, &values_);
  (void)MatRestoreRowIJ(block_, 0, PETSC_FALSE, isBlocked_, &rows_, &rowStarts_, &columns_,
                        &isDone);
}

const Real* HeldBlock::values() const {
  if (isBlocked_ || isAijFactor() || holdsAijValues_) return values_;
  check(MatSeqAIJGetArrayRead(block_, &values_));
  holdsAijValues_ = true;
  return values_;
}

const Real* HeldBlock::cudaValues() const {
  if (isBlocked_ || isFactor() || hasType(block_, MATSEQAIJ) || storage().values() == 0)
    return nullptr;
  PetscBool isBound = PETSC_FALSE;
  check(MatBoundToCPU(block_, &isBound));
  if (isBound && petscHasDevices) return nullptr;
  Real* values = nullptr;
  PetscMemType where = PETSC_MEMTYPE_HOST;
  check(MatSeqAIJGetCSRAndMemType(block_, nullptr, nullptr, &values, &where));
  return PetscMemTypeCUDA(where) ? values : nullptr;
}

StoredBlocks HeldBlock::storage() const {
  static constexpr Index noRows[] = {0};
  const int blockSize = rows_ == 0 ? 1 : static_cast<int>(block_->rmap->n / rows_);
  return {{static_cast<int>(rows_), static_cast<int>(block_->cmap->n / blockSize),
           rows_ == 0 ? noRows : reinterpret_cast<const Index*>(rowStarts_),
           reinterpret_cast<const Index*>(columns_)},
          blockSize,
          isSbaij(block_) ? halfOf(block_) : StoredBlocks::Half::none};
}

// The row starts of LU cover only L, and those of Cholesky may begin after D.
Offset HeldBlock::blockCount() const {
  const StoredBlocks stored = storage();
  if (block_->factortype != MAT_FACTOR_LU && block_->factortype != MAT_FACTOR_ILU)
    return stored.blocks.rowStarts[stored.blocks.rows];
  return static_cast<Offset>(localEntries(block_)) / stored.blockSize / stored.blockSize;
}

Offset HeldBlock::valueCount() const {
  const Offset size = storage().blockSize;
  return blockCount() * size * size;
}

// MatConvert() takes a diagonal block as it is stored, whatever the product does with it.
RankBlocks RankBlocks::withAllEntries(Mat matrix, OwnedMat& copy) {
  if (!keepsEntriesOnOtherRanks(matrix)) return of(matrix);
  check(MatConvert(matrix, MATAIJ, MAT_INITIAL_MATRIX, copy.out()));
  RankBlocks blocks = of(copy);
  blocks.diagonal = of(matrix).diagonal;
  return blocks;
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
