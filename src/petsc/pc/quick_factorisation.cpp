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

  static std::uint64_t hashOf(const Pattern& pattern) {
    return hashOfPattern(pattern, pattern.entries(), 0, *devices().host());
  }

  QuickFactorisation(Mat factor, Mat matrix) : stock(routineOf(factor)) {
    if (!hasBaseType(matrix, MATSEQAIJ)) return;
    const HeldBlock given(matrix), target(factor);
    patternHash = hashOf(given.storage().blocks);
    plan = Refactorisation::plan(given.storage().blocks, target.storage().blocks,
                                 static_cast<Offset>(localEntries(factor)), isSbaij(factor));
  }

  bool tryOn(Mat factor, Mat matrix, const MatFactorInfo& info) {
    if (!plan || !hasBaseType(matrix, MATSEQAIJ)) return false;
    const HeldBlock given(matrix), target(factor);
    const Pattern pattern = given.storage().blocks;
    const TrapsOff noTraps;
    if (hashOf(pattern) != patternHash ||
        !plan->run(pattern, given.values(), testOf(info), const_cast<Real*>(target.values()))) {
      plan.reset();
      return false;
    }
    check(PetscLogFlops(plan->flops()));
    return true;
  }

  Routine stock;
  std::optional<Refactorisation> plan;
  std::uint64_t patternHash = 0;
};

PetscErrorCode factoriseQuickly(Mat factor, Mat matrix, const MatFactorInfo* info) {
  return guarded([&] {
    QuickFactorisation& quick = *findAttachment<QuickFactorisation>(asObject(factor));
    if (!quick.tryOn(factor, matrix, *info)) check(quick.stock(factor, matrix, info));
  });
}

}  // namespace

void quickenFactorisation(Mat factor, Mat matrix) {
  if (routineOf(factor) == factoriseQuickly) return;
  attach(asObject(factor), std::make_unique<QuickFactorisation>(factor, matrix));
  routineOf(factor) = factoriseQuickly;
}

}  // namespace pipegpu
