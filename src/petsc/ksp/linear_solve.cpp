#include "petsc/ksp/linear_solve.hpp"

#include <algorithm>
#include <climits>

#include "petsc/hooks.hpp"
#include "petsc/ksp/global_sum.hpp"
#include "petsc/ksp/stopping.hpp"
#include "petsc/ksp/true_residual.hpp"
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

// A program that spoils so many fresh recurrences will spoil the next one too.
constexpr int mostRefutations = 4;

// Ends a recurrence whose copy of the preconditioner no longer is PETSc's.
struct PreconditionerChanged {};

// Differs once the PC has been set up again, or is due to be.
std::array<PetscInt64, 7> stampOf(PC pc) {
  const auto apply = reinterpret_cast<std::intptr_t>(pc->ops->apply);
  if (hasType(pc, PCNONE)) return {apply};
  PetscObject matrix = asObject(pc->pmat);
  return {apply,      asObject(pc)->id, pc->setupcalled, pc->reusepreconditioner, stateAtSetUp(pc),
          matrix->id, matrix->state};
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
  letGo();
  const AtExit finish([&] { letGo(); });
  hasRun_ = false;
  ksp_->its = 0;
  // Stock solvers catch up with a changed matrix inside PCApply(), which a fused one never calls.
  callUsersCode([&] { check(PCSetUp(ksp_->pc)); });
  const TrapsOff noTraps;
  if (columns_.answer(method_.settings.variant)) return;

  watch();
  decide();
  if (!load()) return check(concludeNotFinite(ksp_));
  hasRun_ = true;
  while (!verify(iterate())) leaveToPetsc();
}

void LinearSolve::watch() {
  enum : unsigned { hasCallbacks = 1, namesBackend = 2 };
  const unsigned found = onAllRanks(commOf(ksp_), [&] {
    return (hasUsersCallbacks(ksp_) ? hasCallbacks : 0U) |
           (placementOf(asObject(ksp_)).request.isNamed() ? namesBackend : 0U);
  });
  now_ = {};
  now_.hasCallbacks = found & hasCallbacks;
  now_.mustCopy = found & namesBackend;
  if (now_.mustCopy) tooLargeToCopy_ = 0;
  // Any callback may change the preconditioner, in ways that leave no trace.
  const Method::Flexibility flexibility = method_.flexibility();
  now_.modifiesPc = flexibility == Method::Flexibility::used ||
                    (flexibility == Method::Flexibility::allowed && now_.hasCallbacks);
}

void LinearSolve::decide() {
  const Mirroring wish = method_.settings.mirroring;
  if (wish == Mirroring::always || tooLargeToCopy_ == asObject(ksp_->pc->mat)->id) {
    postponement_.end();
  } else {
    postponement_.begin(ksp_);
  }
  now_.pcIsPostponed = postponement_.isOn() && !now_.modifiesPc && wish == Mirroring::automatic &&
                       Preconditioning::isCostlyToCopy(ksp_->pc);
}

// Returns false if the preconditioner has failed.
bool LinearSolve::load() {
  bool isReady = false;
  const auto chooseAndPrepare = [&] {
    choosePreconditioner(lastApplications_);
    isReady = prepare();
  };
  if (!tryToCopy(chooseAndPrepare)) chooseAndPrepare();
  return isReady;
}

// On `auto` the copies are only for speed. If they do not fit, this frees them and returns false.
template <class Work>
bool LinearSolve::tryToCopy(Work work) {
  if (now_.mustCopy) return work(), true;
  if (fitsInMemory(work)) return true;
  tooLargeToCopy_ = asObject(ksp_->pc->mat)->id;
  postponement_.end();
  now_.pcIsPostponed = false;
  preconditioning_.freeCopies();
  copiedMatrix_.reset(), orderedMatrix_.reset(), ordering_.reset();
  orderedX_ = {};
  Mirror::forget(ksp_->pc->mat);
  devices().open(placementOf(asObject(ksp_)).request, false)->trim();
  return false;
}

