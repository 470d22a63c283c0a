#include "petsc/pc/factor_sources.hpp"

#include <algorithm>

#include "petsc/hooks.hpp"
#include "petsc/patches/cusparse_factor.hpp"
#include "petsc/patches/deferral.hpp"
#include "petsc/pc/ilu_type.hpp"

namespace pipegpu {
namespace {

bool isTriangular(PC pc) {
  return hasType(pc, PCILU) || hasType(pc, PCICC) || hasType(pc, PCSOR) ||
         hasType(pc, PCPIPEILUGPU);
}

// Whether solving with it is nothing but applying its preconditioner
bool onlyApplies(KSP block) {
  Mat matrix = block->pc->mat;
  return isPreonly(block) && !hasHooks(block) && isTriangular(block->pc) && block->guess_zero &&
         !matrix->nullsp && !matrix->transnullsp;
}

Obstacle findSor(PC pc, FactorRule& rule, FactorSource& source) {
  MatSORType form = SOR_FORWARD_SWEEP;
  PetscInt sweeps = 0, localSweeps = 0;
  check(PCSORGetSymmetric(pc, &form));
  check(PCSORGetIterations(pc, &sweeps, &localSweeps));
  PetscReal omega = 1;
  check(PCSORGetOmega(pc, &omega));
  source.matrix = RankBlocks::of(pc->pmat).diagonal;
  source.optionReads = pc->setfromoptionscalled;
  const bool isGlobal = source.matrix != pc->pmat && form & SOR_SYMMETRIC_SWEEP;
  if (sweeps != 1 || localSweeps != 1 || isGlobal) return Obstacle::sorSettings;
  return describeSor(form, omega, rule, source);
}

// ILU(0) and ICC(0) are made on the GPU, on the matrix's own pattern. With fill they are PETSc's,
// whose first row is empty or ends in its pivot.
Obstacle describeCusparseFactor(Mat factor, Mat matrix, bool transposed, FactorRule& rule) {
  if (describeFactor(factor, transposed, rule) == Obstacle::failed) return Obstacle::failed;
  if (!factor->ops->getrowij) return Obstacle::package;
  fetchCusparseFactor(factor);
  const HeldBlock held(factor), given(matrix);
  const Pattern own = held.storage().blocks, ofMatrix = given.storage().blocks;
  rule.isPlain = own.entries() == ofMatrix.entries() && own.length(0) > 0 && *own.row(0) == 0;
  if (rule.isPlain && rule.kind == FactorRule::Kind::cholesky)
    rule.kind = FactorRule::Kind::squareRoots;
  return Obstacle::none;
}

Obstacle findFactor(PC pc, bool transposed, FactorRule& rule, FactorSource& source) {
  if (hasType(pc, PCPIPEILUGPU)) {
    source = factorOfIluType(pc);
  } else {
    source.matrix = Deferral::borrowFactor(pc);
  }
  if (source.matrix == pc->pmat) return Obstacle::package;
  return source.isCusparse() ? describeCusparseFactor(source.matrix, pc->pmat, transposed, rule)
                             : describeFactor(source.matrix, transposed, rule);
}

Obstacle addBlock(PC pc, bool transposed, FactorSources& found) {
  if (pc->failedreason != PC_NOERROR) return Obstacle::failed;
  if (pc->pmat->rmap->n == 0) return Obstacle::none;
  if (pc->pmat->factortype != MAT_FACTOR_NONE) return Obstacle::package;
  if (!hasUsableEntries(pc->pmat)) return Obstacle::matrixType;
  FactorRule rule;
  FactorSource source;
  const Obstacle obstacle =
      hasType(pc, PCSOR) ? findSor(pc, rule, source) : findFactor(pc, transposed, rule, source);
  if (obstacle != Obstacle::none) return obstacle;
  if (!found.blocks.empty() && !(rule == found.rule)) return Obstacle::mixedBlocks;
  found.rule = rule;
  found.blocks.push_back(source);
  return Obstacle::none;
}

Obstacle addBlocks(PC pc, bool transposed, FactorSources& found) {
  if (pc->failedreason != PC_NOERROR) return Obstacle::failed;
  if (!hasUsableEntries(pc->pmat)) return Obstacle::matrixType;
  const BlockSolvers blocks(pc);
  PCCompositeType composition = PC_COMPOSITE_ADDITIVE;
  if (hasType(pc, PCASM)) check(PCASMGetLocalType(pc, &composition));
  if (composition != PC_COMPOSITE_ADDITIVE && blocks.count() > 1) return Obstacle::multiplicative;
  for (KSP block : blocks) {
    if (commSize(commOf(block)) > 1 || !onlyApplies(block)) return Obstacle::blockSolver;
    // A single block of bjacobi is part of the matrix itself, and follows its changes.
    if (blocks.count() == 1 && hasType(pc, PCBJACOBI))
      check(KSPSetReusePreconditioner(block, pc->reusepreconditioner));
    check(KSPSetUp(block));
    check(PCSetUp(block->pc));
    const Obstacle obstacle = addBlock(block->pc, transposed, found);
    if (obstacle != Obstacle::none) return obstacle;
  }
  return Obstacle::none;
}

}  // namespace

Obstacle describeSor(int form, Real omega, FactorRule& rule, FactorSource& source) {
  rule = {FactorRule::Kind::sor, (form & (SOR_FORWARD_SWEEP | SOR_LOCAL_FORWARD_SWEEP)) != 0,
          (form & (SOR_BACKWARD_SWEEP | SOR_LOCAL_BACKWARD_SWEEP)) != 0, false, omega};
  PetscInt blockSize = 1;
  if (!isAij(source.matrix)) check(MatGetBlockSize(source.matrix, &blockSize));
  if (form == 0 || form & ~(SOR_LOCAL_SYMMETRIC_SWEEP | SOR_SYMMETRIC_SWEEP) ||
      (blockSize > 1 && (omega != 1 || isSbaij(source.matrix)))) {
    return Obstacle::sorSettings;
  }
  if (source.matrix->factorerrortype != MAT_FACTOR_NOERROR) return Obstacle::failed;
  if (isAij(source.matrix) && omega == 1) {
    PetscInt nodes = 0, limit = 1;
    PetscInt* sizes = nullptr;
    check(MatInodeGetInodeSizes(source.matrix, &nodes, &sizes, &limit));
    if (sizes && nodes > 0) source.nodeLimit = static_cast<int>(limit);
  }
  return Obstacle::none;
}

Obstacle describeFactor(Mat factor, bool transposed, FactorRule& rule) {
  const bool isCholesky =
      factor->factortype == MAT_FACTOR_ICC || factor->factortype == MAT_FACTOR_CHOLESKY;
  rule.kind = isCholesky   ? FactorRule::Kind::cholesky
              : transposed ? FactorRule::Kind::transposedLu
                           : FactorRule::Kind::lu;
  if (factor->factorerrortype != MAT_FACTOR_NOERROR) return Obstacle::failed;
  const bool hasKnownType = isCholesky ? hasType(factor, MATSEQSBAIJ)
                                       : hasType(factor, MATSEQAIJ) || hasType(factor, MATSEQBAIJ);
  const bool isOwn = factor->solvertype && std::strcmp(factor->solvertype, MATSOLVERPETSC) == 0;
  return hasKnownType && isOwn ? Obstacle::none : Obstacle::package;
}

bool isPreonly(KSP solver) { return hasType(solver, KSPPREONLY) || hasType(solver, "none"); }

bool mayHaveFactors(PC pc) { return hasBlocks(pc) || isTriangular(pc); }

Obstacle findFactors(PC pc, bool transposed, FactorSources& found) {
  found.blocks.clear();
  return (hasBlocks(pc) ? addBlocks : addBlock)(pc, transposed, found);
}

}  // namespace pipegpu
