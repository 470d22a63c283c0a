#pragma once

#include "device/kernel.hpp"
#include "kernels/matrix/host_arguments.h"

namespace pipegpu {

// The kernels as compiled for one instruction set.
struct KernelTable {
  void (*run[hostKernelCount])(int group, const void* const* arguments);
  HostRoutines routines;
};

extern const KernelTable baselineKernels;
// These read x with scalar loads, or with the gather instruction.
extern const KernelTable avx2Kernels, avx2GatherKernels;
extern const KernelTable avx512Kernels, avx512GatherKernels;

}  // namespace pipegpu
