#include "systems/systems.hpp"

#include <algorithm>
#include <array>
#include <numeric>
#include <type_traits>

#include "systems/finite_elements.hpp"

namespace pipegpu::systems {
namespace {

// PETSc 3.18 has no PETSC_SUCCESS.
constexpr auto success = static_cast<PetscErrorCode>(0);

// Runs the action, and raises the first rank's exception, if any, as a PETSc error on all ranks.
template <class Action>
PetscErrorCode runTogether(MPI_Comm comm, PetscErrorCode errorCode, Action action) {
  int rank = 0;
  int size = 0;
  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  std::array<char, 2048> message{};
  int firstFailed = size;
  try {
    action(rank);
  } catch (const std::exception& error) {
    std::string_view(error.what()).copy(message.data(), message.size() - 1);
    firstFailed = rank;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &firstFailed, 1, MPI_INT, MPI_MIN, comm));
  if (firstFailed == size) PetscFunctionReturn(success);
  PetscCallMPI(MPI_Bcast(message.data(), message.size(), MPI_CHAR, firstFailed, comm));
  // Given a wider communicator, PETSc's default handler would end every rank but the first.
  SETERRQ(PETSC_COMM_SELF, errorCode, "%s", message.data());
}

// Rank 0 deals out `whole` in order, to each rank as much as its `part` has room for.
template <class Number>
PetscErrorCode scatter(MPI_Comm comm, const std::vector<Number>& whole, std::vector<Number>& part) {
  MPI_Datatype type = std::is_same_v<Number, int> ? MPI_INT : MPI_DOUBLE;
  const int count = static_cast<int>(part.size());
  int size = 0;
  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  std::vector<int> counts(size);
  std::vector<int> offsets(size);
  PetscCallMPI(MPI_Gather(&count, 1, MPI_INT, counts.data(), 1, MPI_INT, 0, comm));
  std::exclusive_scan(counts.begin(), counts.end(), offsets.begin(), 0);
  PetscCallMPI(MPI_Scatterv(whole.data(), counts.data(), offsets.data(), type, part.data(), count,
                            type, 0, comm));
  PetscFunctionReturn(success);
}

// Replaces rank 0's whole matrix with each rank's own rows.
PetscErrorCode distribute(MPI_Comm comm, SparseRows& rows) {
  PetscInt globalRows = rows.rowCount();
  PetscInt localRows = PETSC_DECIDE;
  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Bcast(&globalRows, 1, MPIU_INT, 0, comm));
  PetscCall(PetscSplitOwnership(comm, &localRows, &globalRows));
  std::vector<int> lengths(rows.rowCount());
  std::adjacent_difference(rows.starts.begin() + 1, rows.starts.end(), lengths.begin());
  std::vector<int> localLengths(localRows);
  PetscCall(scatter(comm, lengths, localLengths));

  SparseRows local;
  std::partial_sum(localLengths.begin(), localLengths.end(), std::back_inserter(local.starts));
  local.columns.resize(local.starts.back());
  local.values.resize(local.starts.back());
  PetscCall(scatter(comm, rows.columns, local.columns));
  PetscCall(scatter(comm, rows.values, local.values));
  rows = std::move(local);
  PetscFunctionReturn(success);
}

template <class To, class From>
std::vector<To> convert(std::vector<From> numbers) {
  if constexpr (std::is_same_v<To, From>) {
    return numbers;
  } else {
    return {numbers.begin(), numbers.end()};
  }
}

PetscErrorCode createMatrix(MPI_Comm comm, SparseRows rows, PetscInt blockSize, Mat* matrix) {
  const PetscInt localRows = rows.rowCount();
  const auto starts = convert<PetscInt>(std::move(rows.starts));
  const auto columns = convert<PetscInt>(std::move(rows.columns));
  const auto values = convert<PetscScalar>(std::move(rows.values));
  PetscFunctionBeginUser;
  PetscCall(MatCreate(comm, matrix));
  PetscCall(MatSetSizes(*matrix, localRows, localRows, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetBlockSize(*matrix, blockSize));
  PetscCall(MatSetType(*matrix, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocationCSR(*matrix, starts.data(), columns.data(), values.data()));
  PetscCall(MatMPIAIJSetPreallocationCSR(*matrix, starts.data(), columns.data(), values.data()));
  PetscFunctionReturn(success);
}

PetscErrorCode createModel(MPI_Comm comm, ModelProblem (*describe)(std::int64_t),
                           PetscInt nodesPerSide, Mat* matrix) {
  int size = 0;
  ModelProblem problem{};
  SparseRows rows;
  PetscFunctionBeginUser;
  *matrix = nullptr;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(runTogether(comm, PETSC_ERR_ARG_OUTOFRANGE, [&](int rank) {
    problem = describe(nodesPerSide);
    // PETSc's default distribution, in whole nodes: the first ranks take the remainder.
    const int nodes = problem.nodeCount();
    const auto firstNodeOf = [&](int r) { return r * (nodes / size) + std::min(r, nodes % size); };
    rows = problem.assemble(firstNodeOf(rank), firstNodeOf(rank + 1));
  }));
  PetscCall(createMatrix(comm, std::move(rows), problem.unknownsPerNode, matrix));
  PetscFunctionReturn(success);
}

ReadLimits limitsOfThisPetsc() {
  ReadLimits limits;
  limits.singlePrecision = std::is_same_v<PetscReal, float>;
  return limits;
}

PetscErrorCode shareCount(MPI_Comm comm, Vectors& vectors) {
  int count = static_cast<int>(vectors.size());
  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Bcast(&count, 1, MPI_INT, 0, comm));
  vectors.resize(count);
  PetscFunctionReturn(success);
}

}  // namespace

