// One solver on its own copy of a system, and the measurements that can be taken of it.
#pragma once

#include <petscdevice.h>
#include <pipegpu.h>

#include <map>
#include <regex>

#include "peak_memory.hpp"
#include "system.hpp"
#include "timing.hpp"

namespace pipegpu::bench {

inline const std::map<std::string, PipeGPUBackend> backends = {{"auto", PIPEGPU_BACKEND_AUTO},
                                                               {"cuda", PIPEGPU_BACKEND_CUDA},
                                                               {"opencl", PIPEGPU_BACKEND_OPENCL},
                                                               {"host", PIPEGPU_BACKEND_HOST}};

// PETSc's CUDA solvers return while their last kernels still run.
inline void awaitPetscsDevice([[maybe_unused]] Vec x) {
#if PetscDefined(HAVE_CUDA)
  PetscBool isCuda = PETSC_FALSE;
  check(PetscObjectTypeCompareAny(reinterpret_cast<PetscObject>(x), &isCuda, VECSEQCUDA, VECMPICUDA,
                                  ""));
  if (!isCuda) return;
  PetscDeviceContext context = nullptr;
  check(PetscDeviceContextGetCurrentContext(&context));
  check(PetscDeviceContextSynchronize(context));
#endif
}

// The slowest rank's time, so that all ranks take the same number of samples.
template <class Work>
double collectiveSeconds(Work work) {
  MPI_Barrier(PETSC_COMM_WORLD);
  double seconds = secondsOf(work);
  MPI_Allreduce(MPI_IN_PLACE, &seconds, 1, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD);
  return seconds;
}

inline double countOf(PipeGPUCounter counter) {
  PetscInt64 count = 0;
  check(PipeGPUGetCount(counter, &count));
  return static_cast<double>(count);
}

inline void shareModes(Mat from, Mat to) {
  MatNullSpace modes = nullptr;
  check(MatGetNearNullSpace(from, &modes));
  check(MatSetNearNullSpace(to, modes));
}

class Contender {
 public:
  Contender(const System& system, const std::string& solver, const std::string& name,
            const char* oursMatType = MATAIJ)
      : solver_(solver), name_(name) {
    const bool isOurs = !isPeer();
    const std::size_t colon = name.find(':');
    if (isOurs) check(PipeGPUSetBackend(nullptr, backends.at(backend())));
    const char* matType = colon != std::string::npos ? &name[colon + 1]
                          : isOurs                   ? oursMatType
                                                     : name.c_str();
    check(MatConvert(system.matrix, matType, MAT_INITIAL_MATRIX, &matrix_));
    shareModes(system.matrix, matrix_);
    check(MatCreateVecs(matrix_, &x_, &y_));
    check(VecDuplicate(y_, &b_));
    check(VecCopy(system.b, b_));
    check(KSPCreate(PETSC_COMM_WORLD, &ksp_));
    check(KSPSetOperators(ksp_, matrix_, matrix_));
    check(KSPSetType(ksp_, (isOurs ? "pipe" + solver + "-gpu" : solver).c_str()));
  }
  ~Contender() {
    (void)KSPDestroy(&ksp_);
    (void)MatDestroy(&matrix_);
    (void)VecDestroy(&b_);
    (void)VecDestroy(&x_);
    (void)VecDestroy(&y_);
  }
  Contender(const Contender&) = delete;
  Contender& operator=(const Contender&) = delete;

  bool isPeer() const { return backends.count(backend()) == 0; }

  // New values are a multiple of the old ones here, but must cost what any would.
  void readOptions() {
    PC pc = nullptr;
    check(KSPSetFromOptions(ksp_));
    check(KSPGetPC(ksp_, &pc));
    check(PCPipeAMGSetMaxDrift(pc, 0));
  }

  // A fixed number of iterations with no preconditioner. Returns the seconds of a solve.
  double runProtocol(double giveUp) {
    PC pc = nullptr;
    check(KSPGetPC(ksp_, &pc));
    check(PCSetType(pc, PCNONE));
    check(KSPSetTolerances(ksp_, 0, 0, 1e30, protocolIterations));
    readOptions();
    solve();
    const double seconds = medianSeconds([&] { return solve(); }, giveUp);
    const double launches = countOf(PIPEGPU_COUNT_LAUNCHES), reads = countOf(PIPEGPU_COUNT_READS);
    solve();
    say("launches", countOf(PIPEGPU_COUNT_LAUNCHES) - launches);
    say("reads", countOf(PIPEGPU_COUNT_READS) - reads);
    say("seconds", seconds);
    sayOutcome();
    return seconds;
  }

  // Returns whether it converged.
  bool solveToTolerance() {
    check(KSPSetTolerances(ksp_, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, 3000));
    readOptions();
    say("first_seconds", solve());
    return sayOutcome();
  }

