// Every solver. Each file has three sections, and whoever includes this one asks for one of them:
//   SOLVER_NAMES    its vectors and sums, and the arithmetic that the host repeats
//   SOLVER_LISTING  its iteration and its stages, in the terms of schedules/listing.h
//   SOLVER_STAGES   the stages' functions
// clang-format off
#include "kernels/solvers/cg.h"
#include "kernels/solvers/classical_cg.h"
#include "kernels/solvers/bicgstab.h"
#include "kernels/solvers/gmres.h"
#include "kernels/solvers/minres.h"
// clang-format on
