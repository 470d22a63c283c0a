#include "compare/search.hpp"

#include <unistd.h>

#include <cstdio>

#include "compare/candidates.hpp"
#include "compare/search_report.hpp"
#include "compare/verdict.hpp"

namespace pipegpu::compare {
namespace {

// An empty text wipes the line.
void showProgress(const std::string& text) {
  if (isFirstRank() && isTerminal(STDERR_FILENO)) std::fprintf(stderr, "\r\033[K%s", text.c_str());
}

std::string progressOf(const Run& run, std::size_t number, std::size_t count, double secondsLeft) {
  return "  Trying " + std::to_string(number) + " of " + std::to_string(count) + ", " + run.solver +
         " with " + run.preconditioner + "; at most " +
         std::to_string(static_cast<long>(secondsLeft)) + " s left";
}

// Iterations that take far longer than the side's best first solve win nothing.
double secondsAllowed(const Run& candidate, const Runs& runs, double secondsLeft) {
  const Finalists finalists = finalistsFor(Use::oneSolve, runs);
  const std::optional<std::size_t> best = candidate.isStock() ? finalists.stock : finalists.ours;
  return std::min(secondsLeft / 4, best ? 3 * runs[*best].firstSeconds + 0.01 : secondsLeft);
}

}  // namespace

Search search(const Problem& problem, const Settings& settings,
              const std::function<void(const Run&)>& show) {
  const double end = MPI_Wtime() + settings.searchSeconds;
  Search found;
  for (const bool fallback : {false, true}) {
    const Runs candidates = candidatesFor(problem, settings, fallback);
    for (std::size_t index = 0; index < candidates.size(); ++index) {
      const Run& candidate = candidates[index];
      double secondsLeft = end - MPI_Wtime();
      MPI_Bcast(&secondsLeft, 1, MPI_DOUBLE, 0, PETSC_COMM_WORLD);
      if (secondsLeft <= 0) {
        ++found.untried;
        continue;
      }
      showProgress(progressOf(candidate, index + 1, candidates.size(), secondsLeft));
      Trial trial = tryCandidate(problem, settings, candidate,
                                 secondsAllowed(candidate, found.runs, secondsLeft));
      showProgress("");
      show(found.runs.emplace_back(std::move(trial.run)));
      if (finalistsFor(Use::oneSolve, found.runs).chosen == found.runs.size() - 1)
        found.solutions = std::move(trial.solutions);
    }
    if (std::any_of(found.runs.begin(), found.runs.end(), meetsTolerance)) break;
  }
  return found;
}

}  // namespace pipegpu::compare
