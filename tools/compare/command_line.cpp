#include "compare/command_line.hpp"

#include <algorithm>
#include <cctype>
#include <set>

namespace pipegpu::compare {

const char* const usage = R"(Usage: pipegpu-compare [FILE] [options]

Solves one linear system with stock PETSc and with pipegpu on each back end, and says which to use.
FILE is a square matrix: Matrix Market, PETSc's binary or text, NumPy, SciPy, hypre's IJ,
Harwell-Boeing, AmgX, or bare triplets. It may be compressed, or in an archive.

  -search                     try the sensible solvers and preconditioners, and name the best
  -search_seconds N           the time for that (default: 60)
  -rhs FILE                   right-hand sides (default: FILE's own, or A times a fixed vector)
  -symmetric [0|1]            whether one triangle in FILE stands for a symmetric matrix
  -model poisson|elasticity   without FILE, the finite-element problem (default: poisson)
  -model_size N               its nodes a side (default: 255 for poisson, 24 for elasticity)
  -ksp_type TYPE              cg, bcgs, gmres, fgmres, minres, or pipegpu's name for one (default:
                              cg if the matrix is symmetric with a positive diagonal, else gmres)
  -pc_type TYPE               the preconditioner (default: jacobi). A direct solver, or
                              -ksp_type preonly, is raced against iterative ones in a search.
  -pipegpu_backend LIST       some of host,opencl,cuda,auto (default: the first three; auto in
                              a search)
  -repeat N                   timed solves after the first (default: 3 to 25, by their length)
  -csv FILE                   write the table as CSV
  -solution FILE              save the solution: Matrix Market for *.mtx, otherwise PETSc binary
  -list_devices               list the back ends and devices, and stop

Other PETSc options, such as -ksp_rtol 1e-8, apply to every solver; -help lists them.
)";

namespace {

// As in PETSc, "-1" is a value.
bool isOption(const std::string& word) {
  return word.size() > 1 && word[0] == '-' &&
         (word[1] == '-' || std::isalpha(static_cast<unsigned char>(word[1])));
}

bool isTruthValue(const std::string& word) {
  return std::set<std::string>{"0", "1", "true", "false", "yes", "no", "on", "off"}.count(word) > 0;
}

bool isSolverOption(const std::string& option) {
  static const std::set<std::string> ownOrReplaced{
      "-csv",          "-dll_append",      "-dll_prepend", "-help",
      "-info",         "-ksp_type",        "-model",       "-model_size",
      "-rhs",          "-pipegpu_backend", "-repeat",      "-solution",
      "-options_left", "-search_seconds",  "-symmetric"};
  for (const char* diagnostic : {"_view", "_monitor", "_converged_reason", "-log", "-malloc"}) {
    if (option.find(diagnostic) != std::string::npos) return false;
  }
  return ownOrReplaced.count(option) == 0;
}

// After "-ksp_view A.mtx", PETSc would write its view over the matrix.
bool swallowsMatrix(const std::string& option, const std::string& value) {
  if (option == "-rhs" || option == "-solution" || value.find(':') != std::string::npos) {
    return false;
  }
  const auto endings = {".mtx", ".gz",  ".petsc", ".tar", ".tgz", ".bz2",
                        ".xz",  ".zst", ".zip",   ".npz", ".npy", ".rb"};
  return std::any_of(endings.begin(), endings.end(),
                     [&](const char* ending) { return endsWith(value, ending); });
}

}  // namespace

CommandLine parseCommandLine(const std::vector<std::string>& arguments) {
  CommandLine line;
  std::string option;  // the one that still waits for its value
  for (const std::string& word : arguments) {
    if (option == "-symmetric" && !isTruthValue(word)) option.clear();
    if (word == "--help" || word == "-h") {
      line.asksForUsage = true;
    } else if (word == "-search") {
      option.clear();  // it takes no value, so the file may follow
    } else if (isOption(word)) {
      option = word;
      if (isSolverOption(option)) line.solverOptions.push_back(word);
    } else if (!option.empty()) {
      if (swallowsMatrix(option, word)) {
        line.mistake.assign(word).append(" would be taken as the value of ").append(option);
        line.mistake += "; put the matrix before the options";
      }
      if (isSolverOption(option)) line.solverOptions.push_back(word);
      option.clear();
    } else if (word.empty()) {
      line.mistake = "the file name is empty";
    } else if (line.file.empty()) {
      line.file = word;
    } else {
      line.mistake = "two files are named, " + line.file + " and " + word +
                     "; a right-hand side goes after -rhs";
    }
  }
  return line;
}

OptionPairs pairsOf(const std::vector<std::string>& words) {
  OptionPairs pairs;
  for (const std::string& word : words) {
    if (isOption(word) || pairs.empty()) {
      pairs.emplace_back(word, "");
    } else {
      pairs.back().second = word;
    }
  }
  return pairs;
}

std::string joinForShell(const std::vector<std::string>& words) {
  const auto isPlain = [](unsigned char c) {
    return std::isalnum(c) || std::string_view("+,-./:=@_").find(c) != std::string_view::npos;
  };
  std::string text;
  for (const std::string& word : words) {
    if (!text.empty()) text += ' ';
    if (!word.empty() && std::all_of(word.begin(), word.end(), isPlain)) {
      text += word;
      continue;
    }
    text += '\'';
    for (const char c : word) text += c == '\'' ? "'\\''" : std::string(1, c);
    text += '\'';
  }
  return text;
}

}  // namespace pipegpu::compare
