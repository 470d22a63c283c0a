#include "petsc/ksp/postponement.hpp"

#include "petsc/mat/entries.hpp"
#include "petsc/pc/factor_sources.hpp"
#include "petsc/pc/mg_sources.hpp"
#include "petsc/placement.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {
namespace {

// Copies of fewer take a fraction of a millisecond.
constexpr double fewEntries = 1e4;

// The cost of the copies over what they save with each product
double priceOfCopies(PC pc) {
  PetscInt probes = 0;
  if (hasType(pc, PCPBJACOBI)) check(MatGetBlockSize(pc->pmat, &probes));
  return mayHaveFactors(pc) ? 36 : mayHaveLevels(pc) ? 6 : 12 + 2.0 * static_cast<double>(probes);
}

bool isLarge(Mat matrix) { return hasUsableEntries(matrix) && localEntries(matrix) > fewEntries; }

}  // namespace

void Postponement::begin(KSP ksp) {
  PC pc = ksp->pc;
  if (matrix_ != asObject(pc->mat)->id || pattern_ != pc->mat->nonzerostate) {
    hasCopies_ = false;
    productsWithout_ = 0;
    matrix_ = asObject(pc->mat)->id;
    pattern_ = pc->mat->nonzerostate;
  }
  forecast_ = {};
  isOn_ = false;
  price_ = priceOfCopies(pc) / (hasCopies_ ? 4 : 1);
  // The plugin's own preconditioners have nothing of PETSc's to start on.
  const bool isOwn = hasType(pc, PCPIPEILUGPU) || hasType(pc, PCPIPEAMGGPU);
  if (!isOwn &&
      (tookOneIteration_ || (!hasCopies_ && static_cast<double>(productsWithout_) < 2 * price_))) {
    enum : unsigned { mayNotWait = 1, mayLose = 2 };
    isOn_ = mayLose == onAllRanks(commOf(ksp), [&] {
              const bool isForDevice = placementOf(asObject(ksp)).request.isNamed() ||
                                       (devices().hasOpenGpu() && !tookOneIteration_) ||
                                       residenceOf(ksp->vec_rhs) != Residence::host;
              return (isForDevice ? mayNotWait : 0U) |
                     (tookOneIteration_ || isLarge(pc->mat) || isLarge(pc->pmat) ? mayLose : 0U);
            });
  }
  if (!isOn_) end();
}

void Postponement::noteSolve(int iterations, int products) {
  if (iterations > 0) tookOneIteration_ = iterations == 1;
  if (isOn_ && iterations > 1) productsWithout_ += products;
}

bool Postponement::isOver(int iteration, Real norm, const StoppingTest& stop,
                          int productsOfIteration) {
  forecast_.note(iteration, norm);
  // The first iterations say little of the rest.
  const double done = 1.0 * iteration * productsOfIteration;
  if (iteration < 2 || done < price_ / 4) return false;
  const double left = std::min<double>(forecast_.iterationsLeft(stop.thresholds().converged),
                                       stop.iterationLimit() - iteration);
  // A solve that has come far is likely to slow down, and has earned a share of the price.
  return left * productsOfIteration >= std::max(price_ - done / 4, price_ / 2);
}

}  // namespace pipegpu
