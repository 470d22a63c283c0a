// Each of MINRES's kernels against its formula. With bank 1, the newer r and w are the second.
#include "formula_check.hpp"

namespace pipegpu::test {
namespace {

// beta = 2 and alpha = 7 - 0.5 * 4 = 5
void setLastIteration(KernelRig& rig) {
  const Real beta = 2, ratio = 0.5, cosine = 0.5, sine = 0.75, deltaBar = 3, before = 1.5, phi = 6;
  rig.setLedger(carryAt(rig.grid.groups, 0), {beta, ratio, cosine, sine, deltaBar, before, phi});
  setLastTotals(rig, {{MINRES_RZ, 4}, {MINRES_RR, 1}, {MINRES_VQ, 7}, {MINRES_VR, 4}});
}

Sums lanczosSums(const Column& r, const Column& z) {
  return {{MINRES_RZ, dot(r, z)}, {MINRES_ZZ, dot(z, z)}};
}

TEST(MinresKernels, Start) {
  holdToFormula({0, SCALES_LEFT | PLAIN_NORM}, [](KernelRig& rig, const Step& step) {
    rig.run(Kernel::minresStart, step);
    const int end = step.options & PLAIN_NORM ? MINRES_VECTORS : MINRES_Q;
    std::fill(&rig.work[MINRES_R + 1], &rig.work[end], Column(rig.grid.rows));
    const Column& r = rig.work[MINRES_R];
    return lanczosSums(r, rig.scaledIf(step.options & SCALES_LEFT, r));
  });
}

TEST(MinresKernels, Lanczos) {
  holdToFormula({0, SCALES_LEFT}, [](KernelRig& rig, const Step& step) {
    setLastIteration(rig);
    rig.run(Kernel::minresLanczos, step);
    Column& r = rig.work[MINRES_R + 1];
    r = rig.work[MINRES_Q] - Number(0.5) * r - Number(5) / 2 * rig.work[MINRES_R];
    return lanczosSums(r, rig.scaledIf(step.options & SCALES_LEFT, r));
  });
}

TEST(MinresKernels, Precondition) {
  holdToFormula({APPLIES_LEFT}, [](KernelRig& rig, const Step& step) {
    rig.runFused(Kernel::minresPrecondition, step, MINRES_R + 1);
    rig.work[MINRES_Q] = rig.a * rig.work[MINRES_R + 1];
    return lanczosSums(rig.work[MINRES_R + 1], rig.work[MINRES_Q]);
  });
}

TEST(MinresKernels, Update) {
  holdToFormula({0, APPLIES_LEFT, SCALES_LEFT | PLAIN_NORM},
                [](KernelRig& rig, const Step& step) -> Sums {
                  setLastIteration(rig);
                  setTotals(rig, 1, {{MINRES_RZ, 9}});
                  rig.run(Kernel::minresUpdate, step);

                  const Number beta = 3, delta = 0.5 * 3 + 0.75 * 5, gammaBar = 0.75 * 3 - 0.5 * 5;
                  const Number overGamma = 1 / squareRoot(gammaBar * gammaBar + beta * beta);
                  const Number sine = beta * overGamma, tau = gammaBar * overGamma * 6;
                  const Column& r = rig.work[MINRES_R + 1];
                  Column &v = rig.work[MINRES_V], &w = rig.work[MINRES_W + 1];
                  w = overGamma * (v - delta * rig.work[MINRES_W] - Number(1.5) * w);
                  rig.x = rig.x + tau * w;
                  v = 1 / beta *
                      (step.options & APPLIES_LEFT ? rig.work[MINRES_Q]
                                                   : rig.scaledIf(step.options & SCALES_LEFT, r));
                  if (!(step.options & PLAIN_NORM)) return {};
                  Column& residual = rig.work[MINRES_RESIDUAL];
                  residual = sine * sine * residual - tau * overGamma * r;
                  return {{MINRES_RR, dot(residual, residual)}};
                });
}

TEST(MinresKernels, Multiply) {
  holdToFormula({0}, [](KernelRig& rig, const Step& step) -> Sums {
    rig.runFused(Kernel::minresMultiply, step, MINRES_V);
    const Column &v = rig.work[MINRES_V], &q = rig.work[MINRES_Q] = rig.a * v;
    return {{MINRES_VQ, dot(v, q)}, {MINRES_VR, dot(v, rig.work[MINRES_R])}};
  });
}

TEST(OneLaunch, GivesTheBitsOfSeparateMinresLaunches) {
  const RigCase rigCase = {dominant(TILE_ROWS + 11, true), LayoutChoice::automatic, Groups::one};
  KernelRig separate = recurrenceRig(rigCase), together = recurrenceRig(rigCase);
  Step step = firstStep(SCALES_LEFT | PLAIN_NORM | FIRST_DIRECTION);
  step.bank = 0;
  for (KernelRig* rig : {&separate, &together}) {
    rig->run(Kernel::minresStart, step);
    rig->run(Kernel::minresUpdate, step);
    rig->runFused(Kernel::minresMultiply, step, MINRES_V);
  }
  step = firstStep(SCALES_LEFT | PLAIN_NORM);
  step.iterations = isSmallRun() ? 2 : 7;
  together.runFused(Kernel::minresIteration, step, MINRES_V);
  for (; step.slot < step.iterations; moveToNextIteration(&step)) {
    separate.run(Kernel::minresLanczos, step);
    separate.run(Kernel::minresUpdate, step);
    separate.runFused(Kernel::minresMultiply, step, MINRES_V);
  }
  EXPECT_EQ(together.ledger(Offset{step.iterations - 1} * MAX_SUMS, MAX_SUMS)[RECORD_RAN], 1);
  EXPECT_TRUE(sameBits(together.vectors(), separate.vectors()));
}

}  // namespace
}  // namespace pipegpu::test
