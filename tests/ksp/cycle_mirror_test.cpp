// PETSc's multigrid in the plugin's kernels, against PETSc's own cycle.
#include <cmath>

#include "ksp/elliptic.hpp"
#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

PIPEGPU_SUITE_FOR(MirroredCycle, cg, bcgs, gmres, fgmres, minres);

const std::string gamg = " -pc_type gamg -pc_gamg_coarse_eq_limit 10 -pc_gamg_process_eq_limit 10 ";

// Linear interpolation on a rod of 2^5 - 1 nodes, with Galerkin's coarse matrices
void giveRodLevels(const Solver& solver, bool storesRestriction) {
  for (PetscInt level = 1, coarse = 3; level < 4; ++level, coarse = 2 * coarse + 1) {
    OwnedMat interpolation, restriction;
    PetscInt first = 0, end = 0;
    check(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 2 * coarse + 1, coarse, 2,
                       nullptr, 2, nullptr, interpolation.address()));
    check(MatGetOwnershipRange(interpolation, &first, &end));
    for (PetscInt row = first; row < end; ++row) {
      for (const PetscInt column : {(row + 1) / 2 - 1, row / 2}) {
        if (column < coarse) check(MatSetValue(interpolation, row, column, 0.5, ADD_VALUES));
      }
    }
    assemble(interpolation);
    check(PCMGSetInterpolation(solver.pc(), level, interpolation));
    if (!storesRestriction) continue;
    check(MatTranspose(interpolation, MAT_INITIAL_MATRIX, restriction.address()));
    check(MatScale(restriction, 0.5));
    check(PCMGSetRestriction(solver.pc(), level, restriction));
  }
}

TEST_P(MirroredCycle, GamgAgrees) {
  const System system = Membrane{22}.system();
  const OwnedVec guess = makeVector(system.matrix, 1);
  for (const std::string& side : sides()) {
    const Rivals rivals(method(), system.matrix, side + gamg);
    EXPECT_EQ(mirrorMismatch(rivals, system.b), "") << side;
    EXPECT_EQ(mirrorMismatch(rivals, system.b, guess), "") << side;
  }
}

TEST(MirroredCycles, EveryCycleAndSmootherAgrees) {
  const std::string richardson =
      " -mg_levels_ksp_type richardson -mg_levels_ksp_richardson_scale 0.6 ";
  std::vector<std::string> kinds = {
      "-pc_mg_cycle_type w",
      "-mg_levels_pc_type sor",
      richardson + "-mg_levels_ksp_max_it 1",
      "-mg_levels_pc_type pbjacobi -mg_levels_ksp_max_it 3",
      "-mg_levels_ksp_max_it 5",
      "-mg_levels_ksp_chebyshev_eigenvalues 0.3,2.2",
      "-mg_levels_ksp_type richardson -mg_levels_pc_type sor -mg_levels_ksp_max_it 1",
      "-mg_levels_pc_type bjacobi",
      "-pc_mg_multiplicative_cycles 2",
      "-pc_mg_distinct_smoothup -mg_levels_up_ksp_max_it 3 -pc_mg_cycle_type w",
      "-pc_gamg_agg_nsmooths 0",
      "-mg_coarse_pc_type svd"};
  if (PETSC_VERSION_GE(3, 19, 0)) kinds.emplace_back("-mg_levels_ksp_chebyshev_kind fourth");
  if (isQuickRun() && !isHostRun()) kinds.resize(4);
  const System system = Membrane{20}.system({PETSC_COMM_WORLD, PETSC_DECIDE, 2});
  for (const std::string& kind : kinds)
    EXPECT_EQ(mirrorMismatch(Rivals(gmres, system.matrix, gamg + kind), system.b), "") << kind;
}

TEST(MirroredCycles, GeometricLevelsAgree) {
  for (const bool storesRestriction : {false, true}) {
    const System system(makeTridiagonal(31), wave);
    const Rivals rivals(cg, system.matrix, "-pc_type mg -pc_mg_levels 4 -pc_mg_galerkin");
    rivals.configure([&](const Solver& solver) { giveRodLevels(solver, storesRestriction); });
    for (int solve = 0; solve < 3; ++solve) {
      EXPECT_EQ(mirrorMismatch(rivals, system.b), "") << storesRestriction << solve;
      check(MatShift(system.matrix, 0.01));
    }
  }
}

TEST(MirroredCycles, OtherPackagesLevelsAgree) {
  std::vector<std::string> types;
#ifdef PETSC_HAVE_ML
  if (sizeOf() == 1) types.emplace_back("ml");  // on several ranks its transfers are shells
#endif
#ifdef PETSC_HAVE_HYPRE
  types.emplace_back("hmg");
#endif
  if (types.empty()) GTEST_SKIP() << "this PETSc has neither ML nor hypre";
  const System system = Membrane{16}.system();
  for (const std::string& type : types) {
    const Solver mirrored(system.matrix, cg.options() + "-pc_type " + type);
    const Outcome outcome = mirrored.solve(system.b);
    EXPECT_EQ(unlessMirrored(mirrored), "") << type;
    check(KSPPipeGPUSetMirror(mirrored, PIPEGPU_MIRROR_NEVER));  // ML's levels differ each time
    EXPECT_EQ(disagreement(cg, outcome, mirrored.solve(system.b)), "") << type;
  }
}

