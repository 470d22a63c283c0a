#include "compare/search.hpp"

#include <unistd.h>

#include <cstdio>

#include "compare/candidates.hpp"
#include "compare/factor_cost.hpp"
#include "compare/search_report.hpp"
#include "compare/text.hpp"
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

// The same for both sides. Iterations win nothing once they take far longer than each side's best
// first solve, but no run is given up sooner than another was let finish.
double secondsAllowed(const Runs& runs, double secondsLeft) {
  const Finalists finalists = finalistsFor(Use::oneSolve, runs);
  if (!finalists.stock || !finalists.ours) return secondsLeft / 4;
  double seconds =
      3 * std::max(runs[*finalists.stock].firstSeconds, runs[*finalists.ours].firstSeconds) + 0.01;
  for (const Run& run : runs)
    seconds = run.isTimed() ? std::max(seconds, run.firstSeconds) : seconds;
  return std::min(seconds, secondsLeft / 4);
}

// A factorisation cannot be stopped, so one is not begun that would take too long at these rates.
double flopsAllowed(const Run& direct, const Runs& runs, double secondsLeft) {
  constexpr double flopsOfPetsc = 1e9, flopsOfPackage = 1e10, solvesToRepay = 30;
  const std::optional<std::size_t> best = finalistsFor(Use::oneSolve, runs).chosen;
  const double seconds = std::min(
      secondsLeft / 8, best ? solvesToRepay * runs[*best].firstSeconds + 0.1 : secondsLeft);
  return seconds * (hasPart(direct.preconditioner, "(") ? flopsOfPackage : flopsOfPetsc);
}

class Searcher {
 public:
  Searcher(const Problem& problem, const Settings& settings,
           const std::function<void(const Run&)>& show)
      : problem_(problem), settings_(settings), show_(show) {}

  void tryAll(const Runs& candidates) {
    for (std::size_t index = 0; index < candidates.size(); ++index) {
      double secondsLeft = end_ - MPI_Wtime();
      MPI_Bcast(&secondsLeft, 1, MPI_DOUBLE, 0, PETSC_COMM_WORLD);
      if (secondsLeft <= 0) {
        ++found.untried;
        continue;
      }
      showProgress(progressOf(candidates[index], index + 1, candidates.size(), secondsLeft));
      Trial trial = tryOne(candidates[index], secondsLeft);
      showProgress("");
      show_(found.runs.emplace_back(std::move(trial.run)));
      if (finalistsFor(Use::oneSolve, found.runs).chosen == found.runs.size() - 1)
        found.solutions = std::move(trial.solutions);
    }
  }

  Search found;

 private:
  Trial tryOne(Run candidate, double secondsLeft) const {
    if (candidate.isDirect() && settings_.directOptions.empty()) {
      const double limit = flopsAllowed(candidate, found.runs, secondsLeft);
      if (choleskyFlops(problem_.matrix.get(), limit) > limit) {
        candidate.ending = Ending::givenUp;
        candidate.reason = printed("not begun, since its factors take over %.0e flops", limit);
        return {candidate, {}};
      }
    }
    return tryCandidate(problem_, settings_, candidate, secondsAllowed(found.runs, secondsLeft));
  }

  const Problem& problem_;
  const Settings& settings_;
  const std::function<void(const Run&)>& show_;
  double end_ = MPI_Wtime() + settings_.searchSeconds;
};

}  // namespace

Search search(const Problem& problem, const Settings& settings,
              const std::function<void(const Run&)>& show) {
  Searcher searcher(problem, settings, show);
  const Runs& runs = searcher.found.runs;
  const bool namesDirect = !settings.directOptions.empty();
  if (namesDirect) searcher.tryAll(directCandidatesFor(problem, settings));
  searcher.tryAll(candidatesFor(problem, settings, false));
  if (std::none_of(runs.begin(), runs.end(),
                   [](const Run& run) { return !run.isDirect() && meetsTolerance(run); }))
    searcher.tryAll(candidatesFor(problem, settings, true));
  if (!namesDirect) searcher.tryAll(directCandidatesFor(problem, settings));
  return std::move(searcher.found);
}

}  // namespace pipegpu::compare
