// Each of GMRES's kernels against its formula.
#include "device/grid.hpp"
#include "formula_check.hpp"

namespace pipegpu::test {
namespace {

// The columns fill no block of basis vectors, part of one, and more than a group takes at a time.
void holdGmresToFormula(const std::vector<int>& optionSets,
                        const std::function<void(GmresRig&)>& formula) {
  forEachCase(optionSets, [&](const RigCase& rigCase, int options) {
    for (const int column : isSmallRun() ? std::vector{4} : std::vector{0, 1, 4, 14}) {
      GmresRig rig(rigCase, options, column);
      SCOPED_TRACE(rig.description() + ", column " + std::to_string(column));
      formula(rig);
      EXPECT_EQ(rig.mismatch(), "");
    }
  });
}

TEST(GmresKernels, Start) {
  forEachCase({0, SCALES_LEFT, SCALES_RIGHT}, [](const RigCase& rigCase, int options) {
    GmresRig rig(rigCase, options, 0);
    SCOPED_TRACE(rig.description());
    rig.step.options |= FIRST_DIRECTION;
    rig.run(Kernel::gmresScale, rig.step);
    const Column u = rig.scaledIf(options & SCALES_LEFT, rig.basis(0));
    setWithHat(rig, options, GMRES_BASIS, GMRES_HAT, u);
    EXPECT_EQ(mismatch(rig.norm(), dot(u, u)), "");
    EXPECT_EQ(rig.mismatch(), "");
  });
}

TEST(GmresKernels, Scale) {
  holdGmresToFormula({SCALES_LEFT, SCALES_RIGHT}, [](GmresRig& rig) {
    rig.step.factor = Real{0.3};
    rig.run(Kernel::gmresScale, rig.step);
    const Column u = Real{0.3} * rig.basis(rig.step.column);
    setWithHat(rig, rig.step.options, GMRES_BASIS + rig.step.column, GMRES_HAT, u);
    EXPECT_EQ(mismatch(rig.norm(), dot(u, u)), "");
  });
}

TEST(GmresKernels, MultiplyWithDotsAndFinishDots) {
  holdGmresToFormula({SCALES_RIGHT, SCALES_LEFT | int{REORTHOGONALISE}}, [](GmresRig& rig) {
    const Step& step = rig.step;
    rig.setTotals(rig.bankAt(MIDDLE_BANK), {5, -3});
    rig.runFused(Kernel::gmresMultiply, step, rig.source());
    rig.run(Kernel::gmresFinishDots, step);

    const Column& u = rig.basis(step.column);
    const Column& w = rig.basis(step.column + 1) =
        rig.scaledIf(step.options & SCALES_LEFT, rig.a * rig.work[rig.source()]);
    Column record = {5, -3};
    for (int i = 0; i <= step.column; ++i) {
      record.push_back(step.options & REORTHOGONALISE ? dot(rig.basis(i), u) : 0);
      record.push_back(dot(rig.basis(i), w));
    }
    EXPECT_EQ(mismatch(rig.ledger(step.recordAt, step.pitch), record), "");
  });
}

TEST(GmresKernels, Orthogonalise) {
  holdGmresToFormula({0, PAPER_FORM, SCALES_RIGHT | int{REORTHOGONALISE}}, [](GmresRig& rig) {
    const Step& step = rig.step;
    const int j = step.column;
    Values record = randomValues(step.pitch, 3);
    record[GMRES_NORM] = 20;  // more than s.s
    rig.setLedger(step.recordAt, record);
    rig.run(Kernel::gmresOrthogonalise, step);

    const bool isPaper = step.options & PAPER_FORM;
    Column u = rig.basis(j), w = rig.basis(j + 1);
    Number uu = record[GMRES_NORM], uw = record[GMRES_PAIRS + 2 * j + 1];
    for (int i = isPaper ? 1 : 0; i < j; ++i) {
      const Number s = step.options & REORTHOGONALISE ? record[GMRES_PAIRS + 2 * i] : 0;
      const Number z = record[GMRES_PAIRS + 2 * i + 1];
      uu = uu - s * s;
      uw = uw - s * z;
      u = u - s * rig.basis(i);
      w = w - z * rig.basis(i);
    }
    const Number scale = 1 / squareRoot(uu);
    const Number tau = isPaper && j == 0 ? 0 : uw * scale;
    rig.basis(j) = scale * u;
    const Column next = scale * (w - tau * rig.basis(j));
    setWithHat(rig, step.options, GMRES_BASIS + j + 1, GMRES_HAT, next);
    EXPECT_EQ(mismatch(rig.norm(), dot(next, next)), "");
    EXPECT_EQ(mismatch(rig.norm(GMRES_XI), isPaper ? dot(rig.basis(0), next) : 0), "");
  });
}

TEST(GmresKernels, OrthogonaliseGivesZerosForAVectorInTheSpan) {
  GmresRig rig(rigCases().front(), 0, 1);
  Values record = randomValues(rig.step.pitch, 3);
  record[GMRES_NORM] = 0;
  rig.setLedger(rig.step.recordAt, record);
  rig.run(Kernel::gmresOrthogonalise, rig.step);
  rig.basis(1) = rig.basis(2) = Column(rig.grid.rows);
  EXPECT_EQ(rig.mismatch(), "");
}

TEST(GmresKernels, CombineIntoXOrAWorkVector) {
  holdGmresToFormula({0, SCALES_RIGHT}, [](GmresRig& rig) {
    const Values y = randomValues(rig.step.column, 3);
    rig.setLedger(rig.step.recordAt, y);
    rig.run(Kernel::gmresCombine, rig.step);
    rig.step.options |= ADDS_X | OVERWRITES_X;
    rig.run(Kernel::gmresCombine, rig.step);

    Column sum(rig.grid.rows);
    for (int i = 0; i < rig.step.column; ++i) sum = sum + y[i] * rig.basis(i);
    rig.work[GMRES_TEMP] = rig.scaledIf(rig.step.options & SCALES_RIGHT, sum);
    rig.x = rig.x + rig.work[GMRES_TEMP];
  });
}

TEST(OneLaunch, GivesTheBitsOfSeparateGmresLaunches) {
  const RigCase rigCase = {dominant(TILE_ROWS + 11, false), LayoutChoice::automatic, Groups::one};
  const int steps = isSmallRun() ? 2 : 6;
  for (const int options : {SCALES_LEFT | int{REORTHOGONALISE}, SCALES_RIGHT | PAPER_FORM}) {
    GmresRig separate(rigCase, options, 0, steps), together(rigCase, options, 0, steps);
    together.run(Kernel::gmresScale, together.step);
    together.step.iterations = steps;
    together.runFused(Kernel::gmresStep, together.step, together.source());
    separate.run(Kernel::gmresScale, separate.step);
    for (Step& step = separate.step; step.column < steps; ++step.column) {
      separate.runFused(Kernel::gmresMultiply, step, separate.source());
      separate.run(Kernel::gmresFinishDots, step);
      separate.run(Kernel::gmresOrthogonalise, step);
      step.recordAt += step.pitch;
    }
    const int recordsEnd = static_cast<int>(separate.step.partialsAt);
    EXPECT_GT(separate.norm(), 0);
    EXPECT_TRUE(sameBits(together.vectors(), separate.vectors()));
    EXPECT_TRUE(sameBits(together.ledger(0, recordsEnd), separate.ledger(0, recordsEnd)));
  }
}

}  // namespace
}  // namespace pipegpu::test
