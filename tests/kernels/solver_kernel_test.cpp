// Each of CG's and BiCGStab's kernels against its formula, and the protocol for running ahead.
#include <algorithm>

#include "device/grid.hpp"
#include "formula_check.hpp"

namespace pipegpu::test {
namespace {

bool leftUnturned(const KernelRig& rig) { return rig.total(rig.bankAt(1), SUM_UNTURNED) != 0; }

Sums cgResidualSums(int options, const Column& r, const Column& z) {
  return {{CG_RZ, dot(r, z)}, {CG_NORM, options & PLAIN_NORM ? dot(r, r) : dot(z, z)}};
}

TEST(CgKernels, Start) {
  holdToFormula({0, SCALES_LEFT | PLAIN_NORM, SCALES_LEFT}, [](KernelRig& rig, const Step& step) {
    rig.run(Kernel::cgStart, step);
    rig.work[CG_P] = rig.scaledIf(step.options & SCALES_LEFT, rig.work[CG_R]);
    return cgResidualSums(step.options, rig.work[CG_R], rig.work[CG_P]);
  });
}

// With r.z = 3 and p.q = 7
Sums updateCg(KernelRig& rig, const Step& step, Real qz, Real qdq, bool predictionHolds) {
  const Real rz = 3, pq = 7;
  setLastTotals(rig, {{CG_RZ, rz}, {CG_NORM, 5}, {CG_PQ, pq}, {CG_QZ, qz}, {CG_QDQ, qdq}});
  rig.run(Kernel::cgUpdate, step);
  EXPECT_EQ(leftUnturned(rig), !predictionHolds);

  const Number alpha = Number(rz) / pq;
  Column &r = rig.work[CG_R], &p = rig.work[CG_P];
  rig.x = rig.x + alpha * p;
  r = r - alpha * rig.work[CG_Q];
  const Column z = rig.scaledIf(step.options & SCALES_LEFT, r);
  if (predictionHolds) p = z + (rz - 2 * alpha * qz + alpha * alpha * qdq) / rz * p;
  return cgResidualSums(step.options, r, z);
}

TEST(CgKernels, Update) {
  holdToFormula({0, PAPER_FORM, SCALES_LEFT | PLAIN_NORM, SCALES_LEFT},
                [](KernelRig& rig, const Step& step) {
                  return updateCg(rig, step, step.options & PAPER_FORM ? 7 : 6.5, 23, true);
                });
}

// 3 - 2 (3/7) 14 + (3/7)^2 49 = 0
TEST(CgKernels, UpdateLeavesTheDirectionWhereBetaCancelsOrOverflows) {
  for (const Real qdq : {Real{49}, Real{1}, infinity}) {
    holdToFormula(
        {0}, [=](KernelRig& rig, const Step& step) { return updateCg(rig, step, 14, qdq, false); });
  }
}

TEST(CgKernels, UpdateLeavesTheDirectionWhereThePapersShortcutFails) {
  holdToFormula({PAPER_FORM}, [](KernelRig& rig, const Step& step) {
    return updateCg(rig, step, 6.5, 23, false);
  });
}

Sums turnCg(KernelRig& rig, const Step& step, const Column& z) {
  setLastTotals(rig, {{CG_RZ, 3}});
  setTotals(rig, 1, {{CG_RZ, 2}});
  rig.run(Kernel::cgTurn, step);
  rig.work[CG_P] = step.options & FIRST_DIRECTION ? z : z + Number(2) / 3 * rig.work[CG_P];
  return {};
}

TEST(CgKernels, Turn) {
  holdToFormula({0, SCALES_LEFT}, [](KernelRig& rig, const Step& step) {
    return turnCg(rig, step, rig.scaledIf(step.options & SCALES_LEFT, rig.work[CG_R]));
  });
}

TEST(CgKernels, MultiplyWithSums) {
  holdToFormula({0, SCALES_LEFT}, [](KernelRig& rig, const Step& step) -> Sums {
    rig.runFused(Kernel::cgMultiply, step, CG_P);
    const Column& q = rig.work[CG_Q] = rig.a * rig.work[CG_P];
    const Column dq = rig.scaledIf(step.options & SCALES_LEFT, q);
    return {
        {CG_PQ, dot(rig.work[CG_P], q)}, {CG_QZ, dot(rig.work[CG_R], dq)}, {CG_QDQ, dot(q, dq)}};
  });
}

TEST(ClassicalCgKernels, Move) {
  holdToFormula({FIRST_DIRECTION, 0}, [](KernelRig& rig, const Step& step) -> Sums {
    setLastTotals(rig, {{CG_RZ, 3}, {CG_PQ, 7}});
    rig.run(Kernel::classicalCgMove, step);
    const Number alpha = step.options & FIRST_DIRECTION ? 0 : Number(3) / 7;
    rig.x = rig.x + alpha * rig.work[CG_P];
    const Column& r = rig.work[CG_R] = rig.work[CG_R] - alpha * rig.work[CG_Q];
    return {{CG_RR, dot(r, r)}};
  });
}

TEST(ClassicalCgKernels, Precondition) {
  holdToFormula({0}, [](KernelRig& rig, const Step& step) {
    rig.runFused(Kernel::classicalCgPrecondition, step, CG_R);
    rig.work[CG_Z] = rig.a * rig.work[CG_R];
    return cgResidualSums(0, rig.work[CG_R], rig.work[CG_Z]);
  });
}

TEST(ClassicalCgKernels, Turn) {
  holdToFormula({APPLIES_LEFT | FIRST_DIRECTION, APPLIES_LEFT},
                [](KernelRig& rig, const Step& step) { return turnCg(rig, step, rig.work[CG_Z]); });
}

TEST(ClassicalCgKernels, Multiply) {
  holdToFormula({0}, [](KernelRig& rig, const Step& step) -> Sums {
    rig.runFused(Kernel::classicalCgMultiply, step, CG_P);
    rig.work[CG_Q] = rig.a * rig.work[CG_P];
    return {{CG_PQ, dot(rig.work[CG_P], rig.work[CG_Q])}};
  });
}

TEST(BiCgStabKernels, Start) {
  holdToFormula({0, SCALES_LEFT, SCALES_RIGHT}, [](KernelRig& rig, const Step& step) -> Sums {
    rig.run(Kernel::bcgsStart, step);
    const Column r = rig.scaledIf(step.options & SCALES_LEFT, rig.work[BCGS_R]);
    rig.work[BCGS_R] = rig.work[BCGS_SHADOW] = r;
    setWithHat(rig, step.options, BCGS_P, BCGS_P_HAT, r);
    return {{BCGS_RHO, dot(r, r)}, {BCGS_NORM, dot(r, r)}};
  });
}

TEST(BiCgStabKernels, HalfStep) {
  holdToFormula({0, SCALES_RIGHT}, [](KernelRig& rig, const Step& step) -> Sums {
    setLastTotals(rig, {{BCGS_RHO, 3}, {BCGS_NORM, 5}, {BCGS_V_SHADOW, -7}});
    rig.run(Kernel::bcgsHalfStep, step);
    setWithHat(rig, step.options, BCGS_R, BCGS_S_HAT,
               rig.work[BCGS_R] - Number(3) / -7 * rig.work[BCGS_V]);
    return {};
  });
}

TEST(BiCgStabKernels, MultiplyHalfStep) {
  const auto formula = [](KernelRig& rig, const Step& step) -> Sums {
    const int source = step.options & SCALES_RIGHT ? int{BCGS_S_HAT} : BCGS_R;
    rig.runFused(Kernel::bcgsMultiplyHalfStep, step, source);
    const Column &s = rig.work[BCGS_R], &shadow = rig.work[BCGS_SHADOW];
    const Column& t = rig.work[BCGS_T] =
        rig.scaledIf(step.options & SCALES_LEFT, rig.a * rig.work[source]);
    return {{BCGS_TS, dot(t, s)},
            {BCGS_TT, dot(t, t)},
            {BCGS_T_SHADOW, dot(t, shadow)},
            {BCGS_SS, dot(s, s)},
            {BCGS_S_SHADOW, dot(s, shadow)}};
  };
  holdToFormula({0, SCALES_RIGHT, SCALES_LEFT}, formula, MIDDLE_BANK);
}

struct HalfStep {
  Real ts = 4, tt = 8, ss = 9, sShadow = 0.75;
  static constexpr Real tShadow = 2.5, rho = 3, vShadow = -7;

