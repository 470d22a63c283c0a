// Copies are asynchronous, and pass through staging buffers that are never reused too early.
#include <numeric>

#include "cuda/fixture.hpp"
#include "device/cuda/staging.hpp"

namespace pipegpu::test {
namespace {

using Transfers = DeviceTest;

TEST_F(Transfers, WritesDoNotWaitAndTheirSourceMayChange) {
  std::vector<Real> expected(1000);
  std::iota(expected.begin(), expected.end(), 1);
  const Buffer buffer = device->allocate(expected.size() * sizeof(Real));
  device->synchronise();
  for (Offset at = 0; at < 1000; ++at) {
    const Real value = expected[at];
    device->write(buffer.vector(at), &value, 1);
  }
  EXPECT_EQ(standin::pendingWork(), 1000);
  std::vector<Real> values(expected.size());
  device->read(buffer.vector(), values.data(), values.size());
  EXPECT_EQ(values, expected);
}

TEST_F(Transfers, AWriteMayGoRoundTheRing) {
  constexpr std::size_t ringBytes = cuda::Uploader::chunks * cuda::Uploader::chunkBytes;
  std::vector<Real> expected(2 * ringBytes / sizeof(Real) + 3);
  std::iota(expected.begin(), expected.end(), 1);
  const Buffer buffer = device->allocate(expected.size() * sizeof(Real));
  device->write(buffer.vector(), expected.data(), 1);
  device->write(buffer.vector(1), &expected[1], expected.size() - 1);
  std::vector<Real> values(expected.size());
  device->read(buffer.vector(), values.data(), 1);  // so that the next read outgrows the buffer
  device->read(buffer.vector(1), &values[1], values.size() - 1);
  EXPECT_TRUE(values == expected);
}

TEST_F(Transfers, AReadDoesNotWaitForLaterLaunches) {
  Recurrence work(*device);
  work.step(1);
  const std::vector<Real> expected = work.expected();
  std::vector<Real> values(expected.size());
  device->startRead(work.x(), values.data(), values.size());
  work.step(2);
  device->finishRead();
  EXPECT_EQ(standin::pendingWork(), 1);
  EXPECT_EQ(values, expected);
}

TEST_F(Transfers, ACopyOutOfBoundsIsAnError) {
  const Buffer buffer = device->allocate(4 * sizeof(Real));
  const Real values[4] = {};
  device->write(buffer.vector(1), values, 4);
  EXPECT_TRUE(mentions(errorOf([&] { device->throwIfFailed(); }),
                       "cuMemcpyHtoDAsync returned CUDA_ERROR_INVALID_VALUE"));
}

TEST_F(Transfers, TheApplicationsMemoryIsUsedInPlace) {
  Recurrence work(*device);
  work.step(1);
  const int rows = static_cast<int>(work.expected().size());
  CUcontext context = nullptr;
  CUdeviceptr address = 0;
  ASSERT_EQ(cuDevicePrimaryCtxRetain(&context, 0), CUDA_SUCCESS);
  ASSERT_EQ(cuCtxPushCurrent(context), CUDA_SUCCESS);
  ASSERT_EQ(cuMemAlloc(&address, rows * sizeof(Real)), CUDA_SUCCESS);

  const Memory foreign = {reinterpret_cast<void*>(address)};
  const Grid grid = planGrid(device->traits(), rows, 1e9);
  device->copy({foreign}, work.x(), rows);
  device->launch(Kernel::addMultiple, grid.groups, grid, foreign, Real{2}, foreign, Offset{0},
                 foreign, Offset{0});
  std::vector<Real> values(rows);
  device->read({foreign}, values.data(), rows);
  EXPECT_EQ(values, std::vector<Real>(rows, 3));

  cuMemFree(address);
  cuCtxPopCurrent(&context);
  cuDevicePrimaryCtxRelease(0);
}

}  // namespace
}  // namespace pipegpu::test
