// KSPMatSolve() with CG, whose columns may run in step.
#include <cmath>

#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

using ColumnFormula = std::function<double(PetscInt row, PetscInt column)>;

double rough(PetscInt row, PetscInt column) {
  return std::pow(10.0, column % 4) * wave(row * (column + 1));
}

// Its columns lie further apart than they are long.
OwnedMat makeColumns(Mat matrix, PetscInt count, const ColumnFormula& formula) {
  PetscInt first = 0, end = 0;
  check(MatGetOwnershipRange(matrix, &first, &end));
  OwnedMat columns;
  check(MatCreate(PETSC_COMM_WORLD, columns.address()));
  check(MatSetSizes(columns, end - first, PETSC_DECIDE, PETSC_DETERMINE, count));
  check(MatSetType(columns, MATDENSE));
  if (sizeOf() == 1) check(MatDenseSetLDA(columns, end - first + 3));
  check(MatSetUp(columns));
  for (PetscInt column = 0; column < count; ++column) {
    for (PetscInt row = first; row < end; ++row)
      check(MatSetValue(columns, row, column, formula(row, column), INSERT_VALUES));
  }
  assemble(columns);
  return columns;
}

OwnedVec columnOf(Mat matrix, Mat columns, PetscInt column) {
  OwnedVec vector = makeVector(matrix);
  check(MatGetColumnVector(columns, vector, column));
  return vector;
}

// 27 entries a row, and a diagonal that varies
OwnedMat makeBand(double shift = 2, const Distribution& where = {}) {
  const PetscInt rows = 2100 * sizeOf();
  return makeMatrix(
      rows,
      [=](PetscInt i) {
        std::vector<Entry> entries = {{i, 26 + shift * (2 + wave(i))}};
        for (PetscInt k = 1; k <= 13; ++k)
          entries.insert(entries.end(), {{i - k * k, -1}, {i + k * k, -1}});
        return entries;
      },
      where);
}

// Holds each column against stock PETSc's solve of it alone. Returns whether the last ran in step.
bool expectSeparateSolves(Mat matrix, const std::string& options, PetscInt count = 8,
                          const ColumnFormula& rhs = rough, const ColumnFormula& guess = nullptr) {
  const Rivals rivals(cg, matrix, options + (guess ? " -ksp_initial_guess_nonzero" : ""));
  const OwnedMat b = makeColumns(matrix, count, rhs);
  const OwnedMat x = makeColumns(matrix, count, guess ? guess : rough);
  check(KSPMatSolve(rivals.ours, b, x));
  PetscInt iterations = 0, expectedIterations = 0;
  Outcome expected;
  for (PetscInt column = 0; column < count; ++column) {
    const OwnedVec start =
        makeVector(matrix, [&](PetscInt i) { return guess ? guess(i, column) : 0; });
    expected = rivals.stock.solve(columnOf(matrix, b, column), guess ? Vec{start} : nullptr);
    expectedIterations += expected.iterations;
    if (!std::isfinite(norm(columnOf(matrix, b, column)))) continue;
    EXPECT_LE(relativeDistance(columnOf(matrix, x, column), expected.x), solutionTolerance)
        << column;
  }
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  check(KSPGetConvergedReason(rivals.ours, &reason));
  check(KSPGetTotalIterations(rivals.ours, &iterations));
  EXPECT_EQ(reason, expected.reason);
  EXPECT_LE(std::abs(iterations - expectedIterations), count / 2);
  return contains(viewOf(rivals.ours), "in step");
}

TEST(Columns, RunInStepWithEachNormAndAnyGuess) {
  const OwnedMat matrix = makeBand();
  for (const std::string pc : {"-pc_type none", "-pc_type jacobi"}) {
    for (const char* norm : {"preconditioned", "unpreconditioned", "natural"}) {
      const std::string options = pc + " -ksp_norm_type " + norm;
      SCOPED_TRACE(options);
      EXPECT_TRUE(expectSeparateSolves(matrix, options));
      EXPECT_TRUE(expectSeparateSolves(matrix, options, 6, rough,
                                       [](PetscInt i, PetscInt j) { return rough(i + 1, j); }));
    }
  }
}

TEST(Columns, ComeInAnyNumber) {
  const OwnedMat matrix = makeBand();
  for (const PetscInt count : {1, 4, 5, 10, 21})
    EXPECT_EQ(expectSeparateSolves(matrix, "-pc_type jacobi", count), count % 8 == 5) << count;
  EXPECT_TRUE(expectSeparateSolves(matrix, "-pc_type jacobi -ksp_matsolve_batch_size 6", 12));
}

