// The loaders and the model problems, on any number of ranks.
#include "systems/systems.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <set>

#include "support/algebra.hpp"
#include "support/environment.hpp"
#include "support/tolerances.hpp"
#include "systems/finite_elements.hpp"
#include "tools/memory_file.hpp"

namespace pipegpu::test {
namespace {

using namespace systems;
using Generator = PetscErrorCode (*)(MPI_Comm, PetscInt, Mat*);

OwnedMat generated(Generator generate, PetscInt nodesPerSide, MPI_Comm comm = PETSC_COMM_WORLD) {
  OwnedMat matrix;
  check(generate(comm, nodesPerSide, matrix.address()));
  return matrix;
}

OwnedMat loaded(const std::string& path) {
  OwnedMat matrix;
  check(loadMatrix(PETSC_COMM_WORLD, path, matrix.address()));
  return matrix;
}

std::vector<std::pair<PetscInt, PetscScalar>> rowOf(Mat matrix, PetscInt row) {
  PetscInt count = 0;
  const PetscInt* columns = nullptr;
  const PetscScalar* values = nullptr;
  check(MatGetRow(matrix, row, &count, &columns, &values));
  std::vector<std::pair<PetscInt, PetscScalar>> entries(count);
  for (PetscInt i = 0; i < count; ++i) entries[i] = {columns[i], values[i]};
  check(MatRestoreRow(matrix, row, &count, &columns, &values));
  return entries;
}

// Also that the rows are where PETSc would have put them.
void expectSameRows(Mat matrix, Mat reference) {
  PetscInt rows = 0;
  PetscInt blockSize = 0;
  PetscInt share = PETSC_DECIDE;
  PetscInt begin = 0;
  PetscInt end = 0;
  check(MatGetSize(reference, &rows, nullptr));
  check(MatGetBlockSize(matrix, &blockSize));
  check(PetscSplitOwnershipBlock(commOf(matrix), blockSize, &share, &rows));
  check(MatGetOwnershipRange(matrix, &begin, &end));
  EXPECT_EQ(end - begin, share);
  for (PetscInt row = begin; row < end; ++row) EXPECT_EQ(rowOf(matrix, row), rowOf(reference, row));
}

// The largest |(Au)_i| over nodes whose neighbours are all free, for u = field(position,
// component).
template <class Field>
double largestInteriorForce(const ModelProblem& problem, Field field) {
  const int block = problem.unknownsPerNode;
  const JitteredMesh& mesh = problem.mesh;
  const SparseRows rows = problem.assemble(0, problem.nodeCount());
  double largest = 0;
  for (int row = 0; row < rows.rowCount(); ++row) {
    if (rows.starts[row + 1] - rows.starts[row] < (block == 1 ? 7 : 45)) continue;
    double force = 0;
    for (int k = rows.starts[row]; k < rows.starts[row + 1]; ++k) {
      const int column = rows.columns[k];
      force += rows.values[k] * field(mesh.positionOf(mesh.nodeOf(column / block)), column % block);
    }
    largest = std::max(largest, std::abs(force));
  }
  return largest;
}

// u·Au
template <class Field>
double energyOf(const ModelProblem& problem, Mat matrix, Field field) {
  const int block = problem.unknownsPerNode;
  const OwnedVec u = makeVector(matrix, [&](PetscInt i) {
    return field(problem.mesh.positionOf(problem.mesh.nodeOf(i / block)), i % block);
  });
  PetscScalar energy = 0;
  check(VecDot(u, product(matrix, u), &energy));
  return energy;
}

TEST(Models, HaveTheDocumentedShape) {
  const OwnedMat poisson = generated(createPoisson2d, 15, PETSC_COMM_SELF);
  const OwnedMat elasticity = generated(createElasticity3d, 3, PETSC_COMM_SELF);
  PetscInt blockSize = 0;
  check(MatGetBlockSize(elasticity, &blockSize));
  EXPECT_EQ(blockSize, 3);
  EXPECT_EQ(localValues(makeVector(poisson)).size(), 225U);
  EXPECT_EQ(localValues(makeVector(elasticity)).size(), 81U);
  EXPECT_EQ(rowOf(poisson, 112).size(), 7U);
  EXPECT_EQ(rowOf(elasticity, 40).size(), 45U);
}

TEST(Models, HaveCoefficientsThatDoNotRepeat) {
  const SparseRows rows = ModelProblem::poisson2d(15).assemble(0, 225);
  const std::set<double> distinct(rows.values.begin(), rows.values.end());
  EXPECT_EQ(distinct.size(), (rows.values.size() + 225) / 2);
}

TEST(Models, AreExactlySymmetricAndTheSameOnAnyRanks) {
  for (const auto& [generate, side] : {std::pair<Generator, int>{createPoisson2d, 1},
                                       {createPoisson2d, 7},
                                       {createElasticity3d, 2},
                                       {createElasticity3d, 5}}) {
    const OwnedMat sequential = generated(generate, side, PETSC_COMM_SELF);
    OwnedMat transposed;
    check(MatTranspose(sequential, MAT_INITIAL_MATRIX, transposed.address()));
    expectSameRows(generated(generate, side), transposed);
  }
}

TEST(Models, ArePositiveDefinite) {
  for (const Generator generate : {createPoisson2d, createElasticity3d}) {
    // Gaussian elimination of a symmetric matrix meets only positive pivots exactly then.
    const OwnedMat matrix = generated(generate, 4, PETSC_COMM_SELF);
    const std::size_t n = localValues(makeVector(matrix)).size();
    std::vector<double> a(n * n);
    for (std::size_t i = 0; i < n; ++i) {
      for (const auto& [j, value] : rowOf(matrix, i)) a[i * n + j] = value;
    }
    for (std::size_t k = 0; k < n; ++k) {
      ASSERT_GT(a[k * n + k], 1e-3);
      for (std::size_t i = k + 1; i < n; ++i) {
        const double factor = a[i * n + k] / a[k * n + k];
        for (std::size_t j = k; j < n; ++j) a[i * n + j] -= factor * a[k * n + j];
      }
    }
  }
}

TEST(Models, PassThePatchTest) {
  const auto linear = [](const Point& p, int c) { return 1 + (c + 2) * p[0] - p[1] + c * p[2]; };
  const auto quadratic = [](const Point& p, int) { return p[0] * p[0]; };
  for (const ModelProblem& problem : {ModelProblem::poisson2d(6), ModelProblem::elasticity3d(5)}) {
    EXPECT_LT(largestInteriorForce(problem, linear), 1e-13);
    EXPECT_GT(largestInteriorForce(problem, quadratic), 1e-3);
  }
}

TEST(Models, StoreTheEnergyOfTheContinuum) {
  // ∫ |∇(sin πx sin πy)|² = π²/2, up to O(h²).
  const auto bump = [](const Point& p, int) {
    return std::sin(M_PI * p[0]) * std::sin(M_PI * p[1]);
  };
  EXPECT_NEAR(energyOf(ModelProblem::poisson2d(31), generated(createPoisson2d, 31), bump),
              M_PI * M_PI / 2, 0.01);
  // A unit stretch gives λ + 2μ and a unit shear μ, exactly; here λ = 15/26 and μ = 10/26.
  for (const int moved : {0, 1}) {
    const auto strain = [moved](const Point& p, int c) { return c == moved ? p[0] : 0; };
    EXPECT_NEAR(energyOf(ModelProblem::elasticity3d(4), generated(createElasticity3d, 4), strain),
                moved == 0 ? 35.0 / 26 : 10.0 / 26, roundingTolerance);
  }
}

OwnedVec loadedVector(const std::string& path, Mat matrix) {
  Vectors vectors;
  OwnedVec vector = makeVector(matrix);
  check(loadVectors(path, matrix, &vectors));
  check(dealOut(vectors.at(0), vector));
  return vector;
}

TEST(Loaders, DealOutAMatrixMarketFile) {
  const OwnedMat matrix = loaded(PIPEGPU_SAMPLES "/symmetric.mtx");
  const OwnedVec b = loadedVector(PIPEGPU_SAMPLES "/rhs.mtx", matrix);
  EXPECT_EQ(relativeResidual(matrix, b, makeVector(matrix, [](PetscInt i) { return i + 1; })), 0);
}

TEST(Loaders, LeaveRanksEmptyIfRowsAreFew) {
  const MemoryFile file("%%MatrixMarket matrix array real general\n1 1\n7\n");
  const OwnedMat matrix = loaded(file.path());
  EXPECT_EQ(norm(product(matrix, makeVector(matrix, 1))), 7);
}

TEST(Loaders, ReadWhatPetscWrites) {
  const OwnedMat original = generated(createPoisson2d, 5, PETSC_COMM_SELF);
  const auto entry = [](PetscInt i) { return 1.0 / (i + 1); };
  const MemoryFile file;
  {
    const ScopedOptions noInfoFile("-viewer_binary_skip_info");
    OwnedViewer viewer;
    check(PetscViewerBinaryOpen(PETSC_COMM_SELF, file.path().c_str(), FILE_MODE_WRITE,
                                viewer.address()));
    check(MatView(original, viewer));
    check(VecView(makeVector(original, entry), viewer));
  }
  const OwnedMat matrix = loaded(file.path());
  expectSameRows(matrix, original);
  const OwnedVec b = loadedVector(file.path(), matrix);
  EXPECT_EQ(localValues(b), localValues(makeVector(matrix, entry)));
}

TEST(Errors, ReachEveryRank) {
  const OwnedMat tooLarge = makeTridiagonal(5);
  EXPECT_EQ(errorMessageOf([] { loaded("absent.mtx"); }),
            "absent.mtx: cannot open: No such file or directory");
  EXPECT_EQ(errorMessageOf([&] { loadedVector(PIPEGPU_SAMPLES "/rhs.mtx", tooLarge); }),
            PIPEGPU_SAMPLES "/rhs.mtx:2: expected a vector of 5 entries, but the size is 4 x 1");
  EXPECT_EQ(errorMessageOf([] { generated(createElasticity3d, 1); }),
            "this model needs 2 to 894 nodes a side, not 1");
}

}  // namespace
}  // namespace pipegpu::test
