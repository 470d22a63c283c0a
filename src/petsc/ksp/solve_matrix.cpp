#include "petsc/ksp/solve_matrix.hpp"

#include <algorithm>

#include "petsc/hooks.hpp"
#include "petsc/ksp/stopping.hpp"
#include "petsc/pc/factor_sources.hpp"

namespace pipegpu {
namespace {

bool mayRunUsersCode(PC pc) {
  for (const char* closed : {PCNONE, PCJACOBI, PCPBJACOBI, PCVPBJACOBI, PCSOR, PCILU, PCICC, PCLU,
                             PCCHOLESKY, PCHYPRE, PCPIPEILUGPU, PCPIPEAMGGPU}) {
    if (hasType(pc, closed)) return hasType(pc, PCSOR) && !hasUsableEntries(pc->pmat);
  }
  if ((!hasType(pc, PCBJACOBI) && !hasType(pc, PCASM)) || !pc->setupcalled) return true;
  const BlockSolvers blocks(pc);
  return std::any_of(blocks.begin(), blocks.end(),
                     [](KSP block) { return hasHooks(block) || pipegpu::mayRunUsersCode(block); });
}

}  // namespace

bool mayRunUsersCode(KSP ksp, bool pcIsCycle) {
  Mat matrix = ksp->pc->mat;
  const auto removesByCallback = [](MatNullSpace space) { return space && space->remove; };
  return !KspStoppingTest::isUnwatched(ksp) || (!pcIsCycle && mayRunUsersCode(ksp->pc)) ||
         removesByCallback(matrix->nullsp) || removesByCallback(matrix->transnullsp);
}

void SolveMatrix::watch() {
  isWatched_ = true;
  loadsAtFirst_ = loadsSeen_ = copy_->loads();
}

// A change that needs the other ranks cannot be followed, since they may not know of it.
void SolveMatrix::follow() {
  hasStrayed_ |= ksp_->pc->mat != matrix_ || !matrix_->assembled;
  if (hasStrayed_) return;
  // A nested solve has copied values, which its caller may have put back without a word.
  if (copy_->loads() != loadsSeen_) copy_->audit(matrix_, INT_MAX);
  if (!copy_->isCurrent(matrix_)) {
    hasStrayed_ = !copy_->canUpdateLocally(matrix_);
    if (!hasStrayed_) copy_->updateLocally(matrix_);
  }
  loadsSeen_ = copy_->loads();
}

PendingProduct SolveMatrix::begin(Vector x, Vector y) {
  if (isWatched_) follow();
  return copy_->begin(x, y);
}

bool SolveMatrix::hasStrayed(bool hashesEntries) {
  follow();
  if (hasStrayed_ || !hashesEntries) return hasStrayed_;
  copy_->audit(matrix_, INT_MAX);
  return !copy_->isCurrent(matrix_);
}

}  // namespace pipegpu
