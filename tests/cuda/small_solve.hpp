// A tridiagonal system that converges quickly, and a KSP for it.
#pragma once

#include <cmath>
#include <string>

#include "support/algebra.hpp"
#include "support/environment.hpp"

namespace pipegpu::test {

// Too large for one group
constexpr PetscInt severalGroupsOfRows = 4000;
// Above the crossover against one core
constexpr PetscInt gpuRowsPerRank = 60000;

class SmallSolve {
 public:
  explicit SmallSolve(const std::string& options, PetscInt rowsPerRank = severalGroupsOfRows)
      : matrix_(makeTridiagonal(rowsPerRank * sizeOf())),
        b_(makeVector(matrix_, [](PetscInt i) { return std::sin(0.01 * i * i); })),
        x_(makeVector(matrix_)) {
    const ScopedOptions scope("-ksp_type pipecg-gpu -pc_type jacobi -ksp_rtol 1e-4 " + options);
    check(MatShift(matrix_, 1));
    check(KSPCreate(PETSC_COMM_WORLD, ksp_.address()));
    check(KSPSetOperators(ksp_, matrix_, matrix_));
    check(KSPSetFromOptions(ksp_));
  }

  // Whether the true residual meets the tolerance. The diagonal is constant, so Jacobi's does too.
  bool solves() const {
    check(KSPSolve(ksp_, b_, x_));
    PetscReal rtol = 0;
    check(KSPGetTolerances(ksp_, &rtol, nullptr, nullptr, nullptr));
    return relativeResidual(matrix_, b_, x_) < rtol;
  }
  std::string view() const {
    return viewedText([&](PetscViewer viewer) { check(KSPView(ksp_, viewer)); });
  }
  std::vector<PetscScalar> solution() const { return localValues(x_); }

 private:
  OwnedMat matrix_;
  OwnedVec b_, x_;
  OwnedKsp ksp_;
};

}  // namespace pipegpu::test
