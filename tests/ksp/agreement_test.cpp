// Agreement with stock PETSc over preconditioners, sides, norms and real matrices.
#include <algorithm>
#include <cmath>
#include <filesystem>

#include "ksp/fixture.hpp"
#include "systems/systems.hpp"

namespace pipegpu::test {
namespace {

struct Preconditioner {
  std::string options;
  bool everyNorm = false;  // even in a quick run
  bool symmetricSide = false;
  void (*complete)(const Solver&) = nullptr;
};

PetscErrorCode scaleByWave(PC, Vec r, Vec z) {
  fill(z, [](PetscInt i) { return 3 + wave(i); });
  return VecPointwiseMult(z, z, r);
}

void completeShell(const Solver& solver) { check(PCShellSetApply(solver.pc(), scaleByWave)); }

// The coarse level joins each pair of unknowns.
void completeMultigrid(const Solver& solver) {
  Mat matrix = nullptr;
  PetscInt begin = 0;
  PetscInt end = 0;
  check(KSPGetOperators(solver, &matrix, nullptr));
  check(MatGetOwnershipRange(matrix, &begin, &end));
  OwnedMat interpolation;
  check(MatCreateAIJ(commOf(matrix), end - begin, (end - begin) / 2, PETSC_DETERMINE,
                     PETSC_DETERMINE, 1, nullptr, 0, nullptr, interpolation.address()));
  for (PetscInt i = begin; i < end; ++i) {
    check(MatSetValue(interpolation, i, i / 2, 1, INSERT_VALUES));
  }
  assemble(interpolation);
  check(PCMGSetInterpolation(solver.pc(), 1, interpolation));
}

std::vector<Preconditioner> preconditioners() {
  std::vector<Preconditioner> all{
      {"none", true, true},
      {"jacobi", true, true},
      {"jacobi -pc_jacobi_type rowmax"},
      {"jacobi -pc_jacobi_type rowsum"},
      {"jacobi -pc_jacobi_abs -pc_jacobi_fixdiagonal 0"},
      {"pbjacobi", true},
      {"bjacobi", true},
      {"sor"},
      {"asm -pc_asm_type basic"},
      {"fieldsplit -pc_fieldsplit_type additive"},
      {"gamg -pc_gamg_coarse_eq_limit 20"},
      {"mg -pc_mg_levels 2 -pc_mg_galerkin", false, false, completeMultigrid},
      {"shell", false, false, completeShell}};
#if PETSC_VERSION_GE(3, 21, 0)
  all.push_back({"jacobi -pc_jacobi_type rowl1"});
#endif
#if defined(PETSC_HAVE_HYPRE)
  all.push_back({"hypre"});
#endif
  if (sizeOf() == 1) {
    all.push_back({"eisenstat"});
    all.push_back({"ilu"});
    all.push_back({"icc", false, true});
  }
  return all;
}

std::vector<std::string> sidesAndNorms(const Method& method, const Preconditioner& pc) {
  const auto pair = [](const std::string& side, const std::string& norm) {
    return " -ksp_pc_side " + side + " -ksp_norm_type " + norm +
           (norm == "none" ? " -ksp_max_it 2" : "");
  };
  if (method.isFlexible()) return {pair("right", "unpreconditioned"), pair("right", "none")};
  std::vector<std::string> all{pair("left", "preconditioned"), pair("left", "none")};
  if (method.family == Family::Cg) all.push_back(pair("left", "natural"));
  if (!method.needsSymmetry()) {
    all.push_back(pair("right", "unpreconditioned"));
    all.push_back(pair("right", "none"));
  } else if (method.stockHasPlainNorm()) {
    all.push_back(pair("left", "unpreconditioned"));
  }
  if (method.family == Family::Gmres && pc.symmetricSide) {
    all.push_back(pair("symmetric", "preconditioned"));
  }
  return all;
}

PIPEGPU_SUITE(Sweep);

TEST_P(Sweep, PreconditionersSidesAndNorms) {
  const System system = gridSystem(method());
  size_t turn = static_cast<size_t>(method().family) + (method().paper ? 2 : 0) + sizeOf();
  for (const Preconditioner& pc : preconditioners()) {
    std::vector<std::string> choices = sidesAndNorms(method(), pc);
    if (isQuickRun() && !pc.everyNorm) choices = {choices[turn++ % choices.size()]};
    for (const std::string& choice : choices) {
      const std::string options = "-pc_type " + pc.options + choice;
      SCOPED_TRACE(options);
      const Rivals rivals(method(), system.matrix, options);
      if (pc.complete) rivals.configure(pc.complete);
      EXPECT_EQ(rivals.compare(system.b), "");
    }
  }
}

TEST_P(Sweep, ExactPreconditioner) {
  const System system = gridSystem(method());
  for (const std::string& side : sides()) {
    const Rivals rivals(method(), system.matrix, side + "-pc_type redundant");
    EXPECT_EQ(rivals.compare(system.b), "") << side;
  }
}

// A zero and a few diagonal entries of the other sign tell Jacobi's variants apart.
TEST_P(Sweep, JacobiOnZeroAndNegativeDiagonalEntries) {
  const System system = gridSystem(method());
  const auto row = [](PetscInt i) {
    return std::vector<Entry>{{i, i == 7 ? 0 : i % 50 == 1 ? -4.0 : 4 + wave(i)}};
  };
  const OwnedMat diagonal = makeMatrix(gridRows, row, {PETSC_COMM_WORLD, PETSC_DECIDE, 2});
  for (const std::string variant : {"", "-pc_jacobi_abs", "-pc_jacobi_type rowmax"}) {
    if (method().needsSymmetry() && variant.empty()) continue;  // and a definite preconditioner
    // An indefinite preconditioner magnifies rounding at each step, so fewer digits last fewer.
    const std::string steps = option("-ksp_max_it", doublePrecision ? 6 : 3);
    const Rivals rivals(method(), system.matrix, variant + steps + "-pc_type jacobi", diagonal);
    EXPECT_EQ(rivals.compare(system.b), "") << variant;
  }
}

std::string compareOnRealProblem(const Method& method, const System& system,
                                 const std::string& options) {
  const Rivals rivals(method, system.matrix, options);
  const Outcome ours = rivals.ours.solve(system.b);
  const Outcome stock = rivals.stock.solve(system.b);
  if (!stock.converged()) return "the stock solver did not converge";
  return historyMismatch(method, ours, stock) + shortfall(method, ours, stock);
}

PIPEGPU_SUITE_FOR(ModelProblems, cg, paperCg, bcgs, paperBcgs, gmres, paperGmres, fgmres, minres);

TEST_P(ModelProblems, Poisson) {
  OwnedMat matrix;
  check(systems::createPoisson2d(PETSC_COMM_WORLD, isQuickRun() ? 17 : 33, matrix.address()));
  const System system(std::move(matrix), wave);
  EXPECT_EQ(compareOnRealProblem(method(), system, "-pc_type none"), "");
  EXPECT_EQ(compareOnRealProblem(method(), system, "-pc_type jacobi"), "");
}

TEST_P(ModelProblems, Elasticity) {
  OwnedMat matrix;
  check(systems::createElasticity3d(PETSC_COMM_WORLD, isQuickRun() ? 4 : 7, matrix.address()));
  const System system(std::move(matrix), wave);
  EXPECT_EQ(compareOnRealProblem(method(), system, "-pc_type none"), "");
  EXPECT_EQ(compareOnRealProblem(method(), system, "-pc_type pbjacobi"), "");
}

class NamedMatrices : public testing::Test {
  void SetUp() override {
    if (matrixFolder().empty()) GTEST_SKIP() << noMatrixFolder;
  }
};

// GMRES(30) stagnates on the harder symmetric matrices, so there it has a preconditioner.
TEST_F(NamedMatrices, EachApplicableMethodReachesStocksResidual) {
  for (const std::string name : {"fv1", "nos3", "bodyy4", "cage9", "jpwh_991"}) {
    if (isQuickRun() && name == "bodyy4") continue;
    const System system(loadNamedMatrix(name), wave);
    const bool symmetric = name != "cage9" && name != "jpwh_991";
    const bool hard = name == "nos3" || name == "bodyy4";
    for (const Method& method : {cg, paperCg, bcgs, paperBcgs, gmres, paperGmres, fgmres, minres}) {
      if (method.needsSymmetry() && !symmetric) continue;
      const char* options = hard && method.family == Family::Gmres ? "-pc_type bjacobi" : "";
      EXPECT_EQ(compareOnRealProblem(method, system, options), "") << name << ", " << method;
    }
  }
}

// A wrong recurrence may still converge, but not along the same norms.
TEST_F(NamedMatrices, RecurrencesMatchStocksForASolutionOfOnes) {
  const System symmetric(loadNamedMatrix("fv1"), one);
  const System general(loadNamedMatrix("cage9"), one);
  for (const Method& method : {cg, paperCg, bcgs, gmres, paperGmres, fgmres, minres}) {
    EXPECT_EQ(compareOnRealProblem(method, method.needsSymmetry() ? symmetric : general, ""), "")
        << method;
  }
}

// The first norm of a solve from a guess is |b - Ax| by the device's product.
TEST_F(NamedMatrices, ProductsOnVeryUnevenRowsMatchTheHosts) {
  for (const char* name : {"adder_dcop_05", "memplus"}) {
    const System system(loadNamedMatrix(name), wave);
    for (const std::string layout : {"auto", "sell", "csr"}) {
      const Solver solver(system.matrix,
                          gmres.options() + "-ksp_max_it 1 -pipegpu_layout " + layout);
      EXPECT_LE(solver.solve(system.b, system.x).history.at(0), roundingTolerance * norm(system.b))
          << name << ", " << layout;
    }
  }
}

TEST_F(NamedMatrices, RepeatedSolvesGiveTheSameBits) {
  const System symmetric(loadNamedMatrix("bodyy4"), one);
  const System general(loadNamedMatrix("epb1"), one);
  for (const Method& method : {cg, bcgs, gmres, minres}) {
    const System& system = method.needsSymmetry() ? symmetric : general;
    for (const int threads : {1, 2}) {
      if (threads > 1 && !isHostRun()) continue;
      const Solver solver(system.matrix, method.options() + "-ksp_max_it 200" +
                                             option("-pipegpu_threads", threads));
      const Outcome first = solver.solve(system.b);
      for (int run = 1; run < (isThoroughRun() ? 20 : isHostRun() ? 4 : 2); ++run) {
        const Outcome again = solver.solve(system.b);
        EXPECT_TRUE(again.history == first.history && localValues(again.x) == localValues(first.x))
            << method << ", " << threads << " threads, run " << run;
      }
    }
  }
}

class Collection : public NamedMatrices {};

// The updated residual keeps falling after b - Ax has stopped, in stock PETSc too. Ours may not
// claim convergence with a wider gap than stock's, or than rounding in Ax explains.
TEST_F(Collection, ConvergenceIsNoFalserThanStocks) {
  const std::string limit = isThoroughRun() ? " -ksp_max_it 100000" : " -ksp_max_it 8000";
  for (const std::string name : {"nos7", "bcsstk18"}) {
    const OwnedMat matrix = loadNamedMatrix(name);
    const OwnedVec b = makeVector(matrix, 1);
    PetscReal matrixNorm = 0;
    check(MatNorm(matrix, NORM_INFINITY, &matrixNorm));
    // Without a preconditioner, bcsstk18 takes minutes.
    const bool shortened = name == "bcsstk18" && !isThoroughRun();
    for (const Method& method : {cg, paperCg, bcgs, gmres, paperGmres}) {
      if (shortened && (method.family != Family::Cg || method.paper)) continue;
      for (const double rtol : {solveTolerance, 50 * epsilon}) {
        const Rivals rivals(method, matrix,
                            "-ksp_norm_type unpreconditioned" + option("-ksp_rtol", rtol) + limit +
                                (shortened ? " -pc_type jacobi" : ""));
        const Outcome ours = rivals.ours.solve(b);
        const Outcome stock = rivals.stock.solve(b);
        SCOPED_TRACE(name + ", " + method.name + option("-ksp_rtol", rtol));
        EXPECT_TRUE(ours.converged() || !stock.converged() || method.paper) << ours.reason;
        if (!ours.converged()) continue;
        const double gap =
            stock.converged() ? stock.trueResidual : epsilon * matrixNorm * norm(ours.x) / norm(b);
        EXPECT_LE(ours.trueResidual, 10 * std::max(rtol, gap));
      }
    }
  }
}

std::vector<std::string> namesInFolder() {
  const std::string ending = ".mtx.gz";
  std::vector<std::string> names;
  for (const auto& entry : std::filesystem::directory_iterator(matrixFolder())) {
    const std::string file = entry.path().filename();
    const size_t length = file.rfind(ending);
    const bool rightHandSide = contains(file, "_b" + ending);
    if (length != std::string::npos && !rightHandSide) names.push_back(file.substr(0, length));
  }
  std::sort(names.begin(), names.end());
  return names;
}

bool mayBePositiveDefinite(Mat matrix) {
  PetscBool symmetric = PETSC_FALSE;
  check(MatIsSymmetric(matrix, 0, &symmetric));
  const OwnedVec diagonal = makeVector(matrix);
  PetscReal smallest = 0;
  check(MatGetDiagonal(matrix, diagonal));
  check(VecMin(diagonal, nullptr, &smallest));
  return symmetric && smallest > 0;
}

// On hard matrices rounding alone moves stock's own count by more than the margin. So where ours
// falls short, stock gets further tries with b changed in its last bits, and ours has to match
// one of them. If one of them fails, stock does not converge here reliably.
std::string shortfallBeyondRounding(const Rivals& rivals, Vec b, const Outcome& stock) {
  const Outcome ours = rivals.ours.solve(b);
  std::string verdict = shortfall(rivals.method, ours, stock);
  for (int attempt = 1; attempt <= 8 && !verdict.empty(); ++attempt) {
    const OwnedVec nudged = copyOf(b);
    fill(nudged, [&](PetscInt i) { return 1 + 2 * epsilon * std::sin(1.0 * attempt * i); });
    check(VecPointwiseMult(nudged, nudged, b));
    const Outcome other = rivals.stock.solve(nudged);
    if (!other.converged() || shortfall(rivals.method, ours, other).empty()) verdict.clear();
    // In single precision either BiCGStab's count can vary tenfold, so ours gets the same tries.
    if (!doublePrecision && rivals.method.family == Family::Bcgs &&
        shortfall(rivals.method, rivals.ours.solve(nudged), other).empty()) {
      verdict.clear();
    }
  }
  return verdict;
}

TEST_F(Collection, OursConvergesWhereverStockDoes) {
  int comparisons = 0;
  for (const std::string& name : namesInFolder()) {
    OwnedMat matrix;
    const std::string refusal = errorMessageOf([&] { matrix = loadNamedMatrix(name); });
    if (contains(refusal, "complex")) continue;
    ASSERT_EQ(refusal, "");
    MatInfo info;
    check(MatGetInfo(matrix, MAT_GLOBAL_SUM, &info));
    const auto limit = static_cast<PetscInt>(
        isThoroughRun() ? 10000 : std::clamp(4e7 / info.nz_used, 100.0, 3000.0));
    const bool definite = mayBePositiveDefinite(matrix);
    const System system(std::move(matrix), wave);

    for (const Method& method : {cg, bcgs, gmres, fgmres, minres}) {
      if (method.needsSymmetry() && !definite) continue;
      for (const std::string pc : {"-pc_type jacobi", "-pc_type sor", "-pc_type ilu"}) {
        if (pc == "-pc_type sor" && !isThoroughRun()) continue;
        const Rivals rivals(method, system.matrix, pc + option("-ksp_max_it", limit));
        Outcome stock;
        // ILU refuses a matrix with missing diagonal entries.
        errorMessageOf([&] { stock = rivals.stock.solve(system.b); });
        if (!stock.converged()) continue;
        // An indefinite ILU fools PETSc 3.18's minres.
        if (method.family == Family::Minres && stock.trueResidual > std::sqrt(solveTolerance))
          continue;
        rivals.configure([&](const Solver& solver) {
          check(KSPSetTolerances(solver, solveTolerance, PETSC_DEFAULT, PETSC_DEFAULT, 2 * limit));
        });
        EXPECT_EQ(shortfallBeyondRounding(rivals, system.b, stock), "")
            << name << ", " << method << ", " << pc;
        ++comparisons;
      }
    }
  }
  EXPECT_GT(comparisons, 0);
}

}  // namespace
}  // namespace pipegpu::test
