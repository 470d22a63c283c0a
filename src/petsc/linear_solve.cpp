#include "petsc/linear_solve.hpp"

#include <algorithm>
#include <climits>

#include "petsc/global_sum.hpp"
#include "petsc/logging.hpp"
#include "petsc/placement.hpp"
#include "petsc/stopping.hpp"

namespace pipegpu {
namespace {

// What a rank tells the others before a solve
enum : unsigned { mirrorIsStale = 1, preconditionerFailed = 2, usesDevice = 4, wantsMirror = 8 };

Norm normOf(KSP ksp) {
  switch (ksp->normtype) {
    case KSP_NORM_NONE:
      return Norm::none;
    case KSP_NORM_UNPRECONDITIONED:
      return Norm::unpreconditioned;
    case KSP_NORM_NATURAL:
      return Norm::natural;
    default:
      return Norm::preconditioned;
  }
}

void multiplyOnHost(KSP ksp, VecBridge& /*bridge*/, Vec in, Vec out) {
  check(KSP_MatMult(ksp, ksp->pc->mat, in, out));
}

// Stock solvers leave these checks to the first product, which here does not go through PETSc.
void requireMatchingSizes(KSP ksp) {
  Mat matrix = ksp->pc->mat;
  PetscInt bRows = 0, xRows = 0;
  check(VecGetLocalSize(ksp->vec_rhs, &bRows));
  check(VecGetLocalSize(ksp->vec_sol, &xRows));
  if (matrix->rmap->n != matrix->cmap->n || bRows != matrix->rmap->n || xRows != bRows) {
    throw Error(Error::Cause::badArgument,
                "The local sizes do not conform: the matrix is " + std::to_string(matrix->rmap->n) +
                    " by " + std::to_string(matrix->cmap->n) + ", b has " + std::to_string(bRows) +
                    " rows and x has " + std::to_string(xRows));
  }
  if (bRows > INT_MAX / 2) refuse("A rank may own at most 2^30 rows. Use more ranks");
}

}  // namespace

void LinearSolve::run(const SolveSettings& settings) {
  hasRun_ = false;
  ksp_->its = 0;
  // Stock solvers catch up with a changed matrix inside PCApply(), which a fused one never calls.
  check(PCSetUp(ksp_->pc));
  pcKind_ = classifyPreconditioner(ksp_);

  std::shared_ptr<Mirror> mirror;
  const unsigned news = onAllRanks(commOf(ksp_), [&] { return prepareLocally(settings, mirror); });
  if (news & preconditionerFailed) return check(concludeNotFinite(ksp_));
  if (news & mirrorIsStale && news & wantsMirror) {
    // A thread that takes no part in the solve would leave the values in the wrong core's cache.
    mirror->update(ksp_->pc->mat, device_->traits().isHost() ? solver_->grid().groups : INT_MAX);
  } else if (news & mirrorIsStale) {
    mirror = nullptr;
    leaveProductsToPetsc();
  }
  layout_ = mirror ? mirror->ownBlock()->description().c_str()
                   : "none (the operator is applied by PETSc)";
  if (!mirror || pcKind_ != PcKind::identity) bridge_.prepare(*device_, ksp_->vec_rhs);
  hasRun_ = true;

  try {
    preconditioning_.probe(ksp_, bridge_);
    if (iterate(news & usesDevice).ending == Ending::notFinite) check(concludeNotFinite(ksp_));
  } catch (...) {
    lentX_ = nullptr;
    throw;
  }
}

unsigned LinearSolve::prepareLocally(const SolveSettings& settings,
                                     std::shared_ptr<Mirror>& mirror) {
  requireMatchingSizes(ksp_);
  Mat matrix = ksp_->pc->mat;
  const bool isMirrored = hasUsableEntries(matrix);
  problem_ = {};
  problem_.rows = static_cast<int>(matrix->rmap->n);
  problem_.entries = isMirrored ? localEntries(matrix) : 0;
  chooseDevice(isMirrored);
  problem_.device = device_.get();
  if (isMirrored) {
    mirror = Mirror::of(matrix, device_, placementOf(asObject(ksp_)).layout, ksp_->transpose_solve);
    problem_.matrix = mirror.get();
  } else {
    problem_.matrix = &hostMatrix_.emplace(ksp_, bridge_, multiplyOnHost);
  }
  problem_.guessIsZero = ksp_->guess_zero;
  problem_.norm = normOf(ksp_);
  problem_.variant = settings.variant;
  problem_.maxIterations = static_cast<int>(std::min<PetscInt>(ksp_->max_it, INT_MAX - 1));
  problem_.mayRunAhead = settings.runsAhead && KspStoppingTest::isUnwatched(ksp_);
  problem_.visitsHost = !isMirrored || pcKind_ == PcKind::onHost;
  problem_.keepsSpectrum = ksp_->calc_sings;

  preconditioning_.prepare(ksp_, pcKind_, bridge_, problem_);
  solver_->prepare(problem_);
  LentVector::reserve(*device_, ksp_->vec_rhs, stagedB_);
  LentVector::reserve(*device_, ksp_->vec_sol, stagedX_);
  return (mirror && !mirror->isCurrent(matrix) ? mirrorIsStale : 0U) |
         (ksp_->reason == KSP_DIVERGED_PC_FAILED ? preconditionerFailed : 0U) |
         (device_->traits().isHost() ? 0U : usesDevice) | (isWorthMirroring() ? wantsMirror : 0U);
}

// A preconditioner that solves in one iteration leaves too few products to repay a refresh.
bool LinearSolve::isWorthMirroring() const {
  return !tookOneIteration_ || pcKind_ != PcKind::onHost || !device_->traits().isHost() ||
         placementOf(asObject(ksp_)).request.isNamed();
}

// With less work than was prepared for, this needs no memory, and so cannot fail on one rank.
void LinearSolve::leaveProductsToPetsc() {
  problem_.matrix = &hostMatrix_.emplace(ksp_, bridge_, multiplyOnHost);
  problem_.entries = 0;
  solver_->prepare(problem_);
  deviceReason_ = "auto: the last solve was too short to repay a copy of the matrix";
}

void LinearSolve::chooseDevice(bool matrixIsMirrored) {
  const DeviceRequest& request = placementOf(asObject(ksp_)).request;
  const bool vectorsAreOnGpu = notePetscCudaVector(ksp_->vec_rhs);
  device_ = devices().open(request, false);
  if (request.isNamed()) {
    deviceReason_ = "as requested";
    return;
  }
  deviceReason_ = vectorsAreOnGpu ? nullptr : whyHostIsFaster(matrixIsMirrored);
  if (deviceReason_) return;
  device_ = devices().open(request, true);
  deviceReason_ = device_->traits().isHost() ? "auto: there is no usable GPU"
                  : vectorsAreOnGpu          ? "auto: the vectors are on the GPU"
                                             : "auto: a GPU should win";
}

// Null if a GPU should be. device_ is the host.
const char* LinearSolve::whyHostIsFaster(bool matrixIsMirrored) const {
  if (!matrixIsMirrored) return "auto: the operator runs on the host";
  if (pcKind_ == PcKind::onHost) return "auto: the preconditioner runs on the host";
  const bool gpuWins = gpuShouldWin(solver_->iterationCost(), problem_.rows, problem_.entries,
                                    device_->traits().maxGroups, commSize(commOf(ksp_)) > 1);
  return gpuWins ? nullptr : "auto: the system is below the crossover for a GPU";
}

Outcome LinearSolve::iterate(bool anyRankHasDevice) {
  WorkScope work(Activity::solve, *device_);
  const LentVector b(*device_, ksp_->vec_rhs, Access::read, stagedB_);
  LentVector x(*device_, ksp_->vec_sol, problem_.guessIsZero ? Access::keepZero : Access::update,
               stagedX_);
  KspStoppingTest stop(ksp_, x);
  MpiSum globalSum(commOf(ksp_));
  problem_.b = b.memory();
  problem_.x = x.memory();
  problem_.stop = &stop;
  problem_.globalSum = &globalSum;

  lentX_ = &x;
  const Outcome outcome = solver_->solve();
  lentX_ = nullptr;
  x.publish();
  work.finish(outcome.flops);
  if (anyRankHasDevice || outcome.ending == Ending::notFinite) {
    onAllRanks(commOf(ksp_), [&] { return device_->throwIfFailed(), 0U; });
  }
  stop.conclude(outcome);
  tookOneIteration_ = outcome.iterations == 1 && problem_.maxIterations > 1;
  return outcome;
}

Vec LinearSolve::buildSolution(Vec destination) {
  if (lentX_ && !solver_->xIsCurrent()) {
    if (!destination && !iterate_) check(VecDuplicate(ksp_->vec_sol, iterate_.out()));
    if (!destination) destination = iterate_;
    download(*device_, solver_->currentIterate(), destination);
    return destination;
  }
  if (lentX_) lentX_->publish();
  if (!destination) return ksp_->vec_sol;
  check(VecCopy(ksp_->vec_sol, destination));
  return destination;
}

void LinearSolve::view(PetscViewer viewer) const {
  if (!hasRun_) {
    const Backend wanted = placementOf(asObject(ksp_)).request.backend;
    return check(PetscViewerASCIIPrintf(viewer, "  back end: %s (settled at the next solve)\n",
                                        backendName(wanted)));
  }
  const DeviceTraits& traits = device_->traits();
  const int groups = solver_->grid().groups;
  check(PetscViewerASCIIPrintf(viewer, "  back end: %s (%s)\n", backendName(traits.backend),
                               deviceReason_));
  check(PetscViewerASCIIPrintf(viewer, "  device: %s; %s shape, %d group%s of %d\n",
                               traits.name.c_str(), traits.shape == Shape::cpu ? "cpu" : "gpu",
                               groups, groups == 1 ? "" : "s", traits.groupSize));
  check(PetscViewerASCIIPrintf(viewer, "  layout: %s\n", layout_.c_str()));

  constexpr const char* preconditioners[] = {"", ", Jacobi",
                                             "; point-block Jacobi is a launch on the device",
                                             "; the preconditioner runs through PCApply()"};
  const bool isSplit = hostMatrix_ && problem_.matrix == &*hostMatrix_;
  check(PetscViewerASCIIPrintf(viewer, "  fused: %supdates%s, inner products%s\n",
                               isSplit ? "" : "product, ", solver_->tookWaves() ? " in waves" : "",
                               preconditioners[static_cast<int>(pcKind_)]));
  check(PetscViewerASCIIPrintf(viewer, "  running ahead: %s\n",
                               !solver_->runsAhead() ? "no"
                               : groups == 1         ? "yes, many iterations a launch"
                                                     : "yes"));
}

}  // namespace pipegpu
