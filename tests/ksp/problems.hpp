// The linear systems that the solver tests share.
#pragma once

#include <string>

#include "ksp/solver.hpp"
#include "support/algebra.hpp"

namespace pipegpu::test {

// A x = b with a known x.
struct System {
  System(OwnedMat given, const VectorFormula& solution);

  OwnedMat matrix;
  OwnedVec x;
  OwnedVec b;
};

double one(PetscInt index);
// Of order 1, with no symmetry that a solver could profit from.
double wave(PetscInt index);

// The tridiagonal (-1, 2, -1) with x = (1, ..., 1), so that b = (1, 0, ..., 0, 1).
System tridiagonalSystem(PetscInt rows = 100, const Distribution& where = {});
// The relative error that a residual of solveTolerance allows in that system.
double tridiagonalErrorBound(PetscInt rows = 100);
// That system takes 50 steps without a restart, and hundreds with the default one.
inline constexpr const char* longRestart = " -ksp_gmres_restart 60 ";

// Diffusion and reaction with varying coefficients on a 12 x 9 grid, with convection for the
// methods that allow it. The block size is 2 and the condition number about 10.
inline constexpr PetscInt gridRows = 108;
System gridSystem(const Method& method, MPI_Comm comm = PETSC_COMM_WORLD);
RowFormula gridFormula(const Method& method);
// Diffusion alone with no flux through the boundary: symmetric, with the constants as null space.
System neumannSystem();

// The five-point Laplacian on a grid.
struct Plate {
  PetscInt width, height;

  PetscInt rows() const { return width * height; }
  // A plate of one line is a rod, whose edge is its two ends.
  bool isOnEdge(PetscInt i) const;
  // With free edges, so that it sums to zero
  std::vector<Entry> freeRow(PetscInt i, double scale = 1) const;
  // With fixed edges, and x = wave
  System fixedSystem(const Distribution& where = {}) const;
};

// NAME.mtx.gz in matrixFolder().
OwnedMat loadNamedMatrix(const std::string& name);

}  // namespace pipegpu::test
