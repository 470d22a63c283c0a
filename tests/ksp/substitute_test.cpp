// -pipegpu_replace_pc and -pipegpu_replace_direct, against stock PETSc.
#include <petsc/private/pcimpl.h>

#include <cmath>

#include "ksp/elliptic.hpp"
#include "ksp/fixture.hpp"
#include "support/lattice.hpp"

namespace pipegpu::test {
namespace {

bool hasSubstituted(KSP ksp) { return contains(viewOf(ksp), "pipeamg-gpu stands in"); }

int factorisations() {
  return loggedFor("MatLUFactorNum").count + loggedFor("MatCholFctrNum").count;
}

OwnedMat poisson(PetscInt side, double shift = 0) {
  return Lattice{{{side, side, 1}}, Lattice::Edges::fixed, 0.2, shift}.matrix();
}

OwnedVec smooth(Mat matrix) {
  return makeVector(matrix, [](PetscInt i) { return 1 + 0.1 * wave(i); });
}

class DefaultSubstitute : public testing::Test {
 protected:
  void SetUp() override {
    if (!doublePrecision) GTEST_SKIP() << "these systems are beyond single precision";
    check(PetscLogDefaultBegin());
  }
  static Solver stock(Mat matrix, const std::string& options) {
    return {matrix, options + " -pipegpu_replace 0"};
  }
  // It is kept, and so gives what the twin alone would.
  static void expectKept(Mat matrix, const std::string& options, const std::string& why) {
    const OwnedVec b = smooth(matrix);
    const Solver solver(matrix, options);
    const Outcome ours = solver.solve(b);
    const Outcome twins = Solver(matrix, options + " -pipegpu_replace_pc 0").solve(b);
    EXPECT_TRUE(contains(viewOf(solver), "is kept: " + why)) << options << "\n" << viewOf(solver);
    EXPECT_EQ(ours.reason, twins.reason) << options;
    EXPECT_NEAR(ours.iterations, twins.iterations, 1 + 0.02 * twins.iterations) << options;
    EXPECT_EQ(ours.history.size() - ours.iterations, twins.history.size() - twins.iterations);
  }

