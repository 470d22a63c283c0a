// Names the kernels and their arguments on the host's side.
#pragma once

#include <cstddef>

#include "kernels/arguments.h"

namespace pipegpu {

enum class Kernel {
#define LISTED(name) name,
#include "kernels/list.h"
  wave
};

inline constexpr const char* kernelNames[] = {
#define LISTED(name) #name "Kernel",
#include "kernels/list.h"
    "waveKernel"};

// Every back end has the first kernelCount, and the host has them all.
inline constexpr int kernelCount = static_cast<int>(Kernel::wave);
inline constexpr int hostKernelCount = kernelCount + 1;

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
  bool staysOnCaller = false;  // on the host, where the results are the same
};

}  // namespace pipegpu
