// Eigenvalue and singular value estimates from a solve's projected matrix, through LAPACK.
#pragma once

#include <complex>
#include <vector>

#include "solvers/least_squares.hpp"
#include "solvers/tridiagonal.hpp"

namespace pipegpu {

using Eigenvalues = std::vector<std::complex<Real>>;

// In ascending order of their real parts.
Eigenvalues eigenvaluesOf(const Tridiagonal& lanczos);
Eigenvalues eigenvaluesOf(const ArnoldiLeastSquares& arnoldi);

// In descending order.
std::vector<Real> singularValuesOf(const ArnoldiLeastSquares& arnoldi);

}  // namespace pipegpu
