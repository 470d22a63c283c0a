#include "petsc/pc/leaves.hpp"

#include "petsc/logging.hpp"
#include "petsc/mat/matrix_copy.hpp"
#include "petsc/patches/deferral.hpp"
#include "petsc/patches/routine.hpp"
#include "petsc/pc/factor_copy.hpp"
#include "petsc/pc/mirror_check.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

std::atomic<bool> leavesAreAvailable{false};
thread_local LeafScope* innermost = nullptr;

bool isPlainBlock(Mat matrix) {
  return hasType(matrix, MATSEQAIJ) || hasType(matrix, MATSEQBAIJ) || hasType(matrix, MATSEQSBAIJ);
}

}  // namespace

// The copies of one sequential matrix, or of a factor
class Leaf {
 public:
  static constexpr const char* attachmentName = "pipegpu_leaf";

  // Calls work(leaf), and returns whether that has done the job.
  template <class Work>
  static bool attempt(Mat matrix, Work work) {
    LeafScope* scope = LeafScope::current();
    if (!scope || !scope->isOn_ || !isPlainBlock(matrix) ||
        static_cast<double>(matrix->rmap->n) < tuning.fewestRowsForProducts) {
      return false;
    }
    if (scope->outermost_->isEstimate() && !findAttachment<Leaf>(asObject(matrix))) return false;
    Leaf& leaf = attachment<Leaf>(asObject(matrix));
    leaf.matrix_ = matrix, leaf.scope_ = scope;
    const TrapsOff noTraps;
    bool isDone = false;
    if (fitsInMemory([&] { isDone = work(leaf); })) return isDone;
    leaf.copy_.reset(), leaf.factors_.reset();
    for (Use* use : {&leaf.products_, &leaf.sweeps_})
      use->isDue = false, use->history.isTooLargeToCopy = true;
    return false;
  }

  // z = addend + Ax, where the addend may be null or z
  bool multiply(Vec x, Vec addend, Vec z) {
    if (!isDue(products_, PcFamily::other)) return false;
    const DeviceMatrix& matrix = currentCopy();
    if (addend == z) scratch_.reserve(*host_, matrix.rows());
    WorkScope work(Activity::product, *host_);
    const VecArray source(x, Access::read),
        target(z, addend == z ? Access::update : Access::overwrite);
    std::optional<VecArray> base;
    if (addend && addend != z) base.emplace(addend, Access::read);
    if (addend) {
      matrix.multiplyAndAdd(source.vector(), base ? target.vector() : scratch_.vector(),
                            (base ? *base : target).vector(), target.vector());
    } else {
      matrix.multiply(source.vector(), target.vector());
    }
    work.finish(2 * matrix.entries());
    return ++scope_->products, true;
  }

  // So many times x += M^-1 (b - Ax), where stock(b, x) is PETSc's x = M^-1 b
  template <class Stock>
  bool sweep(const FactorRule& rule, const FactorSource& source, Stock stock, Vec b, Vec x,
             bool xIsZero, PetscInt times) {
    if (!isDue(sweeps_, PcFamily::factors) || !followFactors(rule, source, stock)) return false;
    const DeviceMatrix* matrix = xIsZero && times == 1 ? nullptr : &currentCopy();
    if (matrix) scratch_.reserve(*host_, matrix->rows());
    WorkScope work(Activity::product, *host_);
    const VecArray given(b, Access::read), result(x, xIsZero ? Access::overwrite : Access::update);
    if (xIsZero) factors_->applyUnordered(given.vector(), result.vector());
    for (PetscInt done = xIsZero ? 1 : 0; done < times; ++done) {
      Real *const r = scratch_.vector().hostPointer(), *const end = r + matrix->rows();
      matrix->multiply(result.vector(), scratch_.vector());
      std::transform(r, end, given.data(), r, [](Real product, Real rhs) { return rhs - product; });
      factors_->applyUnordered(scratch_.vector(), scratch_.vector());
      std::transform(r, end, result.data(), result.data(), std::plus<>());
    }
    work.finish(2 * factors_->cost().entries * static_cast<double>(times));
    check_.noteApplications(static_cast<int>(times));
    return ++scope_->sweeps, true;
  }

