// pipegpu-compare's command line, verdict and report, on made-up measurements.
#include <gtest/gtest.h>

#include <cmath>

#include "compare/command_line.hpp"
#include "compare/search_report.hpp"
#include "compare/verdict.hpp"

namespace pipegpu::compare {
namespace {

using Words = std::vector<std::string>;

Run converged(const std::string& backend, double seconds, double residual = 1e-6) {
  Run run;
  run.solver = backend.empty() ? "cg" : "pipecg-gpu";
  run.backend = backend;
  run.ending = Ending::converged;
  run.reason = "CONVERGED_RTOL";
  run.iterations = 1234;
  run.residual = residual;
  run.tolerance = 1e-5;
  run.firstSeconds = seconds;
  run.solveSeconds = {seconds};
  return run;
}

Run stopped(const std::string& backend, Ending ending, const std::string& reason) {
  Run run = converged(backend, 0.001);
  run.ending = ending;
  run.reason = reason;
  run.solveSeconds.clear();
  return run;
}

Run diverged(const std::string& backend) {
  return stopped(backend, Ending::diverged, "DIVERGED_ITS");
}

std::string reportOf(const Runs& runs) {
  Context context;
  context.library = "/opt/my lib/libpipegpu.so";
  context.solverOptions = {"-pc_type", "sor"};
  std::string text = formatHeading(context, "CG");
  for (const Run& run : runs) text += formatRow(context, run, runs.front());
  return text + formatConclusion(context, runs);
}

testing::AssertionResult says(const std::string& text, const std::string& part) {
  return testing::AssertionResult(text.find(part) != std::string::npos) << text;
}

TEST(CommandLine, FindsTheFileAmongTheOptions) {
  EXPECT_EQ(parseCommandLine({"a.mtx", "-ksp_view"}).file, "a.mtx");
  EXPECT_EQ(parseCommandLine({"-rhs", "b.mtx", "-shift", "-1", "a.mtx"}).file, "a.mtx");
  EXPECT_EQ(parseCommandLine({"-model", "poisson"}).file, "");
}

TEST(CommandLine, RefusesAFileThatWouldBeLostOrOverwritten) {
  EXPECT_TRUE(says(parseCommandLine({"-log_view", "a.mtx"}).mistake, "value of -log_view"));
  EXPECT_TRUE(says(parseCommandLine({"a.mtx", "b.mtx"}).mistake, "two files"));
  EXPECT_EQ(parseCommandLine({"-rhs", "b.mtx", "-ksp_view_mat", "binary:a.petsc"}).mistake, "");
}

TEST(CommandLine, PassesOnOnlyWhatShapesTheSolve) {
  const CommandLine line = parseCommandLine({"a.mtx", "-ksp_type", "cg", "-ksp_rtol", "1e-8",
                                             "-csv", "t.csv", "-ksp_view", "-pc_jacobi_abs"});
  EXPECT_EQ(line.solverOptions, (Words{"-ksp_rtol", "1e-8", "-pc_jacobi_abs"}));
  EXPECT_EQ(joinForShell({"-a", "it's", "$x"}), R"(-a 'it'\''s' '$x')");
}

TEST(Verdict, ChoosesTheFastestCorrectRun) {
  const Runs runs{converged("", 6), converged("host", 3), converged("opencl", 2),
                  converged("cuda", 1, 1e-2)};
  EXPECT_EQ(judge(runs).advice, Advice::usePlugin);
  EXPECT_EQ(judge(runs).chosen, 2U);
  EXPECT_TRUE(says(reportOf(runs), "3.00 times as fast as stock cg"));
  EXPECT_TRUE(says(reportOf(runs),
                   "-dll_append '/opt/my lib/libpipegpu.so' -ksp_type pipecg-gpu "
                   "-pipegpu_backend opencl -pc_type sor\n"));
}

TEST(Verdict, GivesNoSpeedUpToAFailedOrWrongRun) {
  const auto stock = converged("", 1);
  for (const auto& run :
       {diverged("host"), converged("host", 0.1, 1e-3), converged("host", 0.1, std::nan("")),
        stopped("host", Ending::error, "no memory"),
        stopped("cuda", Ending::unavailable, "none")}) {
    EXPECT_FALSE(speedUp(run, stock).has_value());
    EXPECT_EQ(judge({stock, run}).advice, Advice::onlyStockSolved);
    EXPECT_FALSE(says(reportOf({stock, run}), "-dll_append"));
  }
}

TEST(Verdict, GivesNoSpeedUpOverAFailedRun) {
  const auto plugin = converged("host", 0.1);
  for (const auto& stock : {diverged(""), converged("", 1, 3.0)}) {
    EXPECT_FALSE(speedUp(plugin, stock).has_value());
    EXPECT_EQ(judge({stock, plugin}).advice, Advice::onlyPluginSolved);
    EXPECT_EQ(judge({stock, converged("host", 0.1, 0.5)}).advice, Advice::nothingSolved);
  }
}

TEST(Verdict, AcceptsAResidualAsLargeAsStocksAndSaysSo) {
  const Runs runs{converged("", 2, 1e-2), converged("host", 1, 2e-2)};
  EXPECT_EQ(judge(runs).advice, Advice::usePlugin);
  EXPECT_TRUE(says(reportOf(runs), "far above the tolerance"));
}

TEST(Verdict, KeepsStockUnlessTheGainIsClear) {
  auto stock = converged("", 1);
  EXPECT_EQ(judge({stock, converged("host", 2)}).advice, Advice::keepStock);
  EXPECT_EQ(judge({stock, converged("host", 0.95)}).advice, Advice::keepStock);
  EXPECT_EQ(judge({stock, converged("host", 0.8)}).advice, Advice::usePlugin);
  stock.solveSeconds = {0.7, 1, 1.1};
  EXPECT_EQ(judge({stock, converged("host", 0.8)}).advice, Advice::keepStock);
}

TEST(Verdict, SaysWhenALongSetUpPaysOff) {
  auto plugin = converged("opencl", 1);
  plugin.firstSeconds = 10.5;
  EXPECT_EQ(plugin.setupSeconds(), 9.5);
  EXPECT_TRUE(says(reportOf({converged("", 2), plugin}), "pays off from 10 solves on"));
}

TEST(Verdict, GivesATieToTheCheaperSetUp) {
  auto opencl = converged("opencl", 0.149);
  opencl.firstSeconds = 5.85;
  EXPECT_EQ(judge({converged("", 0.4), converged("host", 0.155), opencl}).chosen, 1U);
  EXPECT_EQ(judge({converged("", 0.4), converged("host", 0.2), opencl}).chosen, 2U);
}

TEST(Search, NamesTheBestOfEachSideForEachUse) {
  const auto timed = [](const char* backend, const char* pc, double first, double renewed,
                        double fixed) {
    auto run = converged(backend, fixed);
    run.preconditioner = pc;
    run.options = {"-pc_type", pc};
    run.firstSeconds = first;
    run.newValuesSeconds = renewed;
    return run;
  };
  Runs runs{timed("", "ilu", 4, 4, 4), timed("", "gamg", 9, 6, 2), timed("auto", "ilu", 3.9, 2, 2),
            timed("auto", "gamg", 8, 3, 0.5), timed("auto", "sor", 0.1, 0.1, 0.1)};
  runs.back().residual = 0.01;
  const std::string text = formatSearchConclusion({}, runs, 2);
  EXPECT_TRUE(says(text, "One solve: keep stock PETSc\n  Stock PETSc  cg with ilu, 4.00 s"));
  EXPECT_TRUE(says(text, "Options      -ksp_type cg -pc_type ilu\n"));
  EXPECT_TRUE(says(text, "New values for each solve: pipegpu is 2.00 times as fast"));
  EXPECT_TRUE(
      says(text, "A fixed matrix: pipegpu is 4.00 times as fast\n  Stock PETSc  cg with gamg"));
  EXPECT_TRUE(says(text, "-ksp_type pipecg-gpu -pipegpu_backend auto -pc_type gamg\n"));
  EXPECT_TRUE(says(text, "2 choices untried"));
  EXPECT_TRUE(says(formatSearchRow({}, runs.back()), "inaccurate"));
}

TEST(Search, AdvisesABlockSizeOnlyToAProgramThatSetsIt) {
  Runs runs{converged("", 4), converged("auto", 2), converged("auto", 1),
            stopped("auto", Ending::givenUp, "too slow")};
  runs[2].usesBlockSize = true;
  Context context;
  context.solverOptions = {"-mat_block_size", "3"};
  const std::string text = formatSearchConclusion(context, runs, 0);
  EXPECT_TRUE(says(text, "One solve: pipegpu is 2.00 times as fast"));
  EXPECT_TRUE(says(text, "If your program calls MatSetBlockSize(), and only then"));
  EXPECT_FALSE(says(text, "-mat_block_size"));
  EXPECT_TRUE(says(text, ": too slow"));
}

TEST(Report, LeavesCsvFieldsEmptyWhereNothingWasMeasured) {
  Context context;
  context.system = "a,\"b\"";
  const std::string csv =
      formatCsv(context, {converged("", 2), converged("host", 0.5), diverged("opencl"),
                          stopped("cuda", Ending::unavailable, "no driver")});
  EXPECT_TRUE(
      says(csv, "\n\"a,\"\"b\"\"\",0,0,1,,cg,stock,ok,1234,1e-06,0,2,1,1,CONVERGED_RTOL\n"));
  EXPECT_TRUE(says(csv, ",host,ok,1234,1e-06,0,0.5,1,4,CONVERGED_RTOL\n"));
  EXPECT_TRUE(says(csv, ",opencl,failed,1234,1e-06,,,,,DIVERGED_ITS\n"));
  EXPECT_TRUE(says(csv, ",cuda,unavailable,,,,,,,no driver\n"));
}

}  // namespace
}  // namespace pipegpu::compare
