// Gives a solve its device, its operators and their copies: before it, or on its way.
#include <algorithm>
#include <climits>

#include "petsc/ksp/linear_solve.hpp"
#include "petsc/ksp/stopping.hpp"
#include "petsc/pc/factor_copy.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

void multiplyOnHost(KSP ksp, VecBridge& /*bridge*/, Vec in, Vec out) {
  check(KSP_MatMult(ksp, ksp->pc->mat, in, out));
}

// Stock solvers leave these checks to the first product, which here does not go through PETSc.
void requireMatchingSizes(KSP ksp) {
  Mat matrix = ksp->pc->mat;
  const std::size_t bRows = localSize(ksp->vec_rhs), xRows = localSize(ksp->vec_sol);
  if (!hasMatchingSizes(ksp)) {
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
    preconditioning_.choose(ksp_, facts_, history_);
    isReady = prepare();
  };
  if (!tryToCopy(chooseAndPrepare)) chooseAndPrepare();
  return isReady;
}

// On `auto` the copies are only for speed. If they do not fit, this frees them and returns false.
template <class Work>
bool LinearSolve::tryToCopy(Work work) {
  if (facts_.namesBackend) return work(), true;
  const auto askAndWork = [&] {
    if (plan_.matrix == Plan::Copy::now && !history_.hasCopies) {
      requireRoomForCopies(ksp_->pc->mat, facts_.pc == PcFamily::factors ? tuning.bytesOfFactors
                                          : facts_.pc == PcFamily::cycle ? tuning.bytesOfCycle
                                                                         : tuning.bytesOfMatrix);
    }
    work();
  };
  if (fitsInMemory(askAndWork)) return true;
  history_.isTooLargeToCopy = true;
  decide();
  preconditioning_.freeCopies();
  copiedMatrix_.reset(), orderedMatrix_.reset(), ordering_.reset();
  orderedX_ = {};
  MatrixCopy::forget(ksp_->pc->mat);
  devices().open(placementOf(asObject(ksp_)).request, false)->trim();
  return false;
}

bool LinearSolve::prepare() {
  method_.provideSolver(pcKind(), solver_);
  const Needs needs = onAllRanks(commOf(ksp_), [&] { return prepareLocally(); });
  facts_.usesDevice = needs.usesDevice;
  if (needs.usesDevice && plan_.postpones()) return decide(), prepare();
  if (needs.pcHasFailed && method_.heedsPcFailure()) return false;
  if (!copiedMatrix_ || pcKind() != PcKind::identity) bridge_.prepare(*device_);
  // A mirror that fails its check leaves the preconditioner to PETSc, which needs none.
  if (!preconditioning_.load(ksp_, bridge_, needs.mirrorNeedsCheck)) return prepare();
  updateMatrix(needs);
  return true;
}

void LinearSolve::updateMatrix(const Needs& needs) {
  Mat matrix = ksp_->pc->mat;
  if (needs.matrixIsStale) copiedMatrix_->copy().update(matrix, copyingThreads());
  if (copiedMatrix_) {
    copiedMatrix_->ownBlock()->describe(layout_);
    if (needs.runsUsersCode) copiedMatrix_->watch();
    return;
  }
  layout_ = !hasUsableEntries(matrix) || plan_.matrix == Plan::Copy::byLeaves
                ? "none (the operator is applied by PETSc)"
            : now_.isLeftToPetsc
                ? "none (the matrix changed during the solve, or the preconditioner, so PETSc "
                  "applied both in the end)"
            : plan_.postpones()
                ? "none (the solves so far were too short to gain from a copy of the matrix)"
                : "none (there is no memory for a copy of the matrix)";
}

