// FGMRES with a preconditioner that changes from step to step.
#include <cmath>

#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

// What the user's function was told, and the scale that it sets
struct Modifications {
  std::vector<std::pair<PetscInt, PetscInt>> steps;  // in the solve, and in the cycle
  std::vector<PetscReal> norms;
  double phase = 0;
  int destructions = 0;
};

PetscErrorCode scaleByPhase(PC pc, Vec r, Vec z) {
  Modifications* state = nullptr;
  check(PCShellGetContext(pc, &state));
  fill(z, [&](PetscInt i) { return 2 + std::sin(state->phase + i); });
  return VecPointwiseMult(z, z, r);
}

PetscErrorCode shiftPhase(KSP, PetscInt total, PetscInt inCycle, PetscReal norm, void* context) {
  auto& state = *static_cast<Modifications*>(context);
  state.steps.emplace_back(total, inCycle);
  state.norms.push_back(norm);
  state.phase = 0.7 * total;
  return success;
}

using Modify = PetscErrorCode (*)(KSP, PetscInt, PetscInt, PetscReal, void*);

void setModifier(KSP ksp, Modify modify, Modifications* state) {
#if PETSC_VERSION_GE(3, 25, 0)
  check(KSPFlexibleSetModifyPC(ksp, modify, state, [](void* address) {
    return ++(*static_cast<Modifications**>(address))->destructions, success;
  }));
#elif PETSC_VERSION_GE(3, 24, 0)
  check(KSPFGMRESSetModifyPC(ksp, modify, state, [](void** address) {
    return ++static_cast<Modifications*>(*address)->destructions, success;
  }));
#else
  check(KSPFGMRESSetModifyPC(ksp, modify, state, [](void* context) {
    return ++static_cast<Modifications*>(context)->destructions, success;
  }));
#endif
}

void expectStocksModifications(bool isReplaced) {
  const std::string options = isReplaced ? fgmres.stockOptions() : fgmres.options();
  const System system = gridSystem(fgmres);
  const std::string shared = " -pc_type shell -ksp_gmres_restart 6";
  Modifications seen, expected;
  const auto solveWith = [&](const std::string& type, Modifications& state) {
    const Solver solver(system.matrix, type + shared);
    check(PCShellSetContext(solver.pc(), &state));
    check(PCShellSetApply(solver.pc(), scaleByPhase));
    setModifier(solver, shiftPhase, &state);
    return solver.solve(system.b);
  };
  const Outcome reference = solveWith(fgmres.stockOptions(), expected);
  check(PipeGPUSetReplace(isReplaced ? PETSC_TRUE : PETSC_FALSE));
  Outcome outcome;
  EXPECT_GT(countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { outcome = solveWith(options, seen); }), 0);
  check(PipeGPUSetReplace(PETSC_FALSE));

  EXPECT_EQ(disagreement(fgmres, outcome, reference), "");
  // The stock type destroys the context at each reset as well.
  EXPECT_EQ(seen.destructions, isReplaced ? expected.destructions : 1);
  EXPECT_EQ(seen.steps.size(), outcome.iterations);
  for (std::size_t k = 0; k < 9; ++k) {
    EXPECT_EQ(seen.steps.at(k), expected.steps.at(k));
    EXPECT_NEAR(seen.norms[k], expected.norms[k], historyTolerance * expected.norms[0]) << k;
  }
}

TEST(Flexible, ModifierIsCalledAsStockCallsIt) { expectStocksModifications(false); }

TEST(Flexible, ModifierReachesTheTwinOfAReplacedSolver) { expectStocksModifications(true); }

// Jacobi alone would be fused, and read once.
TEST(Flexible, ModifierMayChangeThePreconditionersType) {
  const System system = gridSystem(fgmres);
  const auto alternate = [](KSP ksp, PetscInt total, PetscInt, PetscReal, void*) {
    PC pc = nullptr;
    check(KSPGetPC(ksp, &pc));
    return PCSetType(pc, total % 2 == 0 ? PCSOR : PCJACOBI);
  };
  Modifications unused;
  const Rivals rivals(fgmres, system.matrix, "-pc_type jacobi");
  rivals.configure([&](const Solver& solver) { setModifier(solver, alternate, &unused); });
  EXPECT_EQ(rivals.compare(system.b), "");
  EXPECT_EQ(rivals.compare(system.b), "");
}

TEST(Flexible, InexactInnerSolveGivesTheTrueResidual) {
  const System system = gridSystem(fgmres);
  const OwnedVec guess = makeVector(system.matrix, 1);
  const std::string inner =
      "-pc_type ksp -ksp_ksp_type bcgs -ksp_pc_type jacobi -ksp_ksp_max_it 1 ";
  for (const std::string more : {"", "-ksp_gmres_restart 4", refineAlways}) {
    const Rivals rivals(fgmres, system.matrix, inner + more);
    EXPECT_EQ(rivals.compare(system.b), "") << more;
    EXPECT_EQ(rivals.compare(system.b, guess), "") << more;
    EXPECT_LE(rivals.ours.solve(system.b).trueResidual, 1.1 * solveTolerance) << more;
  }
}

TEST(Flexible, CycleLongerThanTheFirstBasis) {
  const System system = tridiagonalSystem(160);
  const std::string inner = "-pc_type ksp -ksp_ksp_type richardson -ksp_pc_type jacobi ";
  const Rivals rivals(fgmres, system.matrix, inner + "-ksp_ksp_max_it 1 -ksp_gmres_restart 100");
  const Outcome outcome = rivals.ours.solve(system.b);
  EXPECT_GT(outcome.iterations, 67) << "the basis has grown three times";
  EXPECT_EQ(shortfall(fgmres, outcome, rivals.stock.solve(system.b)), "");
}

}  // namespace
}  // namespace pipegpu::test