 private:
  // A run is the applications of one set of values within one outermost solve.
  using Run = std::pair<std::uint64_t, PetscObjectState>;
  struct Use {
    Run run;
    History history;
    std::optional<MatWatch> watch;
    bool isDue = false;  // in this run
  };

  bool isDue(Use& use, PcFamily family) {
    LeafScope& outermost = *scope_->outermost_;
    const Run run = {outermost.number_, asObject(matrix_)->state};
    const bool isNew = std::exchange(use.run, run) != run;
    use.history.noteProduct(isNew);
    if (use.isDue && !isNew) return true;
    use.isDue = false;

    Facts facts;
    facts.task = Facts::Task::leaf;
    facts.pc = family;
    facts.rows = static_cast<double>(matrix_->rmap->n);
    facts.entries = localEntries(matrix_);
    facts.isInBlocks = !isAij(matrix_) && matrix_->rmap->bs > 1;
    const auto pays = [&] { return decide(facts, use.history).matrix == Plan::Copy::now; };
    const bool isFactor = matrix_->factortype != MAT_FACTOR_NONE;
    if (!pays() || (!isFactor && !hasUsableEntries(matrix_))) return false;
    host_ = devices().open(outermost.placement_.request, false);
    const bool hasPolled = use.watch.has_value();
    const Change change =
        (hasPolled ? *use.watch : use.watch.emplace()).poll(matrix_, *host_, INT_MAX);
    if (hasPolled) use.history.noteChange(change);
    if (!pays()) return false;
    if (!isFactor && audited_ != run) {
      // A copy that takes new values audits them itself.
      if (&use == &sweeps_ || copyOfMatrix().isCurrent(matrix_))
        MatWatch::audit(matrix_, *host_, INT_MAX);
      if (audited_.first != run.first)
        check(PetscObjectReference(asObject(outermost.audited_.emplace_back(matrix_))));
      audited_ = run;
    }
    return use.isDue = true;
  }

  MatrixCopy& copyOfMatrix() {
    const LayoutChoice layout = scope_->outermost_->placement_.layout;
    if (!copy_ || !copy_->isOfKind(host_, layout, false))
      copy_ = MatrixCopy::of(matrix_, host_, layout, false);
    return *copy_;
  }

  const DeviceMatrix& currentCopy() {
    copyOfMatrix().updateLocally(matrix_);
    return *copy_->ownBlock();
  }

  // Each set of values is held against PETSc's routine: see FactorMirror for the reasons.
  template <class Stock>
  bool followFactors(const FactorRule& rule, const FactorSource& source, Stock stock) {
    if (!factors_) factors_.emplace();
    sources_.rule = rule;
    sources_.blocks.assign(1, source);
    const Change change = factors_->follow(sources_);
    if (change == Change::pattern) check_.forget();
    if (change != Change::nothing) check_.repeat(), hasDiffered_ = false;
    if (hasDiffered_ || check_.hasNeverAgreed() || factors_->survey() != Obstacle::none)
      return false;
    Facts facts;
    facts.pc = PcFamily::factors;
    facts.pcHasNewValues = false;
    facts.factorEntries = factors_->cost().entries;
    facts.sweepCost = factors_->relativeCost();
    if (decide(facts, {}).preconditioner != Obstacle::none) return factors_->shelve(), false;
    factors_->place(host_, false);
    if (!check_.isDue()) return true;

    OwnedVec probe, expected, found;
    check(MatCreateVecs(matrix_, probe.out(), expected.out()));
    check(VecDuplicate(expected, found.out()));
    writeProbe(probe);
    check(stock(probe, expected));
    factors_->applyUnordered(VecArray(probe, Access::read).vector(),
                             VecArray(found, Access::overwrite).vector());
    MirrorCheck::Subject subject = {nullptr, FactorCopy::rounding};
    subject.isFinite = factors_->isFinite();
    hasDiffered_ =
        check_.judge(PETSC_COMM_SELF, *host_, found, expected, subject) != Obstacle::none;
    return !hasDiffered_;
  }

