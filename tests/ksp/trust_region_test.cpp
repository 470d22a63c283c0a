// stcg, nash, and cg with a radius, against the stock types.
#include "ksp/fixture.hpp"
#include "support/lattice.hpp"

namespace pipegpu::test {
namespace {

constexpr Method stcg{"stcg", Family::Cg, KSPPIPESTCGGPU, KSPSTCG, false};
constexpr Method nash{"nash", Family::Cg, KSPPIPENASHGPU, KSPNASH, false};

class TrustRegion : public MethodTest {
 protected:
  void SetUp() override {
    if (!isTruncated() && PETSC_VERSION_LT(3, 20, 0))
      GTEST_SKIP() << "this PETSc's cg has no radius";
  }
  static bool isTruncated() { return std::string(method().stockType) != KSPCG; }

  // Large enough for its copies to be postponed where no back end is named
  static OwnedMat hessian(double shift) {
    const PetscInt side = optionValue("-pipegpu_backend").empty() ? 60 : 12;
    return Lattice{{{side, side * sizeOf(), 1}}, Lattice::Edges::fixed, 0.2, shift}.matrix();
  }

  // Returns stock's reason.
  static KSPConvergedReason expectSameStep(const Rivals& rivals, Vec b, PetscReal radius) {
    rivals.configure([&](const Solver& solver) { check(KSPCGSetRadius(solver, radius)); });
    const Outcome ours = rivals.ours.solve(b), stock = rivals.stock.solve(b);
    EXPECT_EQ(ours.reason, stock.reason);
    EXPECT_NEAR(ours.iterations, stock.iterations, stock.reason == KSP_CONVERGED_RTOL ? 1 : 0);
    EXPECT_LE(relativeDistance(ours.x, stock.x), solutionTolerance);
    std::vector<decltype(&KSPCGGetNormD)> getters;
    if (isTruncated()) getters = {KSPCGGetNormD, KSPCGGetObjFcn};
    for (const auto get : getters) {
      PetscReal found = 0, expected = 0;
      check(get(rivals.ours, &found));
      check(get(rivals.stock, &expected));
      EXPECT_NEAR(found, expected, solutionTolerance * std::abs(expected));
    }
    return stock.reason;
  }

  static std::vector<std::string> settings() {
    std::vector<std::string> all;
    for (const std::string& pc :
         {onBlocks("none", "", ""), onBlocks("jacobi", "", ""), onBlocks("sor", "", "")}) {
      for (const char* norm : {"preconditioned", "unpreconditioned"})
        all.push_back(pc + "-ksp_cg_dtype " + norm);
    }
    return all;
  }
};
INSTANTIATE_TEST_SUITE_P(, TrustRegion, testing::Values(stcg, nash, cg),
                         testing::PrintToStringParamName());

TEST_P(TrustRegion, StopsAtTheEdgeOrWithin) {
  const OwnedMat matrix = hessian(0.05);
  const OwnedVec b = makeVector(matrix, [](PetscInt i) { return 1 + wave(i); });
  const double length = norm(stock(matrix).solve(b).x);
  for (const std::string& options : settings()) {
    const Rivals rivals = Rivals::replacing(method(), matrix, options);
    for (const double share : {0.001, 0.3, 0.9, 100.0, 0.0}) {
      SCOPED_TRACE(options + " " + std::to_string(share));
      const auto radius = static_cast<PetscReal>(share * length);
      EXPECT_EQ(expectSameStep(rivals, b, radius) == KSP_CONVERGED_RTOL, share == 0 || share > 1);
      EXPECT_TRUE(contains(viewOf(rivals.ours), "replaced by"));
    }
  }
}

TEST_P(TrustRegion, MeetsNegativeCurvature) {
  const OwnedMat matrix = hessian(-0.3);
  for (const std::string& options : settings()) {
    const Rivals rivals = Rivals::replacing(method(), matrix, options);
    // The first meets it after some steps, and the second at once.
    for (const OwnedVec& b : {makeVector(matrix, wave), makeVector(matrix, 1)}) {
      for (const PetscReal radius : {PetscReal{1e4}, PetscReal{0}}) {
        SCOPED_TRACE(options + " " + std::to_string(radius));
        if (radius > 0 || isTruncated()) {
          EXPECT_NE(expectSameStep(rivals, b, radius), KSP_CONVERGED_RTOL);
        }
      }
    }
  }
}

TEST_P(TrustRegion, ZeroGradientAndALimitOfSteps) {
  const OwnedMat matrix = hessian(0.05);
  const Rivals rivals(method(), matrix, "-pc_type jacobi -ksp_max_it 3");
  expectSameStep(rivals, makeVector(matrix), 1);
  EXPECT_EQ(expectSameStep(rivals, makeVector(matrix, wave), 1e4), KSP_DIVERGED_ITS);
}

}  // namespace
}  // namespace pipegpu::test
