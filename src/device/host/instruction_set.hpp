#pragma once

#include "device/host/kernel_table.hpp"
#include "device/selection.hpp"

namespace pipegpu {

// The widest that this CPU has.
Simd bestSimd();
const char* simdName(Simd simd);

// Throws if the CPU lacks the instruction set.
const KernelTable& kernelsFor(Simd simd);

}  // namespace pipegpu