TEST(Columns, TakeEveryStorage) {
  for (const PetscInt size : {1, 2, 3, 5, 6, 7}) {
    const OwnedMat matrix = makeBand(2, {PETSC_COMM_WORLD, PETSC_DECIDE, size});
    check(MatSetOption(matrix, MAT_SYMMETRIC, PETSC_TRUE));
    // The conversion to BAIJ fills the blocks.
    const OwnedMat blocks = converted(matrix, MATBAIJ);
    for (const MatType type : {MATAIJ, MATBAIJ}) {
      SCOPED_TRACE(std::string(type) + std::to_string(size));
      EXPECT_TRUE(expectSeparateSolves(converted(blocks, type), "-pc_type jacobi"));
    }
    expectSeparateSolves(converted(matrix, MATSBAIJ), "-pc_type jacobi");
  }
  const OwnedMat matrix = makeBand();
  EXPECT_FALSE(expectSeparateSolves(makeShell(matrix), "-pc_type none"));
  const OwnedMat onLastRank =
      makeBand(2, {PETSC_COMM_WORLD, rankOf() + 1 == sizeOf() ? 2100 * sizeOf() : 0});
  EXPECT_TRUE(expectSeparateSolves(onLastRank, "-pc_type jacobi"));
}

TEST(Columns, ThatAreIrregularLeaveTheOthersAlone) {
  const OwnedMat matrix = makeBand();
  const auto rhs = [](PetscInt row, PetscInt column) {
    return column == 0 ? 0 : column == 3 && row == 7 ? NAN : rough(row, column);
  };
  EXPECT_TRUE(expectSeparateSolves(matrix, "-pc_type jacobi", 8, rhs));
  const auto nearlyAllZero = [](PetscInt row, PetscInt column) {
    return column == 7 ? wave(row) : 0;
  };
  EXPECT_FALSE(expectSeparateSolves(matrix, "-pc_type jacobi", 8, nearlyAllZero));
}

TEST(Columns, EndAsSeparateSolvesDo) {
  const OwnedMat matrix = makeBand();
  for (const char* options :
       {"-ksp_max_it 3", "-ksp_max_it 3 -ksp_converged_maxits", "-ksp_rtol 0 -ksp_atol 1"})
    EXPECT_TRUE(expectSeparateSolves(matrix, options)) << options;
  for (const char* options :
       {"-ksp_monitor :/dev/null", "-pc_type sor", "-ksp_pipegpu_variant paper"})
    EXPECT_FALSE(expectSeparateSolves(matrix, options)) << options;
  check(MatScale(matrix, -1));
  EXPECT_TRUE(expectSeparateSolves(matrix, "-pc_type jacobi"));
  EXPECT_FALSE(expectSeparateSolves(makeBand(-12), "-pc_type none")) << "indefinite";
}

TEST(Columns, FollowTheMatrixAndKeepTheHistory) {
  const OwnedMat matrix = makeBand();
  const OwnedMat b = makeColumns(matrix, 8, rough), x = makeColumns(matrix, 8, rough);
  const Solver solver(matrix, cg.stockOptions() + "-pc_type jacobi");
  check(PipeGPUSetReplace(PETSC_TRUE));
  const Solver replaced(matrix, cg.stockOptions() + "-pc_type jacobi");
  check(PipeGPUSetReplace(PETSC_FALSE));
  check(KSPSetResidualHistory(replaced, nullptr, 200, PETSC_TRUE));
  for (int round = 0; round < 2; ++round) {
    check(MatShift(matrix, 3));
    check(KSPMatSolve(replaced, b, x));
    EXPECT_TRUE(contains(viewOf(replaced), "in step"));
    const Outcome expected = solver.solve(columnOf(matrix, b, 7));
    EXPECT_LE(relativeDistance(columnOf(matrix, x, 7), expected.x), solutionTolerance);
    const PetscReal* history = nullptr;
    PetscInt length = 0;
    check(KSPGetResidualHistory(replaced, &history, &length));
    ASSERT_EQ(length, expected.iterations + 1);
    EXPECT_NEAR(history[3] / expected.history[3], 1, solutionTolerance);
  }
  EXPECT_TRUE(replaced.solve(columnOf(matrix, b, 0)).converged());
  EXPECT_FALSE(contains(viewOf(replaced), "in step"));
}

TEST(ColumnErrors, OneThatFailsRaisesTheErrorThatWasAskedFor) {
  const OwnedMat matrix = makeBand();
  const OwnedMat b =
      makeColumns(matrix, 8, [](PetscInt i, PetscInt j) { return j < 7 ? rough(i, j) : 0; });
  const OwnedMat x = makeColumns(matrix, 8, rough);
  const Solver solver(matrix, cg.options() + "-ksp_max_it 2 -ksp_error_if_not_converged");
  EXPECT_TRUE(contains(errorMessageOf([&] { check(KSPMatSolve(solver, b, x)); }), "DIVERGED_ITS"));
}

}  // namespace
}  // namespace pipegpu::test
