#include "petsc/pc/mg_sources.hpp"

#include <petsc/private/pcmgimpl.h>

#include <algorithm>

#include "petsc/hooks.hpp"
#include "petsc/mat/entries.hpp"
#include "petsc/pc/factor_sources.hpp"
#include "petsc/pc/smoother_polynomial.hpp"

namespace pipegpu {
namespace {

// A W-cycle is written out in full.
constexpr int mostVisits = 1024;

bool isPolynomialSmoother(KSP smoother, Mat matrix) {
  const bool runsAllSteps =
      smoother->normtype == KSP_NORM_NONE || smoother->converged == KSPConvergedSkip;
  const bool iterates = hasType(smoother, KSPCHEBYSHEV) || hasType(smoother, KSPRICHARDSON);
  return (iterates ? runsAllSteps && smoother->max_it <= SmootherPolynomial::mostSteps
                   : isPreonly(smoother)) &&
         !hasHooks(smoother) && smoother->pc->mat == matrix;
}

// Whether it is one fixed linear operator that runs no code of the user's
Obstacle judgeCoarseSolver(KSP solver) {
  PC pc = solver->pc;
  if (!isPreonly(solver) || hasHooks(solver) || (pc->mat->nullsp && pc->mat->nullsp->remove))
    return Obstacle::coarseSolver;
  if (pc->failedreason != PC_NOERROR) return Obstacle::failed;
  for (const char* plain :
       {PCLU, PCCHOLESKY, PCSVD, PCILU, PCICC, PCSOR, PCJACOBI, PCPBJACOBI, PCNONE}) {
    if (hasType(pc, plain)) return Obstacle::none;
  }
  const auto judgeInner = [](KSP inner) {
    check(KSPSetUp(inner));
    check(PCSetUp(inner->pc));
    return judgeCoarseSolver(inner);
  };
  if (hasType(pc, PCREDUNDANT)) {
    KSP inner = nullptr;
    check(PCRedundantGetKSP(pc, &inner));
    return judgeInner(inner);
  }
  if (!hasType(pc, PCBJACOBI)) return Obstacle::coarseSolver;
  Obstacle obstacle = Obstacle::none;
  for (KSP block : BlockSolvers(pc)) obstacle = std::max(obstacle, judgeInner(block));
  return obstacle;
}

}  // namespace

bool mayHaveLevels(PC pc) {
  return hasType(pc, PCMG) || hasType(pc, PCGAMG) || hasType(pc, PCML) || hasType(pc, PCHMG);
}

Obstacle findLevels(PC pc, MgSources& found) {
  const PC_MG& mg = *static_cast<PC_MG*>(pc->data);
  found.levels.clear();
  found.repeats = static_cast<int>(mg.cyclesperpcapply);
  if (pc->failedreason != PC_NOERROR) return Obstacle::failed;
  if (mg.am != PC_MG_MULTIPLICATIVE || mg.nlevels < 2 || !mg.levels) return Obstacle::cycleType;
  double visits = found.repeats;
  for (PetscInt index = mg.nlevels - 1; index >= 0; --index) {
    const PC_MG_Levels& given = *mg.levels[index];
    if (!given.smoothd || commOf(given.smoothd) != commOf(pc) || given.cr)
      return Obstacle::cycleType;
    MgLevel& level = found.levels.emplace_back();
    level.before = given.smoothd;
    level.matrix = given.A ? given.A : given.smoothd->pc->mat;
    if (index == 0) break;
    level.after = given.smoothu;
    level.interpolation = given.interpolate;
    level.restriction = given.restrct;
    level.visits = index == 1 ? 1 : static_cast<int>(given.cycles);
    if ((visits *= level.visits) > mostVisits || given.residual != PCMGResidualDefault)
      return Obstacle::cycleType;
    for (Mat matrix : {level.matrix, level.interpolation, level.restriction}) {
      if (!matrix || !hasUsableEntries(matrix)) return Obstacle::levelMatrix;
    }
    // PETSc tells from the sizes which way a transfer goes.
    if (level.interpolation->rmap->N == level.interpolation->cmap->N ||
        level.restriction->rmap->N == level.restriction->cmap->N) {
      return Obstacle::levelMatrix;
    }
    if (!isPolynomialSmoother(level.before, level.matrix) ||
        !isPolynomialSmoother(level.after, level.matrix)) {
      return Obstacle::smoother;
    }
  }
  return Obstacle::none;
}

Obstacle setUpLevels(const MgSources& sources) {
  bool hasFailed = false;
  for (const MgLevel& level : sources.levels) {
    for (KSP solver : {level.before, level.after}) {
      if (!solver) continue;
      check(KSPSetUp(solver));
      check(PCSetUp(solver->pc));
      hasFailed |= solver->pc->failedreason != PC_NOERROR;
    }
  }
  const Obstacle obstacle = judgeCoarseSolver(sources.levels.back().before);
  return hasFailed ? Obstacle::failed : obstacle;
}

}  // namespace pipegpu
