// The user's operator, preconditioner and monitor get what the stock solver gives them.
#include <cmath>

#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

// The lengths of the vectors that a shell operator and a shell preconditioner were given
struct Calls {
  std::vector<double> products, applications;
};
Calls calls;

PetscErrorCode multiplyAndRecord(Mat shell, Vec x, Vec y) {
  Mat matrix = nullptr;
  check(MatShellGetContext(shell, &matrix));
  calls.products.push_back(norm(x));
  return MatMult(matrix, x, y);
}

PetscErrorCode smoothAndRecord(PC pc, Vec r, Vec z) {
  Mat matrix = nullptr;
  check(PCGetOperators(pc, nullptr, &matrix));
  calls.applications.push_back(norm(r));
  return MatSOR(matrix, r, 1, MatSORType(SOR_LOCAL_SYMMETRIC_SWEEP | SOR_ZERO_INITIAL_GUESS), 0, 1,
                1, z);
}

void expectSameCalls(const std::vector<double>& ours, const std::vector<double>& stock,
                     std::size_t compared = 4) {
  EXPECT_LE(ours.size(), stock.size());
  for (std::size_t k = 0; k < std::min(ours.size(), compared); ++k) {
    EXPECT_NEAR(ours[k], stock[k], historyTolerance * stock[k]) << "call " << k;
  }
}

PIPEGPU_SUITE_FOR(Callbacks, cg, paperCg, bcgs, gmres, fgmres, minres);

TEST_P(Callbacks, ComeNoMoreOftenAndWithVectorsOfTheSameLength) {
  const System system = gridSystem(method());
  const OwnedMat shell = makeShell(system.matrix, multiplyAndRecord);
  const OwnedVec guess = makeVector(system.matrix, 1);
  std::vector<std::string> choices = {"-ksp_norm_type none -ksp_max_it 3", "-ksp_max_it 3",
                                      "-ksp_atol 1e9"};
  if (!method().isFlexible()) choices.emplace_back("-ksp_norm_type preconditioned");
  if (method().stockHasPlainNorm()) choices.emplace_back("-ksp_norm_type unpreconditioned");
  if (is(Family::Cg)) choices.emplace_back("-ksp_norm_type natural");
  // Nearer to epsilon, MINRES would rightly check its claim.
  const char* tolerance = doublePrecision ? "" : " -ksp_rtol 1e-3";
  for (const std::string& choice : choices) {
    for (const auto& [matrix, pc] : {std::pair<Mat, std::string>{shell, "shell"},
                                     {shell, "jacobi"},
                                     {system.matrix, "shell"}}) {
      const std::string options =
          std::string(choice).append(" -pc_type ").append(pc).append(tolerance);
      // For the plain norm, minres multiplies x as well at each step.
      const bool stockMultipliesX = is(Family::Minres) && contains(choice, "unpreconditioned");
      for (Vec start : std::initializer_list<Vec>{nullptr, guess}) {
        SCOPED_TRACE(options + (start ? " and a guess" : ""));
        std::vector<Calls> seen;
        std::vector<PetscInt> iterations;
        Rivals(method(), matrix, options, system.matrix).configure([&](const Solver& solver) {
          check(PCShellSetApply(solver.pc(), smoothAndRecord));
          calls = {};
          iterations.push_back(solver.solve(system.b, start).iterations);
          seen.push_back(calls);
        });
        if (!doublePrecision && iterations[0] != iterations[1]) continue;
        expectSameCalls(seen[0].products, seen[1].products, stockMultipliesX ? 1 : 4);
        // PETSc 3.18's minres preconditions Av before it projects that, and later releases after.
        expectSameCalls(seen[0].applications, seen[1].applications,
                        method().stockHasPlainNorm() ? 4 : 1);
      }
    }
  }
}

PetscErrorCode updateGhostsAndMultiply(Mat shell, Vec x, Vec y) {
  check(VecGhostUpdateBegin(x, INSERT_VALUES, SCATTER_FORWARD));
  check(VecGhostUpdateEnd(x, INSERT_VALUES, SCATTER_FORWARD));
  return multiplyAndRecord(shell, x, y);
}

TEST_P(Callbacks, GetGhostsWhereOnlyXHasThem) {
  const System system = gridSystem(method());
  const OwnedMat shell = makeShell(system.matrix, updateGhostsAndMultiply);
  PetscInt begin = 0, end = 0;
  check(MatGetOwnershipRange(system.matrix, &begin, &end));
  const PetscInt neighbour = end % gridRows;
  OwnedVec x;
  check(VecCreateGhost(PETSC_COMM_WORLD, end - begin, gridRows, 1, &neighbour, x.address()));
  check(KSPSolve(ours(shell), system.b, x));
  EXPECT_LE(relativeDistance(x, system.x), solutionTolerance);
}

PetscErrorCode multiplyVectorOfTheMatrix(Mat shell, Vec x, Vec y) {
  PetscInt blockSize = 0;
  check(VecGetBlockSize(x, &blockSize));
  EXPECT_EQ(blockSize, 2);
  return multiplyAndRecord(shell, x, y);
}

TEST_P(Callbacks, GetTheMatrixsVectorsAfterAnEarlySetUp) {
  const System system = gridSystem(method());
  const OwnedMat shell = makeShell(system.matrix, multiplyVectorOfTheMatrix);
  check(MatSetBlockSize(shell, 2));
  PetscInt rows = 0;
  check(MatGetLocalSize(shell, &rows, nullptr));
  OwnedVec x;
  check(VecCreateMPI(PETSC_COMM_WORLD, rows, gridRows, x.address()));
  // Stock GMRES makes the rest of its basis later, from x.
  Rivals(method(), shell, "-ksp_gmres_preallocate").configure([&](const Solver& solver) {
    check(KSPSetUp(solver));
    check(KSPSolve(solver, system.b, x));
  });
}

TEST_P(Callbacks, MayChangeTheIterationLimit) {
  const System system = tridiagonalSystem();
  const auto setLimit = [](KSP ksp, PetscInt iteration, PetscReal, void* limit) {
    if (iteration != 3) return success;
    return KSPSetTolerances(ksp, solveTolerance, 0, 1e4, *static_cast<PetscInt*>(limit));
  };
  for (auto [before, after] : {std::pair<PetscInt, PetscInt>{5, 1000}, {1000, 6}}) {
    const Solver solver = ours(system.matrix, longRestart + option("-ksp_max_it", before));
    check(KSPMonitorSet(solver, setLimit, &after, nullptr));
    const Outcome outcome = solver.solve(system.b);
    EXPECT_EQ(outcome.converged(), after == 1000) << outcome.reason;
    EXPECT_TRUE(outcome.converged() ? outcome.trueResidual <= 2 * solveTolerance
                                    : outcome.iterations == after);
  }
}

}  // namespace
}  // namespace pipegpu::test
