// Times a program's first direct solves, as it would make them: no warm-up, and no near-null space
// unless -modes asks for one.
//
//   -system cube:N | square:N | stokes:N | elasticity:N    -shift S    -solves N
#include <pipegpu.h>

#include "system.hpp"
#include "timing.hpp"

namespace pipegpu::bench {
namespace {

// Five or seven points. With three fields they are velocities and a stabilised pressure.
Mat createStencil(PetscInt side, int axes, PetscInt fields, double shift) {
  const PetscInt nodes = side * side * (axes == 3 ? side : 1);
  Mat matrix = nullptr;
  PetscInt first = 0, end = 0;
  check(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, nodes * fields, nodes * fields,
                     9, nullptr, 9, nullptr, &matrix));
  check(MatGetOwnershipRange(matrix, &first, &end));
  for (PetscInt row = first; row < end; ++row) {
    const PetscInt node = row / fields, field = row % fields;
    const double weight = field == 2 ? -0.1 : 1;
    const auto add = [&](PetscInt column, double value) {
      check(MatSetValue(matrix, row, column, static_cast<PetscScalar>(value), ADD_VALUES));
    };
    add(row, weight * 2 * axes + shift);
    for (PetscInt axis = 0, stride = 1; axis < axes; ++axis, stride *= side) {
      for (const PetscInt step : {-1, 1}) {
        const PetscInt place = node / stride % side + step, other = (node + step * stride) * fields;
        if (place < 0 || place >= side) continue;
        add(other + field, -weight);
        if (fields > 1 && field == axis) add(other + 2, 0.5 * static_cast<double>(step));
        if (field == 2) add(other + axis, -0.5 * static_cast<double>(step));
      }
    }
  }
  check(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  check(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
  return matrix;
}

Mat createMatrix() {
  const std::string name = textOption("-system", "cube:30"), kind = name.substr(0, name.find(':'));
  const PetscInt side = std::stoi(name.substr(name.find(':') + 1));
  if (kind != "elasticity") {
    return createStencil(side, kind == "cube" ? 3 : 2, kind == "stokes" ? 3 : 1,
                         std::stod(textOption("-shift", "0")));
  }
  Mat matrix = nullptr;
  check(systems::createElasticity3d(PETSC_COMM_WORLD, side, &matrix));
  if (textOption("-modes", "no") != "no") check(systems::setRigidBodyModes(matrix, side));
  return matrix;
}

void run() {
  check(PipeGPURegisterAll());
  Mat matrix = createMatrix();
  Vec b = nullptr, x = nullptr;
  KSP ksp = nullptr;
  if (textOption("-pc_type", "") == "cholesky") check(MatSetOption(matrix, MAT_SPD, PETSC_TRUE));
  check(MatCreateVecs(matrix, &x, &b));
  check(VecSetRandom(b, nullptr));
  check(KSPCreate(PETSC_COMM_WORLD, &ksp));
  check(KSPSetType(ksp, KSPPREONLY));
  check(KSPSetOperators(ksp, matrix, matrix));
  check(KSPSetFromOptions(ksp));
  MPI_Barrier(PETSC_COMM_WORLD);
  const double seconds = secondsOf([&] {
    for (int left = std::stoi(textOption("-solves", "1")); left > 0; --left)
      check(KSPSolve(ksp, b, x));
    MPI_Barrier(PETSC_COMM_WORLD);
  });

  PetscReal ofResidual = 0, ofMatrix = 0, ofX = 0;
  PetscInt rows = 0;
  check(VecScale(b, -1));
  check(MatMultAdd(matrix, x, b, b));
  check(VecNorm(b, NORM_INFINITY, &ofResidual));
  check(VecNorm(x, NORM_INFINITY, &ofX));
  check(MatNorm(matrix, NORM_INFINITY, &ofMatrix));
  check(VecGetSize(x, &rows));
  if (PetscGlobalRank == 0) {
    report("", "", "rows", static_cast<double>(rows));
    report("", "", "seconds", seconds);
    report("", "", "backward_error", ofResidual / ofMatrix / ofX);
  }
  check(KSPDestroy(&ksp));
  check(VecDestroy(&b));
  check(VecDestroy(&x));
  check(MatDestroy(&matrix));
}

}  // namespace
}  // namespace pipegpu::bench

int main(int argc, char** argv) {
  return pipegpu::bench::runWithPetsc(argc, argv, pipegpu::bench::run);
}
