// The answer belongs to the operator that MatMult() applies, whatever has changed its entries.
#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

constexpr Plate square{12, 12};
const std::vector<std::string> storedTypes = {MATAIJ, MATAIJPIPEGPU, MATAIJSELL, MATBAIJ, MATSBAIJ};

System plateAs(const std::string& type) {
  System system = square.fixedSystem({PETSC_COMM_WORLD, PETSC_DECIDE, 2});
  check(MatSetOption(system.matrix, MAT_SYMMETRIC, PETSC_TRUE));
  system.matrix = converted(system.matrix, type.c_str());
  return system;
}

// One entry on one rank, which a sample would miss
void addBehindPetscsBack(Mat matrix, double amount) {
  Mat block = nullptr;
  check(MatGetDiagonalBlock(matrix, &block));
  if (rankOf() == sizeOf() - 1) *addressOfEntry(block, 7, 7) += amount;
}

void expectRightAnswer(const Outcome& outcome) {
  EXPECT_TRUE(outcome.converged()) << outcome.reason;
  EXPECT_LE(outcome.trueResidual, 10 * solveTolerance);
}

PIPEGPU_SUITE_FOR(Copy, cg, bcgs, gmres);

TEST_P(Copy, OneEntryWrittenThroughAPointer) {
  for (const std::string& type : storedTypes) {
    SCOPED_TRACE(type);
    const System system = plateAs(type);
    const Solver solver = ours(system.matrix, "-pc_type jacobi");
    const Outcome before = solver.solve(system.b);
    addBehindPetscsBack(system.matrix, 5);
    const Outcome after = solver.solve(system.b);
    expectRightAnswer(after);
    EXPECT_GT(relativeDistance(after.x, before.x), 1e-3);
  }
}

TEST_P(Copy, OneColumnWrittenThroughAPointer) {
  if (is(Family::Cg)) GTEST_SKIP() << "the change spoils the symmetry";
  constexpr PetscInt rows = 300;
  std::vector<PetscInt> starts{0}, columns;
  std::vector<PetscScalar> values;
  for (PetscInt i = 0; i < rows; ++i) {
    columns.insert(columns.end(), {i, i + 1 < rows ? i + 1 : i});
    values.insert(values.end(), {3, -1});
    starts.push_back(i + 1 < rows ? 2 * i + 2 : 2 * i + 1);
  }
  OwnedMat matrix;
  check(MatCreateSeqAIJWithArrays(PETSC_COMM_SELF, rows, rows, starts.data(), columns.data(),
                                  values.data(), matrix.address()));
  const OwnedVec b = makeVector(matrix, wave);
  const Solver solver = ours(matrix);
  expectRightAnswer(solver.solve(b));
  columns[15] += 40;
  expectRightAnswer(solver.solve(b));
}

TEST_P(Copy, TheCheckCanBeTurnedOff) {
  const System system = plateAs(MATAIJ);
  const Solver byOption = ours(system.matrix, "-ksp_pipegpu_check_matrix 0");
  const Solver bySetter = ours(system.matrix);
  check(KSPPipeGPUSetCheckMatrix(bySetter, PETSC_FALSE));
  byOption.solve(system.b);
  addBehindPetscsBack(system.matrix, 5);
  for (const Solver* solver : {&byOption, &bySetter}) {
    EXPECT_EQ(countDuring(PIPEGPU_COUNT_REFRESHES, [&] { solver->solve(system.b); }), 0);
  }
}

// Shifts the matrix, solves with it, and shifts it back.
struct ShiftedSolve {
  std::function<void(double)> shift;
  KSP inner;

  static PetscErrorCode apply(PC pc, Vec r, Vec z) {
    ShiftedSolve* self = nullptr;
    check(PCShellGetContext(pc, &self));
    self->shift(0.5);
    check(KSPSolve(self->inner, r, z));
    self->shift(-0.5);
    return success;
  }
};

TEST_P(Copy, NestedSolveOnTheShiftedMatrix) {
  for (const std::string type : {MATAIJ, MATAIJPIPEGPU, MATSBAIJ}) {
    for (const bool isAnnounced : {true, false}) {
      if (isQuickRun() && type == MATAIJPIPEGPU) continue;
      SCOPED_TRACE(type + (isAnnounced ? ", by MatShift" : ", through a pointer"));
      const System system = plateAs(type);
      const Solver inner(system.matrix, cg.options() + option("-ksp_rtol", 1e-3 * solveTolerance));
      const auto shift = [&](double amount) {
        isAnnounced ? check(MatShift(system.matrix, amount))
                    : addBehindPetscsBack(system.matrix, amount);
      };
      ShiftedSolve context{shift, inner};
      const Solver outer = ours(system.matrix, "-pc_type shell");
      check(PCShellSetContext(outer.pc(), &context));
      check(PCShellSetApply(outer.pc(), ShiftedSolve::apply));
      expectRightAnswer(outer.solve(system.b));
    }
  }
}

TEST_P(Copy, MonitorWritesThroughAPointerDuringTheSolve) {
  const System system = plateAs(MATAIJ);
  const Solver solver = ours(system.matrix, "-pc_type jacobi");
  const auto write = [](KSP, PetscInt iteration, PetscReal, void* matrix) {
    if (iteration == 2) addBehindPetscsBack(static_cast<Mat>(matrix), 5);
    return success;
  };
  check(KSPMonitorSet(solver, write, static_cast<Mat>(system.matrix), nullptr));
  expectRightAnswer(solver.solve(system.b));
}

// MatMult() mirrors a diagonal block's upper triangle, or reads it whole, by the block's size.
TEST(SymmetricBlocks, GivenAsUpperTrianglesAloneMeanWhatTheyDoToTheProduct) {
  for (const PetscInt blockSize : {2, 3, 6, 8, 9, 12}) {
    for (const char* unrolling : {"", "-mat_no_unroll"}) {
      SCOPED_TRACE(std::to_string(blockSize) + unrolling);
      const ScopedOptions options(unrolling);
      OwnedMat matrix;
      check(MatCreateSBAIJ(PETSC_COMM_WORLD, blockSize, PETSC_DECIDE, PETSC_DECIDE, square.rows(),
                           square.rows(), 7, nullptr, 7, nullptr, matrix.address()));
      PetscInt begin = 0, end = 0;
      check(MatGetOwnershipRange(matrix, &begin, &end));
      for (PetscInt i = begin; i < end; ++i) {
        for (const Entry& entry : square.freeRow(i)) {
          const PetscScalar value = entry.value + (entry.column == i);
          if (entry.column < i) continue;
          check(MatSetValue(matrix, i, entry.column, value, INSERT_VALUES));
        }
      }
      assemble(matrix);
      if (rankOf() == 0) {  // MatSetValues() may have filled the lower triangle
        Mat block = nullptr;
        check(MatGetDiagonalBlock(matrix, &block));
        *addressOfEntry(block, 1, 0) = 0.25;
      }
      const Solver solver(matrix, gmres.options());
      const OwnedVec b = makeVector(matrix, wave);
      expectRightAnswer(solver.solve(b));
      expectRightAnswer(solver.solve(b, nullptr, Direction::Transposed));
    }
  }
}

}  // namespace
}  // namespace pipegpu::test
