// The course of a solve: watch, decide, load, iterate, verify.
#include "petsc/ksp/linear_solve.hpp"

#include "petsc/hooks.hpp"
#include "petsc/ksp/stopping.hpp"
#include "petsc/ksp/true_residual.hpp"
#include "petsc/logging.hpp"
#include "petsc/pc/factor_copy.hpp"
#include "petsc/pc/leaves.hpp"
#include "petsc/pc/quick_factorisation.hpp"
#include "petsc/placement.hpp"
#include "policy/forecast.hpp"

namespace pipegpu {
namespace {

// A program that spoils so many fresh recurrences will spoil the next one too.
constexpr int mostRefutations = 4;

// Ends a recurrence whose copy of the preconditioner no longer is PETSc's.
struct PreconditionerChanged {};

// What the ranks tell each other before a solve
struct Observed {
  Change change = Change::nothing;
  int entries = 0;
  Any hasCallbacks, namesBackend, hasOpenGpu, hasDeviceVectors, petscWalksCycle;
};

}  // namespace

// Operators may change before the solve, so all that can be settled now is a device named.
void LinearSolve::setUp() {
  bridge_.noteSetUp();
  onAllRanks(commOf(ksp_), [&] { devices().open(placementOf(asObject(ksp_)).request, false); });
}

void LinearSolve::run() {
  letGo();
  const AtExit finish([&] { letGo(); });
  hasRun_ = false;
  ksp_->its = 0;
  // Stock solvers catch up with a changed matrix inside PCApply(), which a fused one never calls.
  callUsersCode([&] { check(PCSetUp(ksp_->pc)); });
  const TrapsOff noTraps;
  if (columns_.answer(!trial && method_.maySolveColumnsInStep() &&
                      method_.settings.variant != Variant::paper))
    return;

  watch();
  decide();
  if (!load()) return check(concludeNotFinite(ksp_));
  hasRun_ = true;
  do {
    while (!verify(iterate())) leaveToPetsc();
  } while (trial && resumesTrial());
}

void LinearSolve::watch() {
  PC pc = ksp_->pc;
  const Observed found = onAllRanks(commOf(ksp_), [&] {
    const DeviceRequest& request = placementOf(asObject(ksp_)).request;
    Observed own;
    Mat watched = nullptr;
    for (Mat matrix : {pc->pmat, pc->mat}) {
      if (matrix == watched || !hasUsableEntries(matrix)) continue;
      own.entries = static_cast<int>(
          std::clamp<double>(localEntries(watched = matrix), own.entries, INT_MAX));
    }
    if (watched) {
      own.change = watch_.poll(watched, hostBeside(*devices().open(request, false)),
                               history_.hasCopies && device_ ? copyingThreads() : 1);
    }
    if (own.change == Change::pattern)
      longestRow_ = longestRowOf(HeldBlock(RankBlocks::of(watched).diagonal).storage().blocks);
    own.hasCallbacks = hasUsersCallbacks(ksp_);
    own.namesBackend = request.isNamed();
    own.hasOpenGpu = devices().hasOpenGpu();
    own.hasDeviceVectors = residenceOf(ksp_->vec_rhs) != Residence::host;
    own.petscWalksCycle = mayHaveLevels(pc) && findLevels(pc, levels_) != Obstacle::none;
    return own;
  });
  history_.noteChange(found.change);
  now_ = {found.change, found.hasCallbacks};
  facts_ = {};
  facts_.namesBackend = found.namesBackend;
  facts_.hasOpenGpu = found.hasOpenGpu;
  facts_.hasDeviceVectors = found.hasDeviceVectors;
  facts_.entries = found.entries;
  facts_.petscWalksCycle = found.petscWalksCycle || (mayHaveLevels(pc) && ksp_->transpose_solve);
  const LeafScope* scope = LeafScope::of(ksp_);
  facts_.hasLeaves = scope && scope->isAllowed() && !found.hasDeviceVectors &&
                     method_.settings.mirroring != Mirroring::never;
  facts_.mirroring = method_.settings.mirroring;
  facts_.bearsFloats = method_.bearsRoundedFactors();
  facts_.bearsFloatVectors = method_.bearsRoundedApplications();
  facts_.pc = familyOf(pc);
  PetscInt blockSize = 0;
  if (hasType(pc, PCPBJACOBI)) check(MatGetBlockSize(pc->pmat, &blockSize));
  facts_.pcBlockSize = static_cast<int>(blockSize);
  // Any callback may change the preconditioner, in ways that leave no trace.
  const Method::Flexibility flexibility = method_.flexibility();
  facts_.pcMayChange = flexibility == Method::Flexibility::used ||
                       (flexibility == Method::Flexibility::allowed && now_.hasCallbacks);
}

// They serve where the fused path does not apply, and not where it has only been put off. An inner
// solver's cycle is the exception: its few steps may never add up to the price of a mirror.
void LinearSolve::turnLeaves() {
  LeafScope* scope = LeafScope::of(ksp_);
  if (!scope) return;
  const Obstacle obstacle = preconditioning_.obstacle();
  const bool mayStayShort = facts_.pc == PcFamily::cycle && !scope->isOutermost();
  const bool isTree =
      pcKind() == PcKind::onHost &&
      (obstacle == Obstacle::none || obstacle == Obstacle::callback ||
       obstacle > Obstacle::looksShort || (obstacle == Obstacle::looksShort && mayStayShort));
  scope->turn(facts_.hasLeaves && !now_.isLeftToPetsc &&
              (isTree || !hasUsableEntries(ksp_->pc->mat)));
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
    struct Findings {
      Any hasStrayed, hasFollowed;
    };
    const Findings found = onAllRanks(commOf(ksp_), [&] {
      return Findings{copiedMatrix_->hasStrayed(method_.settings.checksMatrix),
                      copiedMatrix_->hasFollowed()};
    });
    if (found.hasStrayed) return false;
    now_.hasChanged |= found.hasFollowed;
  }
  // A cycle's coarse solver is PETSc's own, and so within the reach of any callback.
  const bool mayHaveChanged = now_.hasChanged ||
                              (facts_.pcMayChange && hasUsableEntries(ksp_->pc->mat)) ||
                              (now_.hasCallbacks && preconditioning_.isCycle());
  const bool claimsNorm = (*ending == Ending::tested || *ending == Ending::exactSolution) &&
                          ksp_->reason > 0 && ksp_->reason != KSP_CONVERGED_ITS &&
                          problem_.norm != Norm::none;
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
  now_.hasChanged = false;
  ksp_->reason = KSP_CONVERGED_ITERATING;
  plan_.matrix = Plan::Copy::never;
  preconditioning_.leaveToPetsc(Obstacle::changed);
  prepare();
}

