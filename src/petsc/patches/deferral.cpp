#include "petsc/patches/deferral.hpp"

#include "petsc/block_solvers.hpp"
#include "petsc/patches/routine.hpp"

namespace pipegpu {
namespace {

std::pair<PetscObjectId, PetscObjectState> stampOfValues(Mat matrix) {
  return {asObject(matrix)->id, asObject(matrix)->state};
}

}  // namespace

void Deferral::setAvailable(bool isAvailable) {
  if (isAvailable) check(PCInitializePackage());
  for (const char* type : {PCILU, PCICC, PCBJACOBI, PCLU, PCCHOLESKY})
    divertCreator<PC>(PCList, type, isAvailable ? create : nullptr);
}

PetscErrorCode Deferral::create(Routine stock, PC pc) {
  const PetscErrorCode outcome = stock(pc);
  divertOperations(pc);
  return outcome;
}

Deferral& Deferral::of(PC pc) {
  if (hasBlocks(pc) || isFactorisation(pc) ||
      hasAnyType(pc, {PCILU, PCICC, PCMG, PCGAMG, PCML, PCHYPRE}))
    divertOperations(pc);
  return attachment<Deferral>(asObject(pc));
}

void Deferral::divertOperations(PC pc) {
  divert(pc->ops->setup, setUp);
  divert(pc->ops->getfactoredmatrix, lendFactor);
}

template <class... Arguments>
PetscErrorCode Deferral::use(PetscErrorCode (*stock)(PC, Arguments...), PC pc,
                             Arguments... arguments) {
  return guarded([&] {
    if (isDue(pc)) find(pc)->setUpNow(pc);
    callUsersCode([&] { check(stock(pc, arguments...)); });
  });
}

PetscErrorCode Deferral::setUp(Routine stock, PC pc) {
  return guarded([&] {
    Deferral* own = find(pc);
    if (!own || hasBlocks(pc)) {
      callUsersCode([&] { check(stock(pc)); });
      if (own) divert(pc->ops->setuponblocks, setUpOnBlocks);
      return;
    }
    own->stockSetUp_ = stock, own->typesSetUp_ = pc->ops->setup;
    own->wasSetUp_ = pc->setupcalled && (own->wasSetUp_ || !own->isDue_);
    own->hasNewPattern_ |= pc->flag != SAME_NONZERO_PATTERN;
    own->stamp_ = stampOfValues(pc->pmat);
    own->copy_ = {};
    own->isDue_ = true;
    if (!own->wait(pc)) own->setUpNow(pc);
  });
}

bool Deferral::wait(PC pc) {
  if (programHasFactor_) return false;
  if (isFactorisation(pc)) {
    Mat copy = standIn ? standIn->takeOver(pc) : nullptr;
    if (!copy) return false;
    copy_ = OwnedMat::sharing(copy);
  } else if (!putsOff) {
    return false;
  }
  pc->failedreason = PC_NOERROR;
  _PCOps& operations = *pc->ops;
  divert(operations.apply, apply);
  divert(operations.view, view);
  divert(operations.reset, reset);
  const auto divertUses = [](auto&... routines) { (divert(routines, use), ...); };
  divertUses(operations.applytranspose, operations.matapply, operations.applyrichardson,
             operations.applyBA, operations.applyBAtranspose, operations.applysymmetricleft,
             operations.applysymmetricright);
  std::apply(divertUses, laterApplicationsOf(operations));
  return true;
}

// With the state that PETSc would have passed, had the set-ups in between not been asked for
void Deferral::setUpNow(PC pc) {
  const bool hasMoved = stamp_ != stampOfValues(pc->pmat);
  const Override<Mat> matrix(pc->pmat, hasMoved && copy_ ? copy_ : pc->pmat);
  const Override calls(pc->setupcalled, static_cast<decltype(pc->setupcalled)>(wasSetUp_));
  const Override flag(pc->flag, hasNewPattern_ || hasMoved ? DIFFERENT_NONZERO_PATTERN : pc->flag);
  if (standIn) standIn->release();
  if (!hasMoved) copy_ = {};
  isDue_ = false;
  try {
    callUsersCode([&] { check(stockSetUp_(pc)); });
  } catch (...) {
    isDue_ = true;  // since PETSc takes it for set up
    throw;
  }
  hasNewPattern_ = hasMoved;
  wasSetUp_ = true;
}

PetscErrorCode Deferral::setUpOnBlocks(Routine stock, PC pc) {
  return guarded([&] {
    const bool waits = find(pc)->putsOff;
    for (KSP block : BlockSolvers(pc)) {
      if (block->pc && (waits || find(block->pc)))
        of(block->pc).putsOff = waits && hasAnyType(block->pc, {PCILU, PCICC});
    }
    callUsersCode([&] { check(stock(pc)); });
  });
}

PetscErrorCode Deferral::apply(decltype(_PCOps::apply) stock, PC pc, Vec in, Vec out) {
  return guarded([&] {
    Deferral& own = attachment<Deferral>(asObject(pc));
    if (own.standIn) own.standIn->noteApplication();
    if (!own.isDue_ || !own.copy_ || !own.standIn || !own.standIn->apply(in, out))
      check(use(stock, pc, in, out));
  });
}

PetscErrorCode Deferral::lendFactor(decltype(_PCOps::getfactoredmatrix) stock, PC pc, Mat* factor) {
  return guarded([&] {
    attachment<Deferral>(asObject(pc)).programHasFactor_ = true;
    check(use(stock, pc, factor));
  });
}

Mat Deferral::borrowFactor(PC pc) {
  Mat factor = nullptr;
  check(use(stockOf(pc->ops->getfactoredmatrix), pc, &factor));
  return factor;
}

PetscErrorCode Deferral::view(decltype(_PCOps::view) stock, PC pc, PetscViewer viewer) {
  return guarded([&] {
    if (!isDue(pc)) return check(stock(pc, viewer));
    if (!hasType(viewer, PETSCVIEWERASCII)) return check(use(stock, pc, viewer));
    check(PetscViewerASCIIPrintf(viewer, "  not set up for this matrix: %s stands in for it\n",
                                 PCPIPEAMGGPU));
  });
}

PetscErrorCode Deferral::reset(Routine stock, PC pc) {
  return guarded([&] {
    if (Deferral* own = find(pc)) {
      own->isDue_ = false;
      own->copy_ = {};
      if (own->standIn) own->standIn->release();
    }
    check(stock(pc));
  });
}

bool Deferral::isDue(PC pc) {
  const Deferral* own = pc->setupcalled ? find(pc) : nullptr;
  return own && own->isDue_ && own->typesSetUp_ == pc->ops->setup;
}

void Deferral::catchUp(PC pc) {
  if (!find(pc)) return;
  if (isDue(pc) && !find(pc)->copy_) find(pc)->setUpNow(pc);
  for (KSP block : BlockSolvers(pc)) {
    if (!block->pc || !isDue(block->pc)) continue;
    catchUp(block->pc);
    if (block->pc->failedreason != PC_NOERROR) pc->failedreason = PC_SUBPC_ERROR;
  }
}

}  // namespace pipegpu
