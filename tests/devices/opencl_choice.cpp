// Which device a solve takes, from lists of made-up ones.
#include "mock_opencl.hpp"
#include "scenario.hpp"
#include "support/tolerances.hpp"

namespace pipegpu::test {
namespace {

// Below and above auto's crossover against one core
constexpr PetscInt smallRows = 100, largeRows = 24000;

mock::Device singlePrecisionGpu() { return {"Mock single-precision GPU", true, false}; }

// The view of a solve that has succeeded
std::string viewOfSolve(PetscInt rows, PCType preconditioner = PCJACOBI,
                        MPI_Comm comm = PETSC_COMM_WORLD) {
  const OnesSystem system(makeEasyMatrix(rows, comm), KSPPIPECGGPU, preconditioner);
  system.expectSolution();
  return system.view();
}

// A single-precision build runs on the device. Any other names it, and what it lacks.
void expectVerdictOnSinglePrecisionGpu(const std::string& request) {
  const ScopedOptions options(request);
  if (!doublePrecision) return expectIn(viewOfSolve(smallRows), singlePrecisionGpu().name);
  const std::string message = errorMessageOf([] { viewOfSolve(smallRows); });
  for (const char* part : {"Mock single-precision GPU", "double precision", "host 0"}) {
    expectIn(message, part);
  }
  expect(mock::offered(0).contexts == 0, "a device without double precision is never opened");
}

const Scenario withoutDoubles("without-doubles", [] {
  mock::offer({singlePrecisionGpu()});
  expectVerdictOnSinglePrecisionGpu("-pipegpu_backend opencl");
  expectIn(viewOfSolve(largeRows), doublePrecision ? "back end: host" : "back end: opencl");
});

const Scenario doublesSecond("doubles-second", [] {
  mock::offer({singlePrecisionGpu(), {"Mock CPU", false}});
  expectVerdictOnSinglePrecisionGpu("-pipegpu_backend opencl -pipegpu_device 0");
  expectVerdictOnSinglePrecisionGpu("-pipegpu_device single");
  const ScopedOptions options("-pipegpu_backend opencl");
  expectIn(viewOfSolve(smallRows), "device: " + mock::offered(doublePrecision ? 1 : 0).name);
});

const Scenario automatic("auto", [] {
  mock::offer({{"Mock CPU", false}, {"Mock GPU"}});
  expectIn(viewOfSolve(smallRows), "back end: host (auto: the system is below the crossover");
  expectIn(viewOfSolve(largeRows, PCSOR), "back end: host (auto: the preconditioner runs on");
  expect(mock::offered(1).contexts == 0, "the GPU stays closed until a solve takes it");
  for (const char* preconditioner : {PCJACOBI, PCNONE}) {
    const std::string view = viewOfSolve(largeRows, preconditioner);
    expectIn(view, "back end: opencl (auto");
    expectIn(view, "device: Mock GPU");
  }
  expect(mock::offered(0).contexts == 0, "an OpenCL CPU is left to those who ask for it");
  expect(mock::offered(1).contexts == 1, "solvers share the open GPU");
});

const Scenario busyGpu("busy-gpu", [] {
  mock::Device busy = {"Mock busy GPU"};
  busy.opens = false;
  mock::offer({busy, {"Mock free GPU"}});
  {
    const ScopedOptions options("-pipegpu_device busy");
    expectIn(errorMessageOf([] { viewOfSolve(largeRows); }), "clCreateContext");
  }
  expectIn(viewOfSolve(largeRows), "device: Mock free GPU");
});

const Scenario twoGpus("two-gpus", [] {
  expect(sizeOf() == 2, "two ranks");
  mock::offer({{"Mock GPU A"}, {"Mock GPU B"}});
  expectIn(viewOfSolve(2 * largeRows), "back end: opencl (auto");
  expectIn(viewOfSolve(largeRows, PCJACOBI, PETSC_COMM_SELF), mock::offered(rankOf()).name);
  expect(mock::offered(rankOf()).contexts == 1 && mock::offered(1 - rankOf()).contexts == 0,
         "each rank opens a GPU of its own, and no other");
});

const Scenario oneRankHasGpu("one-rank-has-a-gpu", [] {
  expect(sizeOf() == 2, "two ranks");
  mock::offer({{"Mock device", rankOf() == 1}});
  for (const char* type : solverTypes) {
    OnesSystem(makeEasyMatrix(2 * largeRows), type, PCJACOBI).expectSolution();
  }
  expect(mock::offered(0).contexts == rankOf(), "rank 1 takes its GPU, and rank 0 the host");
});

}  // namespace
}  // namespace pipegpu::test
