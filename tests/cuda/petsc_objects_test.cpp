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

  static double solution(PetscInt i) { return std::sin(0.01 * i * i); }

  OwnedKsp solver() const {
    const auto [type, pc] = GetParam();
    const ScopedOptions scope(std::string("-pipegpu_backend cuda -ksp_type ") + type +
                              " -pc_type " + pc + option("-ksp_rtol", tolerance));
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
INSTANTIATE_TEST_SUITE_P(Cuda, PetscObjects,
                         testing::Combine(testing::Values(KSPPIPECGGPU, KSPPIPEBCGSGPU,
                                                          KSPPIPEGMRESGPU),
                                          testing::Values(PCJACOBI, PCILU, PCGAMG, "pipeamg-gpu")));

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

}  // namespace
}  // namespace pipegpu::test
