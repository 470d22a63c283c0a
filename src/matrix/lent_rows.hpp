// The layout that copies no values, for the host: see kernels/matrix/host_lent.h.
#pragma once

#include "matrix/layout.hpp"

namespace pipegpu {

// Its indices have room for the LentRows. It has blocks only if all of them are full.
Arrangement arrangeLent(const Pattern& pattern, Device& host);

}  // namespace pipegpu
