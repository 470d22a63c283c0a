// Every kind of matrix and vector, and a device copy that follows each change.
#include <petsc/private/petscimpl.h>

#include <array>

#include "ksp/changes.hpp"
#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

OwnedMat storedAs(OwnedMat matrix, const std::string& type) {
  if (type == MATSBAIJ) check(MatSetOption(matrix, MAT_SYMMETRIC, PETSC_TRUE));
  if (type != MATAIJ) check(MatConvert(matrix, type.c_str(), MAT_INPLACE_MATRIX, matrix.address()));
  return matrix;
}

OwnedMat gridMatrixOfType(const Method& method, const std::string& type) {
  return storedAs(gridSystem(method).matrix, type);
}

void expectMirroredAndKeptFresh(const Method& method, const std::string& type) {
  const System system(gridMatrixOfType(type == MATSBAIJ ? cg : method, type), wave);
  const Rivals rivals(method, system.matrix, "-pc_type jacobi");
  const PetscInt64 conversions = countOf(PIPEGPU_COUNT_CONVERSIONS);
  EXPECT_EQ(rivals.compare(system.b), "");
  check(MatScale(system.matrix, 0.5));
  EXPECT_EQ(rivals.compare(system.b), "");
  EXPECT_LE(countOf(PIPEGPU_COUNT_CONVERSIONS) - conversions, 1);
  const PetscInt64 refreshes = countOf(PIPEGPU_COUNT_REFRESHES);
  check(MatShift(system.matrix, 1));
  EXPECT_EQ(rivals.compare(system.b), "");
  EXPECT_GT(countOf(PIPEGPU_COUNT_REFRESHES), refreshes);
}

PIPEGPU_SUITE_FOR(Operators, cg, bcgs, gmres, minres);

TEST_P(Operators, SparseFormatsAreMirrored) {
  for (const char* type : {MATAIJ, MATAIJPERM, MATAIJSELL, MATBAIJ, MATSBAIJ}) {
    SCOPED_TRACE(type);
    expectMirroredAndKeptFresh(method(), type);
  }
}

// The last rank has no rows, unless it is the only one.
OwnedMat blockMatrix(const Method& method, const char* type, PetscInt blockSize) {
  const PetscInt blocks = gridRows / blockSize, owners = std::max(sizeOf() - 1, 1);
  const PetscInt ownBlocks = rankOf() < owners ? (blocks + rankOf()) / owners : 0;
  return storedAs(makeMatrix(gridRows, gridFormula(method),
                             {PETSC_COMM_WORLD, ownBlocks * blockSize, blockSize}),
                  type);
}

PetscObjectState stateOf(Mat matrix) {
  PetscObjectState state = 0;
  check(PetscObjectStateGet(reinterpret_cast<PetscObject>(matrix), &state));
  return state;
}

// A subclass needs MKL, so the test only gives a matrix the name of one.
TEST(BlockFormats, KeepTheStoredValuesOfAParallelSubclass) {
  if (sizeOf() == 1) GTEST_SKIP() << "the type is parallel";
  const System system(blockMatrix(gmres, MATBAIJ, 3), wave);
  check(MatSetOption(system.matrix, MAT_NEW_NONZERO_LOCATIONS, PETSC_FALSE));
  check(MatStoreValues(system.matrix));
  check(MatShift(system.matrix, 1));
  const Solver solver(system.matrix, gmres.options());
  check(PetscObjectChangeTypeName(system.matrix.object(), MATMPIBAIJ "mkl"));
  EXPECT_TRUE(solver.solve(system.b).converged());
  check(MatRetrieveValues(system.matrix));
  EXPECT_LT(relativeDistance(solver.solve(system.b).x, system.x), 100 * solveTolerance);
  check(PetscObjectChangeTypeName(system.matrix.object(), MATMPIBAIJ));
}

