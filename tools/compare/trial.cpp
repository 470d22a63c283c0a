#include "compare/trial.hpp"

#include <pipegpu.h>

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <numeric>

#include "compare/candidates.hpp"
#include "compare/run_options.hpp"
#include "compare/text.hpp"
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
  const double spent = std::accumulate(seconds.begin(), seconds.end(), 0.0);
  if (settings.searches) return done < (spent < 1 ? 3 : 1) || (done < 25 && spent < 0.05);
  return done < 3 || (done < 25 && spent < 0.5);
}

// Ascending
template <class Solve>
std::vector<double> timesOf(const Run& run, const Settings& settings, Solve solve) {
  std::vector<double> seconds;
  while (run.ending == Ending::converged && needsAnotherSolve(seconds, settings))
    seconds.push_back(solve());
  std::sort(seconds.begin(), seconds.end());
  return seconds;
}

// Each solver gets a copy, so that none profits from what another has cached on the matrix.
Handle<Mat> matrixFor(const Run& run, const Problem& problem, const std::string& type) {
  const bool hidesBlocks = problem.withoutBlocks && !run.usesBlockSize;
  Handle<Mat> copy = create<Mat>(
      MatDuplicate, (hidesBlocks ? problem.withoutBlocks : problem.matrix).get(), MAT_COPY_VALUES);
  if (hasPart(type, "sbaij")) {
    if (!problem.symmetric) throw Failure("-mat_type " + type + " needs a symmetric matrix");
    check(MatSetOption(copy.get(), MAT_SYMMETRIC, PETSC_TRUE));
  }
  if (!type.empty() && !(run.isStock() && hasPart(type, "pipegpu")))
    copy = create<Mat>(MatConvert, copy.get(), type.c_str(), MAT_INITIAL_MATRIX);
  MatNullSpace modes = nullptr;
  check(MatGetNearNullSpace(problem.matrix.get(), &modes));
  check(MatSetNearNullSpace(copy.get(), modes));
  return copy;
}

// A solver on its own copy of the system, which records its results in a trial
class Contestant {
 public:
  // The solver is chosen through the database, exactly as by the options that a user will paste.
  Contestant(const Problem& problem, const Settings& settings, Trial& trial)
      : problem_(problem),
        trial_(trial),
        options_(trial.run),
        matrix_(matrixFor(trial.run, problem, settings.matrixType)),
        b_(create<Vec>(MatCreateVecs, matrix_.get(), nullptr)),
        ksp_(create<KSP>(KSPCreate, PETSC_COMM_WORLD)) {
    trial.solutions.resize(problem.rightSides.size());
    for (Handle<Vec>& solution : trial.solutions) solution = create<Vec>(VecDuplicate, b_.get());
    setUpSeconds_ = secondsFor([&] {
      check(KSPSetOperators(ksp_.get(), matrix_.get(), matrix_.get()));
      check(KSPSetFromOptions(ksp_.get()));
      PC pc = nullptr;
      check(KSPGetPC(ksp_.get(), &pc));
      check(PCPipeAMGSetMaxDrift(pc, 0));  // or solveWithNewValues() would find nothing to renew
      check(KSPSetUp(ksp_.get()));
    });
  }

  double setUpSeconds() const { return setUpSeconds_; }

  // Returns whether that is fewer than before.
  bool limitIterations(double most) {
    PetscReal relative = 0, absolute = 0, divergence = 0;
    PetscInt limit = 0;
    check(KSPGetTolerances(ksp_.get(), &relative, &absolute, &divergence, &limit));
    if (most >= static_cast<double>(limit)) return false;
    check(
        KSPSetTolerances(ksp_.get(), relative, absolute, divergence, static_cast<PetscInt>(most)));
    return true;
  }

  // For each right-hand side from zero, until one fails. Returns the seconds of all.
  double solve() {
    double seconds = 0;
    trial_.run.iterations = 0;
    for (std::size_t index = 0; index < problem_.rightSides.size(); ++index) {
      Vec rhs = problem_.rightSides[index].get(), x = trial_.solutions[index].get();
      check(VecZeroEntries(x));
      if (normOf(rhs) == 0) continue;
      check(VecCopy(rhs, b_.get()));  // -ksp_diagonal_scale changes b
      seconds += secondsFor([&] { check(KSPSolve(ksp_.get(), b_.get(), x)); });
      recordResult(rhs, x);
      if (trial_.run.ending != Ending::converged) break;
    }
    return seconds;
  }

  // The values come back exactly, but count as new.
  double solveWithNewValues() {
    check(MatScale(matrix_.get(), 2));
    check(MatScale(matrix_.get(), 0.5));
    return solve();
  }

