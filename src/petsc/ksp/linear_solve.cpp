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
  runsUsersCode = 8,
  factorsNeedCheck = 16
};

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
  const TrapsOff noTraps;
  const SolveSettings& settings = method_.settings;
  if (columns_.answer(settings.variant)) return;
  if (settings.mirroring == Mirroring::always) {
    postponement_.end();
  } else {
    postponement_.begin(ksp_);
  }
  pcIsPostponed_ =
      postponement_.isOn() && !modifiesPc() && preconditioning_.postpone(ksp_, settings.mirroring);
  if (modifiesPc()) {
    preconditioning_.leaveToPetsc(Obstacle::none);
  } else if (!pcIsPostponed_) {
    preconditioning_.choose(ksp_, settings.mirroring, lastApplications_);
  }
  method_.provideSolver(pcKind(), solver_);

  const AtExit letGo([&] { lentX_ = nullptr, copiedMatrix_.reset(); });
  unsigned news = 0;
  do {
    news = onAllRanks(commOf(ksp_), [&] { return prepareLocally(); });
    if (news & usesDevice && postponement_.isOn()) {
      postponement_.end();
      news = onAllRanks(commOf(ksp_), [&] { return prepareLocally(); });
    }
    if (news & preconditionerFailed && method_.heedsPcFailure())
      return check(concludeNotFinite(ksp_));
    if (!copiedMatrix_ || (pcKind() != PcKind::identity && pcKind() != PcKind::factors))
      bridge_.prepare(*device_);
  } while (!preconditioning_.load(ksp_, bridge_, news & factorsNeedCheck));
  updateMatrix(news);
  hasRun_ = true;
  solve(news & usesDevice);
}

void LinearSolve::updateMatrix(unsigned news) {
  if (news & mirrorIsStale) copiedMatrix_->mirror().update(ksp_->pc->mat, copyingThreads());
  if (copiedMatrix_) {
    copiedMatrix_->ownBlock()->describe(layout_);
  } else {
    layout_ = postponement_.isOn() && hasUsableEntries(ksp_->pc->mat)
                  ? "none (the solves so far were too short to repay a copy of the matrix)"
                  : "none (the operator is applied by PETSc)";
  }
  if (copiedMatrix_ && news & runsUsersCode) copiedMatrix_->watch();
}

// The solver keeps the grid and the precautions that it began with.
void LinearSolve::makeCopiesInMidSolve(LentVector& b, LentVector& x) {
  postponement_.end();
  const bool copiesPc = std::exchange(pcIsPostponed_, false);
  if (copiesPc) {
    check(PCSetUp(ksp_->pc));
    preconditioning_.choose(ksp_, method_.settings.mirroring, -1);
  }
  unsigned news = 0;
  do {
    news = onAllRanks(commOf(ksp_), [&] {
      const unsigned pcNews = copiesPc ? preparePreconditioner() : 0U;
      prepareMatrix();
      return pcNews | newsOfMatrix();
    });
  } while (copiesPc && !preconditioning_.load(ksp_, bridge_, news & factorsNeedCheck));
  updateMatrix(news);
  solver_->shareRows();
  if (const FactorCopy* factors = copiesPc ? preconditioning_.orderingFactors() : nullptr) {
    solver_->reorderWork(factors->deviceOrdering(), orderedX_.vector());
    lend(b, x);
  }
}