TEST(MirroredCycles, ElasticityAndNeumannProblemsAgree) {
  for (const System& system : {elasticSystem(7), Membrane{36, Membrane::Edge::free}.system()}) {
    const Rivals rivals(cg, system.matrix,
                        "-pc_type gamg -mg_coarse_pc_type svd" +
                            option("-mg_coarse_pc_svd_zero_sing", 1e4 * epsilon));
    for (int solve = 0; solve < 3; ++solve) {
      const Outcome ours = rivals.ours.solve(system.b), stock = rivals.stock.solve(system.b);
      EXPECT_EQ(historyMismatch(cg, ours, stock) + departure(cg, ours, stock) +
                    unlessMirrored(rivals.ours),
                "");
      check(MatScale(system.matrix, 1.1));
    }
  }
}

Mat coarsestMatrixOf(const Solver& solver) {
  KSP coarse = nullptr;
  Mat matrix = nullptr;
  check(PCMGGetCoarseSolve(solver.pc(), &coarse));
  check(KSPGetOperators(coarse, &matrix, nullptr));
  return matrix;
}

TEST(MirroredCycles, NewValuesGiveStocksCoarseMatrices) {
  check(PetscLogDefaultBegin());
  for (const System& system : {Membrane{22}.system(), elasticSystem(4)}) {
    const Rivals rivals(cg, system.matrix, gamg + "-pc_gamg_reuse_interpolation");
    for (int solve = 0; solve < 5; ++solve) {
      const OwnedVec shift =
          makeVector(system.matrix, [&](PetscInt i) { return 0.002 * ((i + solve) % 5); });
      check(MatDiagonalSet(system.matrix, shift, ADD_VALUES));
      const int products = loggedFor("PipeGPUGalerkin").count;
      EXPECT_EQ(mirrorMismatch(rivals, system.b), "") << solve;
      PetscInt levels = 0;
      check(PCMGGetLevels(rivals.ours.pc(), &levels));
      // By then PETSc reuses its products, and the plugin has planned its own.
      if (solve >= 3) {
        EXPECT_EQ(loggedFor("PipeGPUGalerkin").count - products, levels - 1) << solve;
      }
      const OwnedVec probe = makeVector(coarsestMatrixOf(rivals.stock), wave);
      EXPECT_LE(relativeDistance(product(coarsestMatrixOf(rivals.ours), probe),
                                 product(coarsestMatrixOf(rivals.stock), probe)),
                10 * roundingTolerance);
    }

    rivals.configure(
        [](const Solver& solver) { check(KSPSetReusePreconditioner(solver, PETSC_TRUE)); });
    check(MatShift(system.matrix, 0.001));
    EXPECT_EQ(mirrorMismatch(rivals, system.b), "");
    rivals.configure(
        [](const Solver& solver) { check(KSPSetReusePreconditioner(solver, PETSC_FALSE)); });
    check(MatSetOption(system.matrix, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
    if (rankOf() == 0) check(MatSetValue(system.matrix, 0, 190, 0, ADD_VALUES));
    assemble(system.matrix);
    EXPECT_EQ(mirrorMismatch(rivals, system.b), "");
  }
}

TEST(MirroredCycles, TheRestIsLeftToPetscWithAReason) {
  const System system = Membrane{14}.system();
  const std::pair<const char*, const char*> cases[] = {
      {"-pc_mg_type full", "not a plain V- or W-cycle"},
      {"-mg_levels_ksp_type gmres", "a smoother is not"},
      {"-mg_levels_pc_type redundant -mg_levels_redundant_pc_type jacobi", "a smoother is not"},
      {"-mg_levels_ksp_type richardson -mg_levels_ksp_richardson_self_scale", "a smoother is not"},
      {"-mg_coarse_ksp_converged_reason ascii:/dev/null", "its coarse solver"},
      {"-ksp_pipegpu_mirror never", "turned off"}};
  for (const auto& [options, reason] : cases) {
    const Rivals rivals(fgmres, system.matrix, gamg + options);
    EXPECT_EQ(rivals.compare(system.b), "") << options;
    EXPECT_TRUE(contains(unlessMirrored(rivals.ours), reason))
        << options << unlessMirrored(rivals.ours);
  }
  const Rivals rivals(gmres, system.matrix, gamg);
  EXPECT_EQ(rivals.compare(system.b, nullptr, Direction::Transposed), "");
  EXPECT_TRUE(contains(unlessMirrored(rivals.ours), "transposed"));
  EXPECT_EQ(mirrorMismatch(rivals, system.b), "");
}

}  // namespace
}  // namespace pipegpu::test
