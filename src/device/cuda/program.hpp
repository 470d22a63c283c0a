// The compiled kernels, and a launch of one in the form that the driver takes.
#pragma once

#include <array>
#include <cstdint>

#include "device/cuda/driver.hpp"
#include "device/kernel.hpp"

namespace pipegpu::cuda {

// The embedded fatbin, loaded into the current context.
class Program {
 public:
  Program();

  CUfunction function(Kernel kernel) const { return functions_[static_cast<int>(kernel)]; }
  // Blocks that a multiprocessor holds at once, of any kernel that runs on a grid
  int residentGroups() const;

 private:
  Module module_;
  std::array<CUfunction, allKernelCount> functions_{};
};

// A launch with its own copy of the arguments.
class StoredLaunch {
 public:
  // The kernel's Group, then the arguments
  using Addresses = std::array<void*, 1 + maxKernelArguments>;

  StoredLaunch() = default;
  StoredLaunch(const Program& program, const Launch& launch);

  bool hasKernelOf(const StoredLaunch& other) const { return function_ == other.function_; }
  bool hasGridAndArgumentsOf(const StoredLaunch& other) const {
    return groups_ == other.groups_ && bytes_ == other.bytes_;
  }

  // The result points into `addresses`, and they into this object.
  CUDA_KERNEL_NODE_PARAMS describe(Addresses& addresses) const;
  void enqueue(CUstream stream) const;

 private:
  CUfunction function_ = nullptr;
  int groups_ = 0;
  std::array<std::uint16_t, 1 + maxKernelArguments> offsets_{};
  alignas(Offset) std::array<char, 320> bytes_{};
};

}  // namespace pipegpu::cuda
