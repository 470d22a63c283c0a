// The kernels of host_waves.h against the plain ones, and the solvers that use them.
#include <gtest/gtest.h>

#include <cmath>

#include "device/grid.hpp"
#include "kernel_rig.hpp"
#include "solver_rig.hpp"

namespace pipegpu::test {
namespace {

class Waves : public testing::Test {
  void SetUp() override {
    if (!device().traits().isHost()) GTEST_SKIP() << "only the host back end has waves";
  }
};

// Groups with and without an interior, a last group shorter than the reach, and a partial tile
template <class Check>
void forEachWaveCase(const std::vector<int>& optionSets, Check check) {
  for (const Matrix& matrix :
       {banded(31 * TILE_ROWS + 5, 10), stencil(21001, 1, {1, 2 * TILE_ROWS + 1}, true),
        stencil(3003, 3, {1, 130}, true), stencil(3 * TILE_ROWS + 1, 1, {7}, true), uneven(700)}) {
    for (const Groups groups : {Groups::one, Groups::several}) {
      for (const int options : optionSets) {
        SCOPED_TRACE(matrix.name + ", options " + std::to_string(options));
        check(RigCase{matrix, LayoutChoice::automatic, groups}, options);
      }
    }
  }
}

// The update's sums are added in another order. The terms are random, so a sum that lacked a row
// would be off by about one.
void expectSameTotals(const KernelRig& wave, const KernelRig& plain, Offset bankAt,
                      const std::vector<int>& sums) {
  for (const int s : sums) {
    const Real expected = plain.total(bankAt, s);
    const Real size = std::abs(expected) + static_cast<Real>(plain.grid.rows);
    EXPECT_NEAR(wave.total(bankAt, s), expected, 30 * epsilon * size) << "sum " << s;
  }
}

struct RecurrenceWave {
  Kernel update, multiply;  // the plain pair
  Kernel edges, interior;
  int source, rightSource;
  int bank;  // where it leaves its sums
  std::vector<int> sums;
};

void expectPlainResults(const RecurrenceWave& kernels, const std::vector<int>& optionSets) {
  forEachWaveCase(optionSets, [&](const RigCase& rigCase, int options) {
    const int groups = gridFor(rigCase.matrix.rows(), rigCase.groups).groups;
    const int ledgerSize = (MAX_RUN_AHEAD + BANKS * groups) * MAX_SUMS;
    KernelRig wave(rigCase, BCGS_VECTORS, ledgerSize), plain(rigCase, BCGS_VECTORS, ledgerSize);
    for (KernelRig* rig : {&wave, &plain}) {
      rig->setTotals(rig->bankAt(0), {0, 3, 2, 5, 1, 4, 2});
      rig->setTotals(rig->bankAt(MIDDLE_BANK), {1, 4, 2, 6, 3});
    }
    const Step step = {0, infinity, 1, 1, options, 1, 0, 0};
    const int source = options & SCALES_RIGHT ? kernels.rightSource : kernels.source;

    plain.run(kernels.update, step);
    plain.runFused(kernels.multiply, step, source);
    wave.run(kernels.edges, step, wave.reach());
    wave.runFused(kernels.interior, step, source, wave.reach());
    EXPECT_TRUE(sameBits(wave.vectors(), plain.vectors()));
    expectSameTotals(wave, plain, wave.bankAt(kernels.bank), kernels.sums);
  });
}

TEST_F(Waves, GiveThePlainResultsOfCg) {
  expectPlainResults({Kernel::cgUpdate,
                      Kernel::cgMultiplyWithSums,
                      Kernel::cgUpdateEdges,
                      Kernel::cgUpdateAndMultiply,
                      CG_P,
                      CG_P,
                      1,
                      {SUM_UNTURNED, CG_RZ, CG_NORM, CG_PQ, CG_QZ, CG_QDQ}},
                     {0, SCALES_LEFT | PLAIN_NORM});
}

TEST_F(Waves, GiveThePlainResultsOfBiCgStab) {
  expectPlainResults({Kernel::bcgsHalfStep,
                      Kernel::bcgsMultiplyHalfStep,
                      Kernel::bcgsHalfStepEdges,
                      Kernel::bcgsHalfStepAndMultiply,
                      BCGS_R,
                      BCGS_S_HAT,
                      MIDDLE_BANK,
                      {BCGS_TS, BCGS_TT, BCGS_T_SHADOW, BCGS_SS, BCGS_S_SHADOW}},
                     {SCALES_LEFT, SCALES_RIGHT});
  expectPlainResults({Kernel::bcgsUpdate,
                      Kernel::bcgsMultiplyDirection,
                      Kernel::bcgsUpdateEdges,
                      Kernel::bcgsUpdateAndMultiply,
                      BCGS_P,
                      BCGS_P_HAT,
                      1,
                      {SUM_UNTURNED, BCGS_RHO, BCGS_NORM, BCGS_V_SHADOW}},
                     {SCALES_LEFT, SCALES_RIGHT});
}

TEST_F(Waves, GiveThePlainResultsOfGmres) {
  constexpr int column = 5, pitch = GMRES_PAIRS + 2 * (column + 2);
  constexpr int vectors = GMRES_BASIS + column + 3;
  const auto check = [&](const RigCase& rigCase, int options) {
    const int groups = gridFor(rigCase.matrix.rows(), rigCase.groups).groups;
    const int recordAt = groups * MAX_SUMS, partialsAt = recordAt + pitch;
    const int ledgerSize = partialsAt + groups * pitch;
    KernelRig wave(rigCase, vectors, ledgerSize), plain(rigCase, vectors, ledgerSize);
    Values record = randomValues(pitch, 3);
    record[GMRES_NORM] = 20;  // more than s.s
    for (KernelRig* rig : {&wave, &plain}) rig->setLedger(recordAt, record);
    const GmresStep step = {recordAt, partialsAt, pitch, column, options, 1};
    GmresStep next = step;
    ++next.column;
    const int source = options & SCALES_RIGHT ? GMRES_HAT : GMRES_BASIS + next.column;

    plain.run(Kernel::gmresOrthogonalise, step);
    plain.runFused(Kernel::gmresMultiplyWithDots, next, source);
    wave.run(Kernel::gmresOrthogonaliseEdges, step, wave.reach());
    wave.runFused(Kernel::gmresOrthogonaliseAndMultiply, step, source, wave.reach());
    EXPECT_TRUE(sameBits(wave.vectors(), plain.vectors()));
    EXPECT_TRUE(sameBits(wave.ledger(partialsAt, groups * pitch),
                         plain.ledger(partialsAt, groups * pitch)));
    expectSameTotals(wave, plain, 0, {GMRES_NORM, GMRES_XI});
  };
  forEachWaveCase({PAPER_FORM, SCALES_LEFT, SCALES_RIGHT | REORTHOGONALISE}, check);
}

SolveCase largeBandedCase(Krylov method, Scaling scaling) {
  SolveCase solveCase = {method, Variant::standard, scaling};
  if (scaling == Scaling::fusedRight) solveCase.norm = Norm::unpreconditioned;
  solveCase.isBanded = true;
  solveCase.rows = device().traits().maxGroups * (140000 / static_cast<int>(sizeof(Real))) + 3;
  solveCase.restart = 7;
  solveCase.tolerance = std::sqrt(epsilon);
  return solveCase;
}

// A matrix-free operator takes the plain kernels.
TEST_F(Waves, ConvergeAsThePlainKernelsDoAndRepeatTheirBits) {
  for (SolveCase solveCase : {largeBandedCase(Krylov::cg, Scaling::fusedLeft),
                              largeBandedCase(Krylov::bicgstab, Scaling::fusedRight),
                              largeBandedCase(Krylov::gmres, Scaling::fusedRight),
                              largeBandedCase(Krylov::reorthogonalisedGmres, Scaling::none)}) {
    SCOPED_TRACE(solveCase.name());
    const SolverRig rig(solveCase);
    const auto solver = makeSolver(solveCase);
    const Solved wave = rig.solve(*solver), again = rig.solve(*solver);
    EXPECT_TRUE(wave.tookWaves);
    EXPECT_EQ(wave.outcome.ending, Ending::tested);
    EXPECT_TRUE(sameBits(again.x, wave.x));
    const System system = rig.system();
    EXPECT_LE(length(system.b - system.a * exactly(wave.x)),
              3 * solveCase.tolerance * length(system.b));

    solveCase.isMatrixFree = true;
    const Solved plain = SolverRig(solveCase).solve();
    EXPECT_FALSE(plain.tookWaves);
    EXPECT_NEAR(wave.outcome.iterations, plain.outcome.iterations, 1);
  }
}

TEST_F(Waves, AreLeftOutWhereTheyCannotWork) {
  SolveCase base = largeBandedCase(Krylov::cg, Scaling::none);
  base.maxIterations = 3;
  EXPECT_TRUE(SolverRig(base).solve().tookWaves);
  SolveCase scattered = base, applied = base, distributed = base;
  scattered.isBanded = false;
  applied.scaling = Scaling::appliedLeft;
  distributed.sumsGlobally = true;
  for (const SolveCase& solveCase : {scattered, applied, distributed}) {
    EXPECT_FALSE(SolverRig(solveCase).solve().tookWaves) << solveCase.name();
  }
}

}  // namespace
}  // namespace pipegpu::test