  const Replacing replacing{PIPEGPU_REPLACE_PC};
};

TEST_F(DefaultSubstitute, BothResidualAndErrorMeetTheTolerance) {
  const OwnedMat matrix = poisson(260);
  const OwnedVec b = smooth(matrix);
  const Outcome exact =
      Solver(matrix, "-ksp_type cg -pc_type pipeamg-gpu -ksp_rtol 1e-14").solve(b);
  for (const std::string options :
       {"-ksp_type cg -pc_type none", "-ksp_type cg -pc_type jacobi -ksp_norm_type natural",
        "-ksp_type bcgs -pc_type bjacobi", "-ksp_type minres -pc_type jacobi",
        "-ksp_type fgmres -pc_type asm -ksp_max_it 200", "-ksp_type stcg -pc_type jacobi"}) {
    const Solver solver(matrix, options + " -ksp_rtol 1e-6");
    const Outcome ours = solver.solve(b);
    EXPECT_TRUE(hasSubstituted(solver) && ours.converged()) << options << viewOf(solver);
    EXPECT_LT(ours.iterations, 25) << options;
    EXPECT_LT(ours.trueResidual, 1.2e-6) << options;
    EXPECT_LT(relativeDistance(ours.x, exact.x), 1e-6) << options;
  }
}

TEST_F(DefaultSubstitute, ProgramsPreconditionerWaitsUntilItIsUsed) {
  const OwnedMat matrix = poisson(260);
  const OwnedVec b = smooth(matrix), ours = copyOf(b), theirs = copyOf(b);
  const Solver solver(matrix, "-ksp_type cg " + onBlocks("icc"));
  const int before = factorisations();
  for (int solve = 0; solve < 3; ++solve) {
    check(MatShift(matrix, 1e-5));
    EXPECT_TRUE(solver.solve(b).converged() && hasSubstituted(solver));
  }
  EXPECT_EQ(factorisations(), before);

  const Solver reference = stock(matrix, "-ksp_type cg -ksp_max_it 1 " + onBlocks("icc"));
  reference.solve(b);
  check(PCApply(solver.pc(), b, ours));
  check(PCApply(reference.pc(), b, theirs));
  EXPECT_EQ(relativeDistance(ours, theirs), 0);
}

TEST_F(DefaultSubstitute, ProgramMayLookIntoItsMultigrid) {
  const OwnedMat matrix = poisson(150);
  const Solver solver(matrix, "-ksp_type cg -pc_type gamg");
  EXPECT_TRUE(solver.solve(smooth(matrix)).converged());
  PetscInt levels = 0;
  KSP smoother = nullptr;
  check(PCMGGetLevels(solver.pc(), &levels));
  ASSERT_GT(levels, 2);
  check(PCMGGetSmoother(solver.pc(), levels - 1, &smoother));
  EXPECT_TRUE(contains(viewOf(smoother), "chebyshev"));
}

TEST_F(DefaultSubstitute, MonitorSeesTheProgramsPreconditioner) {
  const OwnedMat matrix = poisson(260);
  const Solver solver(matrix, "-ksp_type cg -pc_type jacobi");
  const auto monitor = [](KSP ksp, PetscInt, PetscReal, void* expected) -> PetscErrorCode {
    PC pc = nullptr;
    const PetscErrorCode outcome = KSPGetPC(ksp, &pc);
    EXPECT_EQ(pc, expected);
    return outcome;
  };
  check(KSPMonitorSet(solver, monitor, solver.pc(), nullptr));
  EXPECT_TRUE(solver.solve(smooth(matrix)).converged() && hasSubstituted(solver));
}

TEST_F(DefaultSubstitute, NeedsNoOptions) {
  const OwnedMat matrix = poisson(260);
  const OwnedVec b = smooth(matrix), x = copyOf(b);
  OwnedKsp ksp;
  check(KSPCreate(PETSC_COMM_WORLD, ksp.address()));
  check(KSPSetOperators(ksp, matrix, matrix));
  check(KSPSolve(ksp, b, x));
  EXPECT_TRUE(hasSubstituted(ksp));
  EXPECT_LT(relativeResidual(matrix, b, x), 1.2e-5);
}

TEST_F(DefaultSubstitute, KeepsWhatItCannotBeat) {
  const std::string gmres = "-ksp_type gmres -pc_type bjacobi -ksp_max_it 60 ";
  Lattice windy = {{{150, 150, 1}}};
  windy.wind = 20;
  const Lattice plain = {{{150, 150, 1}}};
  const OwnedMat saddle = makeMatrix(plain.rows() + 1, [&](PetscInt i) {
    std::vector<Entry> row = i < plain.rows() ? plain.row(i) : std::vector<Entry>{{0, 1}, {i, 0}};
    if (i == 0) row.push_back({plain.rows(), 1});
    return row;
  });
  expectKept(poisson(30), gmres, "the system is small");
  expectKept(poisson(150, 2), gmres, "it costs no more");
  expectKept(poisson(150, -0.01), gmres, "the matrix is indefinite");
  expectKept(saddle, gmres + "-pc_type jacobi", "the matrix is indefinite");
  expectKept(windy.matrix(), gmres, "the matrix is far from symmetric");
  expectKept(poisson(150), gmres + "-ksp_max_it 3", "the solver takes a fixed number");
  expectKept(poisson(150), gmres + "-ksp_view_singularvalues ascii:/dev/null",
             "the solver's settings");
  expectKept(poisson(150), gmres + "-sub_pc_type lu", "its blocks have solvers");
  expectKept(poisson(150), gmres + "-pc_type redundant", "it is of a type");
}

// Signs that change at random hide the smooth vectors from multigrid, and nothing from Jacobi.
TEST_F(DefaultSubstitute, LostTrialGoesBackAndIsNotSoonRepeated) {
  const Lattice lattice = {{{260, 260, 1}}};
  const auto signOf = [](PetscInt i) { return std::sin(1e-3 * i * i) > -0.8 ? 1.0 : -1.0; };
  const OwnedMat matrix = makeMatrix(lattice.rows(), [&](PetscInt i) {
    std::vector<Entry> row = lattice.row(i);
    for (Entry& entry : row) entry.value *= signOf(i) * signOf(entry.column);
    return row;
  });
  const std::string options = "-ksp_type cg -pc_type jacobi -ksp_error_if_not_converged";
  expectKept(matrix, options, "pipeamg-gpu was tried");

  const Solver solver(matrix, options);
  const OwnedVec b = smooth(matrix), guess = makeVector(matrix, wave);
  const Outcome first = solver.solve(b, guess);
  EXPECT_LT(relativeDistance(first.x, stock(matrix, options).solve(b, guess).x), 1e-6);
  const int coarsenings = loggedFor("PipeGPUCoarsen").count;
  EXPECT_TRUE(solver.solve(b).converged());
  EXPECT_EQ(loggedFor("PipeGPUCoarsen").count, coarsenings);
}

TEST_F(DefaultSubstitute, ToleranceBeyondRoundingIsNotClaimed) {
  Lattice lattice = {{{200, 200, 1}}};
  lattice.coefficient = inclusions(20, 1e10);
  expectKept(lattice.matrix(), "-ksp_type fgmres -pc_type jacobi -ksp_max_it 200",
             "pipeamg-gpu was tried");
}

TEST_F(DefaultSubstitute, RepeatedSolvesPayForAHierarchy) {
  const OwnedMat matrix = poisson(100);
  const OwnedVec b = smooth(matrix);
  const Solver solver(matrix, "-ksp_type cg -pc_type jacobi -ksp_rtol 1e-4");
  solver.solve(b);
  EXPECT_FALSE(hasSubstituted(solver));
  for (int solve = 0; solve < 6; ++solve) solver.solve(b);
  EXPECT_TRUE(hasSubstituted(solver));
}

TEST_F(DefaultSubstitute, BlocksOfAFieldsplitAreFairGame) {
  Lattice lattice = {{{200, 200, 1}}};
  lattice.fields = 2;
  const OwnedMat matrix = lattice.matrix();
  const Solver solver(
      matrix,
      "-ksp_type fgmres -pc_type fieldsplit -fieldsplit_ksp_type cg "
      "-fieldsplit_pc_type jacobi -fieldsplit_1_pipegpu_replace_pc 0 -ksp_max_it 2");
  solver.solve(smooth(matrix));
  KSP* blocks = nullptr;
  PetscInt count = 0;
  check(PCFieldSplitGetSubKSP(solver.pc(), &count, &blocks));
  EXPECT_TRUE(hasSubstituted(blocks[0]));
  EXPECT_FALSE(hasSubstituted(blocks[1]));
  check(PetscFree(blocks));
}

class DefaultDirect : public testing::Test {
 protected:
  void SetUp() override {
    if (!doublePrecision) GTEST_SKIP() << "these systems are beyond single precision";
    if (sizeOf() > 1 && !PetscDefined(HAVE_MUMPS)) GTEST_SKIP() << "this PETSc has no parallel LU";
    check(PetscLogDefaultBegin());
  }
  static OwnedMat cube(double shift = 0, double wind = 0) {
    return Lattice{{{24, 24, 24}}, Lattice::Edges::fixed, 0.2, shift, 1, wind}.matrix();
  }
  // |b - Ax| / (|A| |x|), in the maximum norm
  static double backwardError(Mat matrix, Vec b, Vec x) {
    const OwnedVec residual = product(matrix, x);
    PetscReal ofResidual = 0, ofMatrix = 0, ofX = 0;
    check(VecAXPY(residual, -1, b));
    check(VecNorm(residual, NORM_INFINITY, &ofResidual));
    check(VecNorm(x, NORM_INFINITY, &ofX));
    check(MatNorm(matrix, NORM_INFINITY, &ofMatrix));
    return ofResidual / ofMatrix / ofX;
  }

