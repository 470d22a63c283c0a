// Solves that a callback leaves by force, or that run out of memory, with no back end named.
#include <csetjmp>

#include "ksp/fixture.hpp"
#include "ksp/heap.hpp"
#include "support/lattice.hpp"

namespace pipegpu::test {
namespace {

// What a callback does at its fourth call from now on
std::function<void()> escape;
int callsBeforeEscape = 0;

PetscErrorCode escapeIfDue() {
  if (callsBeforeEscape-- == 0) escape();
  return success;
}

enum class Callback { monitor, shellMatrix, shellPreconditioner };

// PETSc leaves the vectors of a solve that was cut short locked, so each has its own.
void expectRecovery(const std::function<void(const Solver&, Vec b, Vec x)>& solveAndEscape) {
  const OwnedMat matrix = Lattice{{{60, 60, 1}}, Lattice::Edges::fixed, 0.2, 0.1}.matrix();
  const OwnedMat shell = makeShell(matrix, [](Mat self, Vec x, Vec y) {
    Mat entries = nullptr;
    check(escapeIfDue());
    check(MatShellGetContext(self, &entries));
    return MatMult(entries, x, y);
  });
  for (const Method& method : {cg, bcgs, gmres, fgmres, minres}) {
    for (const Callback callback :
         {Callback::monitor, Callback::shellMatrix, Callback::shellPreconditioner}) {
      const bool hasShellPc = callback == Callback::shellPreconditioner;
      const Rivals rivals =
          Rivals::replacing(method, callback == Callback::shellMatrix ? shell : matrix,
                            hasShellPc ? "-pc_type shell" : "");
      rivals.configure([&](const Solver& solver) {
        const auto apply = [](PC, Vec x, Vec y) { return check(escapeIfDue()), VecCopy(x, y); };
        const auto monitor = [](KSP, PetscInt, PetscReal, void*) { return escapeIfDue(); };
        if (hasShellPc) check(PCShellSetApply(solver.pc(), apply));
        if (callback == Callback::monitor) check(KSPMonitorSet(solver, monitor, nullptr, nullptr));
      });
      callsBeforeEscape = 3;
      solveAndEscape(rivals.ours, makeVector(matrix, 1), makeVector(matrix));
      EXPECT_EQ(callsBeforeEscape, -1);
      EXPECT_EQ(rivals.race(makeVector(matrix, wave)), "") << method << static_cast<int>(callback);
      EXPECT_TRUE(contains(viewOf(rivals.ours), "replaced by"));
    }
  }
}

template <class Exception>
void expectArrival(const Exception& exception) {
  escape = [&] { throw exception; };
  expectRecovery([](const Solver& solver, Vec b, Vec x) {
    EXPECT_THROW(static_cast<void>(KSPSolve(solver, b, x)), Exception);
  });
}

TEST(Recovery, ExceptionOfACallbackReachesTheProgram) {
  if (PetscDefined(USE_DEBUG)) GTEST_SKIP() << "a debug PETSc aborts on its own call stack";
  expectArrival(std::domain_error("from the program"));
  expectArrival(std::bad_alloc());
  expectArrival(7);
}

// As an error in R, Julia or Lua does
TEST(Recovery, CallbackMayLeaveByLongjmp) {
  if (PetscDefined(USE_DEBUG)) GTEST_SKIP() << "a debug PETSc aborts on its own call stack";
  static std::jmp_buf outside;
  escape = [] { std::longjmp(outside, 1); };
  expectRecovery([](const Solver& solver, Vec b, Vec x) {
    if (setjmp(outside) == 0) ADD_FAILURE() << "KSPSolve() returned " << KSPSolve(solver, b, x);
    check(KSPBuildSolution(solver, copyOf(x), nullptr));
  });
}

// Calls attempt() with each of the last rank's larger allocations failing in turn.
void failEachAllocation(const std::function<void(const std::function<void()>& arm)>& attempt) {
  int hasStruck = 1;
  for (long successes = 0; hasStruck; ++successes) {
    attempt([&] { failNewAfter(rankOf() == sizeOf() - 1 ? successes : 1L << 60, 4000); });
    hasStruck = endNewFailure();
    MPI_Allreduce(MPI_IN_PLACE, &hasStruck, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD);
    EXPECT_TRUE(hasStruck || successes > 0);
  }
}

TEST(Recovery, SetUpThatWasPutOffFailsAgain) {
  const Replacing replacing(PIPEGPU_REPLACE_PC);
  const auto withoutDiagonal = [](PetscInt i) { return std::vector<Entry>{{i ^ 1, 1}}; };
  const OwnedMat matrix = makeMatrix(4000, withoutDiagonal, {PETSC_COMM_SELF});
  const OwnedVec b = makeVector(matrix, wave);
  const Solver solver(matrix, "-ksp_type gmres -pc_type ilu");
  for (int solve = 0; solve < 2; ++solve)
    EXPECT_TRUE(contains(errorMessageOf([&] { solver.solve(b); }), "diagonal")) << solve;
}

TEST(Recovery, SolveGoesOnWithoutACopyThatDoesNotFit) {
  const Lattice lattice = {{{45, 49 * sizeOf(), 1}}, Lattice::Edges::fixed, 0.2, 0.02};
  const char* const overlap =
      "-pc_type asm -pc_asm_type basic -pc_asm_local_blocks 2 -mat_partitioning_type current";
  const char* const weakCycle =
      "-pc_type mg -pc_mg_levels 2 -pc_mg_galerkin -mg_levels_ksp_type richardson "
      "-mg_levels_ksp_max_it 1 -mg_levels_pc_type jacobi -mg_levels_ksp_richardson_scale 0.1";
  for (const std::string options :
       {"-pc_type jacobi", "-pc_type bjacobi", "-pc_type pbjacobi", overlap, weakCycle}) {
    const auto solveWith = [&](bool isReplaced, const std::function<void()>& arm) {
      const OwnedMat matrix = lattice.matrix();
      const OwnedVec b = makeVector(matrix, wave);
      const Solver solver = isReplaced ? replaced(matrix, cg.stockOptions() + options)
                                       : Solver(matrix, cg.stockOptions() + options);
      if (contains(options, "pc_mg")) lattice.giveLevels(solver.pc());
      const ScopedOptions scope(options);
      check(KSPSetUp(solver));
      arm();
      for (int solve = 0; solve < (doublePrecision ? 1 : 5); ++solve) solver.solve(b);
      check(MatScale(matrix, 2));
      return solver.solve(b);
    };
    const Outcome stock = solveWith(false, [] {});
    failEachAllocation([&](const auto& arm) {
      EXPECT_EQ(departure(cg, solveWith(true, arm), stock), "") << options;
    });
  }
}

TEST(Recovery, ProductsGoOnWithoutACopyThatDoesNotFit) {
  const OwnedMat plain = Lattice{{{50, 50 * sizeOf(), 1}}}.matrix();
  const OwnedVec x = makeVector(plain, wave), expected = product(plain, x);
  failEachAllocation([&](const auto& arm) {
    const OwnedMat matrix = converted(plain, MATAIJPIPEGPU);
    arm();
    for (int count = 0; count < 30; ++count)
      EXPECT_LE(relativeDistance(product(matrix, x), expected), roundingTolerance);
  });
}

// A back end that is named must serve, so there the failure is an error: on every rank.
TEST(Recovery, NamedBackEndReportsMemoryThatOneRankLacks) {
  const Lattice lattice = {{{50, 50 * sizeOf(), 1}}, Lattice::Edges::fixed, 0, 4};
  int errors = 0;
  failEachAllocation([&](const auto& arm) {
    const OwnedMat matrix = lattice.matrix();
    const Solver solver(matrix, cg.options() + "-pipegpu_backend host -pc_type asm");
    const OwnedVec b = makeVector(matrix, 1), x = makeVector(matrix);
    check(KSPSetUp(solver));
    arm();
    const std::string error = errorMessageOf([&] { check(KSPSolve(solver, b, x)); });
    EXPECT_TRUE(sameOnAllRanks(contains(error, "out of memory"))) << error;
    errors += contains(error, "out of memory");
  });
  EXPECT_GT(errors, 0);
}

TEST(Capped, SolveNeedsLittleMoreAddressSpaceThanStocks) {
#if defined(__SANITIZE_ADDRESS__)
  GTEST_SKIP() << "AddressSanitizer aborts where memory is short";
#endif
  // A row at a time, so that no freed memory is left for the solve
  const Lattice lattice = {{{500, 500, 1}}};
  OwnedMat matrix;
  check(MatCreateSeqAIJ(PETSC_COMM_SELF, lattice.rows(), lattice.rows(), 5, nullptr,
                        matrix.address()));
  for (PetscInt row = 0; row < lattice.rows(); ++row) {
    for (const Entry& entry : lattice.row(row))
      check(MatSetValue(matrix, row, entry.column, entry.value, INSERT_VALUES));
  }
  assemble(matrix);
  const OwnedVec b = makeVector(matrix, 1);
  const Rivals rivals = Rivals::replacing(cg, matrix, "-pc_type icc -ksp_rtol 1e-2");
  Outcome ours;
  {
    const AddressSpaceCap cap(sizeof(PetscInt) > 4 ? 65e6 : 50e6);
    ours = rivals.ours.solve(b);
  }
  EXPECT_EQ(departure(cg, ours, rivals.stock.solve(b)), "");
}

}  // namespace
}  // namespace pipegpu::test
