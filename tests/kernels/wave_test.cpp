// Waves against the plain launches, and the solvers that use them.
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

// Groups with and without an interior, a last group shorter than the bandwidth, and a partial tile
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

struct Pair {
  Kernel update, product;
  bool wraps = false;
};

// Runs a pair as a wave on one rig, and as two launches on the other.
void runBothWays(Pair pair, KernelRig& wave, KernelRig& plain, const Step& step) {
  Step next = step;
  if (pair.wraps) moveToNextIteration(&next);
  const Operands operands = describeStage(pair.product, next).operands;
  const int source = step.options & SCALES_RIGHT ? operands.hat : operands.from;
  plain.run(pair.update, step);
  plain.runFused(pair.product, next, source);
  for (const int isInterior : {0, 1}) {
    wave.runFused(Kernel::wave, step, source,
                  Wave{static_cast<int>(pair.update), static_cast<int>(pair.product),
                       wave.bandwidth(), pair.wraps, isInterior});
  }
  EXPECT_TRUE(sameBits(wave.vectors(), plain.vectors()));
}

void expectPlainResults(Pair pair, int bank, const std::vector<int>& sums,
                        const std::vector<int>& optionSets) {
  forEachWaveCase(optionSets, [&](const RigCase& rigCase, int options) {
    KernelRig wave(rigCase, BCGS_VECTORS), plain(rigCase, BCGS_VECTORS);
    for (KernelRig* rig : {&wave, &plain}) {
      rig->setTotals(rig->bankAt(0), {0, 3, 2, 5, 1, 4, 2});
      rig->setTotals(rig->bankAt(MIDDLE_BANK), {1, 4, 2, 6, 3});
    }
    runBothWays(pair, wave, plain, firstStep(options));
    expectSameTotals(wave, plain, wave.bankAt(bank), sums);
  });
}

TEST_F(Waves, GiveThePlainResultsOfCg) {
  expectPlainResults({Kernel::cgUpdate, Kernel::cgMultiply}, 1,
                     {SUM_UNTURNED, CG_RZ, CG_NORM, CG_PQ, CG_QZ, CG_QDQ},
                     {0, SCALES_LEFT | PLAIN_NORM});
}

TEST_F(Waves, GiveThePlainResultsOfBiCgStab) {
  expectPlainResults({Kernel::bcgsHalfStep, Kernel::bcgsMultiplyHalfStep}, MIDDLE_BANK,
                     {BCGS_TS, BCGS_TT, BCGS_T_SHADOW, BCGS_SS, BCGS_S_SHADOW},
                     {SCALES_LEFT, SCALES_RIGHT});
  expectPlainResults({Kernel::bcgsUpdate, Kernel::bcgsMultiplyDirection}, 1,
                     {SUM_UNTURNED, BCGS_RHO, BCGS_NORM, BCGS_V_SHADOW},
                     {SCALES_LEFT, SCALES_RIGHT});
}

TEST_F(Waves, GiveThePlainResultsOfGmres) {
  const auto check = [&](const RigCase& rigCase, int options) {
    GmresRig wave(rigCase, options, 5, 2), plain(rigCase, options, 5, 2);
    const Step& step = wave.step;
    Values record = randomValues(step.pitch, 3);
    record[GMRES_NORM] = 20;  // more than s.s
    for (KernelRig* rig : {&wave, &plain}) rig->setLedger(step.recordAt, record);
    runBothWays({Kernel::gmresOrthogonalise, Kernel::gmresMultiply, true}, wave, plain, step);
    const int partials = wave.grid.groups * step.pitch;
    EXPECT_TRUE(
        sameBits(wave.ledger(step.partialsAt, partials), plain.ledger(step.partialsAt, partials)));
    expectSameTotals(wave, plain, wave.bankAt(MIDDLE_BANK), {GMRES_NORM, GMRES_XI});
  };
  forEachWaveCase({PAPER_FORM, SCALES_LEFT, SCALES_RIGHT | int{REORTHOGONALISE}}, check);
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
                              largeBandedCase(Krylov::minres, Scaling::fusedLeft),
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