  // Tightens the tolerance until the true residual is 1e-8. Returns whether it got there, unless a
  // solve takes too long for this to be the best peer.
  bool calibrate(double& tolerance, double bestPeer) {
    constexpr double wanted = 1e-8;
    while (tolerance > 1e-14) {
      check(KSPSetTolerances(ksp_, tolerance, PETSC_DEFAULT, PETSC_DEFAULT, 3000));
      readOptions();
      check(KSPSetUp(ksp_));
      if (solve() > std::max(1.3 * bestPeer, 0.1) && isPeer()) return false;
      if (reason() <= 0 || trueResidual() <= wanted) break;
      tolerance *= std::min(0.8, wanted / trueResidual());
    }
    return sayOutcome() && trueResidual() <= wanted;
  }

  // With a solver and a matrix that are new, at the same tolerance
  double solveFirst() {
    Mat copy = nullptr;
    KSP fresh = nullptr;
    KSPType type = nullptr;
    PetscReal tolerance = 0;
    check(MatDuplicate(matrix_, MAT_COPY_VALUES, &copy));
    shareModes(matrix_, copy);
    check(KSPGetType(ksp_, &type));
    check(KSPGetTolerances(ksp_, &tolerance, nullptr, nullptr, nullptr));
    check(KSPCreate(PETSC_COMM_WORLD, &fresh));
    check(KSPSetOperators(fresh, copy, copy));
    check(KSPSetType(fresh, type));
    check(KSPSetTolerances(fresh, tolerance, PETSC_DEFAULT, PETSC_DEFAULT, 3000));
    check(KSPSetFromOptions(fresh));
    const double seconds = timeSolve(fresh);
    check(KSPDestroy(&fresh));
    check(MatDestroy(&copy));
    return seconds;
  }

  double solve() { return timeSolve(ksp_); }

  // For the steady state of a long series: short solves make their copies only once they add up.
  void warmUp() {
    double iterations = 0;
    for (int count = 0; count < 20 && iterations < 100; ++count) {
      PetscInt last = 0;
      check(KSPGetIterationNumber(ksp_, &last));
      if ((iterations += static_cast<double>(last)) < 100) solve();
    }
  }

  // The time covers all that KSPSolve() has to redo: the preconditioner's setup, and any copy of
  // the matrix.
  double solveWithNewValues() {
    check(MatScale(matrix_, factor_));
    factor_ = 1 / factor_;
    check(KSPSetOperators(ksp_, matrix_, matrix_));
    return solve();
  }

  // The product alone, with its inner products apart and fused, and what its matrix costs.
  void runProduct(Mat stock) {
    const auto productOf = [&](Mat matrix) {
      return collectiveSeconds([&] { check(MatMult(matrix, b_, y_)); });
    };
    warmUpKernels();
    const double bytesBefore = countOf(PIPEGPU_COUNT_LIVE_BYTES);
    const double first = productOf(matrix_);
    say("matrix_bytes", countOf(PIPEGPU_COUNT_LIVE_BYTES) - bytesBefore);  // with any staging

    const Vec vectors[] = {b_, y_};
    PetscScalar dots[2];
    const auto takeDots = [&] { check(VecMDot(y_, 2, vectors, dots)); };
    const auto fuseDots = [&] { check(MatPipeGPUMultDots(matrix_, b_, y_, 2, vectors, dots)); };
    const auto [stockProduct, converted, refreshed, product, separate, fused] =
        mediansInTurns([&] { return productOf(stock); }, [&] { return firstProductOfACopy(); },
                       [&] { return check(MatScale(matrix_, -1)), productOf(matrix_); },
                       [&] { return productOf(matrix_); },
                       [&] { return productOf(matrix_) + collectiveSeconds(takeDots); },
                       [&] { return collectiveSeconds(fuseDots); });
    say("stock_product_seconds", stockProduct);
    say("product_seconds", product);
    say("first_conversion_seconds", first - product);  // with memory that is new to the process
    say("conversion_seconds", converted - product);
    say("refresh_seconds", refreshed - product);
    say("separate_seconds", separate);
    say("fused_seconds", fused);
  }

  // Eight right-hand sides at once, and one after the other
  void runColumns() {
    constexpr PetscInt count = 8;
    if (!solveToTolerance()) return;
    Mat b = nullptr, x = nullptr;
    PetscInt rows = 0;
    check(VecGetLocalSize(b_, &rows));
    check(
        MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, count, nullptr, &x));
    check(MatSetRandom(x, nullptr));
    check(MatDuplicate(x, MAT_DO_NOT_COPY_VALUES, &b));
    const auto forEachColumn = [&](auto work) {
      for (PetscInt column = 0; column < count; ++column) {
        Vec rhs = nullptr, solution = nullptr;
        check(MatDenseGetColumnVec(b, column, &rhs));
        check(MatDenseGetColumnVec(x, column, &solution));
        check(work(rhs, solution));
        check(MatDenseRestoreColumnVec(x, column, &solution));
        check(MatDenseRestoreColumnVec(b, column, &rhs));
      }
    };
    forEachColumn([&](Vec rhs, Vec solution) { return MatMult(matrix_, solution, rhs); });
    const auto solveApart = [&] {
      forEachColumn([&](Vec rhs, Vec solution) { return KSPSolve(ksp_, rhs, solution); });
    };
    double together = 1e300, apart = 1e300;
    for (int turn = 0; turn < 3; ++turn) {
      together = std::min(together, collectiveSeconds([&] { check(KSPMatSolve(ksp_, b, x)); }));
      apart = std::min(apart, collectiveSeconds(solveApart));
    }
    say("together_seconds", together);
    say("apart_seconds", apart);
    check(MatDestroy(&b));
    check(MatDestroy(&x));
  }

