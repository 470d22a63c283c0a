#include "device/opencl/program.hpp"

#include <algorithm>

#include "device/embed.hpp"
#include "device/grid.hpp"

PIPEGPU_EMBED(programText, "kernels.cl");

namespace pipegpu::opencl {
namespace {

std::size_t largestGroup(cl_device_id device) {
  std::vector<std::size_t> extents(
      std::max(3U, deviceInfo<cl_uint>(device, CL_DEVICE_MAX_WORK_ITEM_DIMENSIONS)));
  check(clGetDeviceInfo(device, CL_DEVICE_MAX_WORK_ITEM_SIZES, extents.size() * sizeof extents[0],
                        extents.data(), nullptr),
        "clGetDeviceInfo");
  return std::min(extents[0], deviceInfo<std::size_t>(device, CL_DEVICE_MAX_WORK_GROUP_SIZE));
}

Kernels compile(cl_context context, cl_device_id device, Shape shape, int groupSize) {
  Kernels kernels;
  kernels.groupSize = groupSize;
  // The largest power of two that divides the group
  kernels.teamSize = std::min<int>(groupSize & -groupSize, GPU_SLICE_ROWS);

  // Without -w, PoCL prints a count of warnings into the user's output.
  std::string options = sizeof(Real) == sizeof(float) ? "-w -DPIPEGPU_SINGLE" : "-w";
  options += shape == Shape::cpu ? " -DPIPEGPU_CPU_SHAPE"
                                 : " -DGROUP_SIZE=" + std::to_string(groupSize) +
                                       " -DTEAM_SIZE=" + std::to_string(kernels.teamSize);
  const char* text = programText;
  cl_int status = CL_SUCCESS;
  kernels.program.reset(clCreateProgramWithSource(context, 1, &text, nullptr, &status));
  check(status, "clCreateProgramWithSource");
  status = clBuildProgram(kernels.program.get(), 1, &device, options.c_str(), nullptr, nullptr);
  if (status != CL_SUCCESS) {
    throw Error(Error::Cause::device,
                "OpenCL failed: clBuildProgram returned " + std::to_string(status) + "\n" +
                    infoText(clGetProgramBuildInfo, kernels.program.get(), device,
                             cl_program_build_info{CL_PROGRAM_BUILD_LOG}));
  }
  for (int kernel = 0; kernel < kernelCount; ++kernel) {
    kernels.objects[kernel].reset(
        clCreateKernel(kernels.program.get(), kernelNames[kernel], &status));
    check(status, "clCreateKernel");
  }
  return kernels;
}

// A kernel's registers may allow it a smaller group than the device's limit.
std::size_t largestGroup(const Kernels& kernels, cl_device_id device) {
  std::size_t largest = kernels.groupSize;
  for (const KernelObject& kernel : kernels.objects) {
    std::size_t limit = 0;
    check(clGetKernelWorkGroupInfo(kernel.get(), device, CL_KERNEL_WORK_GROUP_SIZE, sizeof limit,
                                   &limit, nullptr),
          "clGetKernelWorkGroupInfo");
    largest = std::min(largest, std::max<std::size_t>(limit, 1));
  }
  return largest;
}

}  // namespace

Kernels buildKernels(cl_context context, cl_device_id device, Shape shape) {
  const ActivityScope scope(Activity::compile);
  std::size_t groupSize =
      shape == Shape::cpu ? 1 : std::clamp<std::size_t>(largestGroup(device), 1, TILE_ROWS);
  for (;;) {
    Kernels kernels = compile(context, device, shape, static_cast<int>(groupSize));
    const std::size_t allowed = largestGroup(kernels, device);
    if (allowed == groupSize) return kernels;
    groupSize = allowed;
  }
}

}  // namespace pipegpu::opencl
