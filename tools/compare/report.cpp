#include "compare/report.hpp"

#include <array>
#include <cstdio>
#include <sstream>

#include "compare/command_line.hpp"
#include "compare/verdict.hpp"

namespace pipegpu::compare {
namespace {

constexpr std::size_t pageWidth = 96;
constexpr const char* bold = "1";
constexpr const char* faint = "2";
constexpr const char* red = "31";
constexpr const char* green = "32";

std::string painted(const Context& context, const char* style, const std::string& text) {
  return context.colour ? std::string("\033[") + style + "m" + text + "\033[0m" : text;
}

std::string printed(const char* format, double value) {
  std::array<char, 64> text{};
  std::snprintf(text.data(), text.size(), format, value);
  return text.data();
}

std::string grouped(std::int64_t count) {
  std::string text = std::to_string(count);
  for (int i = static_cast<int>(text.size()) - 3; i > 0; i -= 3) text.insert(i, ",");
  return text;
}

std::string counted(std::int64_t count, const std::string& noun) {
  return grouped(count) + " " + noun + (count == 1 ? "" : "s");
}

std::string duration(double seconds) {
  if (seconds >= 1) return printed("%.2f s", seconds);
  return printed(seconds >= 0.01 ? "%.1f ms" : "%.3f ms", seconds * 1e3);
}

// Breaks at spaces; later lines are indented as far as the label reaches.
std::string paragraph(const std::string& label, const std::string& text) {
  std::string result;
  std::string line = label;
  std::istringstream words(text);
  for (std::string word; words >> word; line += word) {
    if (line.size() == label.size()) continue;
    if (line.size() + 1 + word.size() <= pageWidth) {
      line += ' ';
    } else {
      result += line + "\n";
      line.assign(label.size(), ' ');
    }
  }
  return result + line + "\n";
}

std::string tableLine(const std::array<std::string, 7>& cells) {
  constexpr std::array<int, 7> widths{-16, -15, 10, 15, 12, 12, 14};  // negative: flush left
  std::string line = "  ";
  for (std::size_t i = 0; i < cells.size(); ++i) {
    const int room = std::abs(widths[i]) - static_cast<int>(cells[i].size());
    const std::string padding(std::max(room, 1), ' ');
    line += widths[i] < 0 ? cells[i] + padding : padding + cells[i];
  }
  return line;
}

std::string statusOf(const Run& run, const Run& stock) {
  if (run.ending == Ending::unavailable) return "unavailable";
  if (run.ending == Ending::error) return "error";
  if (run.ending == Ending::diverged) return "failed";
  return isCorrect(run, stock) ? "ok" : "inaccurate";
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

std::string optionsToPaste(const Context& context, const Run& run) {
  std::vector<std::string> words{"-dll_append", context.library,    "-ksp_type",
                                 run.solver,    "-pipegpu_backend", run.backend};
  words.insert(words.end(), context.solverOptions.begin(), context.solverOptions.end());
  return "Add these options to your program:\n\n  " + joinForShell(words) + "\n";
}

std::string formatCaveats(const Context& context, const Run& run, const Run& stock) {
  std::string text;
  if (const std::int64_t solves = solvesToBreakEven(run, stock); solves > 1) {
    text += paragraph("", "Its set-up takes longer, so it pays off from " + grouped(solves) +
                              " solves on. For fewer, keep stock PETSc.");
  }
  if (context.ranks < context.cores) {
    text += paragraph("", "Stock PETSc had " + counted(context.ranks, "rank") +
                              ", and pipegpu's threads may use all " + grouped(context.cores) +
                              " cores. To give both the same, run under mpiexec -n " +
                              std::to_string(context.cores) + ".");
  }
  return text;
}

std::string formatAdvice(const Context& context, const Runs& runs) {
  const auto [advice, index] = judge(runs);
  const Run& stock = runs.front();
  const Run& chosen = runs[index];
  const auto headline = [&](const std::string& text) {
    return painted(context, bold, text) + "\n";
  };
  switch (advice) {
    case Advice::usePlugin:
      return headline("Use " + nameOf(chosen) + ": it solves this system " +
                      printed("%.2f", speedUp(chosen, stock).value_or(0)) + " times as fast as " +
                      nameOf(stock) + ".") +
             formatCaveats(context, chosen, stock) + optionsToPaste(context, chosen);
    case Advice::onlyPluginSolved:
      return headline("No speed-up to state: " + nameOf(stock) + " failed, but " + nameOf(chosen) +
                      " solved this system.") +
             optionsToPaste(context, chosen);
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

std::string csvLine(const std::vector<std::string>& fields) {
  std::string line;
  for (const std::string& field : fields) {
    const bool needsQuotes = field.find_first_of(",\"\r\n") != std::string::npos;
    if (needsQuotes) line += '"';
    for (const char c : field) line.append(c == '"' ? 2 : 1, c);
    line += needsQuotes ? "\"," : ",";
  }
  line.back() = '\n';
  return line;
}

}  // namespace

std::string formatHeading(const Context& context, const std::string& method) {
  const std::string titles = tableLine(
      {"Solver", "Runs on", "Iterations", "True residual", "Set-up", "Solve", "Speed-up"});
  return "System   " + context.system + "\n         " + counted(context.rows, "row") + ", " +
         counted(context.entries, "nonzero") + (context.symmetric ? ", " : ", not ") +
         "symmetric; b " + context.rightHandSide + "\nMethod   " + method + ", preconditioner " +
         context.preconditioner + "; PETSc " + context.petscVersion + " on " +
         counted(context.ranks, "rank") + "\n\n" + painted(context, bold, titles) + "\n  " +
         std::string(titles.size() - 2, '-') + "\n";
}

std::string formatRow(const Context& context, const Run& run, const Run& stock) {
  const std::optional<double> ratio = speedUp(run, stock);
  const bool correct = isCorrect(run, stock);
  const std::string withoutRatio = correct ? "-" : statusOf(run, stock);
  const std::string line = tableLine({
      run.solver,
      run.isStock() ? "stock PETSc" : "pipegpu " + run.backend,
      run.hasResult() ? grouped(run.iterations) : "-",
      run.hasResult() ? printed("%.2e", run.residual) : "-",
      run.isTimed() ? duration(run.setupSeconds()) : "-",
      run.isTimed() ? duration(run.medianSeconds()) : "-",
      ratio ? printed("%.2fx", *ratio) : withoutRatio,
  });
  if (!correct)
    return painted(context, run.ending == Ending::unavailable ? faint : red, line) + "\n";
  return (isClearlyFaster(run, stock) ? painted(context, green, line) : line) + "\n";
}

std::string formatConclusion(const Context& context, const Runs& runs) {
  return formatNotes(runs) + "\n" + formatAdvice(context, runs);
}

std::string formatCsv(const Context& context, const Runs& runs) {
  const auto number = [](double value) { return printed("%.6g", value); };
  const Run& stock = runs.front();
  std::string csv =
      "system,rows,nonzeros,ranks,preconditioner,solver,backend,status,iterations,true_residual,"
      "setup_seconds,solve_seconds,timed_solves,speed_up,reason\n";
  for (const Run& run : runs) {
    const std::optional<double> ratio = speedUp(run, stock);
    csv += csvLine({
        context.system,
        std::to_string(context.rows),
        std::to_string(context.entries),
        std::to_string(context.ranks),
        context.preconditioner,
        run.solver,
        run.isStock() ? "stock" : run.backend,
        statusOf(run, stock),
        run.hasResult() ? std::to_string(run.iterations) : "",
        run.hasResult() ? number(run.residual) : "",
        run.isTimed() ? number(run.setupSeconds()) : "",
        run.isTimed() ? number(run.medianSeconds()) : "",
        run.isTimed() ? std::to_string(run.solveSeconds.size()) : "",
        ratio ? number(*ratio) : "",
        run.reason,
    });
  }
  return csv;
}

}  // namespace pipegpu::compare
