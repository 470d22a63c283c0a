// What PETSc offers around a solve: null spaces, transposes, scaling, spectra, GMRES's settings.
#include <cmath>

#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

OwnedNullSpace constants() {
  OwnedNullSpace space;
  check(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, nullptr, space.address()));
  return space;
}

PIPEGPU_SUITE(Features);

TEST_P(Features, NullSpace) {
  const System system = neumannSystem();
  check(MatSetNullSpace(system.matrix, constants()));
  for (const std::string& side : sides()) {
    for (const char* pc : {"-pc_type none", "-pc_type jacobi", "-pc_type sor"}) {
      const Rivals rivals(method(), system.matrix, side + pc);
      EXPECT_EQ(rivals.compare(system.b), "") << side << pc;
    }
  }
}

TEST_P(Features, NullSpaceWithAnInconsistentRightHandSide) {
  const System system = neumannSystem();
  check(MatSetNullSpace(system.matrix, constants()));
  check(MatSetTransposeNullSpace(system.matrix, constants()));
  check(VecShift(system.b, 0.5));
  EXPECT_EQ(Rivals(method(), system.matrix, "-pc_type jacobi").compare(system.b), "");
}

// Without the projection, Jacobi adds a constant to x, so a stale choice would show.
TEST_P(Features, NullSpaceSetAndClearedBetweenSolves) {
  const System system = neumannSystem();
  const Rivals rivals(method(), system.matrix, "-pc_type jacobi -ksp_max_it 4");
  EXPECT_EQ(rivals.compare(system.b), "");
  check(MatSetNullSpace(system.matrix, constants()));
  EXPECT_EQ(rivals.compare(system.b), "");
  check(MatSetNullSpace(system.matrix, nullptr));
  EXPECT_EQ(rivals.compare(system.b), "");
}

TEST_P(Features, TransposedAndPlainSolvesInTurn) {
  const System system = gridSystem(method());
  const OwnedVec guess = makeVector(system.matrix, 0.5);
  for (const std::string& path : paths()) {
    SCOPED_TRACE(path);
    const Rivals rivals(method(), system.matrix, path);
    EXPECT_EQ(rivals.compare(system.b, nullptr, Direction::Transposed), "");
    EXPECT_EQ(rivals.compare(system.b), "");
    check(MatShift(system.matrix, 0.1));
    EXPECT_EQ(rivals.compare(system.b, guess, Direction::Transposed), "");
  }
}

TEST_P(Features, SeveralRightHandSidesAtOnce) {
  const System system = gridSystem(method());
  constexpr PetscInt columns = 3;
  PetscInt localRows = 0;
  check(MatGetLocalSize(system.matrix, &localRows, nullptr));
  OwnedMat b;
  OwnedMat x;
  check(MatCreateDense(PETSC_COMM_WORLD, localRows, PETSC_DECIDE, gridRows, columns, nullptr,
                       b.address()));
  check(MatSetRandom(b, nullptr));
  check(MatDuplicate(b, MAT_DO_NOT_COPY_VALUES, x.address()));
  check(KSPMatSolve(ours(system.matrix, "-pc_type jacobi"), b, x));
  for (PetscInt j = 0; j < columns; ++j) {
    check(MatGetColumnVector(b, system.b, j));
    check(MatGetColumnVector(x, system.x, j));
    EXPECT_LE(relativeDistance(system.x, stock(system.matrix).solve(system.b).x), solutionTolerance)
        << j;
  }
}

// PETSc 3.26 has neither kind of diagonal scaling.
#if PETSC_VERSION_LT(3, 26, 0)
TEST_P(Features, DiagonalScalingOfTheSystem) {
  for (const std::string options :
       {"-ksp_diagonal_scale", "-ksp_diagonal_scale -ksp_diagonal_scale_fix"}) {
    SCOPED_TRACE(options);
    // The scaling overwrites A and b, so each solver has its own.
    const System first = gridSystem(method());
    const System second = gridSystem(method());
    const Solver solver = ours(first.matrix, options);
    const Solver reference = stock(second.matrix, options);
    for (int solve = 0; solve < 2; ++solve) {
      const Outcome outcome = solver.solve(copyOf(first.b));
      EXPECT_EQ(disagreement(method(), outcome, reference.solve(copyOf(second.b))), "");
      EXPECT_LE(relativeDistance(outcome.x, first.x), solutionTolerance);
    }
  }
}

