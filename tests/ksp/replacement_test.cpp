// -pipegpu_replace: stock types that solve with their fused twins.
#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

void expectSameBits(const Outcome& outcome, const Outcome& expected) {
  EXPECT_EQ(outcome.reason, expected.reason);
  EXPECT_EQ(outcome.history, expected.history);
  EXPECT_EQ(localValues(outcome.x), localValues(expected.x));
}

void expectStockSolves(const Solver& solver, const Solver& reference, Vec b, const char* why) {
  Outcome outcome;
  EXPECT_EQ(countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { outcome = solver.solve(b); }), 0);
  expectSameBits(outcome, reference.solve(b));
  const std::string view = viewOf(solver);
  EXPECT_TRUE(contains(view, "the stock code ran") && contains(view, why)) << view;
}

PIPEGPU_SUITE_FOR(Replacement, cg, bcgs, gmres, fgmres, minres);

TEST_P(Replacement, KeepsItsNameAndSolvesAsTheTwin) {
  const System system = gridSystem(method());
  for (const std::string& path : paths()) {
    SCOPED_TRACE(path);
    const Solver solver = replaced(system.matrix, method().stockOptions() + path);
    expectSameBits(solver.solve(system.b), ours(system.matrix, path).solve(system.b));
    KSPType type = nullptr;
    check(KSPGetType(solver, &type));
    EXPECT_STREQ(type, method().stockType);
    EXPECT_TRUE(contains(viewOf(solver), std::string("replaced by ") + method().type));
  }
}

TEST_P(Replacement, EndsWithTheSwitchForNewSolversAlone) {
  const System system = gridSystem(method());
  const Solver earlier = replaced(system.matrix, method().stockOptions());
  EXPECT_EQ(countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { stock(system.matrix).solve(system.b); }), 0);
  EXPECT_GT(countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { earlier.solve(system.b); }), 0);
}

TEST_P(Replacement, OneSolverMayOptOut) {
  const System system = gridSystem(method());
  const std::string options = "-pc_type jacobi -pipegpu_replace 0";
  expectStockSolves(replaced(system.matrix, method().stockOptions() + options),
                    stock(system.matrix, options), system.b, "-pipegpu_replace");
}

TEST_P(Replacement, SurvivesResetsAndChangesOfType) {
  const PetscInt64 buffers = countOf(PIPEGPU_COUNT_LIVE_BUFFERS);
  {
    const Replacing replacing;
    const System system = gridSystem(cg), smaller = tridiagonalSystem(20);
    const Solver solver = stock(system.matrix, "-pc_type jacobi");
    for (const KSPType type : {KSPTFQMR, method().stockType, method().type, method().stockType}) {
      check(KSPSetType(solver, type));
      EXPECT_LE(relativeDistance(solver.solve(system.b).x, system.x), solutionTolerance) << type;
    }
    check(KSPReset(solver));
    check(KSPSetOperators(solver, smaller.matrix, smaller.matrix));
    EXPECT_LE(relativeDistance(solver.solve(smaller.b).x, smaller.x), tridiagonalErrorBound(20));
  }
  EXPECT_EQ(countOf(PIPEGPU_COUNT_LIVE_BUFFERS), buffers);
}

TEST(Replaced, DefaultTypeAndInnerSolvers) {
  const System system = gridSystem(cg);
  for (const std::string options :
       {"", "-ksp_type richardson -pc_type ksp -ksp_ksp_type cg -ksp_ksp_rtol 1e-3",
        "-ksp_type gcr -pc_type fieldsplit -pc_fieldsplit_type schur",
        "-ksp_type cr -pc_type gamg -pc_gamg_coarse_eq_limit 20 -pc_gamg_use_sa_esteig 0"}) {
    SCOPED_TRACE(options);
    const Outcome expected = Solver(system.matrix, options).solve(system.b);
    const Replacing replacing;
    const Solver solver(system.matrix, options);
    Outcome outcome;
    EXPECT_GT(countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { outcome = solver.solve(system.b); }), 0);
    EXPECT_EQ(shortfall(gmres, outcome, expected), "");
    EXPECT_TRUE(contains(viewOf(solver), "replaced by"));
  }
}

TEST(Replaced, SettersOfTheStockTypeReachTheTwin) {
  const System system = gridSystem(gmres);
  const Solver solver = replaced(system.matrix, gmres.stockOptions() + "-ksp_gmres_restart 3");
  EXPECT_EQ(solver.solve(system.b).restart, 3);
  check(KSPGMRESSetRestart(solver, 5));
  check(KSPGMRESSetPreAllocateVectors(solver));
  check(PipeGPUSetLayout(solver.object(), PIPEGPU_LAYOUT_CSR));
  const Outcome outcome = solver.solve(system.b);
  EXPECT_EQ(outcome.restart, 5);
  const Solver twin(system.matrix, gmres.options() + "-ksp_gmres_restart 5 -pipegpu_layout csr");
  expectSameBits(outcome, twin.solve(system.b));
}

TEST(Replaced, StockCodeSolvesWhileRitzVectorsAreWanted) {
  const System system = gridSystem(gmres);
  const Solver solver = replaced(system.matrix, gmres.stockOptions());
  const Solver reference(system.matrix, gmres.stockOptions());
  const Solver twin(system.matrix, gmres.options());
  for (int round = 0; round < 2; ++round) {
    check(MatShift(system.matrix, 1));
    expectSameBits(solver.solve(system.b), twin.solve(system.b));
    check(KSPSetComputeRitz(solver, PETSC_TRUE));
    expectStockSolves(solver, reference, system.b, "Ritz");
    check(KSPSetComputeRitz(solver, PETSC_FALSE));
  }
}

TEST(Replaced, StockCodeAnswersForTheSpectrumOfItsSolve) {
  const System system = gridSystem(cg);
  const std::string options = cg.stockOptions() + "-ksp_max_it 5 ";
  std::vector<PetscReal> largest;
  for (const Solver& solver : {Solver(system.matrix, options), replaced(system.matrix, options),
                               replaced(system.matrix, options + "-pipegpu_replace 0")}) {
    check(KSPSetComputeSingularValues(solver, PETSC_TRUE));
    solver.solve(system.b);
    PetscReal smallest = 0;
    check(KSPComputeExtremeSingularValues(solver, &largest.emplace_back(), &smallest));
  }
  EXPECT_NEAR(largest[1], largest[0], historyTolerance * largest[0]);
  EXPECT_EQ(largest[2], largest[0]);
}

TEST(Replaced, StockCodeTakesOptionsThatTheTwinRefuses) {
  if (PETSC_VERSION_LT(3, 19, 0)) GTEST_SKIP() << "this PETSc has no such options";
  const System system = gridSystem(cg);
  for (const auto& [options, why] : {std::pair{"-ksp_type minres -ksp_minres_qlp", "QLP"},
                                     {"-ksp_type minres -ksp_minres_radius 1", "Radius"}}) {
    expectStockSolves(replaced(system.matrix, options), {system.matrix, options}, system.b, why);
  }
}

// The user has asked for that device, so the stock code must not step in.
TEST(Refusals, ReplacedSolverReportsAMissingDevice) {
  const System system = gridSystem(cg);
  const Solver solver = replaced(system.matrix, cg.stockOptions() + "-pipegpu_device abacus");
  EXPECT_TRUE(contains(errorMessageOf([&] { solver.solve(system.b); }), "abacus"));
}

}  // namespace
}  // namespace pipegpu::test