void LinearSolve::choosePreconditioner(int lastApplications) {
  if (now_.modifiesPc) return preconditioning_.leaveToPetsc(Obstacle::callback);
  if (now_.pcIsPostponed) return preconditioning_.leaveToPetsc(Obstacle::looksShort);
  if (tooLargeToCopy_ == asObject(ksp_->pc->mat)->id && Preconditioning::isCostlyToCopy(ksp_->pc))
    return preconditioning_.leaveToPetsc(Obstacle::outOfMemory);
  preconditioning_.choose(ksp_, method_.settings.mirroring, lastApplications,
                          method_.bearsRoundedFactors());
}

bool LinearSolve::prepare() {
  method_.provideSolver(pcKind(), solver_);
  unsigned news = 0;
  do {
    news = onAllRanks(commOf(ksp_), [&] { return prepareLocally(); });
    if (news & usesDevice && postponement_.isOn()) {
      postponement_.end();
      news = onAllRanks(commOf(ksp_), [&] { return prepareLocally(); });
    }
    if (news & preconditionerFailed && method_.heedsPcFailure()) return false;
    if (!copiedMatrix_ || news & factorsNeedCheck ||
        (pcKind() != PcKind::identity && pcKind() != PcKind::factors)) {
      bridge_.prepare(*device_);
    }
  } while (!preconditioning_.load(ksp_, bridge_, news & factorsNeedCheck));
  now_.usesDevice = news & usesDevice;
  updateMatrix(news);
  return true;
}

void LinearSolve::updateMatrix(unsigned news) {
  Mat matrix = ksp_->pc->mat;
  if (news & mirrorIsStale) copiedMatrix_->mirror().update(matrix, copyingThreads());
  if (copiedMatrix_) {
    copiedMatrix_->ownBlock()->describe(layout_);
    if (news & runsUsersCode) copiedMatrix_->watch();
    return;
  }
  layout_ = !hasUsableEntries(matrix) ? "none (the operator is applied by PETSc)"
            : now_.isLeftToPetsc
                ? "none (the matrix changed during the solve, or the preconditioner, so PETSc "
                  "applied both in the end)"
            : postponement_.isOn()
                ? "none (the solves so far were too short to repay a copy of the matrix)"
                : "none (there is no memory for a copy of the matrix)";
}

// The solver keeps the grid and the precautions that it began with.
void LinearSolve::takeOverInMidSolve() {
  postponement_.end();
  const bool copiesPc = std::exchange(now_.pcIsPostponed, false);
  unsigned news = 0;
  const auto prepareOperators = [&](bool withPc) {
    news = onAllRanks(commOf(ksp_), [&] {
      const unsigned pcNews = withPc ? preparePreconditioner() : 0U;
      prepareMatrix();
      return pcNews | newsOfMatrix();
    });
  };
  const bool hasCopied = tryToCopy([&] {
    bridge_.scratch();  // for verify()
    if (copiesPc) {
      check(PCSetUp(ksp_->pc));
      choosePreconditioner(-1);
    }
    do {
      prepareOperators(copiesPc);
    } while (copiesPc && !preconditioning_.load(ksp_, bridge_, news & factorsNeedCheck));
    updateMatrix(news);
  });
  if (!hasCopied) return prepareOperators(true), updateMatrix(news);

  now_.hasChanged = true;
  now_.tookOverAt = ksp_->its;
  solver_->shareRows();
  if (const FactorCopy* factors = copiesPc ? preconditioning_.orderingFactors() : nullptr) {
    solver_->reorderWork(factors->deviceOrdering(), orderedX_.vector());
    lend();
  }
}

void LinearSolve::watchPreconditioner() {
  const auto hasChanged = [&] { return std::exchange(pcStamp_, stampOf(ksp_->pc)) != pcStamp_; };
  if (!onAllRanks(commOf(ksp_), hasChanged)) return;
  now_.hasChanged = true;
  if (pcKind() != PcKind::onHost) throw PreconditionerChanged();
}