PIPEGPU_SUITE_FOR(ScaledPreconditioner, bcgs, gmres, paperGmres);

TEST_P(ScaledPreconditioner, FollowsStocksNormsToTheSolution) {
  const System system = gridSystem(method());
  const OwnedVec scale = makeVector(system.matrix, [](PetscInt i) { return 2 + 0.5 * wave(i); });
  for (const std::string& path : paths()) {
    SCOPED_TRACE(path);
    const Rivals rivals(method(), system.matrix, path);
    rivals.configure(
        [&](const Solver& solver) { check(PCSetDiagonalScale(solver.pc(), copyOf(scale))); });
    const Outcome outcome = rivals.ours.solve(system.b);
    EXPECT_EQ(historyMismatch(method(), outcome, rivals.stock.solve(system.b)), "");
    // Stock's x is no reference: on the right it undoes scaling and preconditioner out of order.
    EXPECT_GT(outcome.reason, 0);
    EXPECT_LE(relativeDistance(outcome.x, system.x), solutionTolerance);
  }
}
#endif

// The extreme singular values, then each eigenvalue's real part and imaginary magnitude.
std::vector<PetscReal> spectrumAfterSolve(const Solver& solver, Vec b) {
  check(KSPSetComputeSingularValues(solver, PETSC_TRUE));
  solver.solve(b);
  std::vector<PetscReal> spectrum(2);
  check(KSPComputeExtremeSingularValues(solver, &spectrum[0], &spectrum[1]));
  std::vector<PetscReal> real(gridRows);
  std::vector<PetscReal> imaginary(gridRows);
  PetscInt count = 0;
  check(KSPComputeEigenvalues(solver, gridRows, real.data(), imaginary.data(), &count));
  for (PetscInt i = 0; i < count; ++i) {
    spectrum.insert(spectrum.end(), {real[i], std::abs(imaginary[i])});
  }
  return spectrum;
}

PIPEGPU_SUITE_FOR(Spectrum, cg, paperCg, gmres, fgmres);

TEST_P(Spectrum, EstimatesAreStocks) {
  const System system = gridSystem(method());
  for (const std::string options :
       {"-ksp_max_it 1", "-ksp_max_it 8", "-ksp_max_it 8 -ksp_gmres_restart 5",
        "-ksp_max_it 8 -pc_type jacobi -ksp_norm_type none",
        "-ksp_rtol 1e-3 -pc_type jacobi -ksp_norm_type unpreconditioned",
        "-ksp_rtol 1e-3 -pc_type sor"}) {
    SCOPED_TRACE(options);
    const Rivals rivals(method(), system.matrix, options);
    const std::vector<PetscReal> estimates = spectrumAfterSolve(rivals.ours, system.b);
    const std::vector<PetscReal> expected = spectrumAfterSolve(rivals.stock, system.b);
    ASSERT_EQ(estimates.size(), expected.size());
    for (size_t i = 0; i < expected.size(); ++i) {
      EXPECT_NEAR(estimates[i], expected[i], historyTolerance * expected[0]) << i;
    }
  }
}

TEST_P(Spectrum, ServesChebyshevsEstimator) {
  const System system = gridSystem(method());
  const std::string outer =
      "-ksp_type chebyshev -ksp_chebyshev_esteig 0,0.1,0,1.1 -pc_type jacobi -ksp_max_it 6";
  Outcome outcome;
  const Solver solver(system.matrix, outer + method().options("esteig_"));
  EXPECT_GT(countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { outcome = solver.solve(system.b); }), 0);
  const Solver reference(system.matrix, outer + method().stockOptions("esteig_"));
  EXPECT_EQ(disagreement(cg, outcome, reference.solve(system.b)), "");
}

PIPEGPU_SUITE_FOR(GmresSettings, gmres, paperGmres, fgmres);