// A truncated solver must start from zero.
bool LinearSolve::resumesTrial() {
  if (!trial->wantsMore(solver_->testedNorm().norm) || method_.isTruncated()) return false;
  ksp_->reason = KSP_CONVERGED_ITERATING;
  problem_.guessIsZero = false;
  return true;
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
  turnLeaves();
  WorkScope work(Activity::solve, *device_);
  LentVector& x = lent_.emplace(ksp_, *device_, problem_.guessIsZero, stagedB_, stagedX_).x;
  const AtExit giveBack([&] { lent_.reset(); });
  lend();
  KspStoppingTest stop(ksp_, x, now_.recorded);
  stop.isTruncated = method_.isTruncated();
  stop.trial = trial;
  Forecast forecast;
  if (plan_.postpones()) {
    stop.beforeGoingOn = [&](int iteration, Real norm) {
      if (!plan_.postpones()) return;
      forecast.note(iteration, norm);
      facts_.progress = {iteration, solver_->iterationCost().products,
                         std::min<double>(forecast.iterationsLeft(stop.thresholds().converged),
                                          stop.iterationLimit() - iteration)};
      decide();
      if (!plan_.postpones()) takeOverInMidSolve(), turnLeaves();
    };
  }
  if (now_.hasCallbacks) stop.afterCallbacks = [&] { watchPreconditioner(); };
  pcStamp_ = stampOf(ksp_->pc);
  problem_.stop = &stop;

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
  if (facts_.usesDevice || outcome.ending == Ending::notFinite) {
    onAllRanks(commOf(ksp_), [&] { device_->throwIfFailed(); });
  }
  stop.conclude(outcome, method_.indefinitePreconditionerReason());
  noteSolve(outcome.iterations, applications);
  return outcome.ending;
}

void LinearSolve::noteSolve(int iterations, int applications) {
  history_.noteSolve(iterations, applications, plan_.postpones());
  preconditioning_.noteApplications(applications);
  if (pipegpu::decide(facts_, history_).quickensFactorisation)
    fitsInMemory([&] { quickenFactorisation(ksp_->pc, factors_); });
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

}  // namespace pipegpu
