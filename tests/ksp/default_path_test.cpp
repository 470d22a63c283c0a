// The path that users take: -pipegpu_replace with no back end named, on systems of ordinary size.
#include <dlfcn.h>

#include <petsc/private/petscimpl.h>

#include <cmath>

#include "ksp/fixture.hpp"
#include "support/lattice.hpp"

namespace pipegpu::test {
namespace {

using Edges = Lattice::Edges;

Lattice laplacian(PetscInt side, double shift = 0) {
  return {{{side, side, 1}}, Edges::fixed, 0, shift};
}
Lattice uneven(PetscInt side) { return {{{side, side, 1}}, Edges::oneFixed, 0.2}; }

class DefaultPath : public testing::Test {
  void SetUp() override {
    if (!doublePrecision) GTEST_SKIP() << "these systems are beyond single precision";
  }
};

// The solve must have ended on a mirror, too.
std::string mirroredRace(const Rivals& rivals, Vec b) {
  const std::string verdict = rivals.race(b);
  return verdict + unlessMirrored(rivals.ours);
}

// A first solve with b = 1
void expectStocksAnswer(const Method& method, Mat matrix, const std::string& options) {
  const Rivals rivals = Rivals::replacing(method, matrix, options);
  EXPECT_EQ(mirroredRace(rivals, makeVector(matrix, 1)), "") << options;
}

TEST_F(DefaultPath, GmresTakesGamgOverInMidSolve) {
  Lattice lattice = uneven(128);
  const std::string options = "-ksp_pc_side right -pc_type gamg ";
  expectStocksAnswer(gmres, lattice.matrix(), options);
  lattice.coefficient = inclusions(64, 1000);
  expectStocksAnswer(gmres, lattice.matrix(), options + "-ksp_rtol 1e-5");
}

TEST_F(DefaultPath, GmresTakesIluOverInMidSolve) {
  expectStocksAnswer(gmres, uneven(128).matrix(),
                     onBlocks("ilu") + "-ksp_pc_side right -ksp_gmres_restart 300");
}

TEST_F(DefaultPath, BiCgStabMeetsTheNormThatItTests) {
  const OwnedMat matrix = laplacian(200).matrix();
  const OwnedVec b = makeVector(matrix, 1), z = makeVector(matrix), first = makeVector(matrix);
  const Solver solver = replaced(matrix, bcgs.stockOptions() + onBlocks("ilu"));
  const Outcome outcome = solver.solve(b);
  EXPECT_TRUE(outcome.converged());
  EXPECT_EQ(unlessMirrored(solver), "");
  check(PCApply(solver.pc(), b, first));
  check(PCApply(solver.pc(), product(matrix, outcome.x), z));
  EXPECT_LE(relativeDistance(z, first), 2 * solveTolerance);
}

TEST_F(DefaultPath, OwnTestOnTheBuiltResidualTakesStocksIterations) {
  const auto test = [](KSP ksp, PetscInt, PetscReal, KSPConvergedReason* reason, void*) {
    OwnedVec residual;
    Vec b = nullptr;
    check(KSPGetRhs(ksp, &b));
    check(KSPBuildResidual(ksp, nullptr, nullptr, residual.address()));
    *reason = norm(residual) <= 1e-8 * norm(b) ? KSP_CONVERGED_RTOL : KSP_CONVERGED_ITERATING;
    return success;
  };
  const OwnedMat matrix = uneven(128).matrix();
  const Rivals rivals = Rivals::replacing(gmres, matrix, "-ksp_pc_side right -pc_type gamg");
  rivals.configure(
      [&](const Solver& solver) { check(KSPSetConvergenceTest(solver, test, nullptr, nullptr)); });
  EXPECT_EQ(mirroredRace(rivals, makeVector(matrix, 1)), "");
}

// Below what the arithmetic can attain, the true residual must not prolong a solve.
TEST_F(DefaultPath, TakingOverKeepsStocksIterationsAtAnyTolerance) {
  const OwnedMat matrix = uneven(100).matrix();
  const OwnedVec b = makeVector(matrix, 1);
  for (const char* norm : {"preconditioned", "unpreconditioned", "natural"}) {
    const Rivals rivals =
        Rivals::replacing(cg, matrix, onBlocks("icc") + "-ksp_rtol 1e-13 -ksp_norm_type " + norm);
    EXPECT_EQ(mirroredRace(rivals, b), "") << norm;
  }
}

TEST_F(DefaultPath, CycleFollowsAContrastThatGrows) {
  for (const std::string cycle : {"v", "w", "v -mg_levels_pc_type jacobi"}) {
    Lattice lattice = laplacian(129);
    const OwnedMat matrix = lattice.matrix();
    const OwnedVec b = makeVector(matrix, 1);
    const Rivals rivals = Rivals::replacing(
        cg, matrix,
        "-ksp_rtol 1e-6 -pc_type mg -pc_mg_levels 3 -pc_mg_galerkin -pc_mg_cycle_type " + cycle);
    rivals.configure([&](const Solver& solver) { lattice.giveLevels(solver.pc()); });
    for (int decades = 0; decades <= 10; decades += 2) {
      lattice.coefficient = inclusions(16, std::pow(10.0, decades));
      check(MatCopy(lattice.matrix(), matrix, SAME_NONZERO_PATTERN));
      assemble(matrix);  // or PETSc's SOR keeps its old pivots
      for (int solve = 0; solve < (decades == 0 ? 5 : 2); ++solve)
        EXPECT_EQ(rivals.race(b), "") << cycle << decades;
    }
    EXPECT_EQ(unlessMirrored(rivals.ours), "");
  }
}

// The plugin's own multigrid may keep floats only where they cost it nothing.
TEST_F(DefaultPath, OwnCycleFollowsAContrastThatGrows) {
  Lattice lattice = laplacian(129);
  const OwnedMat matrix = lattice.matrix();
  const OwnedVec b = makeVector(matrix, 1);
  const Solver own = replaced(matrix, cg.stockOptions() + "-ksp_rtol 1e-6 -pc_type pipeamg-gpu");
  const Solver direct(matrix, "-ksp_type preonly -pc_type redundant");
  for (int decades = 0; decades <= 10; decades += 2) {
    lattice.coefficient = inclusions(16, std::pow(10.0, decades));
    check(MatCopy(lattice.matrix(), matrix, SAME_NONZERO_PATTERN));
    const Outcome outcome = own.solve(b);
    EXPECT_TRUE(outcome.converged()) << decades;
    EXPECT_LE(relativeDistance(outcome.x, direct.solve(b).x), 1e-3) << decades;
  }
}

TEST_F(DefaultPath, ThinPlatesAndBeamsTakeStocksIterations) {
  const OwnedMat plate = Bricks({{29, 29, 2}}, {1.0 / 30, 1.0 / 30, 0.02}, true).matrix();
  const OwnedMat beam = Bricks({{48, 9, 9}}, {1, 1, 1}).matrix();
  for (const auto& [matrix, type] :
       {std::pair<Mat, const char*>{plate, "icc"}, {plate, "ilu"}, {beam, "icc"}}) {
    const Rivals rivals =
        Rivals::replacing(cg, matrix, onBlocks(type, "@pc_factor_shift_type positive_definite"));
    const OwnedVec load = makeVector(matrix, [](PetscInt i) { return i % 3 == 2 ? -1 : 0; });
    for (int solve = 0; solve < 2; ++solve) EXPECT_EQ(rivals.race(load), "") << type << solve;
    EXPECT_EQ(unlessMirrored(rivals.ours), "") << type;
  }
}

// So near a singular matrix, the twin restarts once where stock does not. Its mirror may add
// nothing.
TEST_F(DefaultPath, MinresKeepsItsPreconditionerSymmetric) {
  const OwnedMat matrix = Lattice{{{128, 128, 1}}, Edges::free, 0.2, 1e-10}.matrix();
  const OwnedVec b = makeVector(matrix, wave);
  const std::string options =
      minres.stockOptions() + "-pc_type sor -ksp_rtol 1e-5 -ksp_max_it 1500 ";
  const Solver solver = replaced(matrix, options);
  const Outcome ours = solver.solve(b);
  EXPECT_EQ(unlessMirrored(solver), "");
  EXPECT_EQ(
      departure(minres, ours, replaced(matrix, options + "-ksp_pipegpu_mirror never").solve(b)),
      "");
  EXPECT_LE(ours.trueResidual, Solver(matrix, options).solve(b).trueResidual);
}

// Has a monitor change the preconditioner at step 5.
void changeInMidSolve(const Rivals& rivals, void (*change)(PC)) {
  const auto monitor = [](KSP ksp, PetscInt step, PetscReal, void* function) {
    PC pc = nullptr;
    check(KSPGetPC(ksp, &pc));
    if (step == 5) reinterpret_cast<void (*)(PC)>(function)(pc);
    return success;
  };
  rivals.configure([&](const Solver& solver) {
    check(KSPMonitorSet(solver, monitor, reinterpret_cast<void*>(change), nullptr));
  });
}

TEST_F(DefaultPath, MonitorMayEndTheReuseOfAPreconditioner) {
  for (const Method& method : {fgmres, gmres, cg, bcgs, minres}) {
    for (const std::string& pc : {onBlocks("ilu"), onBlocks("jacobi", "", ""),
                                  onBlocks("gamg", "", ""), onBlocks("pipeamg-gpu", "", "")}) {
      const OwnedMat matrix =
          laplacian(method.isFlexible() ? 100 : 50 + 15 * sizeOf(), 0.05).matrix();
      const OwnedVec b = makeVector(matrix, 1);
      const Rivals rivals =
          Rivals::replacing(method, matrix, pc + "-ksp_max_it 100 -pc_gamg_use_sa_esteig 0");
      for (int solve = 0; solve < 3; ++solve) rivals.configure([&](auto& each) { each.solve(b); });
      rivals.configure(
          [](const Solver& solver) { check(KSPSetReusePreconditioner(solver, PETSC_TRUE)); });
      const auto raised = [](PetscInt i) { return std::pow(10.0, wave(i)); };
      check(MatDiagonalSet(matrix, makeVector(matrix, raised), ADD_VALUES));
      changeInMidSolve(rivals, [](PC own) {
        check(PCSetReusePreconditioner(own, PETSC_FALSE));
        check(PCSetUp(own));
      });
      if (method.isFlexible()) {
        EXPECT_EQ(rivals.race(b), "") << pc;
      } else {  // stock's recurrence does not survive the change
        const Outcome outcome = rivals.ours.solve(b);
        EXPECT_TRUE(outcome.converged()) << method << pc << outcome.reason;
        EXPECT_LE(outcome.trueResidual, 1e-5) << method << pc;
        EXPECT_EQ(outcome.history.size(), outcome.iterations + 1) << method << pc;
      }
    }
  }
}

TEST_F(DefaultPath, FlexibleSolveFollowsASetterThatChangesNoState) {
  const OwnedMat matrix = laplacian(100).matrix();
  const Rivals rivals = Rivals::replacing(fgmres, matrix, "-pc_type sor");
  changeInMidSolve(rivals, [](PC pc) { check(PCSORSetOmega(pc, 1.8)); });
  rivals.configure(
      [](const Solver& solver) { check(KSPPipeGPUSetMirror(solver, PIPEGPU_MIRROR_ALWAYS)); });
  EXPECT_EQ(rivals.race(makeVector(matrix, 1)), "");
}

TEST_F(DefaultPath, PetscsOwnMonitorLeavesAFlexibleSolveItsMirror) {
  expectStocksAnswer(fgmres, laplacian(100).matrix(),
                     onBlocks("ilu") + "-ksp_monitor ascii:/dev/null");
}

void forEachSmoother(const Rivals& rivals, const std::function<void(KSP, PC)>& action) {
  rivals.configure([&](const Solver& solver) {
    PetscInt levels = 0;
    check(PCMGGetLevels(solver.pc(), &levels));
    for (PetscInt level = 1; level < levels; ++level) {
      KSP smoother = nullptr;
      PC pc = nullptr;
      check(PCMGGetSmoother(solver.pc(), level, &smoother));
      check(KSPGetPC(smoother, &pc));
      action(smoother, pc);
    }
  });
}

TEST_F(DefaultPath, SmoothersFollowSettersThatChangeNoState) {
  const OwnedMat matrix = laplacian(100, 4).matrix();
  const OwnedVec b = makeVector(matrix, wave);
  const Rivals rivals =
      Rivals::replacing(gmres, matrix,
                        "-pc_type gamg -mg_levels_pc_type jacobi -mg_levels_pc_jacobi_type rowsum "
                        "-mg_levels_ksp_type richardson -mg_levels_ksp_max_it 3 -ksp_max_it 50 "
                        "-ksp_pipegpu_mirror always");
  for (int solve = 0; solve < 3; ++solve) rivals.configure([&](auto& each) { each.solve(b); });
  forEachSmoother(rivals, [](KSP, PC pc) { check(PCJacobiSetType(pc, PC_JACOBI_DIAGONAL)); });
  EXPECT_EQ(mirroredRace(rivals, b), "");
}

TEST_F(DefaultPath, SorFollowsOptionsThatHaveNoGetter) {
  const OwnedMat matrix = laplacian(100, 0.01).matrix();
  const OwnedVec b = makeVector(matrix, 1);
  const Rivals rivals = Rivals::replacing(cg, matrix, "-pc_type sor");
  for (int solve = 0; solve < 3; ++solve) EXPECT_EQ(mirroredRace(rivals, b), "");
  const ScopedOptions shift("-pc_sor_diagonal_shift 8");
  rivals.configure([](const Solver& solver) { check(PCSetFromOptions(solver.pc())); });
  EXPECT_EQ(rivals.race(b), "");
}

int hookCalls = 0;
template <class... Arguments>
PetscErrorCode countCall(Arguments...) {
  return ++hookCalls, success;
}

TEST_F(DefaultPath, HooksOfInnerSolversSeeEveryApplication) {
  const std::vector<std::function<void(KSP, PC)>> hooks = {
    [](KSP ksp, PC) { check(KSPConvergedReasonViewSet(ksp, countCall, nullptr, nullptr)); },
#if PETSC_VERSION_LT(3, 24, 0)
    [](KSP, PC pc) { check(PCSetPreSolve(pc, countCall)); },
#endif
    [](KSP ksp, PC) { check(KSPSetPostSolve(ksp, countCall, nullptr)); }
  };
  const OwnedMat matrix = uneven(80).matrix();
  const OwnedVec b = makeVector(matrix, 1);
  for (const auto& hook : hooks) {
    for (const std::string type : {"bjacobi", "gamg"}) {
      const Rivals rivals = Rivals::replacing(cg, matrix, "-pc_type " + type);
      for (int solve = 0; solve < 2; ++solve) rivals.configure([&](auto& each) { each.solve(b); });
      EXPECT_EQ(mirroredRace(rivals, b), "") << type;
      if (type == "gamg") {
        forEachSmoother(rivals, hook);
      } else {
        rivals.configure([&](const Solver& solver) {
          KSP* blocks = nullptr;
          PC pc = nullptr;
          check(PCBJacobiGetSubKSP(solver.pc(), nullptr, nullptr, &blocks));
          check(KSPGetPC(blocks[0], &pc));
          hook(blocks[0], pc);
        });
      }
      std::vector<int> seen;
      rivals.configure([&](const Solver& solver) {
        solver.solve(b);
        seen.push_back(std::exchange(hookCalls, 0));
      });
      EXPECT_GT(seen[1], 0);
      EXPECT_EQ(seen[0], seen[1]) << type;
    }
  }
}

TEST_F(DefaultPath, ColumnsForgetATransposedSolve) {
  const OwnedMat matrix = laplacian(20, 0.5).matrix();
  std::vector<PetscInt> edge;
  for (PetscInt row = 0; row < 20 && rankOf() == 0; ++row) edge.push_back(row);
  check(MatZeroRows(matrix, static_cast<PetscInt>(edge.size()), edge.data(), 1, nullptr, nullptr));
  const OwnedVec b = makeVector(matrix, [](PetscInt i) { return i < 20 ? 0 : 1; });
  const Solver solver = replaced(matrix, cg.stockOptions() + "-pc_type jacobi -ksp_max_it 200");
  solver.solve(b, nullptr, Direction::Transposed);

  OwnedMat columns, solutions;
  Vec column = nullptr;
  check(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 400, 1, nullptr,
                       columns.address()));
  check(MatDenseGetColumnVecWrite(columns, 0, &column));
  check(VecCopy(b, column));
  check(MatDenseRestoreColumnVecWrite(columns, 0, &column));
  assemble(columns);
  check(MatDuplicate(columns, MAT_DO_NOT_COPY_VALUES, solutions.address()));
  check(KSPMatSolve(solver, columns, solutions));
  const OwnedVec x = makeVector(matrix);
  check(MatGetColumnVector(solutions, x, 0));
  EXPECT_LE(relativeResidual(matrix, b, x), 3 * solveTolerance);
}

TEST_F(DefaultPath, CgReportsItsObjective) {
#if PETSC_VERSION_LT(3, 22, 0)
  GTEST_SKIP() << "this PETSc's cg has no objective";
#else
  const OwnedMat matrix = uneven(60).matrix();
  const OwnedVec b = makeVector(matrix, wave), guess = makeVector(matrix, 3);
  const std::string options = "-pc_type jacobi -ksp_max_it 40";
  for (const Solver& solver :
       {replaced(matrix, cg.stockOptions() + options), Solver(matrix, cg.options() + options)}) {
    for (Vec start : {Vec{}, Vec{guess}}) {
      const Outcome outcome = solver.solve(b, start);
      PetscReal objective = 0, energy = 0, work = 0;
      check(VecDot(product(matrix, outcome.x), outcome.x, &energy));
      check(VecDot(b, outcome.x, &work));
      if (!start) check(VecScale(outcome.x, -1));  // as a Newton step is, before the question
      check(KSPCGGetObjFcn(solver, &objective));
      EXPECT_NEAR(objective, energy / 2 - work, 1e-9 * std::abs(work));
    }
  }
#endif
}

// A function that a later PETSc adds to a stock type fails this, until its twin has it too.
TEST_F(DefaultPath, TwinsKnowEveryFunctionOfTheirStockTypes) {
  const std::string withoutEffect = "KSPCGSetType_C KSPGMRESSetPreAllocateVectors_C";
  const std::string readFromStock =
      "KSPGMRESSetOrthogonalization_C KSPGMRESGetOrthogonalization_C "
      "KSPGMRESSetCGSRefinementType_C KSPGMRESGetCGSRefinementType_C";
  const OwnedMat matrix = makeTridiagonal(8);
  for (const Method& method : {cg, bcgs, gmres, fgmres, minres}) {
    const Rivals rivals = Rivals::replacing(method, matrix);
    const char** names = nullptr;
    int count = 0;
    check(PetscFunctionListGet(rivals.stock.object()->qlist, &names, &count));
    for (int index = 0; index < count && names[index]; ++index) {
      void (*stock)() = nullptr, (*twin)() = nullptr;
      check(PetscObjectQueryFunction(rivals.stock.object(), names[index], &stock));
      check(PetscObjectQueryFunction(rivals.ours.object(), names[index], &twin));
      // Not by their addresses: a stock solver has the plugin's too, for a switch that comes later.
      Dl_info home{};
      const bool isOurs =
          dladdr(reinterpret_cast<void*>(twin), &home) && contains(home.dli_fname, "libpipegpu");
      EXPECT_TRUE(!stock || isOurs || contains(withoutEffect + readFromStock, names[index]))
          << names[index];
    }
    check(PetscFree(names));
  }
}

TEST_F(DefaultPath, StoredZerosThatTheCopyLeavesOutMayChange) {
  const Lattice lattice = laplacian(30 * sizeOf(), 0.1);
  const auto separateFields = [&](PetscInt i) {
    std::vector<Entry> row;
    for (const Entry entry : lattice.row(i / 4)) {
      for (PetscInt field = 0; field < 4; ++field)
        row.push_back({4 * entry.column + field, field == i % 4 ? entry.value : 0});
    }
    return row;
  };
  for (const std::string& pc : {onBlocks("jacobi"), onBlocks("ilu")}) {
    const OwnedMat matrix = makeMatrix(4 * lattice.rows(), separateFields);
    const OwnedVec b = makeVector(matrix, wave);
    const Rivals rivals = Rivals::replacing(gmres, matrix, pc + "-ksp_pipegpu_mirror always");
    const auto conversions = [&] {
      return countDuring(PIPEGPU_COUNT_CONVERSIONS, [&] { EXPECT_EQ(rivals.race(b), "") << pc; });
    };
    EXPECT_EQ(conversions(), 1);
    check(MatShift(matrix, 0.1));
    EXPECT_EQ(conversions(), 0);
    Mat block = nullptr;
    check(MatGetDiagonalBlock(matrix, &block));
    // From the third on, the copy keeps them all.
    for (PetscInt change = 1; change <= 4; ++change) {
      *addressOfEntry(block, 400 * change, 400 * change + 1) = -0.5;
      if (change % 2 == 0) assemble(matrix);
      EXPECT_EQ(conversions(), change <= 3 ? 1 : 0) << change;
    }
  }
}

TEST_F(DefaultPath, BlocksWithinBlocks) {
  const OwnedMat matrix = laplacian(40).matrix();
  for (const char* innermost : {"asm", "bjacobi"}) {
    const std::string options = "-pc_type bjacobi -sub_pc_type bjacobi -sub_sub_pc_type ";
    EXPECT_EQ(Rivals::replacing(gmres, matrix, options + innermost).race(makeVector(matrix, 1)),
              "");
  }
}

TEST_F(DefaultPath, OwnPreconditionersOutliveTheirMatrix) {
  for (const std::string type : {"pipeamg-gpu", "pipeilu-gpu"}) {
    Lattice lattice = laplacian(60);
    lattice.wind = 0.1;
    const OwnedMat matrix = lattice.matrix(), shell = makeShell(matrix);
    const OwnedVec b = makeVector(matrix, 1);
    const Solver solver = replaced(lattice.matrix(), gmres.stockOptions() + "-pc_type " + type);
    EXPECT_TRUE(solver.solve(b).converged());
    check(KSPSetReusePreconditioner(solver, PETSC_TRUE));
    check(KSPSetOperators(solver, shell, shell));
    for (const Direction direction : {Direction::Forward, Direction::Transposed})
      EXPECT_LE(solver.solve(b, nullptr, direction).trueResidual, 1e-5) << type;
  }
}

TEST_F(DefaultPath, OwnPreconditionersRecoverFromAMatrixThatIsMended) {
  for (const auto& [type, spoilt] : {std::pair("pipeamg-gpu", double{NAN}), {"pipeilu-gpu", 0.0}}) {
    const OwnedMat matrix = laplacian(40).matrix();
    const OwnedVec b = makeVector(matrix, 1);
    const Rivals rivals = Rivals::replacing(cg, matrix, std::string("-pc_type ") + type);
    for (const double value : {spoilt, 4.0}) {
      if (rankOf() == 0) check(MatSetValue(matrix, 0, 0, value, INSERT_VALUES));
      assemble(matrix);
      rivals.configure([&, name = type](const Solver& solver) {
        EXPECT_EQ(solver.solve(b).converged(), value == 4) << name;
      });
    }
  }
}

// The entries are so large that rounding x alone leaves a residual above the tolerance.
TEST_F(DefaultPath, GmresAcceptsWhatRoundingLeavesBesideUnitRows) {
  for (PetscInt trial = 0; trial < 120; ++trial) {
    const Plate plate = {5 + trial / 60, 5};
    const PetscInt step = trial % 60 / 2;
    const double scale = 2e11 * (1 + 0.1 * static_cast<double>(step));
    const OwnedMat matrix = makeMatrix(plate.rows(), [&](PetscInt i) {
      return plate.isOnEdge(i) ? std::vector<Entry>{{i, 1}} : plate.freeRow(i, scale);
    });
    const OwnedVec b = makeVector(matrix, [&](PetscInt i) {
      return !plate.isOnEdge(i) ? 0 : 1e-3 * (trial % 2 == 0 ? std::sin(i) : 1.0 * i);
    });
    const Rivals rivals = Rivals::replacing(gmres, matrix, "-pc_type jacobi -ksp_pc_side right");
    const Outcome ours = rivals.ours.solve(b), stock = rivals.stock.solve(b);
    EXPECT_TRUE(ours.converged() || !stock.converged()) << trial << ": " << ours.reason;
  }
}

}  // namespace
}  // namespace pipegpu::test
