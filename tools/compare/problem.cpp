#include "compare/problem.hpp"

#include <algorithm>
#include <cmath>

#include "systems/jittered_mesh.hpp"
#include "systems/systems.hpp"

namespace pipegpu::compare {
namespace {

Handle<Vec> vectorFor(Mat matrix) { return create<Vec>(MatCreateVecs, matrix, nullptr); }

// Entries in [1/2, 3/2) that do not depend on the number of ranks. The mean excites the smooth
// modes and the noise the rough ones.
Handle<Vec> noisyOnes(Mat matrix) {
  Handle<Vec> vector = vectorFor(matrix);
  PetscInt first = 0;
  PetscInt end = 0;
  PetscScalar* entry = nullptr;
  check(VecGetOwnershipRange(vector.get(), &first, &end));
  check(VecGetArrayWrite(vector.get(), &entry));
  for (PetscInt i = 0; i < end - first; ++i) {
    entry[i] = 1 + systems::JitteredMesh::noise(first + i) / 2;
  }
  check(VecRestoreArrayWrite(vector.get(), &entry));
  return vector;
}

void createModel(const Settings& settings, Problem& problem) {
  const bool elasticity = settings.model == "elasticity";
  if (!elasticity && !settings.model.empty() && settings.model != "poisson") {
    throw Failure("unknown model '" + settings.model + "'; choose poisson or elasticity");
  }
  const PetscInt side = settings.modelSize.value_or(elasticity ? 24 : 255);
  problem.name = std::string(elasticity ? "3D elasticity" : "2D Poisson") +
                 " by finite elements, " + std::to_string(side) + " nodes a side";
  problem.matrix = create<Mat>(elasticity ? systems::createElasticity3d : systems::createPoisson2d,
                               PETSC_COMM_WORLD, side);
  if (elasticity) check(systems::setRigidBodyModes(problem.matrix.get(), side));
}

// The same matrix, with whole blocks on each rank.
Handle<Mat> withBlockSize(Mat matrix, PetscInt blockSize) {
  PetscInt rows = 0;
  check(MatGetSize(matrix, &rows, nullptr));
  if (rows % blockSize != 0) {
    throw Failure("-mat_block_size " + std::to_string(blockSize) + " does not divide the " +
                  std::to_string(rows) + " rows");
  }
  PetscInt localRows = PETSC_DECIDE;
  PetscInt end = 0;
  check(PetscSplitOwnershipBlock(PETSC_COMM_WORLD, blockSize, &localRows, &rows));
  MPI_Scan(&localRows, &end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD);
  const auto mine = create<IS>(ISCreateStride, PETSC_COMM_WORLD, localRows, end - localRows, 1);
  check(ISSetBlockSize(mine.get(), blockSize));
  auto blocked =
      create<Mat>(MatCreateSubMatrix, matrix, mine.get(), mine.get(), MAT_INITIAL_MATRIX);
  check(MatSetBlockSize(blocked.get(), blockSize));
  return blocked;
}

// Compares Av with Aᵀv row by row, so that a few huge rows cannot hide the others.
bool isSymmetric(Mat matrix) {
  const Handle<Vec> v = noisyOnes(matrix);
  const Handle<Vec> excess = vectorFor(matrix);
  const Handle<Vec> work = vectorFor(matrix);
  check(MatMult(matrix, v.get(), excess.get()));
  check(MatMultTranspose(matrix, v.get(), work.get()));
  check(VecAXPY(excess.get(), -1, work.get()));
  check(VecAbs(excess.get()));
  check(MatGetRowMaxAbs(matrix, work.get(), nullptr));
  check(VecAXPY(excess.get(), -std::pow(PETSC_MACHINE_EPSILON, 2.0 / 3), work.get()));
  PetscReal largest = 0;
  check(VecMax(excess.get(), nullptr, &largest));
  return largest <= 0;
}

void examineDiagonal(Problem& problem) {
  const Handle<Vec> diagonal = vectorFor(problem.matrix.get());
  PetscReal smallest = 0;
  check(MatGetDiagonal(problem.matrix.get(), diagonal.get()));
  check(VecMin(diagonal.get(), nullptr, &smallest));
  problem.positiveDiagonal = smallest > 0;
  check(VecAbs(diagonal.get()));
  check(VecMin(diagonal.get(), nullptr, &smallest));
  problem.fullDiagonal = smallest > 0;
}

void add(Handle<Vec> rhs, Problem& problem) {
  const double norm = normOf(rhs.get());
  if (!std::isfinite(norm)) throw Failure("the norm of the right-hand side overflows; scale it");
  problem.rightSides.push_back(std::move(rhs));
}

void createRightSides(const Settings& settings, systems::Vectors given, Problem& problem) {
  Mat matrix = problem.matrix.get();
  if (!settings.rhsFile.empty()) check(systems::loadVectors(settings.rhsFile, matrix, &given));
  for (const std::vector<double>& values : given) {
    Handle<Vec> rhs = vectorFor(matrix);
    check(systems::dealOut(values, rhs.get()));
    add(std::move(rhs), problem);
  }
  const auto areZero = [&] {
    return std::all_of(problem.rightSides.begin(), problem.rightSides.end(),
                       [](const Handle<Vec>& rhs) { return normOf(rhs.get()) == 0; });
  };
  if (settings.rhsFile.empty() && areZero()) {
    problem.rightSides.clear();
    Handle<Vec> rhs = vectorFor(matrix);
    check(MatMult(matrix, noisyOnes(matrix).get(), rhs.get()));
    add(std::move(rhs), problem);
  } else {
    problem.rightSidesOrigin = settings.rhsFile.empty() ? settings.matrixFile : settings.rhsFile;
  }
  if (areZero()) throw Failure("the right-hand side is zero, so there is nothing to solve");
}

}  // namespace

Problem createProblem(const Settings& settings) {
  Problem problem;
  systems::Vectors rightSides;
  if (settings.matrixFile.empty()) {
    createModel(settings, problem);
  } else {
    problem.name = settings.matrixFile;
    problem.matrix = create<Mat>([&](Mat* matrix) {
      return systems::loadSystem(PETSC_COMM_WORLD, settings.matrixFile, matrix,
                                 settings.rhsFile.empty() ? &rightSides : nullptr);
    });
  }
  if (settings.blockSize) problem.matrix = withBlockSize(problem.matrix.get(), *settings.blockSize);
  createRightSides(settings, std::move(rightSides), problem);
  problem.symmetric = isSymmetric(problem.matrix.get());
  examineDiagonal(problem);
  return problem;
}

double trueResidual(const Problem& problem, Vec b, Vec x) {
  const Handle<Vec> residual = vectorFor(problem.matrix.get());
  check(MatResidual(problem.matrix.get(), b, x, residual.get()));
  return normOf(residual.get()) / normOf(b);
}

double normOf(Vec vector) {
  PetscReal norm = 0;
  check(VecNorm(vector, NORM_2, &norm));
  return norm;
}

}  // namespace pipegpu::compare