TEST_P(GmresSettings, AnyRestart) {
  const System system = gridSystem(method());
  for (const PetscInt restart : {1, 2, 7, 8, 9, 17, 200}) {
    for (const std::string& side : sides()) {
      const std::string options = side + "-pc_type jacobi" + option("-ksp_gmres_restart", restart);
      EXPECT_EQ(Rivals(method(), system.matrix, options).compare(system.b), "") << options;
    }
  }
}

TEST_P(GmresSettings, LimitAtAndAroundTheEndOfACycle) {
  const System system = gridSystem(method());
  for (const PetscInt limit : {3, 4, 5, 8}) {
    const Rivals rivals(method(), system.matrix,
                        "-ksp_gmres_restart 4" + option("-ksp_max_it", limit));
    EXPECT_EQ(rivals.compare(system.b), "") << limit;
    EXPECT_EQ(rivals.ours.solve(system.b).history.size(), limit + size_t{1});
  }
}

TEST_P(GmresSettings, RestartChangesBetweenSolves) {
  const System system = gridSystem(method());
  const Rivals rivals(method(), system.matrix, "-ksp_max_it 10");
  EXPECT_EQ(rivals.ours.solve(system.b).restart, 30);
  for (const PetscInt restart : {3, 45, 2}) {
    rivals.configure([&](const Solver& solver) { check(KSPGMRESSetRestart(solver, restart)); });
    EXPECT_EQ(rivals.ours.solve(system.b).restart, restart);
    EXPECT_EQ(rivals.compare(system.b), "") << restart;
  }
}

#if PETSC_VERSION_GE(3, 26, 0)
constexpr const char* modified = "-ksp_orthogonalization mgs";
constexpr const char* classical = "-ksp_orthogonalization cgs";
constexpr const char* refinement = "-ksp_orthogonalization_cgs_refinement_type ";
#else
constexpr const char* modified = "-ksp_gmres_modifiedgramschmidt";
constexpr const char* classical = "-ksp_gmres_classicalgramschmidt";
constexpr const char* refinement = "-ksp_gmres_cgs_refinement_type ";
#endif

std::vector<std::string> stableOrthogonalisations() {
  return {modified, std::string(refinement) + "refine_ifneeded",
          std::string(refinement) + "refine_always"};
}

TEST_P(GmresSettings, EveryOptionIsRead) {
  const System system = gridSystem(method());
  std::vector<std::string> all;
  if (!method().paper) all = stableOrthogonalisations();
  all.insert(all.end(), {classical, "-ksp_gmres_preallocate", "-ksp_gmres_haptol 1e-20",
                         "-ksp_gmres_breakdown_tolerance 0.5", "-ksp_gmres_restart 11"});
  for (const std::string& options : all) {
    SCOPED_TRACE(options);
    const Rivals rivals(method(), system.matrix, options);
    EXPECT_EQ(rivals.compare(system.b), "");

    const ScopedOptions scope(options);
    check(KSPSetFromOptions(rivals.ours));
    PetscBool used = PETSC_FALSE;
    check(PetscOptionsUsed(nullptr, options.substr(1, options.find(' ') - 1).c_str(), &used));
    EXPECT_TRUE(used);
  }
}

// Over a long cycle on a graded spectrum, one pass of classical Gram-Schmidt loses orthogonality.
TEST(GmresStability, RequestsForAStableOrthogonalisationAreHonoured) {
  const double decades = -0.5 * std::log10(epsilon);
  const OwnedMat matrix =
      makeDiagonal(60, [=](PetscInt i) { return std::pow(10, decades * i / 59); });
  const OwnedVec b = makeVector(matrix, 1);
  for (const std::string& options : stableOrthogonalisations()) {
    const Rivals rivals(
        gmres, matrix,
        options + " -ksp_gmres_restart 70" + option("-ksp_rtol", 10 * solveTolerance));
    const Outcome outcome = rivals.ours.solve(b);
    EXPECT_EQ(shortfall(gmres, outcome, rivals.stock.solve(b)), "") << options;
  }
}