TEST(BlockFormats, AreReadAtAnyBlockSizeAndLeftUnchanged) {
  for (const auto& [type, method] : {std::pair{MATBAIJ, gmres}, {MATSBAIJ, cg}}) {
    for (const PetscInt blockSize : {1, 3, 9}) {
      SCOPED_TRACE(std::string(type) + " " + std::to_string(blockSize));
      const System system(blockMatrix(method, type, blockSize), wave);
      const Rivals rivals(gmres, system.matrix, "-pc_type jacobi");
      EXPECT_EQ(rivals.compare(system.b), "");
      EXPECT_EQ(rivals.compare(system.b, nullptr, Direction::Transposed), "");
      check(MatShift(system.matrix, 1));
      const PetscObjectState state = stateOf(system.matrix);
      EXPECT_EQ(rivals.compare(system.b), "");
      EXPECT_EQ(rivals.compare(system.b, nullptr, Direction::Transposed), "");
      EXPECT_EQ(stateOf(system.matrix), state);
    }
  }
}

TEST_P(Operators, ThePluginsMatrixType) { expectMirroredAndKeptFresh(method(), MATAIJPIPEGPU); }

TEST_P(Operators, EachLayout) {
  const System system = gridSystem(method());
  for (const std::string layout : {"sell", "csr", "block"}) {
    const Rivals rivals(method(), system.matrix, "-pc_type jacobi -pipegpu_layout " + layout);
    EXPECT_EQ(rivals.compare(system.b), "") << layout;
  }
}

TEST_P(Operators, ParallelTypeOnAnyNumberOfRanks) {
  const System system = gridSystem(method());
  PetscInt begin = 0;
  PetscInt end = 0;
  check(MatGetOwnershipRange(system.matrix, &begin, &end));
  OwnedMat parallel;
  check(MatCreate(PETSC_COMM_WORLD, parallel.address()));
  check(MatSetSizes(parallel, end - begin, end - begin, gridRows, gridRows));
  check(MatSetType(parallel, MATMPIAIJ));
  check(MatMPIAIJSetPreallocation(parallel, 5, nullptr, 5, nullptr));
  assemble(parallel);
  check(MatCopy(system.matrix, parallel, DIFFERENT_NONZERO_PATTERN));
  EXPECT_EQ(Rivals(method(), parallel, "-pc_type jacobi").compare(system.b), "");
}

TEST_P(Operators, DenseAndImplicitMatrices) {
  const System system = gridSystem(method());
  OwnedMat transpose;
  check(MatCreateTranspose(system.matrix, transpose.address()));
  EXPECT_EQ(Rivals(method(), transpose).compare(system.b), "");
  EXPECT_EQ(Rivals(method(), converted(system.matrix, MATDENSE)).compare(system.b), "");
}

PIPEGPU_SUITE(SplitForm);

TEST_P(SplitForm, ShellWithAnAssembledPreconditioningMatrix) {
  const System system = gridSystem(method());
  const OwnedMat shell = makeShell(system.matrix);
  for (const std::string& path : paths()) {
    const Rivals rivals(method(), shell, path, system.matrix);
    EXPECT_EQ(rivals.compare(system.b), "") << path;
    EXPECT_EQ(rivals.compare(system.b, makeVector(shell, 1), Direction::Transposed), "") << path;
  }
}

TEST_P(SplitForm, ShellWithRowSumJacobi) {
  const System system = gridSystem(method());
  const OwnedMat shell = makeShell(system.matrix);
  EXPECT_EQ(Rivals(method(), shell, "-pc_type jacobi -pc_jacobi_type rowsum").compare(system.b),
            "");
}

TEST_P(SplitForm, NestedMatrixWithPlainAndNestedVectors) {
  const System system = gridSystem(method());
  OwnedMat coupling = makeMatrix(gridRows,
                                 [](PetscInt i) {
                                   return std::vector<Entry>{{i, 0.2}};
                                 },
                                 {PETSC_COMM_WORLD, PETSC_DECIDE, 2});
  const std::array<Mat, 4> blocks{system.matrix, coupling, coupling, system.matrix};
  OwnedMat nest;
  check(MatCreateNest(PETSC_COMM_WORLD, 2, nullptr, 2, nullptr, blocks.data(), nest.address()));
  const OwnedVec plain = makeVector(nest, wave);
  std::array<Vec, 2> parts{system.b, system.x};
  OwnedVec nested;
  check(VecCreateNest(PETSC_COMM_WORLD, 2, nullptr, parts.data(), nested.address()));

  for (const char* pc :
       {"-pc_type none", "-pc_type jacobi", "-pc_type fieldsplit -pc_fieldsplit_type additive"}) {
    check(MatNestSetVecType(nest, VECSTANDARD));
    EXPECT_EQ(Rivals(method(), nest, pc).compare(plain), "") << pc;
    check(MatNestSetVecType(nest, VECNEST));
    EXPECT_EQ(Rivals(method(), nest, pc).compare(nested), "") << pc << ", nested vectors";
  }
}

