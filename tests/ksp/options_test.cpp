// Options, setters, views and the errors that name what cannot be done.
#include <cstdio>
#include <sstream>

#include "ksp/fixture.hpp"

namespace pipegpu::test {
namespace {

// The rest of the first line that starts with the label, after any indentation.
std::string lineAfter(const std::string& label, const std::string& text) {
  std::istringstream lines(text);
  for (std::string line; std::getline(lines >> std::ws, line);) {
    if (line.rfind(label, 0) == 0) return line.substr(label.size());
  }
  return "";
}

// The first word after a label in the view of a solver that has solved.
std::string viewedAfterSolve(const std::string& label, KSP ksp, const System& system) {
  const OwnedVec x = makeVector(system.matrix);
  check(KSPSolve(ksp, system.b, x));
  EXPECT_LT(relativeDistance(x, system.x), 0.01);
  std::string word;
  std::istringstream(lineAfter(label, viewOf(ksp))) >> word;
  for (char& c : word) c = static_cast<char>(std::tolower(c));
  return word.substr(0, word.find_first_of(",;:"));
}

OwnedKsp prefixedKsp(Mat matrix, const std::string& options, const std::string& prefix = "foo_") {
  const ScopedOptions scope(options);
  OwnedKsp ksp;
  check(KSPCreate(PETSC_COMM_WORLD, ksp.address()));
  check(KSPSetOptionsPrefix(ksp, prefix.c_str()));
  check(KSPSetOperators(ksp, matrix, matrix));
  check(KSPSetFromOptions(ksp));
  return ksp;
}

PIPEGPU_SUITE(Options);

TEST_P(Options, ViewShowsWhatWasChosen) {
  const System system = gridSystem(method());
  const Solver solver = ours(system.matrix, "-pc_type jacobi");
  EXPECT_TRUE(contains(viewOf(solver), method().type)) << "before any solve";
  EXPECT_EQ(viewedAfterSolve("back end:", solver, system), optionValue("-pipegpu_backend"));
  EXPECT_EQ(viewedAfterSolve("variant:", solver, system), method().paper ? "paper" : "default");
  const std::string view = viewOf(solver);
  for (const char* label : {"device:", "layout:", "fused:"}) {
    EXPECT_NE(lineAfter(label, view), "") << label << " in\n" << view;
  }
  EXPECT_EQ(contains(view, "restart=30"), is(Family::Gmres)) << view;

  check(PCSetType(solver.pc(), PCSOR));
  solver.solve(system.b);
  EXPECT_NE(lineAfter("fused:", viewOf(solver)), lineAfter("fused:", view));
}

TEST_P(Options, ViewShowsTheWavesOfALargeBandedSystemWhichAgreesWithStock) {
  if (optionValue("-pipegpu_backend") != "host" || sizeOf() > 1) {
    GTEST_SKIP() << "waves need the host back end and one rank";
  }
  const RowFormula band = [](PetscInt i) -> std::vector<Entry> {
    return {{i - 200, -1}, {i - 1, -1}, {i, 6 + wave(i)}, {i + 1, -1}, {i + 200, -1}};
  };
  const System system(makeMatrix(500000 / sizeof(PetscReal), band), wave);
  const Rivals rivals(method(), system.matrix, "-pc_type jacobi");
  check(PipeGPUSetThreads(rivals.ours.object(), 2));
  EXPECT_EQ(rivals.compare(system.b), "");
  EXPECT_TRUE(contains(lineAfter("fused:", viewOf(rivals.ours)), "in waves"));
}

TEST_P(Options, PrefixedOptionsOverrideTheDefaults) {
  const System system = gridSystem(method());
  const std::string type = method().options("foo_");
  EXPECT_EQ(viewedAfterSolve("back end:", prefixedKsp(system.matrix, type), system),
            optionValue("-pipegpu_backend"));
  const OwnedKsp overridden =
      prefixedKsp(system.matrix, type + "-pipegpu_backend opencl -foo_pipegpu_backend host");
  EXPECT_EQ(viewedAfterSolve("back end:", overridden, system), "host");
  const OwnedKsp unaffected = prefixedKsp(
      system.matrix, type + "-bar_ksp_pipegpu_variant paper -ksp_pipegpu_variant paper");
  EXPECT_EQ(viewedAfterSolve("variant:", unaffected, system), method().paper ? "paper" : "default");
}

TEST_P(Options, SettersTakeEffectBetweenSolves) {
  const System system = gridSystem(method());
  const Solver solver = ours(system.matrix);
  check(PipeGPUSetLayout(solver.object(), PIPEGPU_LAYOUT_SELL));
  const std::string sliced = viewedAfterSolve("layout:", solver, system);
  check(PipeGPUSetLayout(solver.object(), PIPEGPU_LAYOUT_CSR));
  EXPECT_EQ(viewedAfterSolve("layout:", solver, system), "csr");
  EXPECT_NE(sliced, "csr");

  if (!method().isFlexible() && !is(Family::Minres)) {  // the paper has neither
    check(KSPPipeGPUSetVariant(solver,
                               method().paper ? PIPEGPU_VARIANT_DEFAULT : PIPEGPU_VARIANT_PAPER));
    EXPECT_EQ(viewedAfterSolve("variant:", solver, system), method().paper ? "default" : "paper");
  }
  check(PipeGPUSetBackend(solver.object(), PIPEGPU_BACKEND_HOST));
  EXPECT_EQ(viewedAfterSolve("back end:", solver, system), "host");
}

TEST(Registration, AutoTakesTheHostForASmallSystem) {
  const System system = gridSystem(cg);
  const Solver solver(system.matrix, cg.options() + "-pipegpu_backend auto");
  EXPECT_EQ(viewedAfterSolve("back end:", solver, system), "host");
}

TEST(Registration, SecondCallLeavesLiveSolversAlone) {
  const System system = gridSystem(cg);
  const Rivals rivals(cg, system.matrix);
  EXPECT_EQ(rivals.compare(system.b), "");
  check(PipeGPURegisterAll());
  EXPECT_EQ(rivals.compare(system.b), "");
}

TEST(Registration, SolverSettersIgnoreOtherTypes) {
  const System system = gridSystem(cg);
  const Solver solver(system.matrix, cg.stockOptions());
  check(KSPPipeGPUSetVariant(solver, PIPEGPU_VARIANT_PAPER));
  check(KSPPipeGPUSetRunAhead(solver, PETSC_FALSE));
  EXPECT_EQ(countDuring(PIPEGPU_COUNT_LAUNCHES, [&] { solver.solve(system.b); }), 0);
}

// The suites below raise errors or turn logging on, so they have a process of their own.

void expectRefusal(const std::vector<std::string>& words, const std::function<void()>& action) {
  const std::string message = errorMessageOf(action);
  EXPECT_NE(message, "") << "no error that names " << words.front();
  for (const std::string& word : words) {
    EXPECT_TRUE(message.empty() || contains(message, word)) << word << " is not in: " << message;
  }
}

void expectRefusal(const std::vector<std::string>& words, const std::string& options,
                   const std::function<void(const Solver&)>& configure = {}) {
  SCOPED_TRACE(options);
  const System system = gridSystem(cg);
  expectRefusal(words, [&] {
    const Solver solver(system.matrix, options);
    if (configure) configure(solver);
    solver.solve(system.b);
  });
}

TEST(Refusals, UnknownNamesListWhatIsAvailable) {
  expectRefusal({"abacus", "auto", "opencl", "host"}, cg.options() + "-pipegpu_backend abacus");
  expectRefusal({"abacus", "default", "paper"}, cg.options() + "-ksp_pipegpu_variant abacus");
  expectRefusal({"abacus", "sell", "csr"}, cg.options() + "-pipegpu_layout abacus");
}

TEST(Refusals, UnknownDeviceListsTheDevices) {
  const System system = gridSystem(cg);
  const Solver solver(system.matrix, cg.options());
  solver.solve(system.b);
  std::string device;
  std::istringstream(lineAfter("device:", viewOf(solver))) >> device;
  if (isHostRun()) device = "host";
  expectRefusal({"abacus", device}, cg.options() + "-pipegpu_device abacus");
  expectRefusal({"99", device}, cg.options() + "-pipegpu_device 99");
}

TEST(Refusals, SidesAndNormsThatStockRefusesToo) {
  expectRefusal({cg.type, "RIGHT"}, cg.options() + "-ksp_pc_side right");
  expectRefusal({bcgs.type, "SYMMETRIC"}, bcgs.options() + "-ksp_pc_side symmetric");
  expectRefusal({fgmres.type, "LEFT"}, fgmres.options() + "-ksp_pc_side left");
  expectRefusal({minres.type, "RIGHT"}, minres.options() + "-ksp_pc_side right");
  expectRefusal({gmres.type, "NATURAL"}, gmres.options() + "-ksp_norm_type natural");
#if PETSC_VERSION_LT(3, 26, 0)
  expectRefusal({"PCSetDiagonalScale"}, cg.options(), [](const Solver& solver) {
    check(PCSetDiagonalScale(solver.pc(), gridSystem(cg).x));
  });
#endif
}

TEST(Refusals, GmresFeaturesThatNeedTheBasisOnTheHost) {
  expectRefusal({"-ksp_gmres_krylov_monitor"}, gmres.options() + "-ksp_gmres_krylov_monitor");
  expectRefusal({"Ritz"}, gmres.options(),
                [](const Solver& solver) { check(KSPSetComputeRitz(solver, PETSC_TRUE)); });
  expectRefusal({"rthogonali"}, gmres.options(), [](const Solver& solver) {
    const auto own = [](KSP, auto...) { return success; };
#if PETSC_VERSION_GE(3, 26, 0)
    check(KSPOrthogonalizationSet(solver, own));
#else
    check(KSPGMRESSetOrthogonalization(solver, own));
#endif
  });
  expectRefusal({"igenvalue", "paper"}, paperGmres.options(),
                [](const Solver& solver) { check(KSPSetComputeEigenvalues(solver, PETSC_TRUE)); });
  expectRefusal({"Gram-Schmidt", "paper"}, paperGmres.options() + "-ksp_gmres_modifiedgramschmidt");
  expectRefusal({"estart"}, gmres.options() + "-ksp_gmres_restart 0");
}

TEST(Refusals, FormsThatTheNewerSolversLack) {
  expectRefusal({fgmres.type, "paper"}, fgmres.options() + "-ksp_pipegpu_variant paper");
  expectRefusal({minres.type, "paper"}, minres.options() + "-ksp_pipegpu_variant paper");
  if (PETSC_VERSION_LT(3, 19, 0)) return;
  expectRefusal({minres.type, "QLP"}, minres.options() + "-ksp_minres_qlp");
  expectRefusal({minres.type, "Radius"}, minres.options() + "-ksp_minres_radius 1");
}

TEST(Refusals, DivergenceIsAnErrorOnRequest) {
  for (const Method& method : {cg, bcgs, gmres, fgmres, minres}) {
    const System system = gridSystem(method);
    const Solver solver(system.matrix,
                        method.options() + "-ksp_divtol 10 -ksp_error_if_not_converged");
    expectRefusal({"DIVERGED_DTOL"},
                  [&] { solver.solve(system.b, makeVector(system.matrix, 1000)); });
  }
}

// PETSc leaves b locked after an error, so the second solve has vectors of its own.
TEST(Refusals, ErrorInACallbackReachesTheCallerAndTheSolverRecovers) {
  const auto failing = [](KSP, PetscInt iteration, PetscReal, void*) -> PetscErrorCode {
    PetscCheck(iteration < 2, PETSC_COMM_SELF, PETSC_ERR_USER, "the monitor gave up");
    return success;
  };
  for (const Method& method : {cg, bcgs, gmres, fgmres, minres}) {
    const System system = gridSystem(method);
    const Rivals rivals(method, system.matrix);
    check(KSPMonitorSet(rivals.ours, failing, nullptr, nullptr));
    expectRefusal({"the monitor gave up"}, [&] { rivals.ours.solve(copyOf(system.b)); });
    check(KSPMonitorCancel(rivals.ours));
    EXPECT_EQ(rivals.compare(system.b), "") << method;
  }
}

std::string helpFor(const Method& method, const std::string& prefix) {
  const System system = gridSystem(cg);
  return viewedText([&](PetscViewer viewer) {
    FILE* const standardOutput = PETSC_STDOUT;
    check(PetscViewerASCIIGetPointer(viewer, &PETSC_STDOUT));
    prefixedKsp(system.matrix, "-help" + method.options(prefix), prefix);
    PETSC_STDOUT = standardOutput;
  });
}

TEST(Reports, HelpListsEachOptionWithItsPrefix) {
  for (const Method& method : {cg, bcgs, gmres, fgmres, minres}) {
    // PETSc prints the help for a prefix once only.
    const std::string prefix = std::string(method.name) + "_";
    const std::string help = helpFor(method, prefix);
    const std::string start = "-" + prefix;
    for (const std::string name :
         {"pipegpu_backend", "pipegpu_device", "pipegpu_shape", "pipegpu_layout", "pipegpu_simd",
          "pipegpu_threads", "ksp_pipegpu_variant", "ksp_pipegpu_run_ahead"}) {
      EXPECT_TRUE(contains(help, start + name)) << method << ": " << name;
    }
    EXPECT_EQ(contains(help, start + "ksp_gmres_restart"), method.family == Family::Gmres);
  }
}

TEST(Reports, LogShowsEventsCountsAndFlops) {
  check(PetscLogDefaultBegin());
  const System system = gridSystem(cg);
  const Rivals rivals(cg, system.matrix, "-ksp_max_it 10");
  const std::vector<std::pair<const char*, PipeGPUCounter>> events{
      {"PipeGPULaunch", PIPEGPU_COUNT_LAUNCHES},
      {"PipeGPURead", PIPEGPU_COUNT_READS},
      {"PipeGPUWrite", PIPEGPU_COUNT_WRITES},
      {"PipeGPUConvert", PIPEGPU_COUNT_CONVERSIONS},
      {"PipeGPURefresh", PIPEGPU_COUNT_REFRESHES}};
  std::vector<PetscInt64> before;
  before.reserve(events.size());
  for (const auto& event : events) before.push_back(countOf(event.second));
  rivals.ours.solve(system.b);
  check(MatScale(system.matrix, 2));
  rivals.ours.solve(system.b);

  const std::string log = viewedText([](PetscViewer viewer) { check(PetscLogView(viewer)); });
  for (size_t i = 0; i < events.size(); ++i) {
    const auto& [name, counter] = events[i];
    const PetscInt64 count = countOf(counter) - before[i];
    EXPECT_EQ(loggedFor(name).count, count) << name;
    EXPECT_EQ(!lineAfter(name, log).empty(), count > 0) << name;
  }
  EXPECT_NE(lineAfter("PipeGPUSolve", log), "");
  EXPECT_EQ(loggedFor("PipeGPUSolve").count, 2);

  // The same method does about the same arithmetic, so the two logs compare.
  const double flopsPerSolve = loggedFor("KSPSolve").flops / 2;
  EXPECT_GT(loggedFor("PipeGPUSolve").flops, flopsPerSolve);
  rivals.stock.solve(system.b);
  const double stockFlops = loggedFor("KSPSolve").flops - 2 * flopsPerSolve;
  EXPECT_GT(flopsPerSolve, stockFlops / 2);
  EXPECT_LT(flopsPerSolve, stockFlops * 2);
}

// Run with OCL_ICD_VENDORS naming an empty folder.
TEST(WithoutOpenCL, TheHostServesAndAskingForOpenCLIsAnError) {
  const System system = gridSystem(cg);
  EXPECT_EQ(viewedAfterSolve("back end:", Solver(system.matrix, cg.options()), system), "host");
  const std::string devices =
      viewedText([](PetscViewer viewer) { check(PipeGPUViewDevices(viewer)); });
  EXPECT_TRUE(contains(devices, "host")) << devices;
  expectRefusal({"OpenCL", "host"}, cg.options() + "-pipegpu_backend opencl");
}

// After the test of the log, since an error in a set-up leaves PETSc's events turned off
TEST(Reports, IluTypeNamesWhatItLacks) {
  const System system = gridSystem(cg);
  const OwnedMat shell = makeShell(system.matrix);
  const auto errorWith = [&](Mat matrix, const std::string& more) {
    return errorMessageOf(
        [&] { check(PCSetUp(Solver(matrix, "-ksp_type cg -pc_type pipeilu-gpu " + more).pc())); });
  };
  EXPECT_TRUE(contains(errorWith(shell, ""), "not shell"));
  EXPECT_TRUE(contains(errorWith(system.matrix, "-pc_factor_levels -1"), "must not be negative"));
}

}  // namespace
}  // namespace pipegpu::test
