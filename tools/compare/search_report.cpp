#include "compare/search_report.hpp"

#include "compare/text.hpp"
#include "compare/verdict.hpp"

namespace pipegpu::compare {
namespace {

constexpr std::pair<Use, const char*> uses[] = {{Use::oneSolve, "One solve"},
                                                {Use::newValues, "New values for each solve"},
                                                {Use::fixedMatrix, "A fixed matrix"}};

std::string searchLineOf(const std::vector<std::string>& cells) {
  return tableLine({-15, -20, -15, 10, 12, 12, 14}, cells);
}

std::string preconditionerOf(const Run& run) {
  return run.preconditioner + (run.usesBlockSize ? ", blocks" : "");
}

std::string nameInSearch(const Run& run) { return run.solver + " with " + preconditionerOf(run); }

std::string describe(Use use, const Runs& runs, std::optional<std::size_t> index) {
  if (!index) return "nothing solved the system";
  const Run& run = runs[*index];
  return nameInSearch(run) + ", " + duration(secondsFor(use, run)) +
         printed(", true residual %.1e", run.residual) +
         (run.device.empty() ? "" : ", on " + run.device);
}

// What a call of MatSetBlockSize() would gain, if that is worth it
std::string formatGainOfBlocks(const Context& context, const Runs& runs, Use use) {
  const auto plain = finalistsFor(use, runs).chosen, best = finalistsFor(use, runs, true).chosen;
  if (!best || !runs[*best].usesBlockSize ||
      (plain && secondsFor(use, runs[*plain]) < smallestGain * secondsFor(use, runs[*best])))
    return "";
  return "  If your program calls MatSetBlockSize(), and only then: " + describe(use, runs, best) +
         "\n               " + optionsToPaste(context, runs[*best]) + "\n";
}

std::string formatUse(const Context& context, const Runs& runs, Use use, std::string title) {
  const auto [stock, ours, chosen] = finalistsFor(use, runs);
  const std::string withBlocks = formatGainOfBlocks(context, runs, use);
  if (!chosen) return withBlocks.empty() ? "" : "\n" + title + "\n" + withBlocks;
  if (stock && ours && chosen == ours) {
    title += printed(": pipegpu is %.2f times as fast",
                     secondsFor(use, runs[*stock]) / secondsFor(use, runs[*ours]));
  } else if (chosen == ours) {
    title += ": only pipegpu solved this system";
  } else {
    title += runs[*chosen].isDirect() ? ": a direct solver wins; keep stock PETSc"
                                      : ": keep stock PETSc";
  }
  return "\n" + painted(context.colour, bold, title) + "\n  Stock PETSc  " +
         describe(use, runs, stock) + "\n  pipegpu      " + describe(use, runs, ours) +
         "\n  Options      " + optionsToPaste(context, runs[*chosen]) + "\n" + withBlocks;
}

std::string whyUnfit(const Run& run) {
  if (run.ending == Ending::converged)
    return printed("it reports convergence, but its true residual is %.1e", run.residual);
  return run.ending != Ending::diverged
             ? run.reason
             : "failed with " + run.reason + " after " + counted(run.iterations, "iteration");
}

}  // namespace

double secondsFor(Use use, const Run& run) {
  return use == Use::oneSolve    ? run.firstSeconds
         : use == Use::newValues ? run.newValuesSeconds
                                 : run.medianSeconds();
}

Finalists finalistsFor(Use use, const Runs& runs, bool programSetsBlockSize) {
  const auto seconds = [&](const Run& run) { return secondsFor(use, run); };
  const auto bestOn = [&](bool isStock) {
    return bestOf(
        runs,
        [&](const Run& run) {
          return run.isStock() == isStock && meetsTolerance(run) &&
                 (programSetsBlockSize || !run.usesBlockSize);
        },
        seconds);
  };
  const auto stock = bestOn(true), ours = bestOn(false);
  const bool oursWins =
      ours && (!stock || seconds(runs[*stock]) >= smallestGain * seconds(runs[*ours]));
  return {stock, ours, oursWins ? ours : stock};
}

std::string formatSearchHeading(const Context& context) {
  return formatTop(context, "a search, to the same true residual",
                   searchLineOf({"Solver", "Preconditioner", "Runs on", "Iterations", "One solve",
                                 "New values", "Fixed matrix"}));
}

std::string formatSearchRow(const Context& context, const Run& run) {
  const bool isCorrect = meetsTolerance(run);
  std::vector<std::string> cells = {run.solver, preconditionerOf(run),
                                    run.isStock() ? "stock PETSc" : "pipegpu " + run.backend,
                                    run.hasResult() ? grouped(run.iterations) : "-"};
  for (const auto& [use, title] : uses)
    cells.push_back(isCorrect ? duration(secondsFor(use, run)) : "-");
  if (!isCorrect) cells.back() = statusOf(run, false);
  return painted(context.colour && !isCorrect, faint, searchLineOf(cells)) + "\n";
}

std::string formatSearchConclusion(const Context& context, const Runs& runs, std::size_t untried) {
  std::string notes, advice;
  for (const Run& run : runs) {
    if (!meetsTolerance(run)) notes += paragraph("  - ", nameInSearch(run) + ": " + whyUnfit(run));
  }
  if (untried > 0) {
    notes += paragraph("  - ", "The time ran out with " +
                                   counted(static_cast<std::int64_t>(untried), "choice") +
                                   " untried; -search_seconds gives more.");
  }
  for (const auto& [use, title] : uses) advice += formatUse(context, runs, use, title);
  if (advice.empty()) advice = "\nNo solver solved this system. Try a larger -search_seconds.\n";
  const std::string caveat = formatMatrixCaveat(context) + formatCoreCaveat(context);
  return (notes.empty() ? "" : "\n" + notes) + advice + (caveat.empty() ? "" : "\n" + caveat);
}

std::string formatSearchCsv(const Context& context, const Runs& runs) {
  std::vector<std::string> fields = csvTitles();
  fields.insert(fields.end(), {"first_seconds", "new_values_seconds"});
  std::string csv = csvLine(fields);
  const std::optional<std::size_t> stock = finalistsFor(Use::fixedMatrix, runs).stock;
  for (const Run& run : runs) {
    const bool isCorrect = meetsTolerance(run);
    std::optional<double> ratio;
    if (stock && isCorrect) ratio = runs[*stock].medianSeconds() / run.medianSeconds();
    Run named = run;
    named.preconditioner = preconditionerOf(run);
    fields = csvFields(context, named, isCorrect, ratio);
    for (const Use use : {Use::oneSolve, Use::newValues})
      fields.push_back(run.isTimed() ? csvNumber(secondsFor(use, run)) : "");
    csv += csvLine(fields);
  }
  return csv;
}

}  // namespace pipegpu::compare
