// Threads of the application solve at once, each with its own communicator and objects.
#include <atomic>
#include <thread>
#include <vector>

#include "scenario.hpp"
#include "support/tolerances.hpp"

namespace pipegpu::test {
namespace {

// PETSc's registries are not locked, so the main thread makes and destroys the objects.
class Solves {
 public:
  Solves(PetscInt rows, KSPType type) {
    MPI_Comm_dup(PETSC_COMM_SELF, &comm_);
    matrix_ = makeEasyMatrix(rows, comm_);
    b_ = product(matrix_, makeVector(matrix_, 1));
    x_ = makeVector(matrix_);
    PC pc = nullptr;
    check(KSPCreate(comm_, ksp_.address()));
    check(KSPSetType(ksp_, type));
    check(KSPSetOperators(ksp_, matrix_, matrix_));
    check(KSPGetPC(ksp_, &pc));
    check(PCSetType(pc, PCJACOBI));
    check(KSPSetTolerances(ksp_, solveTolerance, PETSC_DEFAULT, PETSC_DEFAULT, 100));
    check(KSPSetFromOptions(ksp_));
  }
  Solves(const Solves&) = delete;
  Solves& operator=(const Solves&) = delete;
  ~Solves() {
    ksp_ = {}, matrix_ = {}, b_ = {}, x_ = {};
    MPI_Comm_free(&comm_);
  }

  // Scaling by 2 is exact, so each solve must give the bits of the first.
  int countWrongAnswers(int solves) {
    int wrong = 0;
    for (int solve = 0; solve < solves; ++solve) {
      check(KSPSolve(ksp_, b_, x_));
      const std::vector<PetscScalar> x = localValues(x_);
      if (first_.empty()) first_ = x;
      wrong += x != first_ || !(std::abs(x.back() - 1) <= solutionTolerance);
      check(MatScale(matrix_, solve % 2 == 0 ? 2 : 0.5));
      check(VecScale(b_, solve % 2 == 0 ? 2 : 0.5));
    }
    return wrong;
  }

 private:
  MPI_Comm comm_ = MPI_COMM_NULL;
  OwnedMat matrix_;
  OwnedVec b_, x_;
  OwnedKsp ksp_;
  std::vector<PetscScalar> first_;
};

// The systems have work for the plugin's own threads. In the second round other threads take over.
const Scenario applicationThreads("application-threads", [] {
  if (PetscDefined(USE_DEBUG)) throw Skip{"a debug PETSc keeps one call stack for all threads"};
  const int solves = isQuickRun() ? 4 : isHostRun() ? 60 : 20;
  const PetscInt rows = isQuickRun() ? 4000 : 40000;
  Solves systems[] = {{rows, KSPPIPECGGPU}, {rows + 7, KSPPIPEBCGSGPU}, {rows, KSPPIPEGMRESGPU}};
  std::atomic<int> wrong{0};
  for (int round = 0; round < 2; ++round) {
    std::vector<std::thread> threads;
    for (Solves& own : systems) {
      threads.emplace_back([&] { wrong += own.countWrongAnswers(solves); });
    }
    for (std::thread& thread : threads) thread.join();
  }
  expect(wrong == 0, "no wrong answer, not " + std::to_string(wrong));
});

}  // namespace
}  // namespace pipegpu::test
