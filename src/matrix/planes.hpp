#pragma once

#include "matrix/slices.hpp"

namespace pipegpu {

// Deals the values of scalar slices out in turn to a few planes, which follow each other in memory.
// A product then reads several streams at once, and a core draws more from memory in that way.
void dealIntoPlanes(Slices& slices);

}  // namespace pipegpu
