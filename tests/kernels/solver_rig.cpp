#include "solver_rig.hpp"

#include "device/grid.hpp"
#include "heap_count.hpp"
#include "placed_matrix.hpp"
#include "solvers/bicgstab.hpp"
#include "solvers/classical_cg.hpp"
#include "solvers/gmres.hpp"
#include "solvers/minres.hpp"
#include "solvers/pipelined_cg.hpp"

namespace pipegpu::test {
namespace {

class MatrixOperator final : public Operator {
 public:
  MatrixOperator(const Matrix& matrix, Device& on, bool isFused, bool onlyLaunches)
      : matrix_(place(matrix, LayoutChoice::automatic, on)),
        isFused_(isFused),
        onlyLaunches_(onlyLaunches) {}

  PendingProduct begin(Vector x, Vector y) override {
    if (isFused_) return matrix_.productWith(x);
    matrix_.multiply(x, y);
    return {};
  }
  bool isOneLaunch() const override { return isFused_; }
  bool onlyLaunches() const override { return onlyLaunches_; }
  const DeviceMatrix* ownBlock() const override { return isFused_ ? &matrix_ : nullptr; }

 private:
  DeviceMatrix matrix_;
  bool isFused_, onlyLaunches_;
};

class RelativeTest final : public StoppingTest {
 public:
  explicit RelativeTest(const SolveCase& solveCase)
      : tolerance_(solveCase.tolerance), limit_(solveCase.maxIterations) {
    norms.reserve(2 * solveCase.maxIterations + 2);
  }

  void record(int /*iteration*/, Real norm) override { norms.push_back(norm); }
  Verdict test(int iteration, Real norm) override {
    if (iteration == 0) first_ = norm;
    return norm <= tolerance_ * first_ ? Verdict::converged : Verdict::goOn;
  }
  Thresholds thresholds() const override { return {tolerance_ * first_, infinity, first_}; }
  int iterationLimit() const override { return limit_; }

  Values norms;

 private:
  Real tolerance_;
  int limit_;
  Real first_ = 0;
};

struct CountingSum final : GlobalSum {
  bool isLocal() const override { return !pretendsToBeGlobal; }
  void sum(Real* /*values*/, int /*count*/) override { ++calls; }

  bool pretendsToBeGlobal = false;
  long calls = 0;
};

}  // namespace

std::string SolveCase::name() const {
  constexpr const char* methods[] = {
      "CG", "MINRES", "BiCGStab", "GMRES", "GMRES with reorthogonalisation", "FGMRES"};
  constexpr const char* scalings[] = {"no preconditioner", "fused left", "fused right",
                                      "applied left", "applied right"};
  constexpr const char* norms[] = {"no", "preconditioned", "unpreconditioned", "natural"};
  return std::string(methods[static_cast<int>(method)]) +
         (variant == Variant::paper ? " of the paper, " : ", ") +
         scalings[static_cast<int>(scaling)] + ", " + norms[static_cast<int>(norm)] + " norm, " +
         std::to_string(rows) + " rows" + (groups == Groups::one ? ", one group" : "") +
         (guessIsZero ? "" : ", a guess") + (mayRunAhead ? ", ahead" : "") +
         (isMatrixFree ? ", matrix-free" : "") + (sumsGlobally ? ", global sums" : "");
}

std::unique_ptr<Solver> makeSolver(const SolveCase& solveCase) {
  if (solveCase.method == Krylov::cg) {
    if (solveCase.scaling == Scaling::appliedLeft) return std::make_unique<ClassicalCg>();
    return std::make_unique<PipelinedCg>();
  }
  if (solveCase.method == Krylov::minres) return std::make_unique<Minres>();
  if (solveCase.method == Krylov::bicgstab) return std::make_unique<BiCgStab>();
  auto gmres = std::make_unique<Gmres>();
  GmresSettings settings;
  settings.restart = solveCase.restart;
  settings.reorthogonalises = solveCase.method == Krylov::reorthogonalisedGmres;
  gmres->configure(settings);
  return gmres;
}

SolverRig::SolverRig(const SolveCase& solveCase)
    : b(randomValues(solveCase.rows, 1)),
      case_(solveCase),
      matrix_(case_.isBanded ? stencil(case_.rows, 1, {1, 300}, true)
                             : dominant(case_.rows, case_.needsSymmetry())),
      diagonal_(randomDiagonal(case_.rows, 2)),
      guess_(case_.guessIsZero ? Values(case_.rows) : randomValues(case_.rows, 3)) {}

Solved SolverRig::solve(Solver& solver, Device& on) const {
  MatrixOperator matrix(matrix_, on, !case_.isMatrixFree, !case_.isMatrixFree);
  MatrixOperator scaling(diagonalMatrix(diagonal_), on, true, false);
  RelativeTest stop(case_);
  CountingSum globalSum;
  globalSum.pretendsToBeGlobal = case_.sumsGlobally;
  Values padded = diagonal_;
  padded.resize(planGrid(on.traits(), case_.rows, 0).stride);
  const Buffer diagonal = upload(padded, on), rightSide = upload(b, on), x = upload(guess_, on);

  Problem problem;
  problem.device = &on;
  problem.rows = case_.rows;
  problem.entries = workFor(case_.groups);
  problem.matrix = &matrix;
  problem.left = {case_.scaling == Scaling::fusedLeft,
                  case_.scaling == Scaling::appliedLeft ? &scaling : nullptr};
  problem.right = {case_.scaling == Scaling::fusedRight,
                   case_.scaling == Scaling::appliedRight ? &scaling : nullptr};
  problem.isFlexible = case_.method == Krylov::flexibleGmres;
  problem.diagonal = diagonal.memory();
  problem.b = rightSide.memory();
  problem.x = x.memory();
  problem.guessIsZero = case_.guessIsZero;
  problem.norm = case_.norm;
  problem.variant = case_.variant;
  problem.maxIterations = case_.maxIterations;
  problem.mayRunAhead = case_.mayRunAhead;
  problem.stop = &stop;
  problem.globalSum = &globalSum;

  Solved solved;
  const Counts before = counts;
  const long heapBefore = heapAllocations();
  solver.prepare(problem);
  solved.outcome = solver.solve();
  solved.heapAllocations = heapAllocations() - heapBefore;
  solved.deviceAllocations = counts.allocations - before.allocations;
  solved.launches = counts.launches - before.launches;
  solved.reads = counts.reads - before.reads;
  solved.globalSums = globalSum.calls;
  solved.ranAhead = solver.runsAhead();
  solved.tookWaves = solver.tookWaves();
  solved.groups = solver.grid().groups;
  solved.norms = stop.norms;
  solved.x = download(x, case_.rows, on);
  return solved;
}

System SolverRig::system() const {
  const auto diagonalIf = [&](Scaling fused, Scaling applied) {
    const bool scales = case_.scaling == fused || case_.scaling == applied;
    return scales ? exactly(diagonal_) : Column(case_.rows, 1);
  };
  return {matrix_, diagonalIf(Scaling::fusedLeft, Scaling::appliedLeft),
          diagonalIf(Scaling::fusedRight, Scaling::appliedRight), exactly(b), exactly(guess_)};
}

Iterates SolverRig::textbook() const {
  if (case_.method == Krylov::cg) return textbookCg(system(), case_.norm, case_.maxIterations);
  if (case_.method == Krylov::minres)
    return textbookMinres(system(), case_.norm, case_.maxIterations);
  if (case_.method == Krylov::bicgstab) return textbookBiCgStab(system(), case_.maxIterations);
  return textbookGmres(system(), case_.restart, case_.maxIterations);
}

}  // namespace pipegpu::test
