#pragma once

#include <array>

#include "device/device.hpp"
#include "device/opencl/api.hpp"

namespace pipegpu::opencl {

struct Kernels {
  Program program;
  std::array<KernelObject, kernelCount> objects;
  int groupSize = 1;
  int teamSize = 1;
};

// Compiles the kernel text in a shape, with the largest group that every kernel can run.
Kernels buildKernels(cl_context context, cl_device_id device, Shape shape);

}  // namespace pipegpu::opencl
