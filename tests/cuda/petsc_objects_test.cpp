// PETSc's own CUDA matrices and vectors, on a GPU. -test_mat_type names another type.
#include <gtest/gtest.h>

#include <cmath>
#include <tuple>

#include "cuda/mentions.hpp"
#include "support/environment.hpp"
#include "support/lattice.hpp"

namespace pipegpu::test {
namespace {

constexpr double tolerance = PetscDefined(USE_REAL_SINGLE) ? 1e-3 : 1e-8;

class PetscObjects : public testing::TestWithParam<std::tuple<const char*, const char*>> {
 protected:
  void SetUp() override {
    const std::string named = optionValue("-test_mat_type");
    const std::string obstacle = errorMessageOf([&] {
      matrix = converted(onHost, named.empty() ? MATSEQAIJCUSPARSE : named.c_str());
      b = product(matrix, makeVector(matrix, solution));
    });
    if (!obstacle.empty()) GTEST_SKIP() << "Skipped: PETSc has no CUDA objects here: " << obstacle;
  }

  // PETSc's CUDA vectors need none named.
  static std::string backend() {
    return optionValue("-test_mat_type").empty() ? "-pipegpu_backend auto"
                                                 : "-pipegpu_backend cuda";
  }

  static double solution(PetscInt i) { return std::sin(0.01 * i * i); }

  OwnedKsp solver(const std::string& more = "") const {
    const auto [type, pc] = GetParam();
    const ScopedOptions scope(backend() + " -ksp_type " + type + " -pc_type " + pc +
                              option("-ksp_rtol", tolerance) + " " + more);
    OwnedKsp ksp;
    check(KSPCreate(PETSC_COMM_WORLD, ksp.address()));
    check(KSPSetOperators(ksp, matrix, matrix));
    check(KSPSetFromOptions(ksp));
    return ksp;
  }

  // Of `factor` times x, from the solution on the host
  double errorOf(Vec x, double factor) const {
    const OwnedVec copy = makeVector(onHost);
    check(VecCopy(x, copy));
    check(VecScale(copy, factor));
    return relativeDistance(copy, makeVector(onHost, solution));
  }

  // The shift keeps the condition number at about 10.
  const OwnedMat onHost = Lattice{{{70, 70, 1}}, Lattice::Edges::fixed, 0, 1}.matrix();
  OwnedMat matrix;
  OwnedVec b;
};
INSTANTIATE_TEST_SUITE_P(
    Cuda, PetscObjects,
    testing::Combine(testing::Values(KSPPIPECGGPU, KSPPIPEBCGSGPU, KSPPIPEGMRESGPU),
                     testing::Values(PCJACOBI, PCILU, PCICC, PCSOR, PCGAMG, "pipeamg-gpu")));

TEST_P(PetscObjects, AreSolvedAndSoAreTheirNewValues) {
  const OwnedKsp ksp = solver();
  const OwnedVec x = makeVector(matrix, 7);
  check(KSPSolve(ksp, b, x));
  EXPECT_TRUE(mentions(viewedText([&](PetscViewer viewer) { check(KSPView(ksp, viewer)); }),
                       "back end: cuda"));
  EXPECT_LT(errorOf(x, 1), 20 * tolerance);

  // PETSc does both on its own stream.
  check(MatScale(matrix, 8));
  check(VecScale(b, 2));
  check(KSPSolve(ksp, b, x));
  EXPECT_LT(errorOf(x, 4), 20 * tolerance);
}

class PetscFactors : public PetscObjects {
 protected:
  PetscInt iterationsOf(KSP ksp, decltype(KSPSolve) solve, Vec x) const {
    PetscInt iterations = 0;
    check(solve(ksp, b, x));
    check(KSPGetIterationNumber(ksp, &iterations));
    return iterations;
  }
};
INSTANTIATE_TEST_SUITE_P(Cuda, PetscFactors,
                         testing::Combine(testing::Values(KSPPIPEGMRESGPU),
                                          testing::Values(PCILU, PCICC, "ilu -pc_factor_levels 1",
                                                          "icc -pc_factor_levels 1",
                                                          "bjacobi -pc_bjacobi_blocks 3")));

// The shift changes the factors by more than a multiple, and the scaling makes them unsymmetric.
TEST_P(PetscFactors, AreMirroredWithTheIterationsOfStock) {
  const bool isCholesky = mentions(std::get<1>(GetParam()), "icc");
  if (!isCholesky) {
    check(MatDiagonalScale(matrix, makeVector(matrix, [](PetscInt i) { return 2 + std::sin(i); }),
                           nullptr));
  }
  const OwnedKsp ours = solver("-ksp_pipegpu_mirror always"), stock = solver("-ksp_type gmres");
  const OwnedVec x = makeVector(matrix, 7), expected = makeVector(matrix, 7);
  for (const auto solve : {KSPSolve, KSPSolve, KSPSolveTranspose}) {
    check(MatShift(matrix, 0.3));
    EXPECT_EQ(iterationsOf(ours, solve, x), iterationsOf(stock, solve, expected));
    EXPECT_LT(relativeDistance(x, expected), tolerance / 10);
    const std::string view = viewedText([&](PetscViewer viewer) { check(KSPView(ours, viewer)); });
    EXPECT_TRUE(mentions(view, " levels in 4 launches"));
  }
}

TEST_P(PetscFactors, InAnotherOrderAreLeftToPetsc) {
  const OwnedKsp ksp =
      solver("-pc_factor_mat_ordering_type rcm -sub_pc_factor_mat_ordering_type rcm");
  const OwnedVec x = makeVector(matrix, 7);
  check(KSPSolve(ksp, b, x));
  EXPECT_LT(errorOf(x, 1), 20 * tolerance);
}

}  // namespace
}  // namespace pipegpu::test