void LinearSolve::solve(bool anyRankHasDevice) {
  Ending ending = iterate(anyRankHasDevice, false).ending;
  const bool wasWatched = copiedMatrix_ && copiedMatrix_->isWatched();
  const auto hasStrayed = [&] { return copiedMatrix_->hasStrayed(method_.settings.checksMatrix); };
  if (wasWatched && ending != Ending::notFinite && onAllRanks(commOf(ksp_), hasStrayed)) {
    if (preconditioning_.factors()) {
      preconditioning_.leaveToPetsc(Obstacle::matrixChanged);
      preconditioning_.prepare(ksp_, bridge_, false, problem_);
    }
    leaveProductsToPetsc();
    bridge_.prepare(*device_);
    layout_ = "none (the matrix changed during the solve, so PETSc applied it in the end)";
    ending = iterate(anyRankHasDevice, true).ending;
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
  problem_.guessIsZero = ksp_->guess_zero;
  problem_.norm = normOf(ksp_);
  problem_.variant = settings.variant;
  problem_.maxIterations = iterationsAllowed(ksp_);
  problem_.isWatched = !KspStoppingTest::isUnwatched(ksp_);
  problem_.isOnOneRank = commSize(commOf(ksp_)) == 1;
  problem_.mayRunAhead = settings.runsAhead;
  problem_.visitsHost = !isMirrored || pcKind() == PcKind::onHost;
  problem_.isFlexible =
      method_.flexibility() != Method::Flexibility::none && pcKind() == PcKind::onHost;
  problem_.keepsSpectrum = ksp_->calc_sings;

  if (!modifiesPc()) preconditioning_.quickenFactors(ksp_, settings.mirroring);
  const unsigned pcNews = preparePreconditioner();
  prepareMatrix();
  solver_->prepare(problem_);
  LentVector::reserve(*device_, ksp_->vec_rhs, stagedB_);
  LentVector::reserve(*device_, ksp_->vec_sol, stagedX_);
  return pcNews | newsOfMatrix() |
         (ksp_->reason == KSP_DIVERGED_PC_FAILED ? preconditionerFailed : 0U) |
         (device_->traits().isHost() ? 0U : usesDevice);
}

bool LinearSolve::copiesMatrix() const {
  return !postponement_.isOn() && hasUsableEntries(ksp_->pc->mat);
}

unsigned LinearSolve::preparePreconditioner() {
  return preconditioning_.prepare(ksp_, bridge_, copiesMatrix(), problem_) ? factorsNeedCheck : 0U;
}

void LinearSolve::prepareMatrix() {
  problem_.staysOnCaller = postponement_.isOn();
  if (copiesMatrix()) {
    problem_.matrix = &copiedMatrix_.emplace(ksp_, mirrorOf(ksp_->pc->mat));
  } else {
    problem_.matrix = &hostMatrix_.emplace(ksp_, bridge_, multiplyOnHost);
  }
}

unsigned LinearSolve::newsOfMatrix() {
  if (!copiedMatrix_) return 0;
  Mirror& mirror = copiedMatrix_->mirror();
  if (method_.settings.checksMatrix) mirror.verify(ksp_->pc->mat, copyingThreads());
  return (mirror.isCurrent(ksp_->pc->mat) ? 0U : mirrorIsStale) |
         (modifiesPc() || mayRunUsersCode(ksp_, pcKind() == PcKind::cycle) ? runsUsersCode : 0U);
}

// A copy in the order of the preconditioner is of use to no other solver, so it lives here.
std::shared_ptr<Mirror> LinearSolve::mirrorOf(Mat matrix) {
  const bool transposed = ksp_->transpose_solve && !isSbaij(matrix);
  const LayoutChoice layout = placementOf(asObject(ksp_)).layout;
  const FactorCopy* factors = preconditioning_.orderingFactors();
  if (!factors) return Mirror::of(matrix, device_, layout, transposed);
  orderedX_.reserve(*device_, problem_.rows);
  if (ordering_ != factors->ordering() || !orderedMatrix_->isOfKind(device_, layout, transposed)) {
    orderedMatrix_ = std::make_shared<Mirror>(device_, layout, transposed,
                                              commSize(commOf(matrix)) > 1, factors->ordering());
    ordering_ = factors->ordering();
  }
  return orderedMatrix_;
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
  SolveWork work = {solver_->iterationCost(), preconditioning_.cost(),
                    static_cast<double>(problem_.rows), problem_.entries};
  const double guess = pcKind() == PcKind::cycle ? 10 : 30;
  work.iterations =
      std::min(static_cast<double>(ksp_->max_it),
               lastApplications_ < 0 ? guess : 1.0 * lastApplications_ / work.iteration.products);
  work.isDistributed = commSize(commOf(ksp_)) > 1;
  work.runsAhead = method_.settings.runsAhead && KspStoppingTest::isUnwatched(ksp_) &&
                   pcKind() != PcKind::factors && pcKind() != PcKind::blockDiagonal;
  device_ = deviceChoice_.choose(ksp_, work,
                                 !matrixIsMirrored ? "auto: the operator runs on the host"
                                 : pcKind() == PcKind::onHost
                                     ? "auto: the preconditioner runs on the host"
                                     : nullptr);
}

void LinearSolve::lend(LentVector& b, LentVector& x) {
  if (const FactorCopy* factors = preconditioning_.orderingFactors()) {
    b.reorder(factors->deviceOrdering(), factors->scratch());
    x.reorder(factors->deviceOrdering(), orderedX_);
  }
  problem_.b = b.memory();
  problem_.x = x.memory();
}

Outcome LinearSolve::iterate(bool anyRankHasDevice, bool resumes) {
  if (resumes) problem_.guessIsZero = false;
  WorkScope work(Activity::solve, *device_);
  LentVector b(*device_, ksp_->vec_rhs, Access::read, stagedB_);
  LentVector x(*device_, ksp_->vec_sol, problem_.guessIsZero ? Access::keepZero : Access::update,
               stagedX_);
  lend(b, x);
  KspStoppingTest stop(ksp_, x, resumes ? ksp_->its : 0);
  if (postponement_.isOn()) {
    stop.beforeGoingOn = [&](int iteration, Real norm) {
      if (postponement_.isOn() &&
          postponement_.isOver(iteration, norm, stop, solver_->iterationCost().products))
        makeCopiesInMidSolve(b, x);
    };
  }
  MpiSum globalSum(commOf(ksp_));
  problem_.stop = &stop;
  problem_.globalSum = &globalSum;

  ranInOneLaunch_ = solver_->runsInOneLaunch();
  lentX_ = &x;
  const Outcome outcome = solver_->solve();
  lentX_ = nullptr;
  x.publish();
  const int applications = 1 + outcome.iterations * solver_->iterationCost().products;
  work.finish(outcome.flops + 2 * problem_.preconditionerEntries * applications);
  if (anyRankHasDevice || outcome.ending == Ending::notFinite) {
    onAllRanks(commOf(ksp_), [&] { return device_->throwIfFailed(), 0U; });
  }
  stop.conclude(outcome, method_.indefinitePreconditionerReason());
  postponement_.noteSolve(outcome.iterations, applications);
  if (outcome.iterations > 0) preconditioning_.noteSolve(lastApplications_ = applications);
  return outcome;
}

Vec LinearSolve::buildSolution(Vec destination) {
  const TrapsOff noTraps;
  if (lentX_ && !solver_->xIsCurrent()) {
    if (!destination && !iterate_) check(VecDuplicate(ksp_->vec_sol, iterate_.out()));
    if (!destination) destination = iterate_;
    Vector iterate = solver_->currentIterate();
    if (const FactorCopy* factors = preconditioning_.orderingFactors()) {
      unorderedIterate_.reserve(*device_, problem_.rows);
      factors->deviceOrdering().fromOrder(iterate, unorderedIterate_.vector());
      iterate = unorderedIterate_.vector();
    }
    download(*device_, iterate, destination);
    return destination;
  }
  if (lentX_) lentX_->publish();
  if (!destination) return ksp_->vec_sol;
  check(VecCopy(ksp_->vec_sol, destination));
  return destination;
}

void LinearSolve::view(PetscViewer viewer) const {
  if (columns_.view(viewer)) return;
  if (!hasRun_) {
    const Backend wanted = placementOf(asObject(ksp_)).request.backend;
    return check(PetscViewerASCIIPrintf(viewer, "  back end: %s (settled at the next solve)\n",
                                        backendName(wanted)));
  }
  const DeviceTraits& traits = device_->traits();
  const int groups = solver_->grid().groups;
  check(PetscViewerASCIIPrintf(viewer, "  back end: %s (%s)\n", backendName(traits.backend),
                               deviceChoice_.reason().c_str()));
  check(PetscViewerASCIIPrintf(viewer, "  device: %s; %s shape, %d group%s of %d\n",
                               traits.name.c_str(), traits.shape == Shape::cpu ? "cpu" : "gpu",
                               groups, groups == 1 ? "" : "s", traits.groupSize));
  check(PetscViewerASCIIPrintf(viewer, "  layout: %s\n", layout_.c_str()));

  const bool isSplit = hostMatrix_ && problem_.matrix == &*hostMatrix_;
  check(PetscViewerASCIIPrintf(viewer, "  fused: %supdates%s, inner products%s\n",
                               isSplit ? "" : "product, ", solver_->tookWaves() ? " in waves" : "",
                               preconditioning_.describe().c_str()));
  preconditioning_.viewMirror(viewer);
  check(PetscViewerASCIIPrintf(viewer, "  running ahead: %s\n",
                               !solver_->runsAhead() ? "no"
                               : ranInOneLaunch_     ? "yes, many iterations a launch"
                                                     : "yes"));
}

}  // namespace pipegpu
