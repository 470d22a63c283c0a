#include "ksp/changes.hpp"

#include <unistd.h>

#include <filesystem>

#include "ksp/problems.hpp"
#include "support/environment.hpp"

namespace pipegpu::test {
namespace {

constexpr PetscInt middleRow = gridRows / 2;

OwnedMat gridLike(const RowFormula& formula) {
  return makeMatrix(gridRows, formula, {PETSC_COMM_WORLD, PETSC_DECIDE, 2});
}

// The grid's pattern with other values.
OwnedMat samePattern() {
  OwnedMat matrix = gridLike(gridFormula(cg));
  check(MatShift(matrix, 2));
  return matrix;
}

OwnedMat diagonalPattern() {
  return gridLike([](PetscInt i) { return std::vector<Entry>{{i, 2 + wave(i)}}; });
}

// Couples each row to a distant column, which lies on another rank if there is one.
std::vector<Entry> distantRow(PetscInt i) { return {{i, 3}, {(i + middleRow) % gridRows, -0.7}}; }

OwnedVec weights(Mat matrix) {
  return makeVector(matrix, [](PetscInt i) { return 2 + 0.3 * wave(i); });
}

bool isLastRank() { return rankOf() == sizeOf() - 1; }

void addOnLastRank(Mat matrix, PetscInt row, PetscInt column) {
  check(MatSetOption(matrix, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  if (isLastRank()) check(MatSetValue(matrix, row, column, 0.9, ADD_VALUES));
  assemble(matrix);
}

Mat diagonalBlock(Mat matrix) {
  Mat block = nullptr;
  check(MatGetDiagonalBlock(matrix, &block));
  return block;
}

// On one rank, where there is no such block, the matrix itself.
Mat offDiagonalBlock(Mat matrix) {
  Mat block = matrix;
  if (sizeOf() > 1) check(MatMPIAIJGetSeqAIJ(matrix, nullptr, &block, nullptr));
  return block;
}

PetscInt nonzerosOf(Mat block) {
  MatInfo info;
  check(MatGetInfo(block, MAT_LOCAL, &info));
  return static_cast<PetscInt>(info.nz_used);
}

using ArrayAccess = PetscErrorCode (*)(Mat, PetscScalar**);

// Doubles the last rank's diagonal block. The old values are read first, as a write-only array
// need not hold them.
void doubleThroughArray(Mat matrix, ArrayAccess get, ArrayAccess restore) {
  if (!isLastRank()) return;
  Mat block = diagonalBlock(matrix);
  const PetscScalar* old = nullptr;
  check(MatSeqAIJGetArrayRead(block, &old));
  const std::vector<PetscScalar> kept(old, old + nonzerosOf(block));
  check(MatSeqAIJRestoreArrayRead(block, &old));
  PetscScalar* values = nullptr;
  check(get(block, &values));
  for (size_t k = 0; k < kept.size(); ++k) values[k] = 2 * kept[k];
  check(restore(block, &values));
}

// The Mat type's products cannot afford to look for this write, so the program assembles after it.
void doubleBehindPetscsBack(Mat matrix) {
  Mat block = diagonalBlock(matrix);
  const PetscScalar* values = nullptr;
  check(MatSeqAIJGetArrayRead(block, &values));
  auto* const retained = const_cast<PetscScalar*>(values);
  check(MatSeqAIJRestoreArrayRead(block, &values));
  const PetscInt count = nonzerosOf(block);
  for (PetscInt k = 0; k < count; ++k) retained[k] *= 2;
  assemble(matrix);
}

void storeThenShift(Mat matrix) {
  check(MatSetOption(matrix, MAT_NEW_NONZERO_LOCATIONS, PETSC_FALSE));
  check(MatStoreValues(matrix));
  check(MatShift(matrix, 2));
}

// This rank's rows of distantRow, with columns in ascending order.
struct LocalEntries {
  LocalEntries(Mat matrix, double scale) {
    PetscInt begin = 0;
    PetscInt end = 0;
    check(MatGetOwnershipRange(matrix, &begin, &end));
    for (PetscInt i = begin; i < end; ++i) {
      std::vector<Entry> row = distantRow(i);
      if (row[1].column < row[0].column) std::swap(row[0], row[1]);
      for (const Entry& entry : row) {
        rows.push_back(i);
        columns.push_back(entry.column);
        values.push_back(entry.column == i ? scale * (entry.value + wave(i)) : entry.value);
      }
      starts.push_back(static_cast<PetscInt>(columns.size()));
    }
  }

  std::vector<PetscInt> starts{0};
  std::vector<PetscInt> rows;
  std::vector<PetscInt> columns;
  std::vector<PetscScalar> values;
};

void setCooValues(Mat matrix) {
  check(MatSetValuesCOO(matrix, LocalEntries(matrix, 2).values.data(), INSERT_VALUES));
}

void setByCoo(Mat matrix, LocalEntries entries) {
  check(MatSetPreallocationCOO(matrix, static_cast<PetscCount>(entries.rows.size()),
                               entries.rows.data(), entries.columns.data()));
  check(MatSetValuesCOO(matrix, entries.values.data(), INSERT_VALUES));
}

void assembleByCoo(Mat matrix) { setByCoo(matrix, {matrix, 1}); }

// As many entries in each row as before, and in each block, but in other columns.
void moveDistantColumnsByCoo(Mat matrix) {
  LocalEntries entries(matrix, 1);
  std::vector<PetscInt> distant;
  for (std::size_t k = 0; k < entries.rows.size(); ++k) {
    if (entries.columns[k] != entries.rows[k]) distant.push_back(static_cast<PetscInt>(k));
  }
  std::swap(entries.columns[distant[0]], entries.columns[distant[1]]);
  setByCoo(matrix, entries);
}

void assembleFromCsr(Mat matrix) {
  const LocalEntries csr(matrix, 1);
  for (const auto preallocate : {MatSeqAIJSetPreallocationCSR, MatMPIAIJSetPreallocationCSR}) {
    check(preallocate(matrix, csr.starts.data(), csr.columns.data(), csr.values.data()));
  }
}

void updateFromCsr(Mat matrix) {
  const LocalEntries csr(matrix, 2);
  const auto rows = static_cast<PetscInt>(csr.starts.size() - 1);
  check(MatUpdateMPIAIJWithArrays(matrix, rows, rows, gridRows, gridRows, csr.starts.data(),
                                  csr.columns.data(), csr.values.data()));
}

void loadFromFile(Mat matrix) {
  int process = getpid();
  MPI_Bcast(&process, 1, MPI_INT, 0, PETSC_COMM_WORLD);
  const std::filesystem::path path =
      std::filesystem::temp_directory_path() / ("pipegpu-test-" + std::to_string(process));
  const ScopedOptions oneFile("-viewer_binary_skip_info");
  for (const PetscFileMode mode : {FILE_MODE_WRITE, FILE_MODE_READ}) {
    OwnedViewer file;
    check(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path.c_str(), mode, file.address()));
    check(mode == FILE_MODE_WRITE ? MatView(gridLike(distantRow), file) : MatLoad(matrix, file));
  }
  if (rankOf() == 0) std::filesystem::remove(path);
}

void replaceHeader(Mat matrix, OwnedMat donor) { check(MatHeaderReplace(matrix, donor.address())); }

// The matrix becomes the product DA, and keeps D for a later numeric phase.
void becomeProduct(Mat matrix) {
  const OwnedMat left = diagonalPattern();
  const OwnedMat right = samePattern();
  OwnedMat result;
  check(MatMatMult(left, right, MAT_INITIAL_MATRIX, PETSC_DEFAULT, result.address()));
  replaceHeader(matrix, std::move(result));
}

void recomputeProduct(Mat matrix) {
  Mat left = nullptr;
  check(MatProductGetMats(matrix, &left, nullptr, nullptr));
  check(MatShift(left, 2));
  check(MatProductNumeric(matrix));
}

void zeroMiddleRow(Mat matrix) { check(MatZeroRows(matrix, 1, &middleRow, 3, nullptr, nullptr)); }

std::vector<Change> changesOfValues() {
  return {
      {"MatScale", [](Mat a) { check(MatScale(a, 2)); }},
      {"MatShift", [](Mat a) { check(MatShift(a, 2)); }},
      {"MatDiagonalScale", [](Mat a) { check(MatDiagonalScale(a, weights(a), weights(a))); }},
      {"MatDiagonalSet", [](Mat a) { check(MatDiagonalSet(a, weights(a), ADD_VALUES)); }},
      {"MatSetValues", [](Mat a) { addOnLastRank(a, 0, 0); }},
      {"MatZeroEntries",
       [](Mat a) {
         check(MatZeroEntries(a));
         check(MatDiagonalSet(a, weights(a), INSERT_VALUES));
       }},
      {"MatCopy", [](Mat a) { check(MatCopy(samePattern(), a, SAME_NONZERO_PATTERN)); }},
      {"MatAXPY", [](Mat a) { check(MatAXPY(a, 1, samePattern(), SAME_NONZERO_PATTERN)); }},
      {"MatAXPYOfASubset",
       [](Mat a) { check(MatAXPY(a, 1, diagonalPattern(), SUBSET_NONZERO_PATTERN)); }},
      {"MatZeroRowsKeepingThePattern", zeroMiddleRow,
       [](Mat a) { check(MatSetOption(a, MAT_KEEP_NONZERO_PATTERN, PETSC_TRUE)); }},
      {"MatZeroRowsColumns",
       [](Mat a) { check(MatZeroRowsColumns(a, 1, &middleRow, 3, nullptr, nullptr)); }},
      {"MatImaginaryPart",
       [](Mat a) {
         check(MatImaginaryPart(a));
         check(MatShift(diagonalBlock(a), 2));
       }},
      {"MatRetrieveValues", [](Mat a) { check(MatRetrieveValues(a)); }, storeThenShift},
      {"MatSetValuesCOO", setCooValues, assembleByCoo},
      {"MatProductNumeric", recomputeProduct, becomeProduct},
      {"DiagonalBlockOnOneRank",
       [](Mat a) {
         if (isLastRank()) check(MatShift(diagonalBlock(a), 2));
       }},
      {"OffDiagonalBlockOnOneRank",
       [](Mat a) {
         if (isLastRank()) check(MatScale(offDiagonalBlock(a), 0.5));
       }},
      {"MatSeqAIJGetArray",
       [](Mat a) { doubleThroughArray(a, MatSeqAIJGetArray, MatSeqAIJRestoreArray); }},
      {"MatSeqAIJGetArrayWrite",
       [](Mat a) { doubleThroughArray(a, MatSeqAIJGetArrayWrite, MatSeqAIJRestoreArrayWrite); }},
      {"RetainedPointerThenAssembly", doubleBehindPetscsBack}};
}

std::vector<Change> changesOfPattern() {
  return {
    {"NewNonzeroOnOneRank", [](Mat a) { addOnLastRank(a, gridRows - 1, gridRows - 5); }},
        {"NewOffDiagonalColumnOnOneRank", [](Mat a) { addOnLastRank(a, gridRows - 1, 0); }},
        {"MatZeroRows", zeroMiddleRow},
        {"MatAXPYOfAnotherPattern",
         [](Mat a) { check(MatAXPY(a, 1, gridLike(distantRow), DIFFERENT_NONZERO_PATTERN)); }},
        {"MatCopyOfAnotherPattern",
         [](Mat a) { check(MatCopy(gridLike(distantRow), a, DIFFERENT_NONZERO_PATTERN)); },
         [](Mat a) { check(MatSetOption(a, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE)); }},
        {"MatSetPreallocationCOO", assembleByCoo}, {"PreallocationFromCsr", assembleFromCsr},
        {"OtherColumnsWithTheSameCounts", moveDistantColumnsByCoo, assembleByCoo},
        {"MatLoad", loadFromFile},
        {"MatTransposeInPlace", [](Mat a) { check(MatTranspose(a, MAT_INPLACE_MATRIX, &a)); }},
        {"MatHeaderReplace", [](Mat a) { replaceHeader(a, gridLike(distantRow)); }},
        {"MatConvertInPlace",
         [](Mat a) {
           check(MatConvert(a, MATBAIJ, MAT_INPLACE_MATRIX, &a));
           check(MatShift(a, 2));
         }},
#if PETSC_VERSION_GE(3, 21, 0)
        {"MatFilter", [](Mat a) { check(MatFilter(a, 0.8, PETSC_TRUE, PETSC_TRUE)); }},
#endif
  };
}

}  // namespace

std::vector<Change> matrixChanges() {
  std::vector<Change> all = changesOfValues();
  for (Change& change : changesOfPattern()) all.push_back(std::move(change));
  if (sizeOf() > 1) all.push_back({"MatUpdateMPIAIJWithArrays", updateFromCsr, assembleFromCsr});
  return all;
}

}  // namespace pipegpu::test
