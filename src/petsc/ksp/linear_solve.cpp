#include "petsc/ksp/linear_solve.hpp"

#include <algorithm>
#include <climits>

#include "petsc/ksp/global_sum.hpp"
#include "petsc/ksp/stopping.hpp"
#include "petsc/logging.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

// What a rank tells the others before a solve
enum : unsigned {
  mirrorIsStale = 1,
  preconditionerFailed = 2,
  usesDevice = 4,
  wantsMirror = 8,
  runsUsersCode = 16
};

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

// Operators may change before the solve, so all that can be settled now is a device named.
void LinearSolve::setUp() {
  bridge_.noteSetUp();
  onAllRanks(commOf(ksp_),
             [&] { return devices().open(placementOf(asObject(ksp_)).request, false), 0U; });
}

void LinearSolve::run() {
  hasRun_ = false;
  ksp_->its = 0;
  // Stock solvers catch up with a changed matrix inside PCApply(), which a fused one never calls.
  check(PCSetUp(ksp_->pc));
  pcKind_ = modifiesPc() ? PcKind::onHost : classifyPreconditioner(ksp_);
  method_.provideSolver(pcKind_, solver_);

  const TrapsOff noTraps;
  const AtExit letGo([&] { lentX_ = nullptr, copiedMatrix_.reset(); });
  const unsigned news = onAllRanks(commOf(ksp_), [&] { return prepareLocally(); });
  if (news & preconditionerFailed && method_.heedsPcFailure())
    return check(concludeNotFinite(ksp_));
  if (news & mirrorIsStale && news & wantsMirror) {
    copiedMatrix_->mirror().update(ksp_->pc->mat, copyingThreads());
  } else if (news & mirrorIsStale) {
    leaveProductsToPetsc();
    deviceReason_ = "auto: the last solve was too short to repay a copy of the matrix";
  }
  layout_ = copiedMatrix_ ? copiedMatrix_->ownBlock()->description().c_str()
                          : "none (the operator is applied by PETSc)";
  if (!copiedMatrix_ || pcKind_ != PcKind::identity) bridge_.prepare(*device_);
  hasRun_ = true;
  preconditioning_.probe(ksp_, bridge_);
  solve(news);
}

void LinearSolve::solve(unsigned news) {
  const bool watches = copiedMatrix_ && news & runsUsersCode;
  if (watches) copiedMatrix_->watch();
  Ending ending = iterate(news & usesDevice, false).ending;
  const auto hasStrayed = [&] { return copiedMatrix_->hasStrayed(method_.settings.checksMatrix); };
  if (watches && ending != Ending::notFinite && onAllRanks(commOf(ksp_), hasStrayed)) {
    leaveProductsToPetsc();
    bridge_.prepare(*device_);
    layout_ = "none (the matrix changed during the solve, so PETSc applied it in the end)";
    ending = iterate(news & usesDevice, true).ending;
  }
  if (ending == Ending::notFinite) check(concludeNotFinite(ksp_));
}

// A thread that takes no part in the solve would leave the values in the wrong core's cache.
int LinearSolve::copyingThreads() const {
  return device_->traits().isHost() ? solver_->grid().groups : INT_MAX;
}

unsigned LinearSolve::prepareLocally() {
  requireMatchingSizes(ksp_);
  const SolveSettings& settings = method_.settings;
  Mat matrix = ksp_->pc->mat;
  const bool isMirrored = hasUsableEntries(matrix);
  problem_ = {};
  problem_.rows = static_cast<int>(matrix->rmap->n);
  problem_.entries = isMirrored ? localEntries(matrix) : 0;
  chooseDevice(isMirrored);
  problem_.device = device_.get();
  if (isMirrored) {
    const bool transposed = ksp_->transpose_solve && !isSbaij(matrix);
    problem_.matrix = &copiedMatrix_.emplace(
        ksp_, Mirror::of(matrix, device_, placementOf(asObject(ksp_)).layout, transposed));
  } else {
    problem_.matrix = &hostMatrix_.emplace(ksp_, bridge_, multiplyOnHost);
  }
  problem_.guessIsZero = ksp_->guess_zero;
  problem_.norm = normOf(ksp_);
  problem_.variant = settings.variant;
  problem_.maxIterations = static_cast<int>(std::min<PetscInt>(ksp_->max_it, INT_MAX - 1));
  problem_.isWatched = !KspStoppingTest::isUnwatched(ksp_);
  problem_.mayRunAhead = settings.runsAhead;
  problem_.visitsHost = !isMirrored || pcKind_ == PcKind::onHost;
  problem_.isFlexible =
      method_.flexibility() != Method::Flexibility::none && pcKind_ == PcKind::onHost;
  problem_.keepsSpectrum = ksp_->calc_sings;

  preconditioning_.prepare(ksp_, pcKind_, bridge_, problem_);
  solver_->prepare(problem_);
  LentVector::reserve(*device_, ksp_->vec_rhs, stagedB_);
  LentVector::reserve(*device_, ksp_->vec_sol, stagedX_);
  if (isMirrored && settings.checksMatrix) copiedMatrix_->mirror().verify(matrix, copyingThreads());
  return (isMirrored && !copiedMatrix_->mirror().isCurrent(matrix) ? mirrorIsStale : 0U) |
         (modifiesPc() || mayRunUsersCode(ksp_) ? runsUsersCode : 0U) |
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
  copiedMatrix_.reset();
  problem_.entries = 0;
  problem_.visitsHost = true;
  solver_->prepare(problem_);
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

Outcome LinearSolve::iterate(bool anyRankHasDevice, bool resumes) {
  if (resumes) problem_.guessIsZero = false;
  WorkScope work(Activity::solve, *device_);
  const LentVector b(*device_, ksp_->vec_rhs, Access::read, stagedB_);
  LentVector x(*device_, ksp_->vec_sol, problem_.guessIsZero ? Access::keepZero : Access::update,
               stagedX_);
  KspStoppingTest stop(ksp_, x, resumes ? ksp_->its : 0);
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
  stop.conclude(outcome, method_.indefinitePreconditionerReason());
  tookOneIteration_ = outcome.iterations == 1 && problem_.maxIterations > 1;
  return outcome;
}

Vec LinearSolve::buildSolution(Vec destination) {
  const TrapsOff noTraps;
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