PetscErrorCode loadMatrix(MPI_Comm comm, const std::string& path, Mat* matrix) {
  return loadSystem(comm, path, matrix, nullptr);
}

PetscErrorCode loadSystem(MPI_Comm comm, const std::string& path, Mat* matrix, Vectors* rightSides,
                          Interpretation* interpretation) {
  SparseRows rows;
  PetscFunctionBeginUser;
  *matrix = nullptr;
  PetscCall(runTogether(comm, PETSC_ERR_FILE_READ, [&](int rank) {
    if (rank == 0) rows = readSquareMatrix(path, limitsOfThisPetsc(), rightSides, interpretation);
  }));
  if (rightSides) PetscCall(shareCount(comm, *rightSides));
  PetscCall(distribute(comm, rows));
  PetscCall(createMatrix(comm, std::move(rows), 1, matrix));
  PetscFunctionReturn(success);
}

PetscErrorCode loadVectors(const std::string& path, Mat matrix, Vectors* vectors,
                           Interpretation* interpretation) {
  MPI_Comm comm = PetscObjectComm(reinterpret_cast<PetscObject>(matrix));
  PetscInt length = 0;
  PetscFunctionBeginUser;
  PetscCall(MatGetSize(matrix, &length, nullptr));
  PetscCall(runTogether(comm, PETSC_ERR_FILE_READ, [&](int rank) {
    if (rank == 0) *vectors = readVectors(path, length, limitsOfThisPetsc(), interpretation);
  }));
  PetscCall(shareCount(comm, *vectors));
  PetscFunctionReturn(success);
}

PetscErrorCode dealOut(const std::vector<double>& whole, Vec vector) {
  MPI_Comm comm = PetscObjectComm(reinterpret_cast<PetscObject>(vector));
  PetscInt localLength = 0;
  PetscScalar* destination = nullptr;
  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(vector, &localLength));
  std::vector<double> part(localLength);
  PetscCall(scatter(comm, whole, part));
  PetscCall(VecGetArrayWrite(vector, &destination));
  std::copy(part.begin(), part.end(), destination);
  PetscCall(VecRestoreArrayWrite(vector, &destination));
  PetscFunctionReturn(success);
}

PetscErrorCode createPoisson2d(MPI_Comm comm, PetscInt nodesPerSide, Mat* matrix) {
  return createModel(comm, ModelProblem::poisson2d, nodesPerSide, matrix);
}

PetscErrorCode createElasticity3d(MPI_Comm comm, PetscInt nodesPerSide, Mat* matrix) {
  return createModel(comm, ModelProblem::elasticity3d, nodesPerSide, matrix);
}

PetscErrorCode setRigidBodyModes(Mat elasticity, PetscInt nodesPerSide) {
  Vec coordinates = nullptr;
  MatNullSpace modes = nullptr;
  PetscInt first = 0, end = 0;
  PetscScalar* values = nullptr;
  PetscFunctionBeginUser;
  const JitteredMesh mesh = ModelProblem::elasticity3d(nodesPerSide).mesh;
  PetscCall(MatCreateVecs(elasticity, &coordinates, nullptr));
  PetscCall(VecGetOwnershipRange(coordinates, &first, &end));
  PetscCall(VecGetArrayWrite(coordinates, &values));
  for (PetscInt row = first; row < end; row += 3) {
    const Point position = mesh.positionOf(mesh.nodeOf(static_cast<int>(row / 3)));
    std::copy(position.begin(), position.end(), values + (row - first));
  }
  PetscCall(VecRestoreArrayWrite(coordinates, &values));
  PetscCall(MatNullSpaceCreateRigidBody(coordinates, &modes));
  PetscCall(MatSetNearNullSpace(elasticity, modes));
  PetscCall(MatNullSpaceDestroy(&modes));
  PetscCall(VecDestroy(&coordinates));
  PetscFunctionReturn(success);
}

}  // namespace pipegpu::systems
