// The OpenCL program. The build joins it into one text, with scripts/join-includes.sh.
// clang-format off
#include "kernels/arguments.h"
#include "kernels/solvers/names.h"
#include "kernels/platform/prelude_opencl.h"
#ifdef PIPEGPU_CPU_SHAPE
#include "kernels/platform/shape_cpu.h"
#else
#include "kernels/platform/shape_gpu.h"
#endif
#include "kernels/all.h"
// clang-format on