  void setTotalsOf(KernelRig& rig) const {
    setLastTotals(rig, {{BCGS_RHO, rho}, {BCGS_NORM, 5}, {BCGS_V_SHADOW, vShadow}});
    setTotals(rig, MIDDLE_BANK,
              {{BCGS_TS, ts},
               {BCGS_TT, tt},
               {BCGS_T_SHADOW, tShadow},
               {BCGS_SS, ss},
               {BCGS_S_SHADOW, sShadow}});
  }
  Number alpha() const { return Number(rho) / vShadow; }
  Number omega() const { return tt == 0 ? 0 : Number(ts) / tt; }
  Number beta(Number nextRho) const { return tt == 0 ? 0 : nextRho / rho * (alpha() / omega()); }
};

Sums updateBiCgStab(KernelRig& rig, const Step& step, const HalfStep& half, bool predictionHolds) {
  half.setTotalsOf(rig);
  rig.run(Kernel::bcgsUpdate, step);
  EXPECT_EQ(leftUnturned(rig), !predictionHolds);
  const auto shown = [&](int sum) { return rig.total(rig.bankAt(1), sum); };
  EXPECT_EQ(shown(BCGS_SHOWN_TS) * half.ss, shown(BCGS_SHOWN_SS) * half.ts);
  EXPECT_EQ(shown(BCGS_SHOWN_TT) * half.ss, shown(BCGS_SHOWN_SS) * half.tt);

  const Number alpha = half.alpha(), omega = half.omega();
  const Number beta = half.beta(half.sShadow - omega * half.tShadow);
  const bool hasHats = step.options & APPLIES_RIGHT;
  const Column move = alpha * rig.work[hasHats ? int{BCGS_P_HAT} : BCGS_P] +
                      omega * rig.work[hasHats ? int{BCGS_S_HAT} : BCGS_R];
  rig.x = rig.x + rig.scaledIf(step.options & SCALES_RIGHT, move);
  const Column& r = rig.work[BCGS_R] = rig.work[BCGS_R] - omega * rig.work[BCGS_T];
  const Column kept = rig.work[BCGS_P] - omega * rig.work[BCGS_V];
  setWithHat(rig, step.options, BCGS_P, BCGS_P_HAT, predictionHolds ? r + beta * kept : kept);
  return {{BCGS_RHO, half.tt == 0 ? 0 : dot(r, rig.work[BCGS_SHADOW])}, {BCGS_NORM, dot(r, r)}};
}

TEST(BiCgStabKernels, Update) {
  holdToFormula({0, PAPER_FORM, APPLIES_RIGHT, SCALES_RIGHT}, [](KernelRig& rig, const Step& step) {
    return updateBiCgStab(rig, step, step.options & PAPER_FORM ? HalfStep{4, 8, 9, 0} : HalfStep(),
                          true);
  });
}

TEST(BiCgStabKernels, UpdateKeepsTheHalfStepWhereTVanishes) {
  holdToFormula({0}, [](KernelRig& rig, const Step& step) {
    return updateBiCgStab(rig, step, {0, 0}, true);
  });
}

// r.r cancels, r.r* cancels, and s.r* is not the zero that the paper takes it for.
TEST(BiCgStabKernels, UpdateLeavesTheDirectionWhereBetaDoesNotHold) {
  const std::pair<HalfStep, int> cases[] = {{{4, 8, 2}, 0}, {{4, 8, 9, 1.25}, 0}, {{}, PAPER_FORM}};
  for (const auto& tried : cases) {
    holdToFormula({tried.second}, [&](KernelRig& rig, const Step& step) {
      return updateBiCgStab(rig, step, tried.first, false);
    });
  }
}

TEST(BiCgStabKernels, Turn) {
  holdToFormula({0, SCALES_RIGHT}, [](KernelRig& rig, const Step& step) -> Sums {
    HalfStep().setTotalsOf(rig);
    setTotals(rig, 1, {{BCGS_RHO, 2}});
    rig.run(Kernel::bcgsTurn, step);
    setWithHat(rig, step.options, BCGS_P, BCGS_P_HAT,
               rig.work[BCGS_R] + HalfStep().beta(2) * rig.work[BCGS_P]);
    return {};
  });
}

TEST(BiCgStabKernels, MultiplyDirection) {
  holdToFormula({0, SCALES_LEFT}, [](KernelRig& rig, const Step& step) -> Sums {
    rig.runFused(Kernel::bcgsMultiplyDirection, step, BCGS_P);
    rig.work[BCGS_V] = rig.scaledIf(step.options & SCALES_LEFT, rig.a * rig.work[BCGS_P]);
    return {{BCGS_V_SHADOW, dot(rig.work[BCGS_V], rig.work[BCGS_SHADOW])}};
  });
}

// ---- Blocks of iterations ----

enum class Method { cg, bicgstab };
enum class Launches { separate, one };

struct Block {
  Values vectors, banks, log;