  // What -ksp_view says of a mirrored preconditioner, beside the size of PETSc's factors
  void runLevels() {
    check(KSPPipeGPUSetMirror(ksp_, PIPEGPU_MIRROR_ALWAYS));
    solveToTolerance();
    say("kept_seconds", std::min(solve(), solve()));
    char* text = nullptr;
    std::size_t length = 0;
    FILE* file = open_memstream(&text, &length);
    PetscViewer viewer = nullptr;
    check(PetscViewerASCIIOpenWithFILE(PETSC_COMM_WORLD, file, &viewer));
    check(KSPView(ksp_, viewer));
    check(PetscViewerDestroy(&viewer));
    std::fclose(file);
    const std::string view(text, length);
    std::free(text);

    std::smatch found;
    if (!std::regex_search(view, found, std::regex("mirror: ([0-9]+) levels.* ([0-9]+) bytes")))
      return;
    say("levels", std::stod(found[1]));
    say("mirror_bytes", std::stod(found[2]));
    if (!std::regex_search(view, found, std::regex("rows=([0-9]+)[^]*?total: nonzeros=([0-9]+)")))
      return;
    // Values and columns; row starts, places of the pivots, two orderings and a work vector
    say("factor_bytes", std::stod(found[2]) * (sizeof(PetscScalar) + sizeof(PetscInt)) +
                            std::stod(found[1]) * (sizeof(PetscScalar) + 4 * sizeof(PetscInt)));
  }

  void runMemory() {
    sayPeakOf([&] {
      check(KSPSetTolerances(ksp_, 0, 0, 1e30, protocolIterations));
      readOptions();
      solve();
    });
  }

  // What a first solve takes, of which the set-up is all that a second does not
  void runGrowth() {
    sayPeakOf([&] { solveToTolerance(); });
    say("kept_seconds", solve());
    say("first_seconds", solveFirst());
  }

  void say(const char* metric, double value) const {
    if (PetscGlobalRank == 0) report(solver_, name_, metric, value);
  }

 private:
  std::string backend() const { return name_.substr(0, name_.find(':')); }

  double timeSolve(KSP ksp) {
    awaitPetscsDevice(x_);
    return collectiveSeconds([&] { check(KSPSolve(ksp, b_, x_)), awaitPetscsDevice(x_); });
  }

  // How far the work raises the resident memory above that of the assembled system
  template <class Work>
  void sayPeakOf(Work work) const {
    const double before = restartPeak();
    work();
    say("peak_bytes", peakBytes() - before);
  }

  // So that the first product does not open the device, or compile.
  void warmUpKernels() {
    Mat tiny = nullptr;
    Vec x = nullptr, y = nullptr;
    check(systems::createPoisson2d(PETSC_COMM_WORLD, 100, &tiny));
    check(MatConvert(tiny, MATAIJPIPEGPU, MAT_INPLACE_MATRIX, &tiny));
    check(MatCreateVecs(tiny, &x, &y));
    check(MatMult(tiny, x, y));
    check(MatDestroy(&tiny));
    check(VecDestroy(&x));
    check(VecDestroy(&y));
    check(VecSet(y_, 0));
  }

  double firstProductOfACopy() {
    Mat copy = nullptr;
    check(MatDuplicate(matrix_, MAT_COPY_VALUES, &copy));
    const double seconds = collectiveSeconds([&] { check(MatMult(copy, b_, y_)); });
    check(MatDestroy(&copy));
    return seconds;
  }

  KSPConvergedReason reason() const {
    KSPConvergedReason value = KSP_CONVERGED_ITERATING;
    check(KSPGetConvergedReason(ksp_, &value));
    return value;
  }

  double trueResidual() {
    PetscReal residual = 0, bNorm = 0;
    check(MatMult(matrix_, x_, y_));
    check(VecAXPY(y_, -1, b_));
    check(VecNorm(y_, NORM_2, &residual));
    check(VecNorm(b_, NORM_2, &bNorm));
    return residual / bNorm;
  }

  bool sayOutcome() {
    PetscInt iterations = 0;
    check(KSPGetIterationNumber(ksp_, &iterations));
    say("iterations", static_cast<double>(iterations));
    say("reason", reason());
    say("residual", trueResidual());
    return reason() > 0;
  }

  std::string solver_, name_;
  Mat matrix_ = nullptr;
  Vec b_ = nullptr, x_ = nullptr, y_ = nullptr;
  KSP ksp_ = nullptr;
  PetscScalar factor_ = 2;  // exact, so that every solve takes the same iterations
};

}  // namespace pipegpu::bench
