// Names the kernels and their arguments on the host's side.
#pragma once

#include <cstddef>

#include "kernels/arguments.h"
#include "kernels/list.h"

namespace pipegpu {

#define PIPEGPU_ENUMERATOR(name) name,
enum class Kernel { PIPEGPU_KERNELS(PIPEGPU_ENUMERATOR) };
#undef PIPEGPU_ENUMERATOR

#define PIPEGPU_NAME(name) #name,
inline constexpr const char* kernelNames[] = {PIPEGPU_KERNELS(PIPEGPU_NAME)};
#undef PIPEGPU_NAME

inline constexpr int kernelCount = sizeof kernelNames / sizeof *kernelNames;
inline constexpr int maxKernelArguments = 16;

// The start of a buffer, as a kernel argument: a host pointer, a CUdeviceptr or a cl_mem.
struct Memory {
  void* handle = nullptr;
};

// The arguments follow the kernel's first, its Group, which the back end supplies.
struct Launch {
  Kernel kernel;
  int groups;
  int argumentCount;
  const void* const* arguments;
  const std::size_t* argumentSizes;
};

}  // namespace pipegpu
