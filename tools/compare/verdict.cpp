#include "compare/verdict.hpp"

#include <cmath>

namespace pipegpu::compare {
namespace {

// Two sound runs that stop on the same test end this close together.
constexpr double residualSlack = 10;
constexpr double smallestGain = 1.1;

// The zero vector has residual 1. A NaN fails the comparison.
bool madeProgress(const Run& run) { return run.isTimed() && run.residual < 1; }

}  // namespace

bool isCorrect(const Run& run, const Run& stock) {
  if (!madeProgress(run)) return false;
  if (run.isStock()) return true;
  // A test on the preconditioned norm can leave stock's true residual above the tolerance too.
  if (!madeProgress(stock)) return run.residual <= residualSlack * run.tolerance;
  return run.residual <= std::max(run.tolerance, residualSlack * stock.residual);
}

std::optional<double> speedUp(const Run& run, const Run& stock) {
  if (!isCorrect(run, stock) || !isCorrect(stock, stock)) return std::nullopt;
  return stock.medianSeconds() / run.medianSeconds();
}

bool isClearlyFaster(const Run& run, const Run& stock) {
  return speedUp(run, stock).value_or(0) >= smallestGain &&
         run.medianSeconds() < stock.solveSeconds.front();
}

std::int64_t solvesToBreakEven(const Run& run, const Run& stock) {
  const double debt = run.setupSeconds() - stock.setupSeconds();
  const double gain = stock.medianSeconds() - run.medianSeconds();
  return static_cast<std::int64_t>(std::max(std::ceil(debt / gain), 1.0));
}

Verdict judge(const Runs& runs) {
  const Run& stock = runs.front();
  std::size_t best = 0;
  for (std::size_t i = 1; i < runs.size(); ++i) {
    if (!isCorrect(runs[i], stock)) continue;
    if (best == 0 || runs[i].medianSeconds() < runs[best].medianSeconds()) best = i;
  }
  if (!isCorrect(stock, stock)) {
    return {best == 0 ? Advice::nothingSolved : Advice::onlyPluginSolved, best};
  }
  if (best == 0) return {Advice::onlyStockSolved, 0};
  if (isClearlyFaster(runs[best], stock)) return {Advice::usePlugin, best};
  return {Advice::keepStock, 0};
}

}  // namespace pipegpu::compare