// Returns whether the solve is over. A recurrence's own norm ends it only if the operator and the
// preconditioner are known to have stayed the same.
bool LinearSolve::verify(std::optional<Ending> ending) {
  if (!ending) return false;
  if (*ending == Ending::notFinite) return check(concludeNotFinite(ksp_)), true;
  if (copiedMatrix_ && copiedMatrix_->isWatched()) {
    enum : unsigned { hasStrayed = 1, hasFollowed = 2 };
    const unsigned found = onAllRanks(commOf(ksp_), [&] {
      const bool strays = copiedMatrix_->hasStrayed(method_.settings.checksMatrix);
      return (strays ? hasStrayed : 0U) | (copiedMatrix_->hasFollowed() ? hasFollowed : 0U);
    });
    if (found & hasStrayed) return false;
    now_.hasChanged |= (found & hasFollowed) != 0;
  }
  // A cycle's coarse solver is PETSc's own, and so within the reach of any callback.
  const bool mayHaveChanged = now_.hasChanged ||
                              (now_.modifiesPc && hasUsableEntries(ksp_->pc->mat)) ||
                              (now_.hasCallbacks && pcKind() == PcKind::cycle);
  const bool claimsNorm = *ending == Ending::tested && ksp_->reason > 0 &&
                          ksp_->reason != KSP_CONVERGED_ITS && problem_.norm != Norm::none;
  if (!mayHaveChanged || !claimsNorm) return true;
  bool agrees = false;
  bridge_.prepare(*device_);
  callUsersCode([&] { agrees = trueResidualAgrees(ksp_, solver_->testedNorm(), bridge_); });
  if (copiedMatrix_ && copiedMatrix_->isWatched()) copiedMatrix_->follow();
  if (agrees || ++now_.refutations < mostRefutations) return agrees;
  ksp_->reason = KSP_DIVERGED_BREAKDOWN;
  return true;
}

// The solve will go on from its x, with PETSc's own product and preconditioner.
void LinearSolve::leaveToPetsc() {
  now_.isLeftToPetsc = true;
  now_.pcIsPostponed = now_.hasChanged = false;
  ksp_->reason = KSP_CONVERGED_ITERATING;
  postponement_.end();
  preconditioning_.leaveToPetsc(Obstacle::changed);
  prepare();
}

// A thread that takes no part in the solve would leave the values in the wrong core's cache.
int LinearSolve::copyingThreads() const {
  return device_->traits().isHost() ? solver_->grid().groups : INT_MAX;
}

unsigned LinearSolve::prepareLocally() {
  requireMatchingSizes(ksp_);
  const SolveSettings& settings = method_.settings;
  Mat matrix = ksp_->pc->mat;
  const bool isMirrored = mayCopyMatrix();
  problem_ = {};
  problem_.rows = static_cast<int>(matrix->rmap->n);
  problem_.entries = isMirrored ? localEntries(matrix) : 0;
  chooseDevice();
  problem_.device = device_.get();
  problem_.guessIsZero = ksp_->guess_zero && !now_.isLeftToPetsc;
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

  if (!now_.modifiesPc) preconditioning_.quickenFactors(ksp_, settings.mirroring);
  const unsigned pcNews = preparePreconditioner();
  prepareMatrix();
  solver_->prepare(problem_);
  LentVector::reserve(*device_, ksp_->vec_rhs, stagedB_);
  LentVector::reserve(*device_, ksp_->vec_sol, stagedX_);
  return pcNews | newsOfMatrix() |
         (ksp_->reason == KSP_DIVERGED_PC_FAILED ? preconditionerFailed : 0U) |
         (device_->traits().isHost() ? 0U : usesDevice);
}

bool LinearSolve::mayCopyMatrix() const {
  Mat matrix = ksp_->pc->mat;
  return !now_.isLeftToPetsc && tooLargeToCopy_ != asObject(matrix)->id && hasUsableEntries(matrix);
}

unsigned LinearSolve::preparePreconditioner() {
  return preconditioning_.prepare(ksp_, bridge_, copiesMatrix(), problem_) ? factorsNeedCheck : 0U;
}

void LinearSolve::prepareMatrix() {
  problem_.staysOnCaller = postponement_.isOn();
  if (copiesMatrix()) {
    problem_.matrix = &copiedMatrix_.emplace(ksp_, mirrorOf(ksp_->pc->mat));
  } else {
    copiedMatrix_.reset();
    problem_.matrix = &hostMatrix_.emplace(ksp_, bridge_, multiplyOnHost);
  }
}

