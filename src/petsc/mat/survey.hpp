// A quick look at what kind of problem a matrix comes from. Both calls are collective, and need
// usable entries.
#pragma once

#include "petsc/mat/entries.hpp"
#include "policy/substitution.hpp"

namespace pipegpu {

// From its diagonal, its row sums and a few rows. It leaves the depth and the width unset.
Survey sampleValues(Mat matrix);
// All of it, if the matrix is elliptic
Survey surveyOf(Mat matrix);

double meanRowLength(Mat matrix);

}  // namespace pipegpu
