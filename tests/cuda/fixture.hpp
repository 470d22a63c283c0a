// A CUDA device on the stand-in, and some work for it whose result depends on the order.
#pragma once

#include <gtest/gtest.h>

#include <string>
#include <vector>

#include "cuda/mentions.hpp"
#include "cuda/standin/standin.hpp"
#include "device/backends.hpp"
#include "device/error.hpp"
#include "device/grid.hpp"

namespace pipegpu::test {

// x = 1 + factor x, on the device and, for comparison, in one number on the host.
class Recurrence {
 public:
  explicit Recurrence(Device& device, int rows = 500)
      : device_(device), grid_(planGrid(device.traits(), rows, 1e9)) {
    ones_.reserve(device, rows);
    x_.reserve(device, rows);
    device.write(ones_.vector(), std::vector<Real>(rows, 1).data(), rows);
  }

  // With powers of two as factors, a fused and a separate multiply round alike.
  void step(Real factor) {
    device_.launch(Kernel::addMultiple, grid_.groups, grid_, ones_.memory(), factor, x_.memory(),
                   Offset{0}, x_.memory(), Offset{0});
    expected_ = 1 + factor * expected_;
  }
  // Iterations of `period` steps, or with none a plain batch. Step `oddOne` has another factor.
  void batch(int length, int oddOne = -1, int period = 1) {
    Device::Batch open(device_);
    for (int i = 0; i < length; ++i) {
      step(i == oddOne ? -2 : i % 3 == 0 ? -1 : 1);
      if (period > 0 && (i + 1) % period == 0) open.endIteration();
    }
  }

  Vector x() const { return x_.vector(); }
  std::vector<Real> expected() const { return std::vector<Real>(grid_.rows, expected_); }
  std::vector<Real> result() const {
    std::vector<Real> values(grid_.rows);
    device_.read(x(), values.data(), values.size());
    device_.throwIfFailed();
    return values;
  }

 private:
  Device& device_;
  Grid grid_;
  Buffer ones_, x_;
  Real expected_ = 0;
};

// Every test must leave the driver as it found it.
class StandInTest : public testing::Test {
 protected:
  void TearDown() override {
    EXPECT_FALSE(standin::cancelFailure()) << "the failure never happened";
    EXPECT_EQ(standin::liveObjects(), 0);
    CUcontext current = nullptr;
    cuCtxGetCurrent(&current);
    EXPECT_EQ(current, nullptr);
    standin::machine() = {};
  }
};

class DeviceTest : public StandInTest {
 protected:
  void TearDown() override {
    device.reset();
    StandInTest::TearDown();
  }

  std::shared_ptr<Device> device = openCudaDevice(0);
};

template <class Action>
std::string errorOf(Action action) {
  try {
    action();
  } catch (const Error& error) {
    return error.what();
  }
  return "";
}

}  // namespace pipegpu::test
