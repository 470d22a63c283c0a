// The solvers' vectors and sums, and the arithmetic that the host repeats. Needs arguments.h.
#ifndef PIPEGPU_KERNELS_SOLVERS_NAMES_H
#define PIPEGPU_KERNELS_SOLVERS_NAMES_H

#ifdef __cplusplus
namespace pipegpu {
#endif

#define SOLVER_NAMES
#include "kernels/solvers/list.h"
#undef SOLVER_NAMES

#ifdef __cplusplus
}  // namespace pipegpu
#endif

#endif
