// The kernel text in order, for the compilers that can include files. A prelude and a shape come
// first. The OpenCL back end embeds the same files.
// clang-format off
#include "rows.h"
#include "product.h"
#include "matrix_kernels.h"
#include "ledger.h"
#include "cg.h"
#include "classical_cg.h"
#include "bicgstab.h"
#include "gmres.h"
// clang-format on
