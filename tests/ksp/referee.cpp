#include "ksp/referee.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>

#include "support/algebra.hpp"
#include "support/environment.hpp"
#include "support/tolerances.hpp"

namespace pipegpu::test {
namespace {

std::string unless(bool holds, const std::string& what, double ours, double stock) {
  if (holds) return "";
  std::ostringstream text;
  text.precision(10);
  text << what << ": ours " << ours << ", stock " << stock << "; ";
  return text.str();
}

// A norm that ends near the threshold may cross it one step sooner or later.
double iterationMargin(const Method& method, const Outcome& stock) {
  return std::max(1.0, (method.family == Family::Bcgs ? 0.35 : 0.1) * stock.iterations);
}

// The basis of the paper's GMRES grows ill-conditioned as the residual falls, so one cycle gains
// little more than sqrt(epsilon). Where stock's cycles come near that, it may need two more.
double extraSteps(const Method& method, const Outcome& stock) {
  if (!method.isPaperGmres()) return 0;
  const std::vector<PetscReal>& norms = stock.history;
  for (size_t start = 0; start < norms.size(); start += stock.restart) {
    const size_t end = std::min<size_t>(start + stock.restart, norms.size() - 1);
    if (norms[end] < 100 * solveTolerance * norms[start]) return 2.0 * stock.restart;
  }
  return 0;
}

}  // namespace

std::string historyMismatch(const Method& method, const Outcome& ours, const Outcome& stock) {
  // Until PETSc 3.20, stock fgmres logs the norm at a restart twice.
  const bool repeats = method.isFlexible() && PETSC_VERSION_LT(3, 20, 0) && stock.restart > 0;
  const size_t wanted = repeats ? std::min<size_t>(5, stock.restart + 1) : 5;
  const size_t count = std::min({wanted, ours.history.size(), stock.history.size()});
  std::string verdict = unless(ours.history.empty() == stock.history.empty(), "history length",
                               ours.history.size(), stock.history.size());
  for (size_t k = 0; k < count; ++k) {
    const double first = stock.history[0];
    const double expected = stock.history[k];
    // Rounding leaves epsilon |r0| in every later residual. The paper's GMRES subtracts squares,
    // which magnifies that by |r0| / |rk|.
    double noise = roundingTolerance * first;
    if (method.isPaperGmres() && first > 0) {
      noise *= first / std::max(expected, first * std::sqrt(roundingTolerance));
    }
    verdict += unless(std::abs(ours.history[k] - expected) <= historyTolerance * expected + noise,
                      "norm " + std::to_string(k), ours.history[k], expected);
  }
  return verdict;
}

std::string shortfall(const Method& method, const Outcome& ours, const Outcome& stock) {
  const double mostIterations =
      stock.iterations + iterationMargin(method, stock) + extraSteps(method, stock);
  // Where the last step lands below the threshold is chance, most of all for BiCGStab.
  const double landing = method.family == Family::Bcgs ? 10 : 3;
  const double largestResidual = landing * std::max<double>(stock.trueResidual, stock.rtol);
  return unless(ours.converged(), "reason", ours.reason, stock.reason) +
         unless(ours.iterations <= mostIterations, "iterations", ours.iterations,
                stock.iterations) +
         unless(ours.trueResidual <= largestResidual, "true residual", ours.trueResidual,
                stock.trueResidual);
}

std::string disagreement(const Method& method, const Outcome& ours, const Outcome& stock) {
  const bool fixedCount = stock.reason == KSP_CONVERGED_ITS || stock.reason == KSP_DIVERGED_ITS;
  if (!fixedCount && !stock.converged()) {
    return std::string("the stock solver failed with ") + KSPConvergedReasons[stock.reason];
  }
  std::string verdict = historyMismatch(method, ours, stock);
  const double distance = relativeDistance(ours.x, stock.x);
  if (fixedCount) {
    return verdict + unless(ours.reason == stock.reason, "reason", ours.reason, stock.reason) +
           unless(ours.iterations == stock.iterations, "iterations", ours.iterations,
                  stock.iterations) +
           unless(distance <= historyTolerance, "distance from stock's x", distance, 0);
  }
  // A residual that is pure rounding may be exactly zero in one solver only, which changes why
  // it converged.
  const bool exact = stock.trueResidual <= roundingTolerance;
  return verdict + shortfall(method, ours, stock) +
         unless(exact || ours.reason == stock.reason, "reason", ours.reason, stock.reason) +
         unless(ours.iterations >= stock.iterations - iterationMargin(method, stock), "iterations",
                ours.iterations, stock.iterations) +
         unless(distance <= solutionTolerance * std::max(1.0, stock.rtol / solveTolerance),
                "distance from stock's x", distance, 0);
}

std::string departure(const Method& method, const Outcome& ours, const Outcome& stock) {
  const bool isClose =
      std::abs(ours.iterations - stock.iterations) <= std::max(1.0, 0.02 * stock.iterations);
  return unless(stock.converged(), "stock's reason", ours.reason, stock.reason) +
         shortfall(method, ours, stock) +
         unless(isClose || method.family == Family::Bcgs, "iterations beyond 2%", ours.iterations,
                stock.iterations);
}

Rivals::Rivals(const Method& chosen, Mat matrix, const std::string& options,
               Mat preconditioningMatrix)
    : method(chosen),
      ours(matrix, chosen.options() + options, preconditioningMatrix),
      stock(matrix, chosen.stockOptions() + options, preconditioningMatrix) {}

Rivals Rivals::replacing(const Method& chosen, Mat matrix, const std::string& options) {
  Rivals rivals(chosen, matrix, options);
  const Replacing replacing;
  rivals.ours = Solver(matrix, chosen.stockOptions() + options);
  return rivals;
}

std::string Rivals::race(Vec b, Direction direction) const {
  const Outcome first = ours.solve(b, nullptr, direction);
  return departure(method, first, stock.solve(b, nullptr, direction));
}

void Rivals::configure(const std::function<void(const Solver&)>& action) const {
  action(ours);
  action(stock);
}

std::string Rivals::compare(Vec b, Vec guess, Direction direction) const {
  const Outcome first = ours.solve(b, guess, direction);
  return disagreement(method, first, stock.solve(b, guess, direction));
}

}  // namespace pipegpu::test
