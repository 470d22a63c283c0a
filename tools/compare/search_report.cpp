#include "compare/search_report.hpp"

#include "compare/text.hpp"
#include "compare/verdict.hpp"

namespace pipegpu::compare {
namespace {

constexpr std::pair<Use, const char*> uses[] = {{Use::oneSolve, "One solve"},
                                                {Use::newValues, "New values for each solve"},
                                                {Use::fixedMatrix, "A fixed matrix"}};

std::string searchLineOf(const std::vector<std::string>& cells) {
  return tableLine({-15, -16, -15, 10, 12, 12, 14}, cells);
}

std::string describe(Use use, const Runs& runs, std::optional<std::size_t> index) {
  if (!index) return "nothing solved the system";
  const Run& run = runs[*index];
  return run.solver + " with " + run.preconditioner + ", " + duration(secondsFor(use, run)) +
         printed(", true residual %.1e", run.residual) +
         (run.device.empty() ? "" : ", on " + run.device);
}

std::string formatUse(const Context& context, const Runs& runs, Use use, std::string title) {
  const auto [stock, ours, chosen] = finalistsFor(use, runs);
  if (!chosen) return "";
  if (stock && ours && chosen == ours) {
    title += printed(": pipegpu is %.2f times as fast",
                     secondsFor(use, runs[*stock]) / secondsFor(use, runs[*ours]));
  } else {
    title += chosen == ours ? ": only pipegpu solved this system" : ": keep stock PETSc";
  }
  return "\n" + painted(context.colour, bold, title) + "\n  Stock PETSc  " +
         describe(use, runs, stock) + "\n  pipegpu      " + describe(use, runs, ours) +
         "\n  Options      " + optionsToPaste(context, runs[*chosen]) + "\n";
}

}  // namespace

double secondsFor(Use use, const Run& run) {
  return use == Use::oneSolve    ? run.firstSeconds
         : use == Use::newValues ? run.newValuesSeconds
                                 : run.medianSeconds();
}

Finalists finalistsFor(Use use, const Runs& runs) {
  const auto seconds = [&](const Run& run) { return secondsFor(use, run); };
  const auto bestOn = [&](bool isStock) {
    return bestOf(
        runs, [&](const Run& run) { return run.isStock() == isStock && meetsTolerance(run); },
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
  std::vector<std::string> cells = {run.solver, run.preconditioner,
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
    if (run.ending == Ending::error || run.ending == Ending::unavailable)
      notes += paragraph("  - ", std::string(run.solver)
                                     .append(" with ")
                                     .append(run.preconditioner)
                                     .append(": ")
                                     .append(run.reason));
  }
  if (untried > 0) {
    notes += paragraph("  - ", "The time ran out with " +
                                   counted(static_cast<std::int64_t>(untried), "choice") +
                                   " untried; -search_seconds gives more.");
  }
  for (const auto& [use, title] : uses) advice += formatUse(context, runs, use, title);
  if (advice.empty())
    advice = "\nNo solver solved this system. Try a larger -search_seconds, or a direct solver.\n";
  const std::string caveat = formatCoreCaveat(context);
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
    fields = csvFields(context, run, isCorrect, ratio);
    for (const Use use : {Use::oneSolve, Use::newValues})
      fields.push_back(run.isTimed() ? csvNumber(secondsFor(use, run)) : "");
    csv += csvLine(fields);
  }
  return csv;
}

}  // namespace pipegpu::compare
