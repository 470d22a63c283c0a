// PETSc's preconditioners and factorisations do the same with aijpipegpu as with AIJ.
#include <gtest/gtest.h>
#include <petscdm.h>

#include "mat/twins.hpp"

namespace pipegpu::test {
namespace {

// Enough for the strong methods to converge. The weak ones are compared where they have got to.
constexpr PetscInt mostIterations = 12;

struct Outcome {
  PetscInt iterations = 0;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  OwnedVec firstDirection;  // the preconditioner applied to b
  OwnedVec solution;
};

OwnedKsp makeSolver(Mat matrix) {
  OwnedKsp ksp;
  check(KSPCreate(PETSC_COMM_WORLD, ksp.address()));
  check(KSPSetOperators(ksp, matrix, matrix));
  check(KSPSetTolerances(ksp, solveTolerance, PETSC_DEFAULT, PETSC_DEFAULT, mostIterations));
  check(KSPSetFromOptions(ksp));
  return ksp;
}

PC preconditionerOf(KSP ksp) {
  PC pc = nullptr;
  check(KSPGetPC(ksp, &pc));
  return pc;
}

// PCMG cannot find its grid through the matrix.
void offerInterpolation(PC pc, Mat matrix) {
  PetscBool isMultigrid = PETSC_FALSE;
  check(PetscObjectTypeCompare(reinterpret_cast<PetscObject>(pc), PCMG, &isMultigrid));
  if (!isMultigrid) return;
  DM fine = nullptr;
  Owned<DM, DMDestroy> coarse;
  OwnedMat interpolation;
  check(MatGetDM(matrix, &fine));
  check(DMCoarsen(fine, PETSC_COMM_WORLD, coarse.address()));
  check(DMCreateInterpolation(coarse, fine, interpolation.address(), nullptr));
  check(PCMGSetInterpolation(pc, 1, interpolation));
}

// Solves twice, the second time with new values, so that the setup is also reused.
Outcome solve(const std::string& type, PetscInt unknownsPerNode) {
  const ScopedOptions options("-dm_mat_type " + type);
  const OwnedMat matrix = makeDiffusion(13, unknownsPerNode);
  const OwnedKsp ksp = makeSolver(matrix);
  const OwnedVec b = makeWave(matrix, Side::range);
  Outcome outcome = {0, KSP_CONVERGED_ITERATING, makeVector(matrix), makeVector(matrix)};
  offerInterpolation(preconditionerOf(ksp), matrix);
  check(KSPSolve(ksp, b, outcome.solution));
  check(MatShift(matrix, 0.25));
  check(KSPSolve(ksp, b, outcome.solution));
  check(KSPGetTotalIterations(ksp, &outcome.iterations));
  check(KSPGetConvergedReason(ksp, &outcome.reason));
  check(PCApply(preconditionerOf(ksp), b, outcome.firstDirection));
  EXPECT_EQ(typeOf(matrix), worldType(type));
  return outcome;
}

void expectSameSolve(const std::string& preconditioner, PetscInt unknownsPerNode = 1) {
  SCOPED_TRACE(preconditioner);
  const ScopedOptions options("-pc_type " + preconditioner);
  const Outcome ours = solve(MATAIJPIPEGPU, unknownsPerNode);
  const Outcome stock = solve(MATAIJ, unknownsPerNode);
  EXPECT_EQ(ours.reason, stock.reason);
  // In single precision, rounding can move each solve's last residual across the threshold.
  EXPECT_NEAR(ours.iterations, stock.iterations, doublePrecision ? 0 : 2);
  EXPECT_LE(relativeDistance(ours.firstDirection, stock.firstDirection), historyTolerance);
  EXPECT_LE(relativeDistance(ours.solution, stock.solution), solutionTolerance);
}

TEST(Preconditioners, Relaxations) {
  for (const char* name : {"none", "jacobi", "pbjacobi", "sor", "eisenstat", "kaczmarz"}) {
    expectSameSolve(name, 2);
  }
}

TEST(Preconditioners, Subdomains) {
  for (const char* name :
       {"bjacobi", "bjacobi -pc_bjacobi_local_blocks 2 -sub_pc_type icc", "asm",
        "asm -pc_asm_local_blocks 2 -mat_partitioning_type current -sub_pc_type lu", "gasm",
        "redundant", "redistribute", "telescope"}) {
    expectSameSolve(name);
  }
}

TEST(Preconditioners, FieldSplits) {
  expectSameSolve("fieldsplit", 2);
  expectSameSolve(
      "fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_schur_precondition selfp "
      "-fieldsplit_0_ksp_type preonly -fieldsplit_1_ksp_type preonly",
      2);
}

TEST(Preconditioners, Multigrid) {
  for (const PetscInt unknownsPerNode : {1, 2}) {
    expectSameSolve("mg -pc_mg_levels 2 -pc_mg_galerkin", unknownsPerNode);
    expectSameSolve("gamg", unknownsPerNode);
  }
  expectSameSolve("gamg -pc_gamg_threshold 0.1 -pc_gamg_reuse_interpolation false");
}

TEST(Preconditioners, ClassicalMultigrid) {
  if (PetscDefined(USE_DEBUG)) GTEST_SKIP() << "a debug PETSc 3.22 can create this type only once";
  expectSameSolve("gamg -pc_gamg_type classical");
}

// PETSc keeps the caller's pointer to the name, which for an option is a buffer on its stack.
TEST(Preconditioners, ClassicalMultigridIsKnownAfterItsNameIsGone) {
  if (PetscDefined(USE_DEBUG)) GTEST_SKIP() << "a debug PETSc 3.22 can create this type only once";
  const ScopedOptions options("-pc_type gamg -dm_mat_type " MATAIJPIPEGPU);
  const OwnedMat matrix = makeDiffusion(13, 1);
  const OwnedKsp ksp = makeSolver(matrix);
  char name[] = PCGAMGCLASSICAL;
  check(PCGAMGSetType(preconditionerOf(ksp), name));
  name[0] = '\0';
  check(KSPSetUp(ksp));
  Mat interpolation = nullptr;
  check(PCMGGetInterpolation(preconditionerOf(ksp), 1, &interpolation));
  EXPECT_EQ(typeOf(interpolation), worldType(MATAIJ));
}

TEST(Preconditioners, MultigridPackages) {
#if defined(PETSC_HAVE_HYPRE)
  expectSameSolve("hypre");
#if defined(PETSC_HAVE_ML)
  expectSameSolve("ml -pc_ml_SpectralNormScheme_Anorm");  // its default draws random numbers
#endif
#else
  GTEST_SKIP() << "this PETSc has no hypre";
#endif
}

TEST(LeakyInPetsc, PreconditionersThatTestTheExactType) {
  if (sizeOf() <= 2) expectSameSolve(sizeOf() == 1 ? "cp" : "tfs");  // TFS needs 2^k ranks
  expectSameSolve("gamg -mat_coarsen_type hem -pc_gamg_mat_coarsen_type hem");
}

TEST(Preconditioners, ASetupOnAutoConvertsNothing) {
  for (const std::string name : {"gamg", "asm", "bjacobi", "mg -pc_mg_levels 2 -pc_mg_galerkin"}) {
    const ScopedOptions options("-pipegpu_backend auto -dm_mat_type aijpipegpu -pc_type " + name);
    const OwnedMat matrix = makeDiffusion(33);
    const OwnedKsp ksp = makeSolver(matrix);
    offerInterpolation(preconditionerOf(ksp), matrix);
    EXPECT_EQ(countDuring(PIPEGPU_COUNT_CONVERSIONS, [&] { check(KSPSetUp(ksp)); }), 0) << name;
  }
}

TEST(Factorisations, PetscsOwn) {
  if (sizeOf() > 1) GTEST_SKIP() << "they are sequential, and run inside the subdomain methods";
  for (const char* name : {"ilu", "ilu -pc_factor_levels 2 -pc_factor_mat_ordering_type rcm", "icc",
                           "lu", "cholesky"}) {
    expectSameSolve(name, 2);
  }
}

TEST(LeakyInPetsc, FactorisationsInPlace) {
  if (sizeOf() > 1) GTEST_SKIP() << "PETSc factors in place on one rank only";
  for (const std::string name : {"ilu", "lu"}) {
    const ScopedOptions options("-ksp_type preonly -pc_factor_in_place -pc_type " + name);
    const auto solution = [](MatType type) {
      const OwnedMat matrix = converted(makeDiffusion(7), type);
      OwnedVec x = makeVector(matrix);
      multipliesOnDevice(matrix);
      check(KSPSolve(makeSolver(matrix), makeWave(matrix, Side::range), x));
      return x;
    };
    EXPECT_EQ(relativeDistance(solution(MATAIJPIPEGPU), solution(MATAIJ)), 0) << name;
  }
}

TEST(Factorisations, IluKeepsTheShiftThatWasAskedFor) {
  if (sizeOf() > 1) GTEST_SKIP() << "ILU is sequential";
  const ScopedOptions options("-pc_type ilu -pc_factor_shift_type nonzero");
  const OwnedKsp ksp = makeSolver(converted(makeDiffusion(5), MATAIJPIPEGPU));
  MatFactorShiftType shift = MAT_SHIFT_NONE;
  check(KSPSetUp(ksp));
  check(PCFactorGetShiftType(preconditionerOf(ksp), &shift));
  EXPECT_EQ(shift, MAT_SHIFT_NONZERO);
}

TEST(LeakyInPetsc, FactorisationPackages) {
  const OwnedMat probe = makeTridiagonal(6);
  int found = 0;
  for (const MatFactorType kind : {MAT_FACTOR_LU, MAT_FACTOR_CHOLESKY}) {
    for (const std::string package :
         {"mumps", "superlu", "superlu_dist", "umfpack", "cholmod", "klu"}) {
      PetscBool isAvailable = PETSC_FALSE;
      check(MatGetFactorAvailable(probe, package.c_str(), kind, &isAvailable));
      if (!isAvailable) continue;
      ++found;
      std::string options = kind == MAT_FACTOR_LU ? "lu" : "cholesky";
      expectSameSolve(options.append(" -pc_factor_mat_solver_type ").append(package));
    }
  }
  if (found == 0) GTEST_SKIP() << "this PETSc has no external direct solver";
}

}  // namespace
}  // namespace pipegpu::test
