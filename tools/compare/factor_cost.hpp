// What a direct solver would cost, found far sooner than by running it.
#pragma once

#include "compare/handle.hpp"

namespace pipegpu::compare {

// The flops of a Cholesky factorisation of the pattern of A + Aᵀ in the order of nested dissection,
// or a number above `limit` as soon as they pass that. Collective.
double choleskyFlops(Mat matrix, double limit);

}  // namespace pipegpu::compare