TEST_P(Operators, GhostedVectorsKeepTheirGhosts) {
  const System system = gridSystem(method());
  PetscInt begin = 0;
  PetscInt end = 0;
  check(MatGetOwnershipRange(system.matrix, &begin, &end));
  const PetscInt neighbour = end % gridRows;
  OwnedVec b;
  check(VecCreateGhost(PETSC_COMM_WORLD, end - begin, gridRows, 1, &neighbour, b.address()));
  const OwnedVec x = copyOf(b);
  check(VecCopy(system.b, b));
  check(KSPSolve(ours(system.matrix, "-pc_type jacobi"), b, x));
  EXPECT_LE(relativeDistance(x, system.x), solutionTolerance);

  check(VecGhostUpdateBegin(x, INSERT_VALUES, SCATTER_FORWARD));
  check(VecGhostUpdateEnd(x, INSERT_VALUES, SCATTER_FORWARD));
  Vec local = nullptr;
  check(VecGhostGetLocalForm(x, &local));
  EXPECT_NEAR(localValues(local).back(), wave(neighbour), solutionTolerance * norm(system.x));
  check(VecGhostRestoreLocalForm(x, &local));
}

// A solver that writes x behind PETSc's back would leave the cached norm in place.
TEST_P(Operators, SolveInvalidatesTheCachedNormOfX) {
  const System system = gridSystem(method());
  const Solver solver = ours(system.matrix, "-ksp_initial_guess_nonzero");
  const OwnedVec x = makeVector(system.matrix, 5);
  EXPECT_GT(norm(x), 2 * norm(system.x));
  check(KSPSolve(solver, system.b, x));
  EXPECT_NEAR(norm(x), norm(system.x), solutionTolerance * norm(system.x));
}

// With a fixed count, x depends on exactly which matrix and preconditioner were applied.
constexpr const char* threeSteps = " -ksp_max_it 3 ";

void makeUneven(Mat matrix) {
  const OwnedVec extra = makeVector(matrix, [](PetscInt i) { return 4 + 3 * wave(2 * i); });
  check(MatDiagonalSet(matrix, extra, ADD_VALUES));
}

TEST_P(Operators, PreconditioningMatrixDiffersAndChangesAlone) {
  for (const std::string& path : paths()) {
    SCOPED_TRACE(path);
    const System system = gridSystem(method());
    const OwnedMat other = gridSystem(cg).matrix;
    const Rivals rivals(method(), system.matrix, path + threeSteps, other);
    EXPECT_EQ(rivals.compare(system.b), "");
    makeUneven(other);
    EXPECT_EQ(rivals.compare(system.b), "");
    makeUneven(system.matrix);
    EXPECT_EQ(rivals.compare(system.b), "");
  }
}

TEST_P(Operators, ReusedPreconditionerStaysFrozenUntilReleased) {
  for (const std::string& path : paths()) {
    SCOPED_TRACE(path);
    // Point-block Jacobi keeps its blocks in the matrix, so each solver has its own.
    const std::array<System, 2> systems{gridSystem(method()), gridSystem(method())};
    const std::string options = path + threeSteps + "-ksp_reuse_preconditioner";
    const Solver solver = ours(systems[0].matrix, options);
    const Solver reference = stock(systems[1].matrix, options);
    const auto compare = [&] {
      const Outcome outcome = solver.solve(systems[0].b);
      return disagreement(method(), outcome, reference.solve(systems[1].b));
    };
    EXPECT_EQ(compare(), "");
    for (const System& system : systems) makeUneven(system.matrix);
    EXPECT_EQ(compare(), "");
    check(KSPSetReusePreconditioner(solver, PETSC_FALSE));
    check(KSPSetReusePreconditioner(reference, PETSC_FALSE));
    EXPECT_EQ(compare(), "");
  }
}

