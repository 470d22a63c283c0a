// Listing and opening devices, and what becomes of the driver's errors.
#include "cuda/fixture.hpp"
#include "device/cuda/block.hpp"
#include "device/cuda/launcher.hpp"

namespace pipegpu::test {
namespace {

using Devices = StandInTest;
using Errors = DeviceTest;

TEST_F(Devices, AnEmptyListSaysWhy) {
  standin::machine().driverVersion = 11080;
  EXPECT_TRUE(mentions(listCudaDevices().obstacle, "the NVIDIA driver supports CUDA 11.8"));
  standin::machine().devices = 0;
  EXPECT_TRUE(mentions(listCudaDevices().obstacle, "cuInit returned CUDA_ERROR_NO_DEVICE"));
}

TEST_F(Devices, AnUnusableOneSaysWhy) {
  EXPECT_EQ(listCudaDevices().devices.at(0).obstacle, "");
  standin::machine().computeMode = CU_COMPUTEMODE_PROHIBITED;
  EXPECT_TRUE(mentions(listCudaDevices().devices.at(0).obstacle, "prohibited"));
  standin::machine().computeCapability = 35;
  EXPECT_TRUE(mentions(listCudaDevices().devices.at(0).obstacle, "compute capability 3.5"));
}

TEST_F(Devices, TheGridFillsTheMultiprocessors) {
  standin::machine().multiprocessors = 108;
  EXPECT_EQ(openCudaDevice(0)->traits().maxGroups, 108 * cuda::RESIDENT_GROUPS);
}

TEST_F(Devices, TheGridSuitsTheKernelWithLeastRoom) {
  standin::machine().multiprocessors = 108;
  standin::machine().crampedKernel = "cycleKernel";
  EXPECT_EQ(openCudaDevice(0)->traits().maxGroups, 108 * 2);
  standin::machine().crampedKernel = "cgIterationKernel";  // never more than one block
  EXPECT_EQ(openCudaDevice(0)->traits().maxGroups, 108 * cuda::RESIDENT_GROUPS);
}

TEST_F(Devices, TwoWorkSideBySideAndLeaveTheCallersContextCurrent) {
  standin::machine().devices = 3;
  CUcontext callers = nullptr;
  ASSERT_EQ(cuInit(0), CUDA_SUCCESS);
  ASSERT_EQ(cuDevicePrimaryCtxRetain(&callers, 2), CUDA_SUCCESS);
  cuCtxPushCurrent(callers);
  {
    Recurrence first(*openCudaDevice(0));
    Recurrence second(*openCudaDevice(1));
    first.batch(30);
    second.batch(20, 19);
    EXPECT_EQ(first.result(), first.expected());
    EXPECT_EQ(second.result(), second.expected());
  }
  CUcontext current = nullptr;
  cuCtxPopCurrent(&current);
  EXPECT_EQ(current, callers);
  cuDevicePrimaryCtxRelease(2);
}

TEST_F(Devices, OpeningLeaksNothingWhicheverCallFails) {
  long successes = 0;
  for (;; ++successes) {
    standin::failOnce("", CUDA_ERROR_OUT_OF_MEMORY, successes);
    std::shared_ptr<Device> device;
    const std::string error = errorOf([&] { device = openCudaDevice(0); });
    if (standin::cancelFailure()) break;
    EXPECT_TRUE(mentions(error, "out of memory")) << successes;
    EXPECT_EQ(standin::liveObjects(), 0) << successes;
  }
  EXPECT_GT(successes, kernelCount);
}

TEST_F(Devices, WhicheverCallFailsIsReportedAndTheDeviceWorksAgain) {
  const auto exercise = [](Device& device) {
    {
      Recurrence work(device);
      work.batch(cuda::leastGraphLaunches + 2);
      work.batch(cuda::leastGraphLaunches + 2, 1);
      device.copy({work.x().memory, 1}, work.x(), 1);
      const std::vector<Real> result = work.result();
      EXPECT_EQ(result, work.expected());
    }
    device.synchronise();
    device.throwIfFailed();
  };
  long successes = 0;
  for (;; ++successes) {
    SCOPED_TRACE(successes);
    const std::shared_ptr<Device> device = openCudaDevice(0);
    standin::failOnce("", CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES, successes);
    const std::string error = errorOf([&] { exercise(*device); });
    if (standin::cancelFailure()) break;
    EXPECT_TRUE(mentions(error, "CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES"));
    EXPECT_EQ(errorOf([&] { exercise(*device); }), "");
  }
  EXPECT_GT(successes, 2 * cuda::leastGraphLaunches);
}

TEST_F(Errors, ALackOfMemoryHasItsOwnCause) {
  try {
    device->allocate(std::size_t{1} << 50);
    ADD_FAILURE() << "a petabyte was allocated";
  } catch (const Error& error) {
    EXPECT_EQ(error.cause(), Error::Cause::outOfMemory);
  }
}

TEST_F(Errors, ALaunchOfNoBlocksIsOne) {
  device->launch(Kernel::cgStart, 0, Grid{}, Step{}, Memory{}, Memory{}, Memory{}, Memory{});
  EXPECT_TRUE(mentions(errorOf([&] { device->throwIfFailed(); }), "cuLaunchKernel"));
}

TEST_F(Errors, AStickyOneIsReportedEveryTime) {
  Recurrence work(*device);
  standin::failOnce("cuEventSynchronize", CUDA_ERROR_ILLEGAL_ADDRESS);
  for (int attempt = 0; attempt < 2; ++attempt) {
    work.batch(20);
    EXPECT_TRUE(mentions(errorOf([&] { work.result(); }), "CUDA_ERROR_ILLEGAL_ADDRESS"));
  }
}

}  // namespace
}  // namespace pipegpu::test
