#include "petsc/pc/quick_factorisation.hpp"

#include "matrix/fingerprint.hpp"
#include "petsc/mat/entries.hpp"
#include "petsc/placement.hpp"
#include "preconditioners/refactorisation.hpp"

namespace pipegpu {
namespace {

using Routine = PetscErrorCode (*)(Mat factor, Mat matrix, const MatFactorInfo*);

Routine& routineOf(Mat factor) {
  return isSbaij(factor) ? factor->ops->choleskyfactornumeric : factor->ops->lufactornumeric;
}

// As in PETSc's MatPivotCheck()
PivotTest testOf(const MatFactorInfo& info) {
  const auto shift = static_cast<MatFactorShiftType>(info.shifttype);
  const bool isRelative = shift == MAT_SHIFT_NONZERO || shift == MAT_SHIFT_POSITIVE_DEFINITE;
  return {isRelative ? 0 : info.zeropivot, isRelative ? info.zeropivot : 0,
          shift == MAT_SHIFT_POSITIVE_DEFINITE};
}

struct QuickFactorisation {
  static constexpr const char* attachmentName = "pipegpu_quick_factorisation";

  bool tryOn(Mat factor, Mat matrix, const MatFactorInfo& info) {
    if (hasGivenUp || !hasBaseType(matrix, MATSEQAIJ)) return false;
    const HeldBlock given(matrix), target(factor);
    const Pattern pattern = given.storage().blocks;
    const std::uint64_t hash = hashOfPattern(pattern, pattern.entries(), 0, *devices().host());
    if (!plan) {
      plan = Refactorisation::plan(pattern, target.storage().blocks,
                                   static_cast<Offset>(localEntries(factor)), isSbaij(factor));
      patternHash = hash;
    }
    const TrapsOff noTraps;
    hasGivenUp =
        !plan || hash != patternHash ||
        !plan->run(pattern, given.values(), testOf(info), const_cast<Real*>(target.values()));
    if (hasGivenUp) return plan.reset(), false;
    check(PetscLogFlops(plan->flops()));
    return true;
  }

  Routine stock = nullptr;
  std::optional<Refactorisation> plan;
  std::uint64_t patternHash = 0;
  bool hasGivenUp = false;
};

PetscErrorCode factoriseQuickly(Mat factor, Mat matrix, const MatFactorInfo* info) {
  return guarded([&] {
    QuickFactorisation& quick = *findAttachment<QuickFactorisation>(asObject(factor));
    if (!quick.tryOn(factor, matrix, *info)) check(quick.stock(factor, matrix, info));
  });
}

}  // namespace

void quickenFactorisation(Mat factor) {
  PetscInt blockSize = 1;
  if (!isAij(factor)) check(MatGetBlockSize(factor, &blockSize));
  if (hasType(factor, MATSEQBAIJ) || blockSize > 1 || routineOf(factor) == factoriseQuickly) return;
  attach(asObject(factor), std::make_unique<QuickFactorisation>()).stock = routineOf(factor);
  routineOf(factor) = factoriseQuickly;
}

}  // namespace pipegpu
