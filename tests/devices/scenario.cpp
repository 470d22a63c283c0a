#include "scenario.hpp"

#include <cstdio>
#include <filesystem>
#include <map>

#include "support/tolerances.hpp"

namespace pipegpu::test {
namespace {

auto& scenarios() {
  static std::map<std::string, void (*)()> byName;
  return byName;
}

// Returns the exit status.
int runScenario() {
  if (skipsAbsentBackend()) return exitSkipped;
  const std::string name = optionValue("-scenario");
  expect(scenarios().count(name) == 1, "there is a scenario '" + name + "'");
  try {
    scenarios()[name]();
  } catch (const Skip& skip) {
    std::printf("Skipped: %s\n", skip.reason.c_str());
    return exitSkipped;
  }
  return EXIT_SUCCESS;
}

}  // namespace

Scenario::Scenario(const char* name, void (*run)()) noexcept { scenarios()[name] = run; }

void expect(bool holds, const std::string& claim) {
  if (holds) return;
  std::fprintf(stderr, "[rank %d] Expected: %s\n", rankOf(), claim.c_str());
  MPI_Abort(PETSC_COMM_WORLD, EXIT_FAILURE);
}

void expectIn(const std::string& text, const std::string& part) {
  expect(text.find(part) != std::string::npos, "'" + part + "' in:\n" + text);
}

std::set<std::string> threadsOfProcess() {
  std::set<std::string> folders;
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    folders.insert(task.path());
  }
  return folders;
}

OnesSystem::OnesSystem(OwnedMat matrix, KSPType type, PCType preconditioner)
    : matrix_(std::move(matrix)),
      b_(product(matrix_, makeVector(matrix_, 1))),
      x_(makeVector(matrix_)) {
  check(KSPCreate(commOf<Mat>(matrix_), ksp_.address()));
  check(KSPSetType(ksp_, type));
  check(KSPSetOperators(ksp_, matrix_, matrix_));
  check(PCSetType(pc(), preconditioner));
  check(KSPSetTolerances(ksp_, solveTolerance / 10, PETSC_DEFAULT, PETSC_DEFAULT, 2000));
  check(KSPSetFromOptions(ksp_));
}

PC OnesSystem::pc() const {
  PC result = nullptr;
  check(KSPGetPC(ksp_, &result));
  return result;
}

void OnesSystem::solve() const { check(KSPSolve(ksp_, b_, x_)); }

void OnesSystem::expectSolution() const {
  solve();
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  check(KSPGetConvergedReason(ksp_, &reason));
  const double error = relativeDistance(x_, makeVector(matrix_, 1));
  if (reason > 0 && error <= solutionTolerance) return;
  expect(false, std::string("x = e, not ") + KSPConvergedReasons[reason] + " with an error of " +
                    std::to_string(error) + ", from:\n" + view());
}

std::string OnesSystem::view() const {
  return viewedText([&](PetscViewer viewer) { check(KSPView(ksp_, viewer)); }, commOf<KSP>(ksp_));
}

OwnedMat makeEasyMatrix(PetscInt rows, MPI_Comm comm) {
  constexpr double diagonal = doublePrecision ? 50 : 7;  // for six iterations
  const auto row = [&](PetscInt i) {
    return std::vector<Entry>{{i - 1, -1}, {i, diagonal}, {i + 1, -1}};
  };
  return makeMatrix(rows, row, {comm});
}

}  // namespace pipegpu::test

int main(int argc, char** argv) try {
  using pipegpu::test::check;
  // As mpi4py does it, so that PetscFinalize() leaves MPI alone.
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_MULTIPLE, &provided);
  check(PetscInitialize(&argc, &argv, nullptr, nullptr));
  check(PipeGPURegisterAll());
  const int status = pipegpu::test::runScenario();
  // Scenarios read options from copies of the database, so PETSc would list them as unused.
  check(PetscOptionsSetValue(nullptr, "-options_left", "0"));
  check(PetscFinalize());
  MPI_Finalize();
  return status;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return EXIT_FAILURE;
}
