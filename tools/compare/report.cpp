#include "compare/report.hpp"

#include "compare/command_line.hpp"
#include "compare/text.hpp"
#include "compare/verdict.hpp"

namespace pipegpu::compare {
namespace {

std::string lineOf(const std::vector<std::string>& cells) {
  return tableLine({-16, -15, 10, 15, 12, 12, 14}, cells);
}

std::string nameOf(const Run& run) {
  return run.isStock() ? "stock " + run.solver : run.solver + " on " + run.backend;
}

std::string formatNotes(const Runs& runs) {
  const Run& stock = runs.front();
  std::string notes;
  for (const Run& run : runs) {
    if (isCorrect(run, stock)) continue;
    const char* inaccurate = "it reports convergence, but its true residual is too large";
    const std::string subject = run.ending == Ending::unavailable ? run.backend : nameOf(run);
    notes += paragraph("  - ", subject + ": " + (run.isTimed() ? inaccurate : run.reason));
  }
  if (stock.isTimed() && stock.residual > 100 * stock.tolerance) {
    notes += paragraph("  - ",
                       "Stock PETSc's true residual is far above the tolerance. By default it "
                       "tests the preconditioned one; try -ksp_norm_type unpreconditioned.");
  }
  return notes.empty() ? notes : "\n" + notes;
}

std::string formatOptions(const Context& context, const Run& run) {
  return formatMatrixCaveat(context) + "Add these options to your program:\n\n  " +
         optionsToPaste(context, run) + "\n";
}

std::string formatCaveats(const Context& context, const Run& run, const Run& stock) {
  std::string text;
  if (const std::int64_t solves = solvesToBreakEven(run, stock); solves > 1) {
    text += paragraph("", "Its set-up takes longer, so it pays off from " + grouped(solves) +
                              " solves on. For fewer, keep stock PETSc.");
  }
  return text + formatCoreCaveat(context);
}

std::string formatAdvice(const Context& context, const Runs& runs) {
  const auto [advice, index] = judge(runs);
  const Run& stock = runs.front();
  const Run& chosen = runs[index];
  const auto headline = [&](const std::string& text) {
    return painted(context.colour, bold, text) + "\n";
  };
  switch (advice) {
    case Advice::usePlugin:
      return headline("Use " + nameOf(chosen) + ": it solves this system " +
                      printed("%.2f", speedUp(chosen, stock).value_or(0)) + " times as fast as " +
                      nameOf(stock) + ".") +
             formatCaveats(context, chosen, stock) + formatOptions(context, chosen);
    case Advice::onlyPluginSolved:
      return headline("No speed-up to state: " + nameOf(stock) + " failed, but " + nameOf(chosen) +
                      " solved this system.") +
             formatOptions(context, chosen);
    case Advice::keepStock:
      return headline("Keep stock PETSc: no back end is clearly faster on this system.");
    case Advice::onlyStockSolved:
      return headline("Keep stock PETSc: no back end solved this system.");
    case Advice::nothingSolved:
      break;
  }
  return headline("No solver solved this system.") +
         "Try another -ksp_type or -pc_type, or a larger -ksp_max_it.\n";
}

}  // namespace

std::string optionsToPaste(const Context& context, const Run& run) {
  std::vector<std::string> words{"-ksp_type", run.solver};
  if (!run.isStock()) {
    words.insert(words.begin(), {"-dll_append", context.library});
    words.insert(words.end(), {"-pipegpu_backend", run.backend});
  }
  words.insert(words.end(), run.options.begin(), run.options.end());
  for (const auto& [name, value] : pairsOf(context.solverOptions)) {
    const bool isOverridden = std::count(run.options.begin(), run.options.end(), name) > 0;
    if (isOverridden || name == "-mat_block_size" || (run.isStock() && hasPart(name, "pipegpu")))
      continue;
    words.push_back(name);
    if (!value.empty()) words.push_back(value);
  }
  return joinForShell(words);
}

std::string formatMatrixCaveat(const Context& context) {
  if (!context.assumesMatrixOptions) return "";
  return paragraph("",
                   "This holds only if your program's matrix has the block size and the type that "
                   "you gave here. Many programs read neither from the options: call "
                   "MatSetBlockSize() or MatSetType(), or compare again without them.");
}

std::string formatCoreCaveat(const Context& context) {
  if (context.ranks >= context.cores) return "";
  return paragraph("", "Stock PETSc had " + counted(context.ranks, "rank") +
                           ", and pipegpu's threads may use " + grouped(context.cores) +
                           " cores. To give both the same, run under mpiexec -n " +
                           std::to_string(context.cores) + ".");
}

std::string formatTop(const Context& context, const std::string& method,
                      const std::string& titles) {
  std::string notes;
  for (const std::string& note : context.notes) notes += paragraph("Note     ", note + ".");
  return "System   " + context.system + "\n         " + counted(context.rows, "row") + ", " +
         counted(context.entries, "nonzero") + (context.symmetric ? ", " : ", not ") +
         "symmetric; b " + context.rightHandSide + "\n" + notes + "Method   " + method +
         "; PETSc " + context.petscVersion + " on " + counted(context.ranks, "rank") + "\n\n" +
         painted(context.colour, bold, titles) + "\n  " + std::string(titles.size() - 2, '-') +
         "\n";
}

std::string formatHeading(const Context& context, const std::string& method) {
  return formatTop(
      context, method + ", preconditioner " + context.preconditioner,
      lineOf({"Solver", "Runs on", "Iterations", "True residual", "Set-up", "Solve", "Speed-up"}));
}

std::string formatRow(const Context& context, const Run& run, const Run& stock) {
  const std::optional<double> ratio = speedUp(run, stock);
  const bool correct = isCorrect(run, stock);
  const std::string withoutRatio = correct ? "-" : statusOf(run, correct);
  const std::string line = lineOf({
      run.solver,
      run.isStock() ? "stock PETSc" : "pipegpu " + run.backend,
      run.hasResult() ? grouped(run.iterations) : "-",
      run.hasResult() ? printed("%.2e", run.residual) : "-",
      run.isTimed() ? duration(run.setupSeconds()) : "-",
      run.isTimed() ? duration(run.medianSeconds()) : "-",
      ratio ? printed("%.2fx", *ratio) : withoutRatio,
  });
  if (!correct)
    return painted(context.colour, run.ending == Ending::unavailable ? faint : red, line) + "\n";
  return (isClearlyFaster(run, stock) ? painted(context.colour, green, line) : line) + "\n";
}

std::string formatConclusion(const Context& context, const Runs& runs) {
  return formatNotes(runs) + "\n" + formatAdvice(context, runs);
}

std::string csvNumber(double value) { return printed("%.6g", value); }

std::vector<std::string> csvTitles() {
  return {"system",        "rows",          "nonzeros",     "ranks",      "preconditioner",
          "solver",        "backend",       "status",       "iterations", "true_residual",
          "setup_seconds", "solve_seconds", "timed_solves", "speed_up",   "reason"};
}

std::vector<std::string> csvFields(const Context& context, const Run& run, bool isCorrect,
                                   std::optional<double> ratio) {
  return {
      context.system,
      std::to_string(context.rows),
      std::to_string(context.entries),
      std::to_string(context.ranks),
      run.preconditioner.empty() ? context.preconditioner : run.preconditioner,
      run.solver,
      run.isStock() ? "stock" : run.backend,
      statusOf(run, isCorrect),
      run.hasResult() ? std::to_string(run.iterations) : "",
      run.hasResult() ? csvNumber(run.residual) : "",
      run.isTimed() ? csvNumber(run.setupSeconds()) : "",
      run.isTimed() ? csvNumber(run.medianSeconds()) : "",
      run.isTimed() ? std::to_string(run.solveSeconds.size()) : "",
      ratio ? csvNumber(*ratio) : "",
      run.reason,
  };
}

std::string formatCsv(const Context& context, const Runs& runs) {
  std::string csv = csvLine(csvTitles());
  for (const Run& run : runs)
    csv +=
        csvLine(csvFields(context, run, isCorrect(run, runs.front()), speedUp(run, runs.front())));
  return csv;
}

}  // namespace pipegpu::compare
