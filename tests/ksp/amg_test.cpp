// pipeamg-gpu: its convergence on the problems that it promises, and its conduct as a PC.
#include <cmath>
#include <cstring>

#include "ksp/elliptic.hpp"
#include "ksp/fixture.hpp"
#include "support/lattice.hpp"
#include "systems/systems.hpp"

namespace pipegpu::test {
namespace {

using Edge = Membrane::Edge;
using Diffusion = std::array<double, 2>;

const std::string amg = " -pc_type pipeamg-gpu -ksp_max_it 100 ";
const std::string byTrueNorm = " -ksp_norm_type unpreconditioned ";

std::string viewOfPc(const Solver& solver) {
  return viewedText([&](PetscViewer viewer) { check(PCView(solver.pc(), viewer)); });
}

// 1000 for a solve that fails
PetscInt iterationsOf(const Solver& solver, Vec b, Direction direction = Direction::Forward) {
  const Outcome outcome = solver.solve(b, nullptr, direction);
  return outcome.converged() && outcome.trueResidual < 100 * solveTolerance ? outcome.iterations
                                                                            : 1000;
}

PetscInt iterationsFor(const System& system, const Method& method = cg) {
  return iterationsOf(Solver(system.matrix, (method.options() + amg).append(byTrueNorm)), system.b);
}

Diffusion checkers(double x, double y) {
  const double value = (static_cast<int>(5 * x) + static_cast<int>(3 * y)) % 2 == 0 ? 1 : 1e4;
  return {value, value};
}

TEST(AmgType, NeedsNoTuning) {
  const PetscInt side = isHostRun() ? 100 : 30;
  const auto constant = [](double a, double b) {
    return [=](double, double) { return Diffusion{a, b}; };
  };
  const auto turning = [](double x, double /*y*/) {
    return x < 0.5 ? Diffusion{1, 1e-3} : Diffusion{1e-3, 1};
  };
  EXPECT_LE(iterationsFor(Membrane{side}.system()), 12);
  EXPECT_LE(iterationsFor(Membrane{side, Edge::free}.system()), 12);
  EXPECT_LE(iterationsFor(Membrane{side, Edge::unitRows}.system(), gmres), 12);
  EXPECT_LE(iterationsFor(Membrane{side, Edge::unitRows, constant(1e10, 1e10)}.system(), gmres),
            12);
  EXPECT_LE(iterationsFor(Membrane{side, Edge::eliminated, constant(-3, -3)}.system()), 12);
  EXPECT_LE(iterationsFor(Membrane{side, Edge::eliminated, checkers}.system()), 20);
  EXPECT_LE(iterationsFor(Membrane{side, Edge::eliminated, constant(1, 1e-3)}.system()), 15);
  EXPECT_LE(iterationsFor(Membrane{side, Edge::eliminated, constant(0.03, 1)}.system()), 15);
  EXPECT_LE(iterationsFor(Membrane{side, Edge::eliminated, turning}.system()), 20);
  EXPECT_LE(iterationsFor(Membrane{side, Edge::eliminated, constant(1, 1), 0.2}.system(), gmres),
            20);
  EXPECT_LE(iterationsFor(elasticSystem(isHostRun() ? 10 : 6)), 20);

  if (!doublePrecision) return;
  const System penalised = Membrane{side, Edge::penalty}.system();
  const Outcome outcome = Solver(penalised.matrix, cg.options() + amg).solve(penalised.b);
  EXPECT_LE(outcome.iterations, 12);
  EXPECT_LE(relativeDistance(outcome.x, penalised.x), solutionTolerance);
}

TEST(AmgType, IterationsHardlyGrowWithSizeOrRanks) {
  const Distribution alone = {PETSC_COMM_SELF};
  const PetscInt small = iterationsFor(Membrane{24}.system(alone));
  EXPECT_LE(iterationsFor(Membrane{isHostRun() ? 240 : 76}.system()), 3 * small / 2);
}

TEST(AmgType, IsOneSymmetricOperatorForEverySolver) {
  const System system = Membrane{40, Edge::eliminated, checkers}.system();
  check(VecNormalize(system.b, nullptr));  // or stock minres gives up, in single precision
  for (const Method& method : {cg, bcgs, gmres, fgmres, minres}) {
    const Rivals rivals(method, system.matrix, amg);
    EXPECT_EQ(rivals.compare(system.b), "") << method;
    EXPECT_TRUE(contains(viewOf(rivals.ours), "the cycle runs in the kernels"));
  }
}

TEST(AmgType, TransposeIsExact) {
  Membrane windy = {24};
  windy.wind = 0.5;
  const System system = windy.system();
  const Solver solver(system.matrix, gmres.options() + amg);
  EXPECT_LE(iterationsOf(solver, system.b, Direction::Transposed), 20);
  const OwnedVec mb = copyOf(system.b), mx = copyOf(system.b);
  PetscScalar left = 0, right = 0;
  check(PCApply(solver.pc(), system.b, mb));
  check(PCApplyTranspose(solver.pc(), system.x, mx));
  check(VecDot(system.x, mb, &left));
  check(VecDot(mx, system.b, &right));
  EXPECT_NEAR(left, right, 10 * roundingTolerance * std::abs(left));
}

// Each rank has whole rods, each of which is one aggregate. The weak links that join them into a
// chain all lead to the next rank.
TEST(AmgType, ThroughLinksBetweenRanksAloneItStillCoarsens) {
  const PetscInt ranks = sizeOf(), rodsOfRank = 1100, rods = ranks * rodsOfRank;
  const auto formula = [&](PetscInt i) {
    const PetscInt link = i / 2 % rodsOfRank * ranks + i / 2 / rodsOfRank;
    std::vector<Entry> row = {{i, 12}, {i ^ 1, -10}};
    for (const PetscInt other : {link - 1, link + 1}) {
      if (other >= 0 && other < rods)
        row.push_back({2 * (other % ranks * rodsOfRank + other / ranks) + i % 2, -1});
    }
    return row;
  };
  const System system(makeMatrix(2 * rods, formula), wave);
  const Solver solver(system.matrix, cg.options() + amg);
  EXPECT_TRUE(solver.solve(system.b).converged());
  EXPECT_TRUE(contains(viewOfPc(solver), "solved directly")) << viewOfPc(solver);
}

TEST(AmgType, TakesEveryStorageAndEmptyRanks) {
  const System system = elasticSystem(5);
  const PetscInt expected = iterationsFor(system);
  MatNullSpace modes = nullptr;
  check(MatGetNearNullSpace(system.matrix, &modes));
  check(MatSetOption(system.matrix, MAT_SYMMETRIC, PETSC_TRUE));
  for (const MatType type : {MATBAIJ, MATSBAIJ, MATAIJPIPEGPU}) {
    System stored(converted(system.matrix, type), wave);
    check(MatSetNearNullSpace(stored.matrix, modes));
    EXPECT_EQ(iterationsFor(stored), expected) << type;
  }
  const PetscInt rows = rankOf() == sizeOf() - 1 ? 400 : 0;
  for (const PetscInt size : {1, 2, 8})  // the blocks of two are not full
    EXPECT_LE(iterationsFor(Membrane{20}.system({PETSC_COMM_WORLD, rows, size})), 20) << size;
}

TEST(AmgType, KeepsItsAggregatesWhileTheyFit) {
  const PetscInt side = 40;
  const System system = Membrane{side}.system();
  const Solver solver(system.matrix, (cg.options() + amg).append(byTrueNorm));
  const auto solveWith = [&](const Membrane& membrane) {
    check(MatCopy(membrane.matrix(), system.matrix, SAME_NONZERO_PATTERN));
    EXPECT_LE(iterationsOf(solver, system.b), iterationsFor(membrane.system()) + 2);
    return viewOfPc(solver);
  };
  EXPECT_TRUE(contains(solveWith({side}), "coarsened in 1 of 1 set-ups"));
  const auto smooth = [](double x, double y) {
    return Diffusion{100 + 900 * x * y, 110 + 900 * x * y};
  };
  EXPECT_TRUE(contains(solveWith({side, Edge::eliminated, smooth}), "in 1 of 2"));
  EXPECT_TRUE(contains(solveWith({side}), "in 1 of 3"));
  const auto layered = [](double, double) { return Diffusion{1, 1e-3}; };
  EXPECT_TRUE(contains(solveWith({side, Edge::eliminated, layered}), "in 2 of 4"));
  EXPECT_TRUE(contains(solveWith({side, Edge::eliminated, checkers}), "in 3 of 5"));
  check(PCPipeAMGSetReuseInterpolation(solver.pc(), PETSC_FALSE));
  EXPECT_TRUE(contains(solveWith({side, Edge::eliminated, checkers}), "in 4 of 6"));
}

TEST(AmgType, ReusedOneOutlivesItsMatrix) {
  const System system = Membrane{20}.system();
  const Solver solver(system.matrix, "-ksp_type cg -pipegpu_backend auto" + amg);
  EXPECT_LE(iterationsOf(solver, system.b), 12);
  check(KSPSetReusePreconditioner(solver, PETSC_TRUE));
  if (rankOf() == 0) check(MatSetValue(system.matrix, 0, 399, 0, ADD_VALUES));
  assemble(system.matrix);
  check(KSPSetType(solver, cg.type));
  EXPECT_LE(iterationsOf(solver, system.b), 12);
  EXPECT_TRUE(contains(viewOfPc(solver), "in 1 of 1"));
}

TEST(AmgType, ServesInsideFieldsplit) {
  const System system = elasticSystem(5);
  const Solver solver(system.matrix,
                      "-ksp_type gmres -pc_type fieldsplit -fieldsplit_pc_type pipeamg-gpu "
                      "-fieldsplit_0_pc_type pipeamg-gpu -fieldsplit_1_pc_type pipeamg-gpu "
                      "-fieldsplit_2_pc_type pipeamg-gpu");
  EXPECT_LE(iterationsOf(solver, system.b), 60);
  EXPECT_TRUE(contains(viewOfPc(solver), "smoothed aggregation"));
}

TEST(AmgType, WhatItCannotCoarsenStaysSmall) {
  const PetscInt rows = isHostRun() ? 3000 : 400;
  const RowFormula diagonal = [](PetscInt i) { return std::vector<Entry>{{i, 1.0 + i}}; };
  const RowFormula arrow = [&](PetscInt i) {
    std::vector<Entry> row = {{i, 2.1}, {i - 1, -1}, {i + 1, -1}, {0, -0.05}};
    for (PetscInt j = 0; i == 0 && j < rows; ++j) row.insert(row.end(), {{j, -0.05}, {0, 0.05}});
    return row;
  };
  const RowFormula expander = [&](PetscInt i) {
    std::vector<Entry> row = {{i, 8.1}};
    for (const PetscInt factor : {7, 31, 101, 211, 307, 401, 503, 601})
      row.push_back({(i * factor + factor) % rows, -1});
    return row;
  };
  const RowFormula swaps = [](PetscInt i) { return std::vector<Entry>{{i ^ 1, 1}}; };
  for (const RowFormula& formula : {diagonal, arrow, expander, swaps}) {
    const System system(makeMatrix(rows, formula), wave);
    const Solver solver(system.matrix, (gmres.options() + amg).append(byTrueNorm));
    EXPECT_LE(iterationsOf(solver, system.b), 40);
    const std::string view = viewOfPc(solver);
    EXPECT_LE(std::stod(view.substr(view.find("operator ") + std::strlen("operator "))), 8) << view;
  }
  for (const PetscInt few : {1, 3}) EXPECT_LE(iterationsFor(tridiagonalSystem(few)), 3);
}

TEST(AmgType, FailsOnEveryRankAndRecovers) {
  const System system = Membrane{20}.system();
  for (const std::string& type : {cg.options(), cg.stockOptions()}) {
    const OwnedMat matrix = converted(system.matrix, MATAIJ);
    const Solver solver(matrix, type + amg);
    for (int turn = 0; turn < 2; ++turn) {
      if (rankOf() == 0) check(MatSetValue(matrix, 3, 4, NAN, INSERT_VALUES));
      assemble(matrix);
      EXPECT_EQ(solver.solve(system.b).reason, KSP_DIVERGED_PC_FAILED);
      check(MatCopy(system.matrix, matrix, SAME_NONZERO_PATTERN));
      check(KSPSetOperators(solver, matrix, matrix));  // or PETSc keeps the failure on its record
      EXPECT_LE(iterationsOf(solver, system.b), 12);
    }
  }
}

TEST(AmgType, RunningAheadAndThreadsChangeNoBit) {
  const System system = Membrane{isHostRun() ? 120 : 30}.system();
  const auto cycleWith = [&](const std::string& options) {
    return localValues(
        Solver(system.matrix, amg + "-ksp_type preonly " + options).solve(system.b).x);
  };
  EXPECT_EQ(cycleWith("-pipegpu_threads 1"), cycleWith(""));
  for (const Method& method : {cg, bcgs, gmres, fgmres, minres}) {
    const Solver solver(system.matrix, method.options() + amg);
    const Outcome ahead = solver.solve(system.b);
    const bool mayRunAhead = !isHostRun() && sizeOf() == 1 && method.family != Family::Minres;
    EXPECT_EQ(contains(viewOf(solver), "running ahead: yes"), mayRunAhead) << method;
    check(KSPPipeGPUSetRunAhead(solver, PETSC_FALSE));
    const Outcome stepwise = solver.solve(system.b);
    EXPECT_EQ(ahead.history, stepwise.history) << method;
    EXPECT_EQ(localValues(ahead.x), localValues(stepwise.x)) << method;
  }
}

TEST(CycleCost, CgIterationTakesFewLaunchesAndMovesNoVector) {
  if (isHostRun() || sizeOf() > 1) GTEST_SKIP() << "only one rank on a device runs ahead";
  OwnedMat matrix;
  check(systems::createPoisson2d(PETSC_COMM_WORLD, 255, matrix.address()));
  const System system(std::move(matrix), wave);
  for (const char* type : {"pipeamg-gpu", "gamg"}) {
    const Solver solver(system.matrix, cg.options() + "-ksp_max_it 1 -pc_type " + type);
    solver.solve(system.b);
    const auto costOf = [&](PetscInt iterations) {
      check(KSPSetTolerances(solver, 0, 0, PETSC_DEFAULT, iterations));
      const PetscInt64 bytes =
          countOf(PIPEGPU_COUNT_BYTES_READ) + countOf(PIPEGPU_COUNT_BYTES_WRITTEN);
      const PetscInt64 launches =
          countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { solver.solve(system.b); });
      return std::pair(launches, countOf(PIPEGPU_COUNT_BYTES_READ) +
                                     countOf(PIPEGPU_COUNT_BYTES_WRITTEN) - bytes);
    };
    const auto one = costOf(1), two = costOf(2);
    EXPECT_LE(two.first - one.first, 24) << type;
    EXPECT_EQ(two.second, one.second) << type;
  }
}

TEST(AmgRefusals, NameTheirCause) {
  const System system = Membrane{8}.system();
  const auto messageFor = [&](Mat matrix, const std::string& options) {
    return errorMessageOf([&] { Solver(matrix, cg.options() + amg + options).solve(system.b); });
  };
  EXPECT_TRUE(contains(messageFor(makeShell(system.matrix), ""), "needs an assembled AIJ"));
  for (const std::string name : {"threshold", "smoothing_steps", "coarse_rows", "max_drift"})
    EXPECT_TRUE(
        contains(messageFor(system.matrix, "-pc_pipeamg_" + name + " -1"), name + " must be"));

  // One rank's fault is every rank's.
  OwnedNullSpace modes;
  const OwnedVec mode = makeVector(system.matrix, 0.125);
  const Vec vectors[] = {mode};
  PetscScalar* values = nullptr;
  check(VecGetArray(mode, &values));
  PetscScalar* const entries = values;
  check(VecRestoreArray(mode, &values));
  check(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, vectors, modes.address()));
  check(MatSetNearNullSpace(system.matrix, modes));
  if (rankOf() == sizeOf() - 1) entries[0] = NAN;
  EXPECT_TRUE(contains(messageFor(system.matrix, ""), "near-null space must be finite"));
}

