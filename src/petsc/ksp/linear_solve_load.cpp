// Gives a solve its device, its operators and their copies: before it, or on its way.
#include <algorithm>
#include <climits>

#include "petsc/ksp/linear_solve.hpp"
#include "petsc/ksp/stopping.hpp"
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

}  // namespace pipegpu
