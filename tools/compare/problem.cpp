#include "compare/problem.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "compare/text.hpp"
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

// The same matrix, with whole blocks of a size on each rank, and declaring another.
Handle<Mat> withBlockSize(Mat matrix, PetscInt whole, PetscInt declared) {
  PetscInt rows = 0;
  check(MatGetSize(matrix, &rows, nullptr));
  if (rows % whole != 0) {
    throw Failure("-mat_block_size " + std::to_string(whole) + " does not divide the " +
                  std::to_string(rows) + " rows");
  }
  PetscInt localRows = PETSC_DECIDE;
  PetscInt end = 0;
  check(PetscSplitOwnershipBlock(PETSC_COMM_WORLD, whole, &localRows, &rows));
  MPI_Scan(&localRows, &end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD);
  const auto mine = create<IS>(ISCreateStride, PETSC_COMM_WORLD, localRows, end - localRows, 1);
  check(ISSetBlockSize(mine.get(), declared));
  auto blocked =
      create<Mat>(MatCreateSubMatrix, matrix, mine.get(), mine.get(), MAT_INITIAL_MATRIX);
  check(MatSetBlockSize(blocked.get(), declared));
  return blocked;
}

// A power of two that brings a size near 1, if it is so far off that squares underflow or overflow,
// or that PETSc's absolute tolerance is met at once.
double scaleFor(double size, const char* what, Problem& problem) {
  constexpr double least = double{PETSC_MACHINE_EPSILON} * PETSC_MACHINE_EPSILON;
  if (size == 0 || (size > least && size < 1 / least)) return 1;
  problem.notes.push_back(std::string(what) + printed(" has entries up to %.0e", size) +
                          ", which can defeat PETSc's norms and tolerances. It is scaled here, "
                          "and your program should scale it too");
  return std::ldexp(1.0,
                    std::min(-std::ilogb(size), std::numeric_limits<PetscReal>::max_exponent - 1));
}

double largestIn(Vec vector) {
  PetscReal largest = 0;
  check(VecNorm(vector, NORM_INFINITY, &largest));
  return largest;
}

void scaleMatrix(Problem& problem) {
  const Handle<Vec> sizes = vectorFor(problem.matrix.get());
  check(MatGetRowMaxAbs(problem.matrix.get(), sizes.get(), nullptr));
  problem.solutionScale = scaleFor(largestIn(sizes.get()), "the matrix", problem);
  check(MatScale(problem.matrix.get(), static_cast<PetscScalar>(problem.solutionScale)));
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

void createRightSides(const Settings& settings, const systems::Vectors& given, Problem& problem) {
  Mat matrix = problem.matrix.get();
  double largest = 0;
  for (const std::vector<double>& values : given) {
    Vec rhs = problem.rightSides.emplace_back(vectorFor(matrix)).get();
    check(systems::dealOut(values, rhs));
    largest = std::max(largest, largestIn(rhs));
  }
  if (largest == 0 && settings.rhsFile.empty()) {
    problem.rightSides.clear();
    Vec rhs = problem.rightSides.emplace_back(vectorFor(matrix)).get();
    check(MatMult(matrix, noisyOnes(matrix).get(), rhs));
    largest = largestIn(rhs);
    problem.solutionScale = 1;
  } else {
    problem.rightSidesOrigin = settings.rhsFile.empty() ? settings.matrixFile : settings.rhsFile;
  }
  if (largest == 0) throw Failure("the right-hand side is zero, so there is nothing to solve");
  const double scale = scaleFor(largest, "the right-hand side", problem);
  for (const Handle<Vec>& rhs : problem.rightSides)
    check(VecScale(rhs.get(), static_cast<PetscScalar>(scale)));
  problem.solutionScale /= scale;
}

}  // namespace

Problem createProblem(const Settings& settings) {
  Problem problem;
  systems::Vectors rightSides;
  systems::Interpretation interpretation = {settings.isHalfOfSymmetric, {}};
  if (settings.matrixFile.empty()) {
    createModel(settings, problem);
  } else {
    problem.name = settings.matrixFile;
    problem.matrix = create<Mat>([&](Mat* matrix) {
      return systems::loadSystem(PETSC_COMM_WORLD, settings.matrixFile, matrix,
                                 settings.rhsFile.empty() ? &rightSides : nullptr, &interpretation);
    });
  }
  if (!settings.rhsFile.empty())
    check(
        systems::loadVectors(settings.rhsFile, problem.matrix.get(), &rightSides, &interpretation));
  problem.notes = std::move(interpretation.notes);
  scaleMatrix(problem);
  if (const std::optional<PetscInt> size = settings.blockSize) {
    if (*size > 1 && settings.searches && !settings.matrixFile.empty() &&
        settings.matrixType.empty())
      // A submatrix of all rows may be the matrix itself.
      problem.withoutBlocks = create<Mat>(
          MatDuplicate, withBlockSize(problem.matrix.get(), *size, 1).get(), MAT_COPY_VALUES);
    problem.matrix = withBlockSize(problem.matrix.get(), *size, *size);
  }
  createRightSides(settings, rightSides, problem);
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
