// pipegpu-compare: stock PETSc and pipegpu side by side on one system. See docs/compare.md.
#include <dlfcn.h>
#include <pipegpu.h>
#include <sched.h>
#include <unistd.h>

#include <cstdio>
#include <filesystem>

#include "compare/command_line.hpp"
#include "compare/output_files.hpp"
#include "compare/run_options.hpp"
#include "compare/search.hpp"
#include "compare/search_report.hpp"
#include "compare/verdict.hpp"

namespace pipegpu::compare {
namespace {

constexpr int exitNotSolved = 2;

void print(const std::string& text) {
  if (!isFirstRank()) return;
  std::fputs(text.c_str(), stdout);
  std::fflush(stdout);
}

// Absolute, since -dll_append does not search; and without the version, if that name exists.
std::string libraryPath() {
  namespace fs = std::filesystem;
  Dl_info library{};
  if (!dladdr(dlsym(RTLD_DEFAULT, "PipeGPURegisterAll"), &library)) {
    throw Failure("cannot tell where libpipegpu.so was loaded from");
  }
  const fs::path loaded = fs::canonical(library.dli_fname);
  const fs::path plain = loaded.parent_path() / "libpipegpu.so";
  std::error_code absent;
  return fs::equivalent(loaded, plain, absent) ? plain : loaded;
}

int coresOfThisRank() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
}

int coresForThreads() {
  PetscInt threads = 0;
  check(PetscOptionsGetInt(nullptr, nullptr, "-pipegpu_threads", &threads, nullptr));
  if (const char* limit = std::getenv("OMP_NUM_THREADS"); limit && threads <= 0)
    threads = std::atoi(limit);
  const int cores = coresOfThisRank();
  return threads > 0 && threads < cores ? std::min(cores, static_cast<int>(threads) * rankCount())
                                        : cores;
}

Context describe(const Problem& problem, const Settings& settings) {
  PetscInt rows = 0;
  MatInfo info;
  check(MatGetSize(problem.matrix.get(), &rows, nullptr));
  check(MatGetInfo(problem.matrix.get(), MAT_GLOBAL_SUM, &info));
  Context context;
  context.system = problem.name;
  context.rows = rows;
  context.entries = static_cast<std::int64_t>(info.nz_used);
  context.symmetric = problem.symmetric;
  context.rightHandSide = problem.rightSidesOrigin.empty() ? "= A times a fixed vector"
                                                           : "from " + problem.rightSidesOrigin;
  if (const std::size_t count = problem.rightSides.size(); count > 1)
    context.rightHandSide += ", " + std::to_string(count) + " columns";
  context.preconditioner = settings.preconditioner;
  context.petscVersion =
      std::to_string(PETSC_VERSION_MAJOR) + "." + std::to_string(PETSC_VERSION_MINOR);
  context.ranks = rankCount();
  context.cores = coresForThreads();
  context.notes = problem.notes;
  if (!settings.directOptions.empty())
    context.notes.emplace_back(
        "pipegpu has no direct solver, so yours is raced against iterations");
  for (const auto& [name, type] : pairsOf(stockCounterparts(settings.solverOptions)))
    context.notes.push_back("stock PETSc runs with " + joinForShell({name, type}));
  context.assumesMatrixOptions = !settings.matrixType.empty() ||
                                 (settings.blockSize.value_or(1) > 1 && !problem.withoutBlocks);
  context.library = libraryPath();
  context.solverOptions = settings.solverOptions;
  context.colour = isTerminal(STDOUT_FILENO) && !std::getenv("NO_COLOR");
  return context;
}

// Unlike PETSc's own default, it takes any matrix, and is the same on any number of ranks.
void defaultToJacobi(Context& context) {
  if (!context.preconditioner.empty()) return;
  context.preconditioner = PCJACOBI;
  context.solverOptions.insert(context.solverOptions.begin(), {"-pc_type", PCJACOBI});
  check(PetscOptionsSetValue(nullptr, "-pc_type", PCJACOBI));
}

void warnOfUnusedOptions() {
  const std::vector<std::string> unused = unusedOptions();
  if (unused.empty() || !isFirstRank()) return;
  printError("warning: nothing used these options: " + joinForShell(unused));
}

void saveSolutions(const Problem& problem, const Settings& settings,
                   const std::vector<Handle<Vec>>& solutions) {
  if (settings.solutionFile.empty()) return;
  if (solutions.empty())
    return print("There is no solution to save in " + settings.solutionFile + ".\n");
  for (const Handle<Vec>& solution : solutions)
    check(VecScale(solution.get(), static_cast<PetscScalar>(problem.solutionScale)));
  saveVectors(settings.solutionFile, solutions);
}

// Each returns whether both sides solved the system.
bool searchSolvers(const Problem& problem, const Settings& settings, const Context& context) {
  print(formatSearchHeading(context));
  const Search found =
      search(problem, settings, [&](const Run& run) { print(formatSearchRow(context, run)); });
  print(formatSearchConclusion(context, found.runs, found.untried));
  if (!settings.csvFile.empty()) saveText(settings.csvFile, formatSearchCsv(context, found.runs));
  saveSolutions(problem, settings, found.solutions);
  const Finalists finalists = finalistsFor(Use::oneSolve, found.runs);
  return finalists.stock && finalists.ours;
}

bool compareSolvers(const Problem& problem, const Settings& settings, Context context) {
  const Method method =
      settings.method.value_or(defaultMethod(problem.symmetric && problem.positiveDiagonal));
  defaultToJacobi(context);
  print(formatHeading(context, method.title));

  Runs runs;
  std::vector<std::vector<Handle<Vec>>> solutions;
  const auto add = [&](Trial trial) {
    runs.push_back(std::move(trial.run));
    solutions.push_back(std::move(trial.solutions));
    print(formatRow(context, runs.back(), runs.front()));
  };
  add(tryStock(problem, settings, method));
  for (const std::string& backend : settings.backends) {
    add(tryPlugin(problem, settings, method, backend));
  }
  print(formatConclusion(context, runs));

  const auto [advice, chosen] = judge(runs);
  if (!settings.csvFile.empty()) saveText(settings.csvFile, formatCsv(context, runs));
  if (advice == Advice::nothingSolved) solutions[chosen].clear();
  saveSolutions(problem, settings, solutions[chosen]);
  return advice == Advice::usePlugin || advice == Advice::keepStock;
}

int solveSystem(const Settings& settings) {
  checkOutputFiles(settings);
  const Problem problem = createProblem(settings);
  const Context context = describe(problem, settings);
  const bool isSolved = settings.searches ? searchSolvers(problem, settings, context)
                                          : compareSolvers(problem, settings, context);
  warnOfUnusedOptions();
  return isSolved ? EXIT_SUCCESS : exitNotSolved;
}

int runCommand(const CommandLine& line) {
  const ErrorTrap trap;
  try {
    if (!line.mistake.empty()) throw Failure(line.mistake);
    check(PipeGPURegisterAll());
    const Settings settings = readSettings(line);
    if (!settings.listDevices) return solveSystem(settings);
    check(PipeGPUViewDevices(PETSC_VIEWER_STDOUT_WORLD));
    return EXIT_SUCCESS;
  } catch (const Failure& failure) {
    if (isFirstRank()) printError(failure.what());
    return EXIT_FAILURE;
  }
}

}  // namespace
}  // namespace pipegpu::compare

int main(int argc, char** argv) try {
  using namespace pipegpu::compare;
  const CommandLine line = parseCommandLine({argv + 1, argv + argc});
  if (line.asksForUsage) return std::fputs(usage, stdout) == EOF ? EXIT_FAILURE : EXIT_SUCCESS;
  if (!line.mistake.empty()) argc = 1;
  PetscCall(PetscInitialize(&argc, &argv, nullptr, usage));
  const int status = runCommand(line);
  PetscCall(PetscFinalize());
  return status;
} catch (const std::bad_alloc&) {
  pipegpu::compare::printError("the system and its solvers do not fit in memory");
  return EXIT_FAILURE;
} catch (const std::exception& error) {
  // Only this rank knows. Leaving without MPI_Finalize() makes the launcher end the others.
  pipegpu::compare::printError(error.what());
  return EXIT_FAILURE;
}
