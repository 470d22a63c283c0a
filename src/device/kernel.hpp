// Names the kernels and their arguments on the host's side.
#pragma once

#include <cstddef>
#include <iterator>

#include "kernels/arguments.h"
#include "kernels/solvers/names.h"

namespace pipegpu {

enum class Kernel {
#define LISTED(name) name,
#include "kernels/list.h"
  wave,
#define LISTED(name) name,
#include "kernels/cuda_list.h"
};

inline constexpr const char* kernelNames[] = {
#define LISTED(name) #name "Kernel",
#include "kernels/list.h"
    "waveKernel",
#define LISTED(name) #name "Kernel",
#include "kernels/cuda_list.h"
};

// Every back end has the first kernelCount, the host has one more, and CUDA has those after that.
inline constexpr int kernelCount = static_cast<int>(Kernel::wave);
inline constexpr int hostKernelCount = kernelCount + 1;
inline constexpr int allKernelCount = static_cast<int>(std::size(kernelNames));

inline constexpr int maxKernelArguments = 16;

// The start of a buffer, as a kernel argument: a host pointer, a CUdeviceptr or a cl_mem.
struct Memory {
  void* handle = nullptr;
};

// How many a launch has. The host can keep them all on the calling thread, with the same results.
struct Groups {
  Groups(int groups, bool onCaller = false) : count(groups), stayOnCaller(onCaller) {}
  int count;
  bool stayOnCaller;
};

// The arguments follow the kernel's first, its Group, which the back end supplies.
struct Launch {
  Kernel kernel;
  int groups;
  int argumentCount;
  const void* const* arguments;
  const std::size_t* argumentSizes;
  bool staysOnCaller = false;
};

}  // namespace pipegpu