  Real logged(int slot, int field) const { return log[slot * MAX_SUMS + field]; }
  int iterationsRun() const {
    int slot = 0;
    while (slot * MAX_SUMS < static_cast<int>(log.size()) && logged(slot, RECORD_RAN) == 1) ++slot;
    return slot;
  }
};

// Starts a solve, and enqueues step.iterations iterations as the solvers do.
Block runBlock(Method method, Groups groups, Launches launches, Step step) {
  const bool isCg = method == Method::cg;
  const RigCase rigCase = {dominant(TILE_ROWS + 11, isCg), LayoutChoice::automatic, groups};
  KernelRig rig = recurrenceRig(rigCase);
  const bool hasHats = step.options & SCALES_RIGHT;
  const int direction = isCg ? int{CG_P} : hasHats ? int{BCGS_P_HAT} : BCGS_P;
  const Kernel multiplyDirection = isCg ? Kernel::cgMultiply : Kernel::bcgsMultiplyDirection;

  step.bank = 0;
  rig.run(isCg ? Kernel::cgStart : Kernel::bcgsStart, step);
  rig.runFused(multiplyDirection, step, direction);
  step.bank = 1;
  if (launches == Launches::one) {
    rig.runFused(isCg ? Kernel::cgIteration : Kernel::bcgsIteration, step, direction);
  }
  for (; launches == Launches::separate && step.slot < step.iterations;
       moveToNextIteration(&step)) {
    step.gate = 0;
    rig.run(isCg ? Kernel::cgUpdate : Kernel::bcgsHalfStep, step);
    step.gate = step.slot;
    if (!isCg) {
      rig.runFused(Kernel::bcgsMultiplyHalfStep, step, hasHats ? int{BCGS_S_HAT} : BCGS_R);
      rig.run(Kernel::bcgsUpdate, step);
    }
    rig.runFused(multiplyDirection, step, direction);
  }
  return {rig.vectors(), rig.ledger(rig.bankAt(0), 2 * rig.grid.groups * MAX_SUMS),
          rig.ledger(0, step.iterations * MAX_SUMS)};
}

Step blockOf(int iterations, int options = 0) {
  Step step = firstStep(options);
  step.iterations = iterations;
  return step;
}

void expectSameState(const Block& got, const Block& expected) {
  EXPECT_EQ(got.iterationsRun(), expected.iterationsRun());
  EXPECT_TRUE(sameBits(got.vectors, expected.vectors));
  EXPECT_TRUE(sameBits(got.banks, expected.banks));
}

TEST(OneLaunch, GivesTheBitsOfSeparateCgAndBiCgStabLaunches) {
  std::vector<std::pair<Method, int>> cases = {{Method::cg, SCALES_LEFT},
                                               {Method::bicgstab, SCALES_RIGHT}};
  if (!isSmallRun()) {
    cases.insert(cases.end(), {{Method::cg, PAPER_FORM},
                               {Method::bicgstab, SCALES_LEFT},
                               {Method::bicgstab, PAPER_FORM}});
  }
  for (const auto& [method, options] : cases) {
    const Step step = blockOf(isSmallRun() ? 2 : 7, options);
    const Block separate = runBlock(method, Groups::one, Launches::separate, step);
    const Block together = runBlock(method, Groups::one, Launches::one, step);
    EXPECT_EQ(separate.iterationsRun(), step.iterations);
    expectSameState(together, separate);
    EXPECT_TRUE(sameBits(together.log, separate.log));
  }
}

// A block of `step` that pauses at slot `pause` must leave what a block of that length leaves.
void expectPause(Method method, Groups groups, Launches launches, const Step& step, int pause) {
  const Block paused = runBlock(method, groups, launches, step);
  EXPECT_EQ(paused.iterationsRun(), pause);
  EXPECT_EQ(paused.logged(pause, RECORD_RAN), 0);
  expectSameState(paused, runBlock(method, groups, launches, blockOf(pause, step.options)));
}

template <class Check>
void forEachWayToRunABlock(Check check) {
  check(Groups::several, Launches::separate);
  if (!isSmallRun()) check(Groups::one, Launches::one);
}

// The slot after a pause finds older sums, above the threshold, in its bank, and must not resume.
TEST(Pause, ComesAtTheFirstNormThatReachesTheThresholdAndLasts) {
  struct Case {
    Method method;
    int options, norm;
  };
  std::vector<Case> cases = {{Method::cg, 0, CG_NORM}};
  if (!isSmallRun()) {
    cases.insert(cases.end(), {{Method::cg, SCALES_LEFT | NATURAL_NORM, CG_RZ},
                               {Method::bicgstab, 0, BCGS_NORM}});
  }
  for (const Case& tried : cases) {
    forEachWayToRunABlock([&](Groups groups, Launches launches) {
      constexpr int pause = 2;
      Step step = blockOf(pause + 2, tried.options);
      const Block unpaused = runBlock(tried.method, groups, launches, step);
      step.lowest = unpaused.logged(pause, tried.norm);
      ASSERT_GT(unpaused.logged(pause - 1, tried.norm), step.lowest);
      expectPause(tried.method, groups, launches, step, pause);
    });
  }
}

TEST(Pause, ComesAtDivergenceButNeverInSlotZero) {
  Step step = blockOf(4);
  step.highest = epsilon;
  forEachWayToRunABlock([&](Groups groups, Launches launches) {
    expectPause(Method::cg, groups, launches, step, 1);
    expectPause(Method::bicgstab, groups, launches, step, 1);
  });
}

TEST(Pause, ComesWhereASumOfCgLosesItsSign) {
  for (Real Step::*sign : {&Step::rzSign, &Step::pqSign}) {
    Step step = blockOf(4);
    step.*sign = -1;
    forEachWayToRunABlock([&](Groups groups, Launches launches) {
      expectPause(Method::cg, groups, launches, step, 1);
    });
  }
}

TEST(Pause, ComesAtAnUnturnedDirectionAndAtASumThatIsZeroOrNotFinite) {
  const std::pair<Kernel, std::vector<int>> guarded[] = {
      {Kernel::cgUpdate, {SUM_UNTURNED, CG_RZ, CG_NORM, CG_PQ}},
      {Kernel::bcgsHalfStep, {SUM_UNTURNED, BCGS_RHO, BCGS_NORM, BCGS_V_SHADOW}}};
  for (const auto& [kernel, sums] : guarded) {
    for (const int sum : sums) {
      for (const Real value : {Real{0}, infinity, notANumber}) {
        KernelRig rig = recurrenceRig(rigCases().front());
        Values totals(MAX_SUMS, 1);
        totals[SUM_UNTURNED] = 0;
        totals[sum] = sum == SUM_UNTURNED ? 1 : value;
        rig.setTotals(rig.bankAt(0), totals);
        Step step = firstStep(0);
        step.slot = 1;
        rig.run(kernel, step);
        SCOPED_TRACE("sum " + std::to_string(sum) + " = " + std::to_string(value));
        EXPECT_EQ(rig.ledger(MAX_SUMS, MAX_SUMS)[RECORD_RAN], 0);
        EXPECT_EQ(rig.mismatch(), "");
      }
    }
  }
}

// A grid without rows may claim any number of groups: one launched group totals them all.
TEST(TotalOfParts, GivesTheBitsOfTheDevice) {
  for (const int groups : {1, 2, 3, GPU_SLICE_ROWS - 1, GPU_SLICE_ROWS + 1, 200, 792, 1024}) {
    const Values parts = randomValues((MAX_RUN_AHEAD + 2 * groups) * MAX_SUMS, groups);
    const Buffer ledger = upload(parts), none = upload(Values());
    const Grid grid = {nullptr, 0, groups, TILE_ROWS, 0};
    launch(Kernel::cgUpdate, 1, grid, firstStep(0), none.memory(), none.memory(), none.memory(),
           ledger.memory());
    Values totals;
    for (int s = 0; s < CG_SUMS; ++s) {
      totals.push_back(totalOfParts(device().traits(), &parts[bankAt(groups, 0)], groups, s));
    }
    EXPECT_TRUE(sameBits(download(ledger, CG_SUMS), totals)) << groups << " groups";
  }
}

}  // namespace
}  // namespace pipegpu::test