TEST_P(Operators, PreconditionerSideAndNormChangeBetweenSolves) {
  const System system = gridSystem(method());
  makeUneven(system.matrix);
  const Rivals rivals(method(), system.matrix, threeSteps);
  for (const PCType type : {PCJACOBI, PCSOR, PCNONE, PCPBJACOBI, PCJACOBI}) {
    rivals.configure([&](const Solver& solver) { check(PCSetType(solver.pc(), type)); });
    EXPECT_EQ(rivals.compare(system.b), "") << type;
  }
  if (!method().stockHasPlainNorm()) return;
  rivals.configure([](const Solver& solver) {
    check(KSPSetNormType(solver, KSP_NORM_UNPRECONDITIONED));
    check(KSPSetPCSide(solver, method().needsSymmetry() ? PC_LEFT : PC_RIGHT));
  });
  EXPECT_EQ(rivals.compare(system.b), "");
}

// Each new matrix has the same state count as the last, and may have its address too.
TEST_P(Operators, NewMatrixForEachSolve) {
  const System system = gridSystem(method());
  const Rivals rivals(method(), system.matrix, "-pc_type jacobi");
  for (int round = 1; round <= 3; ++round) {
    const OwnedMat matrix = gridSystem(method()).matrix;
    check(MatShift(matrix, round));
    rivals.configure([&](const Solver& solver) { check(KSPSetOperators(solver, matrix, matrix)); });
    EXPECT_EQ(rivals.compare(system.b), "") << round;
  }
}

// The referee is a plain copy of the changed matrix, so no cache can deceive both solvers.
void expectEveryChangeIsSeen(const std::string& type) {
  for (const Change& change : matrixChanges()) {
    SCOPED_TRACE(change.name);
    const System system(gridMatrixOfType(gmres, type), wave);
    change.prepare(system.matrix);
    const Solver solver(system.matrix, gmres.options() + threeSteps);
    const Outcome before = solver.solve(system.b);
    change.apply(system.matrix);
    const Outcome after = solver.solve(system.b);

    const OwnedMat copy = converted(system.matrix, MATAIJ);
    const Outcome expected = Solver(copy, gmres.stockOptions() + threeSteps).solve(system.b);
    EXPECT_NE(disagreement(gmres, before, expected), "") << "a stale copy would go unnoticed";
    EXPECT_EQ(disagreement(gmres, after, expected), "");
  }
}

TEST(Staleness, EveryChangeOfAPlainMatrixIsSeen) { expectEveryChangeIsSeen(MATAIJ); }

TEST(Staleness, EveryChangeOfThePluginsMatrixTypeIsSeen) { expectEveryChangeIsSeen(MATAIJPIPEGPU); }

// Stock keeps its Jacobi where the change leaves the matrix's state alone; ours has to match.
TEST(Staleness, FusedJacobiFollowsThePreconditioner) {
  for (const Change& change : matrixChanges()) {
    const System system = gridSystem(gmres);
    change.prepare(system.matrix);
    const Rivals rivals(gmres, system.matrix, "-pc_type jacobi -ksp_max_it 2");
    EXPECT_EQ(rivals.compare(system.b), "") << change.name;
    change.apply(system.matrix);
    EXPECT_EQ(rivals.compare(system.b), "") << change.name;
  }
}

// Not SBAIJ: with blocks, PETSc 3.18's own MatStoreValues runs past its arrays.
TEST(Staleness, StoreAndRetrieveInALoop) {
  for (const char* type : {MATAIJ, MATBAIJ}) {
    SCOPED_TRACE(type);
    const System system(gridMatrixOfType(cg, type), wave);
    const Rivals rivals(cg, system.matrix, threeSteps);
    EXPECT_EQ(rivals.compare(system.b), "");
    check(MatSetOption(system.matrix, MAT_NEW_NONZERO_LOCATIONS, PETSC_FALSE));
    check(MatStoreValues(system.matrix));
    for (int round = 0; round < 2; ++round) {
      check(MatScale(system.matrix, 2));
      EXPECT_EQ(rivals.compare(system.b), "");
      check(MatRetrieveValues(system.matrix));
      EXPECT_EQ(rivals.compare(system.b), "");
    }
  }
}

}  // namespace
}  // namespace pipegpu::test