  // As -ksp_view names it, on the first rank
  std::string deviceOfProducts() const {
    char* text = nullptr;
    std::size_t length = 0;
    std::unique_ptr<FILE, int (*)(FILE*)> stream(open_memstream(&text, &length), std::fclose);
    if (!stream) throw std::bad_alloc();
    check(KSPView(
        ksp_.get(),
        create<PetscViewer>(PetscViewerASCIIOpenWithFILE, PETSC_COMM_WORLD, stream.get()).get()));
    stream.reset();
    const std::string view = std::unique_ptr<char, void (*)(void*)>(text, std::free).get();
    const std::string label = "device: ";
    if (view.find("fused: product") == std::string::npos) return "";
    const std::size_t start = view.find(label) + label.size();
    return view.substr(start, view.find(';', start) - start);
  }

 private:
  void recordResult(Vec rhs, Vec x) {
    Run& run = trial_.run;
    KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
    PetscInt iterations = 0;
    PetscReal relative = 0;
    PetscReal absolute = 0;
    check(KSPGetConvergedReason(ksp_.get(), &reason));
    check(KSPGetIterationNumber(ksp_.get(), &iterations));
    check(KSPGetTolerances(ksp_.get(), &relative, &absolute, nullptr, nullptr));
    run.ending = reason > 0 ? Ending::converged : Ending::diverged;
    run.reason = KSPConvergedReasons[reason];
    run.iterations += iterations;
    run.tolerance = std::max<double>({run.tolerance, relative, absolute / normOf(rhs)});
    const double residual = trueResidual(problem_, rhs, x);
    if (std::isnan(residual) || residual > run.residual) run.residual = residual;
  }

  const Problem& problem_;
  Trial& trial_;
  RunOptions options_;
  Handle<Mat> matrix_;
  Handle<Vec> b_;
  Handle<KSP> ksp_;
  double setUpSeconds_ = 0;
};

void measure(const Settings& settings, Contestant& contestant, Run& run) {
  run.firstSeconds = contestant.setUpSeconds() + contestant.solve();
  run.solveSeconds = timesOf(run, settings, [&] { return contestant.solve(); });
}

void measure(const Problem& problem, const Settings& settings, Trial& trial) {
  Contestant contestant(problem, settings, trial);
  measure(settings, contestant, trial.run);
}

// A clock in the convergence test would change how the solver runs. So a pilot times a few
// iterations, and pays for what a process does only once.
void measureWithin(double seconds, const Problem& problem, const Settings& settings, Trial& trial) {
  constexpr double pilotIterations = 20;
  Run& run = trial.run;
  double secondsOfIteration = 0;
  if (!run.isDirect()) {
    Trial pilot = {run, {}};
    Contestant contestant(problem, settings, pilot);
    contestant.limitIterations(pilotIterations);
    contestant.solve();
    secondsOfIteration = contestant.solve();
    secondsOfIteration /= static_cast<double>(pilot.run.iterations + 1);
  }
  Contestant contestant(problem, settings, trial);
  const double affordable =
      seconds / secondsOfIteration / static_cast<double>(problem.rightSides.size());
  const bool isLimited =
      !run.isDirect() && contestant.limitIterations(std::max(affordable, pilotIterations));
  measure(settings, contestant, run);
  if (!run.isStock()) run.device = contestant.deviceOfProducts();
  const std::vector<double> times =
      timesOf(run, settings, [&] { return contestant.solveWithNewValues(); });
  if (!times.empty()) run.newValuesSeconds = times[(times.size() - 1) / 2];
  if (!isLimited || run.reason != KSPConvergedReasons[KSP_DIVERGED_ITS]) return;
  run.ending = Ending::givenUp;
  run.reason = "given up after " + counted(run.iterations, "iteration") +
               printed(", at a residual of %.1e", run.residual) +
               "; the limit for both sides was " + duration(seconds);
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

void recordFailure(const Failure& failure, Run& run) {
  // Asking first would have taken the device's start-up out of the set-up time.
  run.ending = isAvailable(run.backend) ? Ending::error : Ending::unavailable;
  // The list of devices that may follow is what -list_devices shows.
  const std::string message = failure.what();
  run.reason = message.substr(0, message.find(" Available:\n"));
}

}  // namespace

Trial tryStock(const Problem& problem, const Settings& settings, const Method& method) {
  Trial trial;
  trial.run.solver = method.stockType;
  trial.run = stockRunFor(trial.run, settings);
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
  try {
    measure(problem, settings, trial);
  } catch (const Failure& failure) {
    recordFailure(failure, trial.run);
  }
  return trial;
}

Trial tryCandidate(const Problem& problem, const Settings& settings, const Run& candidate,
                   double seconds) {
  Trial trial = {candidate, {}};
  try {
    measureWithin(seconds, problem, settings, trial);
  } catch (const Failure& failure) {
    recordFailure(failure, trial.run);
  }
  return trial;
}

}  // namespace pipegpu::compare