unsigned LinearSolve::newsOfMatrix() {
  if (!copiedMatrix_) return 0;
  Mirror& mirror = copiedMatrix_->mirror();
  if (method_.settings.checksMatrix) mirror.verify(ksp_->pc->mat, copyingThreads());
  return (mirror.isCurrent(ksp_->pc->mat) ? 0U : mirrorIsStale) |
         (now_.modifiesPc || mayRunUsersCode(ksp_, pcKind() == PcKind::cycle) ? runsUsersCode : 0U);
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

void LinearSolve::chooseDevice() {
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
                                 !mayCopyMatrix() ? "auto: the operator runs on the host"
                                 : pcKind() == PcKind::onHost
                                     ? "auto: the preconditioner runs on the host"
                                     : nullptr);
}

LinearSolve::LentVectors::LentVectors(KSP ksp, Device& device, bool guessIsZero,
                                      const Buffer& stagedB, const Buffer& stagedX)
    : heldB(OwnedVec::sharing(ksp->vec_rhs)),
      heldX(OwnedVec::sharing(ksp->vec_sol)),
      b(device, heldB, Access::read, stagedB),
      x(device, heldX, guessIsZero ? Access::keepZero : Access::update, stagedX) {}

void LinearSolve::lend() {
  if (const FactorCopy* factors = preconditioning_.orderingFactors()) {
    lent_->b.reorder(factors->deviceOrdering(), factors->scratch());
    lent_->x.reorder(factors->deviceOrdering(), orderedX_);
  }
  problem_.b = lent_->b.memory();
  problem_.x = lent_->x.memory();
}

// Returns nothing if a change of the preconditioner has cut the recurrence short.
std::optional<Ending> LinearSolve::iterate() {
  WorkScope work(Activity::solve, *device_);
  LentVector& x = lent_.emplace(ksp_, *device_, problem_.guessIsZero, stagedB_, stagedX_).x;
  const AtExit giveBack([&] { lent_.reset(); });
  lend();
  KspStoppingTest stop(ksp_, x, now_.recorded);
  if (postponement_.isOn()) {
    stop.beforeGoingOn = [&](int iteration, Real norm) {
      if (postponement_.isOn() &&
          postponement_.isOver(iteration, norm, stop, solver_->iterationCost().products))
        takeOverInMidSolve();
    };
  }
  if (now_.hasCallbacks) stop.afterCallbacks = [&] { watchPreconditioner(); };
  pcStamp_ = stampOf(ksp_->pc);
  MpiSum globalSum(commOf(ksp_));
  problem_.stop = &stop;
  problem_.globalSum = &globalSum;

  ranInOneLaunch_ = solver_->runsInOneLaunch();
  Outcome outcome{};
  try {
    outcome = solver_->solve();
  } catch (const PreconditionerChanged&) {
    return x.publish(), std::nullopt;
  }
  x.publish();
  const int applications = 1 + outcome.iterations * solver_->iterationCost().products;
  work.finish(outcome.flops + 2 * problem_.preconditionerEntries * applications);
  if (now_.usesDevice || outcome.ending == Ending::notFinite) {
    onAllRanks(commOf(ksp_), [&] { return device_->throwIfFailed(), 0U; });
  }
  stop.conclude(outcome, method_.indefinitePreconditionerReason());
  postponement_.noteSolve(outcome.iterations, applications);
  if (outcome.iterations > 0) preconditioning_.noteSolve(lastApplications_ = applications);
  return outcome.ending;
}

Real LinearSolve::objective() {
  const std::optional<Real> known = hasRun_ ? solver_->objective() : columns_.objective();
  if (known || !ksp_->vec_sol) return known.value_or(0);
  if (columns_.wasColumn() && !lent_)
    refuse("After KSPMatSolve() with a nonzero guess, the objective is no longer known");
  OwnedVec gradient;
  Real value = 0;
  check(VecDuplicate(ksp_->vec_sol, gradient.out()));
  check(KSP_MatMult(ksp_, ksp_->pc->mat, buildSolution(nullptr), gradient));
  check(VecAXPBY(gradient, -1, 0.5, ksp_->vec_rhs));
  check(VecDot(gradient, ksp_->vec_sol, &value));
  return value;
}

Vec LinearSolve::buildSolution(Vec destination) {
  const TrapsOff noTraps;
  if (lent_ && !solver_->xIsCurrent()) {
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
  if (lent_) lent_->x.publish();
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
  if (now_.tookOverAt > 0) {
    check(PetscViewerASCIIPrintf(viewer, "  copies made at iteration %" PetscInt_FMT "\n",
                                 now_.tookOverAt));
  }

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
