// Every tolerance that depends on PETSc's precision.
#pragma once

#include <petscsys.h>

#include <limits>
#include <type_traits>

namespace pipegpu::test {

inline constexpr bool doublePrecision = std::is_same_v<PetscReal, double>;
inline constexpr double epsilon = std::numeric_limits<PetscReal>::epsilon();

// Two ways to compute the same short sum.
inline constexpr double roundingTolerance = 200 * epsilon;
// The relative residual that solves ask for: about sqrt(epsilon).
inline constexpr double solveTolerance = doublePrecision ? 1e-8 : 1e-4;
// The relative error of x after such a solve, for condition numbers up to a few hundred.
inline constexpr double solutionTolerance = 200 * solveTolerance;
// Early residual norms of two forms of one method: 6 digits in double precision.
inline constexpr double historyTolerance = doublePrecision ? 1e-6 : 5e-3;

}  // namespace pipegpu::test
