// A device that fails on the last rank alone, at each of a solve's calls in turn.
#include "mock_opencl.hpp"
#include "scenario.hpp"

namespace pipegpu::test {
namespace {

// Returns false if the solve makes too few such calls to reach the failure.
bool survives(KSPType type, mock::Call call, int successes, const char* message) {
  const OnesSystem system(makeEasyMatrix(40), type, PCJACOBI);
  if (rankOf() == sizeOf() - 1) mock::failAfter(call, successes);
  const std::string error = errorMessageOf([&] { system.solve(); });
  int hasStruck = mock::endFailure();
  MPI_Allreduce(MPI_IN_PLACE, &hasStruck, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD);

  const std::string attempt =
      std::string(type) + " after " + std::to_string(successes) + " calls: ";
  if (hasStruck) {
    expectIn(attempt + error, message);
  } else {
    expect(error.empty() && successes > 0, attempt + "a failure, or no error. " + error);
  }
  system.expectSolution();
  return hasStruck;
}

void failEachInTurn(mock::Call call, const char* message) {
  const ScopedOptions options("-pipegpu_backend opencl");
  for (const char* type : solverTypes) {
    int successes = 0;
    while (survives(type, call, successes, message)) ++successes;
  }
}

const Scenario outOfMemory("out-of-memory",
                           [] { failEachInTurn(mock::Call::allocation, "out of memory"); });

const Scenario failedLaunch("failed-launch",
                            [] { failEachInTurn(mock::Call::launch, "clEnqueueNDRangeKernel"); });

const Scenario failedTransfer("failed-transfer", [] {
  failEachInTurn(mock::Call::read, "clEnqueueReadBuffer");
  failEachInTurn(mock::Call::write, "clEnqueueWriteBuffer");
});

}  // namespace
}  // namespace pipegpu::test