// The solver keeps the grid and the precautions that it began with.
void LinearSolve::takeOverInMidSolve() {
  const bool copiesPc = preconditioning_.obstacle() == Obstacle::looksShort;
  const auto prepareAll = [&](bool withPc) {
    return onAllRanks(commOf(ksp_), [&] { return prepareOperators(withPc); });
  };
  const bool hasCopied = tryToCopy([&] {
    bridge_.scratch();  // for verify()
    if (copiesPc) {
      check(PCSetUp(ksp_->pc));
      preconditioning_.choose(ksp_, facts_, history_);
    }
    Needs needs = prepareAll(copiesPc);
    if (copiesPc && !preconditioning_.load(ksp_, bridge_, needs.mirrorNeedsCheck))
      needs = prepareAll(true);
    updateMatrix(needs);
  });
  if (!hasCopied) return updateMatrix(prepareAll(true));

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

LinearSolve::Needs LinearSolve::prepareLocally() {
  requireMatchingSizes(ksp_);
  const SolveSettings& settings = method_.settings;
  Mat matrix = ksp_->pc->mat;
  const bool isCopied = mayCopyMatrix();
  problem_ = {};
  problem_.rows = static_cast<int>(matrix->rmap->n);
  problem_.entries = isCopied ? localEntries(matrix) : 0;
  chooseDevice();
  problem_.device = device_.get();
  problem_.guessIsZero = ksp_->guess_zero && !now_.isLeftToPetsc;
  problem_.norm = normOf(ksp_);
  problem_.variant = settings.variant;
  problem_.maxIterations = iterationsAllowed(ksp_);
  problem_.isWatched = !KspStoppingTest::isUnwatched(ksp_);
  problem_.globalSum = &sum_;
  problem_.mayRunAhead = settings.runsAhead;
  problem_.visitsHost = !isCopied || preconditioning_.visitsHost();
  problem_.isFlexible =
      method_.flexibility() != Method::Flexibility::none && preconditioning_.visitsHost();
  problem_.keepsSpectrum = ksp_->calc_sings;

  Needs needs = prepareOperators(true);
  solver_->prepare(problem_);
  LentVector::reserve(*device_, ksp_->vec_rhs, stagedB_);
  LentVector::reserve(*device_, ksp_->vec_sol, stagedX_);
  needs.usesDevice = !device_->traits().isHost();
  needs.pcHasFailed = ksp_->reason == KSP_DIVERGED_PC_FAILED;
  return needs;
}

bool LinearSolve::mayCopyMatrix() const {
  return plan_.matrix < Plan::Copy::byLeaves && hasUsableEntries(ksp_->pc->mat);
}

LinearSolve::Needs LinearSolve::prepareOperators(bool withPc) {
  Mat matrix = ksp_->pc->mat;
  const bool copiesMatrix = !plan_.postpones() && mayCopyMatrix();
  Needs needs;
  needs.mirrorNeedsCheck =
      withPc && preconditioning_.prepare(ksp_, bridge_, copiesMatrix && !borrowsArrays(), problem_);
  problem_.staysOnCaller = plan_.postpones();
  if (!copiesMatrix) {
    copiedMatrix_.reset();
    problem_.matrix = &hostMatrix_.emplace(ksp_, bridge_, multiplyOnHost);
    return needs;
  }
  problem_.matrix = &copiedMatrix_.emplace(ksp_, copyOf(matrix));
  MatrixCopy& copy = copiedMatrix_->copy();
  if (method_.settings.checksMatrix && copy.isCurrent(matrix)) copy.audit(matrix, copyingThreads());
  needs.matrixIsStale = !copy.isCurrent(matrix);
  if (!needs.matrixIsStale) copy.renewLoan(matrix);
  needs.runsUsersCode =
      facts_.pcMayChange ||
      mayRunUsersCode(ksp_, preconditioning_.isCycle() && !preconditioning_.visitsHost());
  return needs;
}

// The program's own code could free them in mid-solve.
bool LinearSolve::borrowsArrays() const {
  return plan_.borrowsArrays && device_->traits().isHost() && isAij(ksp_->pc->mat) &&
         !ksp_->transpose_solve && !now_.hasCallbacks && !ksp_->err_hist &&
         !preconditioning_.visitsHost() &&
         placementOf(asObject(ksp_)).layout == LayoutChoice::automatic;
}

// A copy in the order of the preconditioner is of use to no other solver, so it lives here.
std::shared_ptr<MatrixCopy> LinearSolve::copyOf(Mat matrix) {
  const bool transposed = ksp_->transpose_solve && !isSbaij(matrix);
  const LayoutChoice layout =
      borrowsArrays() ? LayoutChoice::lent : placementOf(asObject(ksp_)).layout;
  const FactorCopy* factors = preconditioning_.orderingFactors();
  if (!factors) return MatrixCopy::of(matrix, device_, layout, transposed);
  orderedX_.reserve(*device_, problem_.rows);
  if (ordering_ != factors->ordering() || !orderedMatrix_->isOfKind(device_, layout, transposed)) {
    orderedMatrix_ = std::make_shared<MatrixCopy>(
        device_, layout, transposed, commSize(commOf(matrix)) > 1, factors->ordering());
    ordering_ = factors->ordering();
  }
  return orderedMatrix_;
}

void LinearSolve::chooseDevice() {
  SolveWork work = {solver_->iterationCost(), preconditioning_.cost(),
                    static_cast<double>(problem_.rows), problem_.entries};
  const double guess =
      preconditioning_.isCycle() ? tuning.iterationsWithCycle : tuning.iterationsOtherwise;
  work.iterations = std::min(
      static_cast<double>(ksp_->max_it),
      history_.applications == 0 ? guess : 1.0 * history_.applications / work.iteration.products);
  work.longestRow = longestRow_;
  work.hasNewValues = now_.change != Change::nothing;
  work.hasNewPattern = now_.change >= Change::matrix;
  work.isDistributed = !sum_.isLocal();
  work.runsAhead = method_.settings.runsAhead && KspStoppingTest::isUnwatched(ksp_) &&
                   (pcKind() != PcKind::mirrored || preconditioning_.isCycle());
  Facts facts = facts_;
  if (mayCopyMatrix() && pcKind() != PcKind::onHost) facts.work = work;
  device_ = deviceChoice_.open(ksp_, facts, history_,
                               preconditioning_.obstacle() == Obstacle::looksShort
                                   ? "auto: the solve began on PETSc's preconditioner"
                               : mayCopyMatrix() ? "auto: the preconditioner runs on the host"
                                                 : "auto: the operator runs on the host");
}

}  // namespace pipegpu
