// Finds the dense blocks of a matrix with several unknowns a node, from its pattern alone.
#pragma once

#include "matrix/pattern.hpp"

namespace pipegpu {

// The block size that stores the fewest bytes, or 1 if none has `minFill` of its blocks' places
// taken. It looks at a sample of the rows. Only sizes that fill a tile with whole slices count.
int detectBlockSize(const Pattern& pattern, int sliceRows, double minFill);

// One entry for each block that holds an entry, in ascending order.
OwnedPattern blockPattern(const Pattern& pattern, int blockSize);

// Whether every row's columns ascend strictly, as blockPattern() needs.
bool isSorted(const Pattern& pattern);

}  // namespace pipegpu