  // Of the call under way
  Mat matrix_ = nullptr;
  LeafScope* scope_ = nullptr;

  Use products_, sweeps_;
  Run audited_;
  std::shared_ptr<Device> host_;
  std::shared_ptr<MatrixCopy> copy_;
  Buffer scratch_;
  FactorSources sources_;
  std::optional<FactorCopy> factors_;
  MirrorCheck check_;
  bool hasDiffered_ = false;  // with these values
};

namespace {

// Runs work(leaf), or else stock().
template <class Work, class Stock>
PetscErrorCode onLeaf(Mat matrix, Work work, Stock stock) {
  bool isDone = false;
  const PetscErrorCode outcome = guarded([&] {
    if (!leavesAreAvailable) return removeLeafDetours(matrix);
    isDone = Leaf::attempt(matrix, work);
  });
  return isDone || outcome != PETSC_SUCCESS ? outcome : stock();
}

PetscErrorCode multiplyLeaf(decltype(_MatOps::mult) stock, Mat matrix, Vec x, Vec y) {
  return onLeaf(
      matrix, [&](Leaf& leaf) { return leaf.multiply(x, nullptr, y); },
      [&] { return stock(matrix, x, y); });
}

PetscErrorCode multiplyAndAddLeaf(decltype(_MatOps::multadd) stock, Mat matrix, Vec x, Vec addend,
                                  Vec z) {
  return onLeaf(
      matrix, [&](Leaf& leaf) { return leaf.multiply(x, addend, z); },
      [&] { return stock(matrix, x, addend, z); });
}

PetscErrorCode solveLeaf(decltype(_MatOps::solve) stock, Mat factor, Vec b, Vec x) {
  const auto byPetsc = [&](Vec in, Vec out) { return stock(factor, in, out); };
  const auto byLeaf = [&](Leaf& leaf) {
    FactorRule rule;
    return describeFactor(factor, false, rule) == Obstacle::none &&
           leaf.sweep(rule, {factor}, byPetsc, b, x, true, 1);
  };
  return onLeaf(factor, byLeaf, [&] { return byPetsc(b, x); });
}

PetscErrorCode relaxLeaf(decltype(_MatOps::sor) stock, Mat matrix, Vec b, PetscReal omega,
                         MatSORType form, PetscReal shift, PetscInt sweeps, PetscInt localSweeps,
                         Vec x) {
  const auto fromZero = [&](Vec in, Vec out) {
    return stock(matrix, in, omega, static_cast<MatSORType>(form | SOR_ZERO_INITIAL_GUESS), 0, 1, 1,
                 out);
  };
  const auto byLeaf = [&](Leaf& leaf) {
    FactorRule rule;
    FactorSource source = {matrix};
    return shift == 0 && sweeps * localSweeps > 0 &&
           describeSor(form & ~SOR_ZERO_INITIAL_GUESS, omega, rule, source) == Obstacle::none &&
           leaf.sweep(rule, source, fromZero, b, x, form & SOR_ZERO_INITIAL_GUESS,
                      sweeps * localSweeps);
  };
  return onLeaf(matrix, byLeaf,
                [&] { return stock(matrix, b, omega, form, shift, sweeps, localSweeps, x); });
}

void divertProducts(Mat block) {
  divert(block->ops->mult, multiplyLeaf);
  divert(block->ops->multadd, multiplyAndAddLeaf);
  divert(block->ops->sor, relaxLeaf);
}

// That reaches the matrices that a preconditioner or a shell keeps to itself.
PetscErrorCode createLeaf(PetscErrorCode (*stock)(Mat), Mat matrix) {
  const PetscErrorCode outcome = stock(matrix);
  if (outcome == PETSC_SUCCESS && hasType(matrix, MATSEQAIJ)) divertProducts(matrix);
  return outcome;
}

}  // namespace

