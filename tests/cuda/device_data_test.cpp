// Vectors and matrices that PETSc keeps on a GPU.
#include "cuda/device_objects.hpp"
#include "cuda/mentions.hpp"
#include "cuda/small_solve.hpp"
#include "cuda/standin/standin.hpp"

namespace pipegpu::test {
namespace {

class DeviceData : public testing::TestWithParam<const char*> {
 protected:
  // 3 on the diagonal
  DeviceData() { check(MatShift(matrix, 1)); }

  OwnedKsp solverFor(Mat given, const std::string& options = "") const {
    const ScopedOptions scope(std::string("-pc_type none -ksp_rtol 1e-4 -ksp_type ") + GetParam() +
                              " " + options);
    OwnedKsp ksp;
    check(KSPCreate(PETSC_COMM_SELF, ksp.address()));
    check(KSPSetOperators(ksp, given, given));
    check(KSPSetFromOptions(ksp));
    return ksp;
  }
  static std::string viewOf(KSP ksp) {
    return viewedText([&](PetscViewer viewer) { check(KSPView(ksp, viewer)); }, PETSC_COMM_SELF);
  }

  const OwnedMat matrix = makeTridiagonal(severalGroupsOfRows, {PETSC_COMM_SELF});
  const OwnedVec b = makeVector(matrix, [](PetscInt i) { return std::sin(0.01 * i * i); });
};
INSTANTIATE_TEST_SUITE_P(Cuda, DeviceData, testing::Values(KSPPIPECGGPU, KSPPIPEGMRESGPU));

// Not the device whose turn it is
int otherDevice() { return 1 - rankOf(); }

TEST_P(DeviceData, StaysOnItsDevice) {
  const PetscsDevice device(otherDevice());
  const OwnedMat onDevice = converted(matrix, MATSEQAIJ);
  device.adopt(onDevice);
  const OwnedVec deviceB = device.copyOf(b), x = device.copyOf(b);
  const OwnedKsp ksp = solverFor(onDevice);
  check(KSPSolve(ksp, deviceB, x));
  EXPECT_TRUE(mentions(viewOf(ksp), "auto: the vectors are on the GPU"));
  EXPECT_TRUE(mentions(viewOf(ksp), "Stand-in GPU " + std::to_string(otherDevice())));
  EXPECT_LT(relativeResidual(matrix, b, x), 1e-4);

  device.scale(onDevice, 2);
  const PetscInt64 before =
      countOf(PIPEGPU_COUNT_BYTES_READ) + countOf(PIPEGPU_COUNT_BYTES_WRITTEN);
  const long downloads = PetscsDevice::downloads();
  EXPECT_EQ(countDuring(PIPEGPU_COUNT_REFRESHES, [&] { check(KSPSolve(ksp, deviceB, x)); }), 1);
  EXPECT_EQ(PetscsDevice::downloads(), downloads);
  EXPECT_LT(countOf(PIPEGPU_COUNT_BYTES_READ) + countOf(PIPEGPU_COUNT_BYTES_WRITTEN) - before,
            severalGroupsOfRows * PetscInt64{sizeof(PetscScalar)});
  check(VecScale(x, 2));
  EXPECT_LT(relativeResidual(matrix, b, x), 1e-4);
}

// The copy is still on PETSc's stream when the test returns, and the next update must wait for it.
TEST(DeviceVectors, ATestThatEndsInACopyGetsItsOwnIterate) {
  const OwnedMat matrix = makeTridiagonal(300, {PETSC_COMM_SELF});
  const OwnedVec b = makeVector(matrix, 1);
  const auto thirdIterate = [&](Vec given, Vec x, Vec copy) {
    const ScopedOptions scope("-pc_type none -ksp_max_it 6 -ksp_type pipecg-gpu");
    const auto test = [](KSP ksp, PetscInt iteration, PetscReal, KSPConvergedReason*, void* to) {
      Vec iterate = nullptr;
      check(KSPGetSolution(ksp, &iterate));
      return iteration == 3 ? VecCopy(iterate, static_cast<Vec>(to)) : success;
    };
    OwnedKsp ksp;
    check(KSPCreate(PETSC_COMM_SELF, ksp.address()));
    check(KSPSetOperators(ksp, matrix, matrix));
    check(KSPSetFromOptions(ksp));
    check(KSPSetConvergenceTest(ksp, test, copy, nullptr));
    check(KSPSolve(ksp, given, x));
  };
  const OwnedVec expected = makeVector(matrix);
  thirdIterate(b, makeVector(matrix), expected);
  const PetscsDevice device(rankOf());
  const OwnedVec copy = device.copyOf(b);
  thirdIterate(device.copyOf(b), device.copyOf(b), copy);
  EXPECT_LT(relativeDistance(expected, copy), 1e-4);
}

TEST_P(DeviceData, OfAnotherMakerIsLeftToTheStockCode) {
  const PetscsDevice device(rankOf(), PETSC_MEMTYPE_HIP);
  const OwnedVec deviceB = device.copyOf(b), x = device.copyOf(b);
  const OwnedKsp ksp =
      solverFor(matrix, "-ksp_gmres_restart 3 -ksp_monitor_true_residual :/dev/null");
  EXPECT_EQ(countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { check(KSPSolve(ksp, deviceB, x)); }), 0);
  EXPECT_TRUE(mentions(viewOf(ksp), "the stock code ran"));
  EXPECT_LT(relativeResidual(matrix, b, x), 1e-4);

  PetscInt iterations = 0, expected = 0;
  check(KSPGetIterationNumber(ksp, &iterations));
  check(KSPSolve(ksp, b, makeVector(matrix)));
  check(KSPGetIterationNumber(ksp, &expected));
  EXPECT_EQ(iterations, expected);
  EXPECT_FALSE(mentions(viewOf(ksp), "the stock code ran"));
}

}  // namespace
}  // namespace pipegpu::test
