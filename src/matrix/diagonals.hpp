// Finds the few diagonals that a slice's rows lie on, if they do.
#pragma once

#include <vector>

#include "matrix/pattern.hpp"

namespace pipegpu {

// Appends the first row's column on each diagonal that these rows touch, and returns how many.
// Appends none if they are more than `limit`, or if a load of `rows` columns would leave x.
int appendDiagonals(const Pattern& pattern, int firstRow, int rows, int limit,
                    std::vector<int>& diagonals);

}  // namespace pipegpu