void setLeavesAvailable(bool areAvailable) {
  leavesAreAvailable = areAvailable;
  if (areAvailable) check(MatInitializePackage());
  divertCreator<Mat>(MatList, MATSEQAIJ, areAvailable ? createLeaf : nullptr);
}

bool areLeavesAvailable() { return leavesAreAvailable; }

LeafScope::Opening::Opening(KSP ksp, bool isReplaced) {
  thread_local LeafScope first;
  static std::atomic<std::uint64_t> solves{0x5c09e5c09e000000};  // unlike anything else on a stack
  LeafScope* const outer = current();
  if (outer && !outer->inner_) outer->inner_ = std::make_unique<LeafScope>();
  LeafScope& scope = *(scope_ = outer ? outer->inner_.get() : &first);
  if (!outer && leavesAreAvailable) scope.placement_ = placementOf(asObject(ksp));
  const DeviceRequest& request = first.placement_.request;
  const char* prefix = asObject(ksp)->prefix;
  scope.ksp_ = ksp, scope.outer_ = outer, scope.outermost_ = &first;
  scope.mark_ = &mark_;
  mark_ = scope.number_ = ++solves;
  scope.products = scope.sweeps = 0;
  scope.isOn_ = false;
  scope.isEstimate_ = prefix && (std::strstr(prefix, "esteig_") || std::strstr(prefix, "_est_"));
  scope.isReplaced_ = isReplaced && (!outer || outer->isReplaced_);
  scope.isAllowed_ =
      isReplaced &&
      (outer ? outer->isAllowed_
             : leavesAreAvailable && (!request.isNamed() || request.backend == Backend::host));
  innermost = &scope;
}

LeafScope::Opening::~Opening() {
  scope_->close();
  mark_ = 0;
}

void LeafScope::close() {
  if (outer_) outer_->products += products, outer_->sweeps += sweeps;
  innermost = outer_;
  for (Mat& matrix : audited_) (void)MatDestroy(&matrix);
  audited_.clear();
}

// A scope's callees lie below it on the stack.
__attribute__((no_sanitize("address"))) bool LeafScope::isOpen() const {
  return std::less<const volatile void*>()(__builtin_frame_address(0), mark_) && *mark_ == number_;
}

LeafScope* LeafScope::current() {
  while (innermost && !innermost->isOpen()) innermost->close();
  return innermost;
}

void LeafScope::turn(bool isOn) {
  isOn_ = isOn && isAllowed_;
  if (!isOn_) return;
  PC pc = ksp_->pc;
  for (Mat matrix : {pc->mat, pc->pmat}) {
    if (!hasUsableEntries(matrix)) continue;
    Mat block = RankBlocks::of(matrix).diagonal;
    if (isPlainBlock(block) && hasUsableEntries(block)) divertProducts(block);
  }
  if (!hasType(pc, PCILU) && !hasType(pc, PCICC)) return;
  Mat factor = nullptr;
  check(PCSetUp(pc));  // a factorisation sets the routine anew
  if (pc->failedreason == PC_NOERROR) factor = Deferral::borrowFactor(pc);
  if (factor && factor != pc->pmat && isPlainBlock(factor)) divert(factor->ops->solve, solveLeaf);
}

bool LeafScope::hasStrayed() const {
  return std::any_of(audited_.begin(), audited_.end(), [&](Mat matrix) {
    if (!hasUsableEntries(matrix)) return false;
    Device& host = *devices().open(placement_.request, false);
    MatWatch watch;
    watch.poll(matrix, host);
    MatWatch::audit(matrix, host, INT_MAX);
    return !watch.isCurrent(matrix);
  });
}

}  // namespace pipegpu