  const Replacing replacing{PIPEGPU_REPLACE_DIRECT};
  const std::string lu = "-ksp_type preonly -pc_type lu ";
};

TEST_F(DefaultDirect, IteratesToRounding) {
  for (const auto& [wind, options] :
       {std::pair{0.0, lu + "-pc_type cholesky"}, {0.1, lu}, {0.0, lu + "-ksp_type gmres"}}) {
    const OwnedMat matrix = cube(0, wind);
    const OwnedVec b = smooth(matrix);
    const int before = factorisations();
    const Outcome outcome = Solver(matrix, options).solve(b);
    EXPECT_TRUE(outcome.converged());
    EXPECT_EQ(factorisations(), before) << options;
    EXPECT_LT(backwardError(matrix, b, outcome.x), 1e-15) << options;
  }
}

TEST_F(DefaultDirect, ReusedFactorsKeepTheirMatrix) {
  const OwnedMat matrix = cube(), first = cube();
  const OwnedVec b = smooth(matrix), x = copyOf(b);
  const Solver solver(matrix, lu);
  check(KSPSetUp(solver));
  check(KSPSetReusePreconditioner(solver, PETSC_TRUE));
  check(MatShift(matrix, 1));
  const int before = factorisations();
  EXPECT_LT(backwardError(first, b, solver.solve(b).x), 1e-15);
  EXPECT_EQ(factorisations(), before);

  Mat factor = nullptr;
  check(PCFactorGetMatrix(solver.pc(), &factor));
  check(MatSolve(factor, b, x));
  EXPECT_LT(backwardError(first, b, x), 1e-14);

  // The program holds the factor now, which so must follow each set-up.
  check(KSPSetReusePreconditioner(solver, PETSC_FALSE));
  check(PCSetUp(solver.pc()));
  check(PCFactorGetMatrix(solver.pc(), &factor));
  check(MatShift(matrix, 1));
  check(PCSetUp(solver.pc()));
  check(MatSolve(factor, b, x));
  EXPECT_LT(backwardError(matrix, b, x), 1e-14);
}

TEST_F(DefaultDirect, FactorisesWhereThatIsBetter) {
  const auto factorises = [&](Mat matrix, int solves, const std::string& more = "") {
    const OwnedVec b = smooth(matrix);
    const Solver solver(matrix, lu + more);
    const int before = factorisations();
    for (int solve = 0; solve < solves; ++solve)
      EXPECT_LT(backwardError(matrix, b, solver.solve(b).x), 1e-11);
    return factorisations() == before + 1;
  };
  EXPECT_TRUE(factorises(poisson(50), 1));
  EXPECT_TRUE(factorises(cube(-0.5), 1));
  EXPECT_TRUE(factorises(cube(), 40));
  EXPECT_TRUE(factorises(cube(), 1, "-pipegpu_replace_direct 0"));
}

TEST_F(DefaultDirect, SingularMatrixIsLeftToTheFactors) {
  const OwnedMat matrix = Lattice{{{24, 24, 24}}, Lattice::Edges::free, 0.2}.matrix();
  const int before = factorisations();
  Solver(matrix, lu).solve(smooth(matrix));
  EXPECT_EQ(factorisations(), before + 1);
}

}  // namespace
}  // namespace pipegpu::test
