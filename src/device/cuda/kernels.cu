// The kernel text in the GPU shape. nvcc turns this file into a fatbin.
#include <climits>

#include "device/cuda/block.hpp"
#include "kernels/solvers/names.h"

namespace pipegpu::cuda {

// clang-format off
#include "kernels/platform/prelude_cuda.h"
#include "kernels/platform/shape_gpu.h"
#include "kernels/all.h"
// clang-format on

}  // namespace pipegpu::cuda