const std::string oneCycle = "-ksp_type preonly -pc_type pipeamg-gpu ";
constexpr const char* onHost = "-pipegpu_backend host";

void expectCycleOfHost(const Solver& solver, const Solver& host, Mat matrix) {
  const OwnedVec b = makeVector(matrix, wave);
  EXPECT_LE(relativeDistance(solver.solve(b).x, host.solve(b).x), historyTolerance);
}

// On a GPU the hub's rows are shared by a group, which leaves an odd count of floats.
TEST(AmgType, CycleOfARingWithAHubIsTheHosts) {
  constexpr PetscInt ring = 160;
  const auto formula = [](PetscInt i) {
    std::vector<Entry> row = {{i, 1}};
    for (PetscInt node = 0, own = i / 3; node <= ring; ++node) {
      const PetscInt distance = std::abs(node - own);
      if (node < ring && own < ring && std::min(distance, ring - distance) > 4) continue;
      for (PetscInt j = 3 * node; j < 3 * node + 3; ++j) row.insert(row.end(), {{j, -1}, {i, 1}});
    }
    return row;
  };
  const OwnedMat matrix = makeMatrix(3 * (ring + 1), formula, {PETSC_COMM_WORLD, PETSC_DECIDE, 3});
  expectCycleOfHost(Solver(matrix, oneCycle), Solver(matrix, oneCycle + onHost), matrix);
}

TEST(AmgType, CycleWithAThinnedLevelIsTheHostsAlsoForNewValues) {
  if (isHostRun() || sizeOf() > 1) GTEST_SKIP() << "one rank on a device shows it";
  Lattice lattice = {{{27, 27, 27}}};
  const OwnedMat matrix = lattice.matrix();
  const Solver solver(matrix, oneCycle), host(matrix, oneCycle + onHost);
  expectCycleOfHost(solver, host, matrix);
  lattice.coefficient = inclusions(8, 2);
  check(MatCopy(lattice.matrix(), matrix, SAME_NONZERO_PATTERN));
  expectCycleOfHost(solver, host, matrix);
  EXPECT_TRUE(contains(viewOfPc(solver), "thins the second level"));
  EXPECT_TRUE(contains(viewOfPc(solver), "coarsened in 1 of 2"));
}

}  // namespace
}  // namespace pipegpu::test
