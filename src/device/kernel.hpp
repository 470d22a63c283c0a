// Names the kernels and their arguments on the host's side.
#pragma once

#include <cstddef>
#include <initializer_list>

#include "kernels/arguments.h"
#include "kernels/list.h"

namespace pipegpu {

#define PIPEGPU_ENUMERATOR(name) name,
enum class Kernel { PIPEGPU_KERNELS(PIPEGPU_ENUMERATOR) PIPEGPU_HOST_KERNELS(PIPEGPU_ENUMERATOR) };
#undef PIPEGPU_ENUMERATOR

#define PIPEGPU_NAME(name) #name,
inline constexpr const char* kernelNames[] = {PIPEGPU_KERNELS(PIPEGPU_NAME)
                                                  PIPEGPU_HOST_KERNELS(PIPEGPU_NAME)};
// Every back end has the first kernelCount, and the host has them all.
inline constexpr int kernelCount =
    std::initializer_list<const char*>{PIPEGPU_KERNELS(PIPEGPU_NAME)}.size();
inline constexpr int hostKernelCount = sizeof kernelNames / sizeof *kernelNames;
#undef PIPEGPU_NAME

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