TEST(GmresStability, HappyBreakdownToleranceIsHonoured) {
  const System system(makeDiagonal(64, [](PetscInt i) { return 1 + 1e-3 * wave(i); }), wave);
  const Rivals rivals(gmres, system.matrix, "-ksp_norm_type none -ksp_max_it 3");
  rivals.configure([](const Solver& solver) { check(KSPGMRESSetHapTol(solver, 0.1)); });
  // Stock also wants the new vector below itself divided by the residual norm.
  check(VecScale(system.b, 0.01));
  const Outcome outcome = rivals.ours.solve(system.b);
  EXPECT_EQ(outcome.reason, KSP_CONVERGED_HAPPY_BREAKDOWN);
  EXPECT_EQ(outcome.iterations, rivals.stock.solve(system.b).iterations);
}

// A preconditioner that changes with each call makes the recurrence's norm wrong at a restart.
TEST_P(GmresSettings, BreakdownToleranceIsHonoured) {
  if (method().isFlexible()) GTEST_SKIP() << "its preconditioner may change";
  const System system = gridSystem(method());
  const auto growingScale = [](PC pc, Vec r, Vec z) {
    double* scale = nullptr;
    check(PCShellGetContext(pc, &scale));
    *scale *= 1.01;
    return VecAXPBY(z, *scale, 0, r);
  };
  for (const double tolerance : {1e-4, 0.5}) {
    const Solver solver = ours(system.matrix, "-pc_type shell -ksp_gmres_restart 2 -ksp_max_it 5");
    double scale = 1;
    check(PCShellSetContext(solver.pc(), &scale));
    check(PCShellSetApply(solver.pc(), growingScale));
    check(KSPGMRESSetBreakdownTolerance(solver, tolerance));
    check(KSPGMRESSetPreAllocateVectors(solver));
    EXPECT_EQ(solver.solve(system.b).reason,
              tolerance < 0.01 ? KSP_DIVERGED_BREAKDOWN : KSP_DIVERGED_ITS);
  }
}

#if PETSC_VERSION_LT(3, 26, 0)
TEST(GmresStability, GettersReturnWhatWasSet) {
  const System system = gridSystem(gmres);
  const Rivals rivals(gmres, system.matrix);
  PetscErrorCode (*orthogonalise)(KSP, PetscInt) = nullptr;
  KSPGMRESCGSRefinementType refine = KSP_GMRES_CGS_REFINE_ALWAYS;
  check(KSPGMRESGetOrthogonalization(rivals.ours, &orthogonalise));
  check(KSPGMRESGetCGSRefinementType(rivals.ours, &refine));
  EXPECT_TRUE(orthogonalise == KSPGMRESClassicalGramSchmidtOrthogonalization);
  EXPECT_EQ(refine, KSP_GMRES_CGS_REFINE_NEVER);

  check(KSPGMRESSetOrthogonalization(rivals.ours, KSPGMRESModifiedGramSchmidtOrthogonalization));
  check(KSPGMRESSetCGSRefinementType(rivals.ours, KSP_GMRES_CGS_REFINE_IFNEEDED));
  check(KSPGMRESGetOrthogonalization(rivals.ours, &orthogonalise));
  check(KSPGMRESGetCGSRefinementType(rivals.ours, &refine));
  EXPECT_TRUE(orthogonalise == KSPGMRESModifiedGramSchmidtOrthogonalization);
  EXPECT_EQ(refine, KSP_GMRES_CGS_REFINE_IFNEEDED);
  EXPECT_EQ(rivals.compare(system.b), "");
}
#endif

PIPEGPU_SUITE(Composition);

