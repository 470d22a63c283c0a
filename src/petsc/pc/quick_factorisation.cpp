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

// PETSc does not give its orderings away, and a reordered grid can have the same pattern. But with
// 1, 2, ... as both b and the inverse diagonal, a solve gives their squares in no other order.
bool isInNaturalOrder(Mat factor, const Refactorisation& plan, Real* values) {
  const PetscInt rows = factor->rmap->n;
  std::vector<Real> ramp(rows), solved(rows);
  for (PetscInt row = 0; row < rows; ++row) ramp[row] = static_cast<Real>(row + 1);
  plan.makeDiagonal(ramp.data(), values, static_cast<Offset>(localEntries(factor)));
  OwnedVec b, x;
  check(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, rows, ramp.data(), b.out()));
  check(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, rows, solved.data(), x.out()));
  check(factor->ops->solve(factor, b, x));
  return std::equal(ramp.begin(), ramp.end(), solved.begin(),
                    [](Real given, Real found) { return found == given * given; });
}

struct QuickFactorisation {
  static constexpr const char* attachmentName = "pipegpu_quick_factorisation";

  static std::uint64_t hashOf(const Pattern& pattern) {
    return hashOfPattern(pattern, pattern.entries(), 0, *devices().host());
  }

  explicit QuickFactorisation(Mat factor) : stock(routineOf(factor)) {}

  // Spoils the factor's values.
  void makePlan(Mat factor, Mat matrix) {
    if (!hasBaseType(matrix, MATSEQAIJ)) return;
    const HeldBlock given(matrix), target(factor);
    patternHash = hashOf(given.storage().blocks);
    auto made = Refactorisation::plan(given.storage().blocks, target.storage().blocks,
                                      static_cast<Offset>(localEntries(factor)), isSbaij(factor));
    if (made && isInNaturalOrder(factor, *made, const_cast<Real*>(target.values())))
      plan = std::move(made);
  }

  bool tryOn(Mat factor, Mat matrix, const MatFactorInfo& info) {
    if (*isWorthPlanning && !std::exchange(hasTriedToPlan, true))
      fitsInMemory([&] { makePlan(factor, matrix); });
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
  std::shared_ptr<const bool> isWorthPlanning;
  bool hasTriedToPlan = false;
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

void quickenFactorisation(Mat factor, const std::shared_ptr<bool>& isWorthPlanning) {
  if (routineOf(factor) != factoriseQuickly) {
    attach(asObject(factor), std::make_unique<QuickFactorisation>(factor));
    routineOf(factor) = factoriseQuickly;
  }
  findAttachment<QuickFactorisation>(asObject(factor))->isWorthPlanning = isWorthPlanning;
}

}  // namespace pipegpu
