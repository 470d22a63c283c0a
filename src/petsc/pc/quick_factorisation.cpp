#include "petsc/pc/quick_factorisation.hpp"

#include "petsc/mat/mat_watch.hpp"
#include "petsc/patches/routine.hpp"
#include "petsc/placement.hpp"
#include "preconditioners/refactorisation.hpp"

namespace pipegpu {
namespace {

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
  check(stockOf(factor->ops->solve)(factor, b, x));
  return std::equal(ramp.begin(), ramp.end(), solved.begin(),
                    [](Real given, Real found) { return found == given * given; });
}

class QuickFactorisation {
 public:
  static constexpr const char* attachmentName = "pipegpu_quick_factorisation";

  bool run(Mat factor, Mat matrix, const MatFactorInfo* info) {
    if (!hasBaseType(matrix, MATSEQAIJ) || (hasTriedToPlan_ && !plan_)) return false;
    const HeldBlock given(matrix), target(factor);
    const Pattern pattern = given.storage().blocks;
    auto* const values = const_cast<Real*>(target.values());
    if (watch_.poll(matrix, *devices().host()) == Change::pattern) plan_.reset();
    if (!std::exchange(hasTriedToPlan_, true)) {
      fitsInMemory([&] {
        auto made =
            Refactorisation::plan(pattern, target.storage().blocks,
                                  static_cast<Offset>(localEntries(factor)), isSbaij(factor));
        if (made && isInNaturalOrder(factor, *made, values)) plan_ = std::move(made);
      });
    }
    const TrapsOff noTraps;
    if (plan_ && !plan_->run(pattern, given.values(), testOf(*info), values)) plan_.reset();
    if (plan_) check(PetscLogFlops(plan_->flops()));
    return plan_.has_value();
  }

 private:
  MatWatch watch_;
  bool hasTriedToPlan_ = false;
  std::optional<Refactorisation> plan_;
};

}  // namespace

void quickenFactorisation(PC pc, FactorSources& found) {
  if (!mayHaveFactors(pc) || !pc->setupcalled) return;  // a callback has changed it
  // A GPU makes those factors, and to find them would be to fetch them.
  if (hasType(pc->pmat, MATSEQAIJCUSPARSE) || hasType(pc->pmat, MATMPIAIJCUSPARSE)) return;
  if (findFactors(pc, false, found) != Obstacle::none || found.rule.kind == FactorRule::Kind::sor)
    return;
  for (const FactorSource& source : found.blocks) {
    if (source.ordering || source.isCusparse()) continue;
    _MatOps& routines = *source.matrix->ops;
    patchRoutine<QuickFactorisation>(source.matrix, isSbaij(source.matrix)
                                                        ? routines.choleskyfactornumeric
                                                        : routines.lufactornumeric);
  }
}

}  // namespace pipegpu
