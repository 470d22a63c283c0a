#pragma once

#include "matrix/ordering.hpp"

namespace pipegpu {

// The rows of a square pattern by colour, such that no two of one colour are joined by an entry in
// either direction. Consecutive rows with the same columns share a colour and stay together, which
// PETSc's factorisation relies on.
Ordering orderByColour(const Pattern& pattern, int* colourCount);

}  // namespace pipegpu
