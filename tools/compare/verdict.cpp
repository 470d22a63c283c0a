#include "compare/verdict.hpp"

#include <cmath>

namespace pipegpu::compare {
namespace {

// Two sound runs that stop on the same test end this close together.
constexpr double residualSlack = 10;

// The zero vector has residual 1. A NaN fails the comparison.
bool madeProgress(const Run& run) { return run.isTimed() && run.residual < 1; }

}  // namespace

bool isCorrect(const Run& run, const Run& stock) {
  if (!madeProgress(run)) return false;
  if (run.isStock()) return true;
  // A test on the preconditioned norm can leave stock's true residual above the tolerance too.
  if (!madeProgress(stock)) return meetsTolerance(run);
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

bool meetsTolerance(const Run& run) {
  return madeProgress(run) && run.residual <= residualSlack * run.tolerance;
}

std::optional<std::size_t> bestOf(const Runs& runs,
                                  const std::function<bool(const Run&)>& isEligible,
                                  const std::function<double(const Run&)>& secondsOf) {
  double least = INFINITY;
  for (const Run& run : runs) least = isEligible(run) ? std::min(least, secondsOf(run)) : least;
  const auto cost = [&](const Run& run) { return std::pair(run.setupSeconds(), secondsOf(run)); };
  std::optional<std::size_t> best;
  for (std::size_t i = 0; i < runs.size(); ++i) {
    const bool isTied = isEligible(runs[i]) && secondsOf(runs[i]) <= smallestGain * least;
    if (isTied && (!best || cost(runs[i]) < cost(runs[*best]))) best = i;
  }
  return best;
}

Verdict judge(const Runs& runs) {
  const Run& stock = runs.front();
  const auto isEligible = [&](const Run& run) { return !run.isStock() && isCorrect(run, stock); };
  const std::size_t best = bestOf(runs, isEligible, &Run::medianSeconds).value_or(0);
  if (!isCorrect(stock, stock)) {
    return {best == 0 ? Advice::nothingSolved : Advice::onlyPluginSolved, best};
  }
  if (best == 0) return {Advice::onlyStockSolved, 0};
  if (isClearlyFaster(runs[best], stock)) return {Advice::usePlugin, best};
  return {Advice::keepStock, 0};
}

}  // namespace pipegpu::compare
