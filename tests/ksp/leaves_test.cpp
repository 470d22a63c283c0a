// The leaf tier: PETSc's own trees of solvers over the host's kernels, with no back end named.
#include <petsc/private/matimpl.h>

#include "ksp/fixture.hpp"
#include "support/lattice.hpp"

namespace pipegpu::test {
namespace {

class DefaultLeaves : public testing::Test {
  void SetUp() override {
    if (!doublePrecision) GTEST_SKIP() << "these systems are beyond single precision";
    check(PetscLogDefaultBegin());
  }
};

Lattice withFields(PetscInt fields) {
  return {{{65, 32 * sizeOf() + 1, 1}}, Lattice::Edges::fixed, 0.2, 0.02, fields, 0.3};
}

// What the kernels have done since it was made
class LeafWork {
 public:
  int calls() const { return loggedFor("PipeGPUProduct").count - calls_; }
  int copiesOfFactors() const { return loggedFor("PipeGPUFactors").count - copies_; }

 private:
  int calls_ = loggedFor("PipeGPUProduct").count, copies_ = loggedFor("PipeGPUFactors").count;
};

// A program makes its own matrices and solvers, and returns the outcome of each solve.
using Program = std::function<std::vector<Outcome>()>;

// Runs it without the switch, and then with it.
LeafWork expectStocksResults(const Program& program) {
  const std::vector<Outcome> expected = program();
  const Replacing replacing;
  const LeafWork work;
  const std::vector<Outcome> found = program();
  for (std::size_t solve = 0; solve < expected.size(); ++solve) {
    EXPECT_EQ(departure(gmres, found[solve], expected[solve]), "") << "solve " << solve;
    EXPECT_LE(relativeDistance(found[solve].x, expected[solve].x), solutionTolerance) << solve;
  }
  return work;
}

std::vector<Outcome> solveOften(const Solver& solver, Mat matrix, int times = 6) {
  std::vector<Outcome> outcomes;
  while (times-- > 0) outcomes.push_back(solver.solve(makeVector(matrix, wave)));
  return outcomes;
}

void expectProductsAndSweeps(const Program& program) {
  const LeafWork work = expectStocksResults(program);
  EXPECT_GT(work.calls(), 0);
  EXPECT_GT(work.copiesOfFactors(), 0);
}

TEST_F(DefaultLeaves, FieldSplits) {
  for (const std::string split :
       {"additive", "multiplicative",
        "schur -fieldsplit_0_ksp_type preonly -fieldsplit_1_ksp_max_it 3"}) {
    SCOPED_TRACE(split);
    expectProductsAndSweeps([&] {
      const OwnedMat matrix = withFields(2).matrix();
      return solveOften(
          {matrix, "-ksp_type fgmres -pc_type fieldsplit -pc_fieldsplit_type " + split}, matrix, 2);
    });
  }
}

TEST_F(DefaultLeaves, NestedMatrix) {
  expectProductsAndSweeps([] {
    const OwnedMat block = withFields(1).matrix(), coupling = converted(block, MATSAME);
    check(MatScale(coupling, 0.2));
    const Mat blocks[] = {block, coupling, nullptr, block};
    OwnedMat nest;
    check(MatCreateNest(PETSC_COMM_WORLD, 2, nullptr, 2, nullptr, blocks, nest.address()));
    return solveOften({nest, "-ksp_type fgmres -pc_type fieldsplit"}, nest, 2);
  });
}

TEST_F(DefaultLeaves, CyclesWithoutAMirror) {
  for (const std::string options : {"-pc_mg_type full", "-pc_mg_type kaskade",
                                    "-mg_levels_ksp_type gmres -mg_levels_pc_type bjacobi"}) {
    for (const PetscInt fields : {1, 3}) {
      SCOPED_TRACE(options + std::to_string(fields));
      expectProductsAndSweeps([&] {
        const Lattice lattice = withFields(fields);
        const OwnedMat matrix = lattice.matrix();
        const Solver solver(
            matrix, "-ksp_type fgmres -pc_type mg -pc_mg_levels 3 -pc_mg_galerkin " + options);
        lattice.giveLevels(solver.pc());
        return solveOften(solver, matrix);
      });
    }
  }
}

TEST_F(DefaultLeaves, MatrixFreeFinestLevel) {
  expectProductsAndSweeps([] {
    const Lattice lattice = withFields(1);
    const OwnedMat matrix = lattice.matrix(), shell = makeShell(matrix);
    const Solver solver(shell,
                        "-pc_type mg -pc_mg_levels 3 -pc_mg_galerkin pmat -pc_use_amat 0 "
                        "-ksp_type gcr",
                        matrix);
    lattice.giveLevels(solver.pc());
    return solveOften(solver, matrix);
  });
}

TEST_F(DefaultLeaves, SolversWithoutATwin) {
  for (const MatType type : {MATAIJ, MATBAIJ}) {
    for (const std::string solver : {"gcr", "lgmres", "richardson -ksp_rtol 1e-5"}) {
      SCOPED_TRACE(solver + type);
      expectProductsAndSweeps([&] {
        const OwnedMat matrix = converted(withFields(3).matrix(), type);
        return solveOften({matrix, onBlocks("ilu") + "-ksp_type " + solver}, matrix, 3);
      });
    }
  }
}

TEST_F(DefaultLeaves, EveryFormOfSor) {
  for (const std::string form :
       {"-pc_sor_local_forward", "-pc_sor_local_backward", "-pc_sor_omega 1.3", "-pc_sor_its 2",
        "-pc_sor_lits 3 -pc_sor_local_forward -pc_sor_omega 0.8"}) {
    SCOPED_TRACE(form);
    expectProductsAndSweeps([&] {
      const OwnedMat matrix = withFields(1).matrix();
      return solveOften({matrix, "-ksp_type gcr -pc_type sor " + form}, matrix, 2);
    });
  }
}

TEST_F(DefaultLeaves, FormsThatOnlyPetscHas) {
  for (const std::string& pc :
       {std::string("-pc_type sor -pc_sor_diagonal_shift 0.5"),
        std::string(sizeOf() == 1 ? "-pc_type eisenstat" : "-pc_type sor -pc_sor_its 2"),
        onBlocks("ilu", "@pc_factor_mat_ordering_type rcm")}) {
    SCOPED_TRACE(pc);
    expectStocksResults([&] {
      const OwnedMat matrix = withFields(1).matrix();
      return solveOften({matrix, "-ksp_type lgmres " + pc}, matrix, 2);
    });
  }
}

TEST_F(DefaultLeaves, ShortLivedMatricesStayWithPetsc) {
  const Replacing replacing;
  const OwnedMat matrix = withFields(1).matrix();
  const Solver solver(matrix, onBlocks("ilu") + "-ksp_type gcr -ksp_max_it 4");
  const LeafWork work;
  for (int step = 0; step < 20; ++step) {
    check(MatShift(matrix, 0.01));
    solver.solve(makeVector(matrix, wave));
  }
  EXPECT_EQ(work.calls(), 0);
}

// Beyond the sample of values that each call looks at
void spoilOneEntry(Mat matrix) {
  Mat block = nullptr;
  check(MatGetDiagonalBlock(matrix, &block));
  if (rankOf() == 0) *addressOfEntry(block, 701, 701) += 3;
}

TEST_F(DefaultLeaves, FollowEveryChangeBetweenSolves) {
  const std::vector<std::function<void(Mat)>> changes = {
      [](Mat matrix) { check(MatShift(matrix, 0.01)); }, spoilOneEntry, spoilOneEntry,
      [](Mat matrix) {
        if (rankOf() == 0) check(MatSetValue(matrix, 5, 900, -0.5, INSERT_VALUES));
        assemble(matrix);
      }};
  expectProductsAndSweeps([&] {
    const OwnedMat matrix = withFields(1).matrix();
    const Solver solver(matrix, onBlocks("ilu") + "-ksp_type gcr");
    std::vector<Outcome> outcomes = solveOften(solver, matrix, 2);
    for (const auto& change : changes) {
      change(matrix);
      outcomes.push_back(solver.solve(makeVector(matrix, wave)));
    }
    return outcomes;
  });
}

TEST_F(DefaultLeaves, SolveAgainIfACallbackHasChangedAMatrixUnseen) {
  const Replacing replacing;
  const OwnedMat matrix = withFields(1).matrix();
  const Solver solver(matrix, "-ksp_type richardson -ksp_richardson_scale 0.6 -pc_type jacobi");
  solveOften(solver, matrix, 1);
  const auto monitor = [](KSP, PetscInt step, PetscReal, void* pending) {
    Mat& target = *static_cast<Mat*>(pending);
    if (step == 30 && target) spoilOneEntry(std::exchange(target, nullptr));
    return success;
  };
  Mat pending = matrix;
  check(KSPMonitorSet(solver, monitor, &pending, nullptr));
  const LeafWork work;
  const Outcome outcome = solver.solve(makeVector(matrix, wave));
  EXPECT_GT(work.calls(), 0);
  EXPECT_TRUE(outcome.converged());
  EXPECT_LE(outcome.trueResidual, 10 * solveTolerance);
}

TEST_F(DefaultLeaves, LeaveNoTraceOutsideSolves) {
  const auto productOf = [](Mat matrix) {
    Mat block = nullptr;
    check(MatGetDiagonalBlock(matrix, &block));
    return block->ops->mult;
  };
  const OwnedMat plain = withFields(1).matrix();
  OwnedMat matrix;
  {
    const Replacing replacing;
    matrix = withFields(1).matrix();
    const LeafWork solving;
    solveOften({matrix, "-ksp_type gcr"}, matrix, 1);
    EXPECT_GT(solving.calls(), 0);
    EXPECT_STREQ(matrix.object()->type_name, plain.object()->type_name);
    const LeafWork afterwards;
    product(matrix, makeVector(matrix, wave));
    solveOften({matrix, "-ksp_type gcr -pipegpu_replace 0"}, matrix, 1);
    EXPECT_EQ(afterwards.calls(), 0);
  }
  product(matrix, makeVector(matrix, wave));
  EXPECT_EQ(productOf(matrix), productOf(plain));
}

TEST_F(DefaultLeaves, GalerkinProductsAreQuickWithoutAMirror) {
  const int before = loggedFor("PipeGPUGalerkin").count;
  expectStocksResults([] {
    const Lattice lattice = withFields(1);
    const OwnedMat matrix = lattice.matrix();
    const Solver solver(matrix, "-pc_type mg -pc_mg_levels 3 -pc_mg_galerkin -pc_mg_type full");
    lattice.giveLevels(solver.pc());
    std::vector<Outcome> outcomes;
    for (int step = 0; step < 4; ++step) {
      check(MatDiagonalSet(matrix, makeVector(matrix, 0.1), ADD_VALUES));
      assemble(matrix);
      outcomes.push_back(solver.solve(makeVector(matrix, wave)));
    }
    return outcomes;
  });
  EXPECT_GT(loggedFor("PipeGPUGalerkin").count, before);
}

std::vector<Mat> levelsOf(const Solver& solver) {
  PetscInt count = 0;
  check(PCMGGetLevels(solver.pc(), &count));
  std::vector<Mat> matrices(count);
  for (PetscInt level = 0; level < count; ++level) {
    KSP smoother = nullptr;
    check(PCMGGetSmoother(solver.pc(), level, &smoother));
    check(KSPGetOperators(smoother, &matrices[level], nullptr));
  }
  return matrices;
}

void expectSameLevels(const Solver& ours, const Solver& stock) {
  const std::vector<Mat> found = levelsOf(ours), expected = levelsOf(stock);
  ASSERT_EQ(found.size(), expected.size());
  for (std::size_t level = 0; level < found.size(); ++level) {
    const auto summary = [](Mat matrix) {
      MatInfo info;
      check(MatGetInfo(matrix, MAT_LOCAL, &info));
      return std::tuple(matrix->rmap->n, matrix->rmap->bs, info.nz_used, matrix->symmetric);
    };
    ASSERT_EQ(summary(found[level]), summary(expected[level])) << level;
    const OwnedVec x = makeVector(found[level], wave);
    EXPECT_LE(relativeDistance(product(found[level], x), product(expected[level], x)), 1e-10);
  }
}

TEST_F(DefaultLeaves, GamgGetsItsOwnLevelsFromTheQuickProduct) {
  if (sizeOf() > 1) GTEST_SKIP() << "on several ranks the first product is PETSc's";
  for (const std::string more : {"", "-matptap_via rap", "-pc_gamg_agg_nsmooths 0"}) {
    const OwnedMat gaps = withFields(1).matrix(), solid = Bricks({{12, 9, 9}}, {1, 1, 1}).matrix();
    const OwnedMat blocksWithGaps = makeMatrix(
        65 * 32, [](PetscInt i) { return withFields(1).row(i); }, {PETSC_COMM_WORLD, 65 * 32, 2});
    check(MatSetOption(solid, MAT_SPD, PETSC_TRUE));
    for (Mat matrix : {Mat{gaps}, Mat{solid}, Mat{blocksWithGaps}}) {
      const std::string options = "-pc_type gamg -pc_gamg_reuse_interpolation " + more;
      const Solver stock(matrix, options), ours = replaced(matrix, options);
      const ScopedOptions scope(options);
      for (int values = 0; values < 2; ++values) {
        SCOPED_TRACE(more + std::to_string(values));
        check(KSPSetUp(stock));
        const int before = loggedFor("PipeGPUGalerkin").count;
        const Replacing replacing;
        check(KSPSetUp(ours));
        EXPECT_EQ(loggedFor("PipeGPUGalerkin").count > before, values == 0);
        expectSameLevels(ours, stock);
        check(MatDiagonalSet(matrix, makeVector(matrix, 0.1), ADD_VALUES));
      }
    }
  }
}

TEST_F(DefaultLeaves, AnyCoarseSolverKeepsACycleMirrored) {
  Lattice lattice = withFields(1);
  lattice.wind = 0;
  const OwnedMat matrix = lattice.matrix();
  for (const std::string coarse : {"cg -mg_coarse_pc_type jacobi", "gmres -mg_coarse_pc_type sor",
                                   "preonly -mg_coarse_pc_type gamg"}) {
    const Rivals rivals = Rivals::replacing(
        fgmres, matrix,
        "-pc_type mg -pc_mg_levels 3 -pc_mg_galerkin -mg_coarse_ksp_type " + coarse);
    rivals.configure([&](const Solver& solver) { lattice.giveLevels(solver.pc()); });
    for (int solve = 0; solve < 6; ++solve)
      EXPECT_EQ(rivals.race(makeVector(matrix, wave)), "") << coarse;
    EXPECT_EQ(unlessMirrored(rivals.ours), "") << coarse;
  }
}

TEST_F(DefaultLeaves, ViewSaysWhatStayedInPetsc) {
  const Replacing replacing;
  const Lattice lattice = withFields(1);
  const OwnedMat matrix = lattice.matrix();
  const Solver solver(matrix,
                      "-ksp_type fgmres -pc_type mg -pc_mg_levels 3 -pc_mg_galerkin "
                      "-mg_levels_1_ksp_type tfqmr");
  lattice.giveLevels(solver.pc());
  EXPECT_FALSE(contains(viewOf(solver), "replaced"));
  solveOften(solver, matrix, 1);
  const std::string view = viewOf(solver);
  for (const char* part : {"but PETSc applies", "level 1", "tfqmr"})
    EXPECT_TRUE(contains(view.substr(0, view.find("PC Object")), part)) << part << view;
}

TEST_F(DefaultLeaves, LogCountsANestedSolveOnce) {
  const Replacing replacing;
  const OwnedMat matrix = withFields(1).matrix();
  const Solver solver(matrix, "-ksp_type fgmres -pc_type ksp -ksp_ksp_type bcgs -ksp_ksp_rtol 0.1");
  const int before = loggedFor("PipeGPUSolve").count;
  solveOften(solver, matrix, 1);
  EXPECT_TRUE(contains(viewOf(solver), "by pipebcgs-gpu"));
  EXPECT_EQ(loggedFor("PipeGPUSolve").count - before, 1);
}

}  // namespace
}  // namespace pipegpu::test
