#include "compare/trial.hpp"

#include <pipegpu.h>

#include <cmath>
#include <numeric>

#include "systems/systems.hpp"

namespace pipegpu::compare {
namespace {

// The slowest rank's time, so that all ranks decide alike.
template <class Action>
double secondsFor(Action action) {
  check(PetscBarrier(nullptr));
  const double start = MPI_Wtime();
  action();
  double seconds = MPI_Wtime() - start;
  MPI_Allreduce(MPI_IN_PLACE, &seconds, 1, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD);
  return seconds;
}

// Short solves scatter more, and cost little to repeat.
bool needsAnotherSolve(const std::vector<double>& seconds, const Settings& settings) {
  const auto done = static_cast<PetscInt>(seconds.size());
  if (settings.repeats) return done < *settings.repeats;
  return done < 3 || (done < 25 && std::accumulate(seconds.begin(), seconds.end(), 0.0) < 0.5);
}

// Each solver gets a copy, so that none profits from what another has cached on the matrix.
Handle<Mat> matrixFor(const Run& run, const Problem& problem, const std::string& type) {
  Handle<Mat> copy = create<Mat>(MatDuplicate, problem.matrix.get(), MAT_COPY_VALUES);
  const auto typeHas = [&](const char* part) { return type.find(part) != std::string::npos; };
  if (type.empty() || (run.isStock() && typeHas("pipegpu"))) return copy;
  if (typeHas("sbaij")) {
    if (!problem.symmetric) throw Failure("-mat_type " + type + " needs a symmetric matrix");
    check(MatSetOption(copy.get(), MAT_SYMMETRIC, PETSC_TRUE));
  }
  return create<Mat>(MatConvert, copy.get(), type.c_str(), MAT_INITIAL_MATRIX);
}

void recordResult(KSP ksp, const Problem& problem, Trial& trial) {
  Run& run = trial.run;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  PetscInt iterations = 0;
  PetscReal relative = 0;
  PetscReal absolute = 0;
  check(KSPGetConvergedReason(ksp, &reason));
  check(KSPGetIterationNumber(ksp, &iterations));
  check(KSPGetTolerances(ksp, &relative, &absolute, nullptr, nullptr));
  run.ending = reason > 0 ? Ending::converged : Ending::diverged;
  run.reason = KSPConvergedReasons[reason];
  run.iterations = iterations;
  run.tolerance = std::max<double>(relative, absolute / normOf(problem.rhs.get()));
  const double residual = trueResidual(problem, trial.solution.get());
  if (std::isnan(residual) || residual > run.residual) run.residual = residual;
}

// The solver is chosen through the database, exactly as by the options that a user will paste.
void measure(const Problem& problem, const Settings& settings, Trial& trial) {
  Run& run = trial.run;
  check(PetscOptionsSetValue(nullptr, "-ksp_type", run.solver.c_str()));
  const Handle<Mat> matrix = matrixFor(run, problem, settings.matrixType);
  const Handle<Vec> b = create<Vec>(MatCreateVecs, matrix.get(), nullptr);
  trial.solution = create<Vec>(VecDuplicate, b.get());
  const Handle<KSP> ksp = create<KSP>(KSPCreate, PETSC_COMM_WORLD);

  const auto solveFromZero = [&] {
    // -ksp_diagonal_scale changes b.
    check(VecCopy(problem.rhs.get(), b.get()));
    check(VecZeroEntries(trial.solution.get()));
    const double seconds =
        secondsFor([&] { check(KSPSolve(ksp.get(), b.get(), trial.solution.get())); });
    recordResult(ksp.get(), problem, trial);
    return seconds;
  };
  run.firstSeconds = secondsFor([&] {
    check(KSPSetOperators(ksp.get(), matrix.get(), matrix.get()));
    check(KSPSetFromOptions(ksp.get()));
    check(KSPSetUp(ksp.get()));
  });
  run.firstSeconds += solveFromZero();
  while (run.ending == Ending::converged && needsAnotherSolve(run.solveSeconds, settings)) {
    run.solveSeconds.push_back(solveFromZero());
  }
  std::sort(run.solveSeconds.begin(), run.solveSeconds.end());
}

// Uses none of the user's solver options.
void solveTinySystem(KSPType type, std::optional<PipeGPUBackend> backend = std::nullopt) {
  const auto matrix = create<Mat>(systems::createPoisson2d, PETSC_COMM_WORLD, 2);
  const auto x = create<Vec>(MatCreateVecs, matrix.get(), nullptr);
  const auto ksp = create<KSP>(KSPCreate, PETSC_COMM_WORLD);
  PC pc = nullptr;
  check(VecSet(x.get(), 1));
  check(KSPSetOperators(ksp.get(), matrix.get(), matrix.get()));
  check(KSPSetType(ksp.get(), type));
  if (backend) check(PipeGPUSetBackend(reinterpret_cast<PetscObject>(ksp.get()), *backend));
  check(KSPGetPC(ksp.get(), &pc));
  check(PCSetType(pc, PCNONE));
  check(KSPSolve(ksp.get(), x.get(), x.get()));
}

bool isAvailable(const std::string& backend) try {
  if (backend == "cuda") solveTinySystem(KSPPIPECGGPU, PIPEGPU_BACKEND_CUDA);
  if (backend == "opencl") solveTinySystem(KSPPIPECGGPU, PIPEGPU_BACKEND_OPENCL);
  return true;
} catch (const Failure&) {
  return false;
}

}  // namespace

Trial tryStock(const Problem& problem, const Settings& settings, const Method& method) {
  Trial trial;
  trial.run.solver = method.stockType;
  // Stock runs first, and must not be charged for what PETSc does once in a process.
  solveTinySystem(method.stockType);
  measure(problem, settings, trial);
  return trial;
}

Trial tryPlugin(const Problem& problem, const Settings& settings, const Method& method,
                const std::string& backend) {
  Trial trial;
  trial.run.solver = method.pluginType;
  trial.run.backend = backend;
  check(PetscOptionsSetValue(nullptr, "-pipegpu_backend", backend.c_str()));
  try {
    measure(problem, settings, trial);
  } catch (const Failure& failure) {
    // Asking first would have taken the device's start-up out of the set-up time.
    trial.run.ending = isAvailable(backend) ? Ending::error : Ending::unavailable;
    // The list of devices that may follow is what -list_devices shows.
    const std::string message = failure.what();
    trial.run.reason = message.substr(0, message.find(" Available:\n"));
  }
  return trial;
}

}  // namespace pipegpu::compare
