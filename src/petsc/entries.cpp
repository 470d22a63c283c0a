#include "petsc/entries.hpp"

#include <dlfcn.h>

#include <climits>
#include <iterator>
#include <map>
#include <vector>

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
std::array<Mat, 2> blocksOf(Mat matrix) {
  std::array<Mat, 2> blocks = {nullptr, nullptr};
  if (hasBaseType(matrix, MATMPIAIJ)) {
    check(MatMPIAIJGetSeqAIJ(matrix, &blocks[0], &blocks[1], nullptr));
  } else if (hasType(matrix, MATMPIBAIJ)) {
    check(MatMPIBAIJGetSeqBAIJ(matrix, &blocks[0], &blocks[1], nullptr));
  } else if (hasBaseType(matrix, "mpi")) {
    check(MatGetDiagonalBlock(matrix, &blocks[0]));
  }
  return blocks;
}

std::uint64_t sampleValues(Mat block, std::uint64_t hash) {
  constexpr Index samples = 32;
  const CsrBlock csr(block);
  const Index entries = csr.pattern().entries();
  for (Index at = 0; at < entries; at += (entries / samples) | 1) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, csr.values() + at, sizeof(Real));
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

OwnedMat expandToAij(Mat matrix) {
  OwnedMat expanded;
  if (!hasBaseType(matrix, MATMPIBAIJ)) {
    check(MatConvert(matrix, MATAIJ, MAT_INITIAL_MATRIX, expanded.out()));
    return expanded;
  }
  // MatConvert() would reassemble this type, and so lose what MatStoreValues() saved.
  std::vector<PetscInt> rowStarts = {0}, columns;
  std::vector<PetscScalar> values;
  onAllRanks(commOf(matrix), [&] {
    rowStarts.reserve(matrix->rmap->n + 1);
    columns.reserve(static_cast<std::size_t>(localEntries(matrix)));
    values.reserve(columns.capacity());
    for (PetscInt row = matrix->rmap->rstart; row < matrix->rmap->rend; ++row) {
      PetscInt length = 0;
      const PetscInt* rowColumns = nullptr;
      const PetscScalar* rowValues = nullptr;
      check(MatGetRow(matrix, row, &length, &rowColumns, &rowValues));
      columns.insert(columns.end(), rowColumns, rowColumns + length);
      values.insert(values.end(), rowValues, rowValues + length);
      rowStarts.push_back(static_cast<PetscInt>(columns.size()));
      check(MatRestoreRow(matrix, row, &length, &rowColumns, &rowValues));
    }
    return 0U;
  });
  check(MatCreateMPIAIJWithArrays(commOf(matrix), matrix->rmap->n, matrix->cmap->n, matrix->rmap->N,
                                  matrix->cmap->N, rowStarts.data(), columns.data(), values.data(),
                                  expanded.out()));
  return expanded;
}

bool hasUsableEntries(Mat matrix) {
  return baseTypeIndex(matrix) >= 0 && matrix->assembled && matrix->factortype == MAT_FACTOR_NONE &&
         !matrix->structure_only && !isReplaced(matrix, matrix->ops->mult) &&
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
    if (hasBaseType(part, MATSEQAIJ)) stamp.sample = sampleValues(part, stamp.sample);
  }
  return stamp;
}

CsrBlock::CsrBlock(Mat block) : block_(block) {
  if (block->rmap->n > INT_MAX / 2 || block->cmap->n > INT_MAX / 2) {
    refuse("A rank may own at most 2^30 rows and columns. Use more ranks");
  }
  PetscBool isDone = PETSC_FALSE;
  check(MatGetRowIJ(block, 0, PETSC_FALSE, PETSC_FALSE, &rows_, &rowStarts_, &columns_, &isDone));
  if (!isDone)
    refuse(std::string("MatGetRowIJ() gives no pattern for ") + asObject(block)->type_name);
  check(MatSeqAIJGetArrayRead(block, &values_));
}

CsrBlock::~CsrBlock() {
  PetscBool isDone = PETSC_FALSE;
  (void)MatSeqAIJRestoreArrayRead(block_, &values_);
  (void)MatRestoreRowIJ(block_, 0, PETSC_FALSE, PETSC_FALSE, &rows_, &rowStarts_, &columns_,
                        &isDone);
}

Pattern CsrBlock::pattern() const {
  static constexpr Index noRows[] = {0};
  return {static_cast<int>(rows_), static_cast<int>(block_->cmap->n),
          rows_ == 0 ? noRows : reinterpret_cast<const Index*>(rowStarts_),
          reinterpret_cast<const Index*>(columns_)};
}

AijBlocks AijBlocks::of(Mat aij) {
  AijBlocks blocks;
  blocks.diagonal = aij;
  if (!hasBaseType(aij, MATMPIAIJ)) return blocks;
  check(MatMPIAIJGetSeqAIJ(aij, &blocks.diagonal, &blocks.offDiagonal, &blocks.ghosts));
  blocks.ghostCount = blocks.offDiagonal->cmap->n;
  if (commSize(commOf(aij)) == 1) blocks.offDiagonal = nullptr;
  return blocks;
}

}  // namespace pipegpu
