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
  found.culpritLevel = -1;
  found.culpritType.clear();
  if (pc->failedreason != PC_NOERROR) return Obstacle::failed;
  if (mg.nlevels < 2 || !mg.levels) return Obstacle::cycleType;
  if (mg.am != PC_MG_MULTIPLICATIVE)
    return found.culpritType = PCMGTypes[mg.am], Obstacle::cycleType;
  double visits = found.repeats;
  for (PetscInt index = mg.nlevels - 1; index >= 0; --index) {
    const PC_MG_Levels& given = *mg.levels[index];
    if (!given.smoothd || commOf(given.smoothd) != commOf(pc) || given.cr)
      return Obstacle::cycleType;
    MgLevel& level = found.levels.emplace_back();
    level.before = given.smoothd;
    level.matrix = given.A ? given.A : given.smoothd->pc->mat;
    if (index == 0) {
      if (!hasHooks(level.before)) break;
      return found.blame(Obstacle::coarseSolver, 0, asObject(level.before)->type_name);
    }
    level.after = given.smoothu;
    level.interpolation = given.interpolate;
    level.restriction = given.restrct;
    level.visits = index == 1 ? 1 : static_cast<int>(given.cycles);
    if ((visits *= level.visits) > mostVisits || given.residual != PCMGResidualDefault)
      return Obstacle::cycleType;
    for (Mat matrix : {level.matrix, level.interpolation, level.restriction}) {
      if (matrix && hasUsableEntries(matrix)) continue;
      return found.blame(Obstacle::levelMatrix, index,
                         matrix ? asObject(matrix)->type_name : nullptr);
    }
    // PETSc tells from the sizes which way a transfer goes.
    if (level.interpolation->rmap->N == level.interpolation->cmap->N ||
        level.restriction->rmap->N == level.restriction->cmap->N) {
      return Obstacle::levelMatrix;
    }
    for (KSP smoother : {level.before, level.after}) {
      if (!isPolynomialSmoother(smoother, level.matrix))
        return found.blame(Obstacle::smoother, index, asObject(smoother)->type_name);
    }
  }
  return Obstacle::none;
}

Obstacle setUpLevels(MgSources& sources) {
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
  sources.hasPlainCoarseSolver = obstacle == Obstacle::none;
  return hasFailed || obstacle == Obstacle::failed ? Obstacle::failed : Obstacle::none;
}

void forEachCoarseMatrix(PC pc, const std::function<void(Mat)>& visit) {
  if (!mayHaveLevels(pc) || !pc->setupcalled) return;
  const PC_MG& mg = *static_cast<PC_MG*>(pc->data);
  for (PetscInt index = 0; mg.levels && index + 1 < mg.nlevels; ++index) {
    KSP solver = mg.levels[index]->smoothd;
    if (solver && solver->pc && solver->pc->pmat) visit(solver->pc->pmat);
  }
}

}  // namespace pipegpu
