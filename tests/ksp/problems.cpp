#include "ksp/problems.hpp"

#include <cmath>

#include "support/environment.hpp"
#include "support/tolerances.hpp"
#include "systems/systems.hpp"

namespace pipegpu::test {
namespace {

constexpr PetscInt gridWidth = 12;

std::vector<Entry> gridRow(PetscInt i, double reaction, double convection) {
  std::vector<Entry> row{{i, reaction * (1 + 0.5 * std::cos(3.0 * i))}};
  for (const PetscInt step : {-gridWidth, PetscInt{-1}, PetscInt{1}, gridWidth}) {
    const PetscInt j = i + step;
    const bool wraps = std::abs(step) == 1 && j / gridWidth != i / gridWidth;
    if (j < 0 || j >= gridRows || wraps) continue;
    const double diffusion = 1 + 0.5 * std::sin(0.4 * (i + j));
    row.push_back({i, diffusion});
    row.push_back({j, -diffusion + (step > 0 ? convection : -convection)});
  }
  return row;
}

}  // namespace

System::System(OwnedMat given, const VectorFormula& solution)
    : matrix(std::move(given)), x(makeVector(matrix, solution)), b(product(matrix, x)) {}

double one(PetscInt) { return 1; }

double wave(PetscInt index) { return 0.5 + std::sin(0.7 * index) + 0.3 * std::cos(0.05 * index); }

System tridiagonalSystem(PetscInt rows, const Distribution& where) {
  return {makeTridiagonal(rows, where), one};
}

double tridiagonalErrorBound(PetscInt rows) {
  // |error| <= |r| / smallest eigenvalue, with |b| = sqrt(2) and |x| = sqrt(rows). The factor 2
  // covers the gap between the solver's residual and the true one.
  const double smallestEigenvalue = 2 - 2 * std::cos(M_PI / (rows + 1));
  return 2 * solveTolerance * std::sqrt(2.0 / rows) / smallestEigenvalue;
}

RowFormula gridFormula(const Method& method) {
  const double convection = method.needsSymmetry() ? 0 : 0.15;
  return [convection](PetscInt i) { return gridRow(i, 1, convection); };
}

System gridSystem(const Method& method, MPI_Comm comm) {
  return {makeMatrix(gridRows, gridFormula(method), {comm, PETSC_DECIDE, 2}), wave};
}

System neumannSystem() {
  return {makeMatrix(gridRows, [](PetscInt i) { return gridRow(i, 0, 0); }), wave};
}

bool Plate::isOnEdge(PetscInt i) const {
  return i % width == 0 || i % width == width - 1 ||
         (height > 1 && (i < width || i >= rows() - width));
}

std::vector<Entry> Plate::freeRow(PetscInt i, double scale) const {
  std::vector<Entry> row{{i, 0}};
  for (const PetscInt j : {i - width, i - 1, i + 1, i + width}) {
    if (j < 0 || j >= rows() || (j / width != i / width && j % width != i % width)) continue;
    row.push_back({j, -scale});
    row.front().value += scale;
  }
  return row;
}

System Plate::fixedSystem(const Distribution& where) const {
  const auto fixedRow = [&](PetscInt i) {
    std::vector<Entry> row = freeRow(i);
    row.front().value = 4;
    return row;
  };
  return {makeMatrix(rows(), fixedRow, where), wave};
}

OwnedMat loadNamedMatrix(const std::string& name) {
  const std::string path = matrixFolder() + "/" + name + ".mtx.gz";
  OwnedMat matrix;
  check(systems::loadMatrix(PETSC_COMM_WORLD, path, matrix.address()));
  return matrix;
}

}  // namespace pipegpu::test
