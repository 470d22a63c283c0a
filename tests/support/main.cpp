// GoogleTest's main for programs that use PETSc and the plugin, on any number of ranks.
#include <gtest/gtest.h>

#include <algorithm>
#include <cstdio>
#include <cstring>

#include "support/algebra.hpp"
#include "support/environment.hpp"

namespace pipegpu::test {
namespace {

// Rank 0 prints the usual report; the others print their failures alone.
class FailurePrinter : public testing::EmptyTestEventListener {
  void OnTestStart(const testing::TestInfo& test) override {
    test_ = std::string(test.test_suite_name()) + "." + test.name();
  }
  void OnTestPartResult(const testing::TestPartResult& result) override {
    if (!result.failed()) return;
    std::fprintf(stderr, "[rank %d] %s\n%s:%d: Failure\n%s\n", rankOf(), test_.c_str(),
                 result.file_name() ? result.file_name() : "", result.line_number(),
                 result.message());
  }

  std::string test_;
};

// Under -malloc_dump, new memory also holds NaN, as it does under the much slower -malloc_debug.
// PETSc installs its guarded allocator once only, so it must not see that option until later.
// A debug build has -malloc_debug on by default.
void initializePetsc(int argc, char** argv) {
  const auto is = [](const char* name) {
    return [name](const char* argument) { return std::strcmp(argument, name) == 0; };
  };
  const bool poison = !PetscDefined(USE_DEBUG) &&
                      std::any_of(argv, argv + argc, is("-malloc_dump")) &&
                      std::none_of(argv, argv + argc, is("-malloc_debug"));
  if (poison) {
    argc = static_cast<int>(std::remove_if(argv, argv + argc, is("-malloc_dump")) - argv);
    argv[argc] = nullptr;
    check(PetscMallocSetDebug(PETSC_FALSE, PETSC_TRUE));
  }
  check(PetscInitialize(&argc, &argv, nullptr, nullptr));
  if (poison) check(PetscOptionsSetValue(nullptr, "-malloc_dump", nullptr));
}

int runTests() {
  check(PipeGPURegisterAll());
  if (skipsAbsentBackend()) return exitSkipped;

  testing::UnitTest& tests = *testing::UnitTest::GetInstance();
  if (rankOf() != 0) {
    delete tests.listeners().Release(tests.listeners().default_result_printer());
    tests.listeners().Append(new FailurePrinter);
  }
  // A filter that matches nothing is a mistake, not a success.
  const int failedHere = RUN_ALL_TESTS() != 0 || tests.test_to_run_count() == 0;
  int failed = 0;
  MPI_Allreduce(&failedHere, &failed, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD);
  if (failed) return EXIT_FAILURE;
  return tests.successful_test_count() == 0 ? exitSkipped : EXIT_SUCCESS;
}

}  // namespace
}  // namespace pipegpu::test

int main(int argc, char** argv) try {
  using pipegpu::test::check;
  testing::InitGoogleTest(&argc, argv);
  pipegpu::test::initializePetsc(argc, argv);
  const int status = pipegpu::test::runTests();
  // Tests read options from copies of the database, so PETSc would list them as unused.
  check(PetscOptionsSetValue(nullptr, "-options_left", "0"));
  check(PetscFinalize());
  return status;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return EXIT_FAILURE;
}
