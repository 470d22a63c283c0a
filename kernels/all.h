// The kernel text in order. A prelude and a shape come first.
// clang-format off
#include "kernels/platform/rows.h"
#include "kernels/matrix/product.h"
#include "kernels/matrix/kernels.h"
#include "kernels/preconditioners/nodes.h"
#include "kernels/preconditioners/sweeps.h"
#ifdef HAS_CHAINS
#include "kernels/preconditioners/cuda_chain.h"
#endif
#include "kernels/preconditioners/cycle.h"
#include "kernels/solvers/stage.h"
#include "kernels/solvers/diagonal.h"
#define SOLVER_STAGES
#include "kernels/solvers/list.h"
#undef SOLVER_STAGES
#include "kernels/schedules/launches.h"
#include "kernels/schedules/one_launch.h"
// clang-format on