TEST_P(Composition, InnerSolverAndSmoother) {
  const System system = gridSystem(method());
  const std::vector<std::pair<std::string, std::string>> roles{
      {"ksp_", "-pc_type ksp -ksp_ksp_max_it 3 -ksp_pc_type jacobi"},
      {"sub_", "-pc_type bjacobi -pc_bjacobi_local_blocks 2 -sub_ksp_max_it 2 -sub_pc_type sor"},
      {"fieldsplit_1_",
       "-pc_type fieldsplit -pc_fieldsplit_type schur -fieldsplit_1_ksp_max_it 2 "
       "-fieldsplit_0_ksp_type preonly -fieldsplit_0_pc_type jacobi -fieldsplit_1_pc_type jacobi"},
      {"mg_levels_", "-pc_type gamg -mg_levels_ksp_max_it 2 -mg_levels_pc_type jacobi"}};
  for (const auto& [prefix, options] : roles) {
    SCOPED_TRACE(options);
    const std::string outer = "-ksp_type fgmres -pc_gamg_coarse_eq_limit 20 " + options;
    const Solver solver(system.matrix, outer + method().options(prefix));
    Outcome outcome;
    EXPECT_GT(countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { outcome = solver.solve(system.b); }), 0);
    const Solver reference(system.matrix, outer + method().stockOptions(prefix));
    EXPECT_EQ(disagreement(gmres, outcome, reference.solve(system.b)), "");
  }
}

TEST_P(Composition, InsideItselfOnTheSameMatrix) {
  const System system = gridSystem(method());
  const std::string exact = "-pc_type ksp -ksp_pc_type jacobi" + method().options("ksp_") +
                            option("-ksp_ksp_rtol", 0.1 * solveTolerance);
  const Outcome solved = ours(system.matrix, exact).solve(system.b);
  EXPECT_GT(solved.reason, 0);
  EXPECT_LE(solved.iterations, 2);
  EXPECT_LE(relativeDistance(solved.x, system.x), solutionTolerance);
}

// The halves solve different systems a different number of times, so a stray collective hangs.
TEST_P(Composition, Subcommunicators) {
  const int half = rankOf() % 2;
  MPI_Comm comm = MPI_COMM_NULL;
  MPI_Comm_split(PETSC_COMM_WORLD, half, 0, &comm);
  for (int round = 0; round <= half; ++round) {
    const System system = gridSystem(method(), comm);
    check(MatShift(system.matrix, 3 * half));
    EXPECT_EQ(Rivals(method(), system.matrix, "-pc_type jacobi").compare(system.b), "");
  }
  MPI_Comm_free(&comm);
}

TEST(LiveSolvers, ShareAMatrixAndOutliveEachOther) {
  const System shared = gridSystem(cg);
  const System other = gridSystem(gmres);
  std::vector<std::pair<Rivals, Vec>> alive;
  for (const Method& method : {cg, bcgs, gmres}) {
    alive.emplace_back(Rivals(method, shared.matrix, "-pc_type jacobi"), shared.b);
  }
  alive.emplace_back(Rivals(bcgs, shared.matrix, "-pipegpu_backend host -pipegpu_layout csr"),
                     shared.b);
  alive.emplace_back(Rivals(gmres, other.matrix), other.b);
  for (; !alive.empty(); alive.erase(alive.begin())) {
    for (const auto& [rivals, b] : alive) {
      EXPECT_EQ(rivals.compare(b), "") << rivals.method << " among " << alive.size();
    }
    check(MatShift(shared.matrix, 0.5));
  }
}

// KSPSetType destroys the old type's data without a reset.
TEST(LiveSolvers, OneKspChangesItsType) {
  const System system = gridSystem(cg);
  const Solver solver(system.matrix, "-pc_type jacobi");
  for (const KSPType type : {cg.type, gmres.type, KSPGMRES, bcgs.type, cg.type, KSPCG}) {
    check(KSPSetType(solver, type));
    EXPECT_LE(relativeDistance(solver.solve(system.b).x, system.x), solutionTolerance) << type;
  }
}

TEST_P(Composition, ResetAndDestroyAtAnyStage) {
  const System system = gridSystem(method());
  const PetscInt64 before = countOf(PIPEGPU_COUNT_LIVE_BUFFERS);
  for (int stage = 0; stage < 3; ++stage) {
    const OwnedMat matrix = gridSystem(method()).matrix;
    const Solver solver = ours(matrix);
    if (stage > 0) check(KSPSetUp(solver));
    if (stage > 1) solver.solve(system.b);
    check(KSPReset(solver));
    check(KSPReset(solver));
  }
  EXPECT_EQ(countOf(PIPEGPU_COUNT_LIVE_BUFFERS), before);
}

}  // namespace
}  // namespace pipegpu::test
