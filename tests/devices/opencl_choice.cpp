// Which device a solve takes, from lists of made-up ones.
#include "mock_opencl.hpp"
#include "scenario.hpp"
#include "support/tolerances.hpp"

namespace pipegpu::test {
namespace {

// Below and above auto's crossover against one core
constexpr PetscInt smallRows = 100, largeRows = 1600000 / sizeof(PetscReal);

mock::Device singlePrecisionGpu() { return {"Mock single-precision GPU", true, false}; }

// The view of a solve that has succeeded
std::string viewOfSolve(PetscInt rows, PCType preconditioner = PCJACOBI,
                        MPI_Comm comm = PETSC_COMM_WORLD) {
  const OnesSystem system(makeEasyMatrix(rows, comm), KSPPIPECGGPU, preconditioner);
  system.expectSolution();
  return system.view();
}

// The same, after as many solves as `auto` wants before it looks for a GPU and starts it
std::string viewOfLaterSolve(PetscInt rows, PCType preconditioner = PCJACOBI,
                             MPI_Comm comm = PETSC_COMM_WORLD) {
  const OnesSystem system(makeEasyMatrix(rows, comm), KSPPIPECGGPU, preconditioner);
  system.solve();
  for (int waits = 1; waits != 0;) {
    system.solve();
    waits = system.view().find("worth starting") != std::string::npos;
    MPI_Allreduce(MPI_IN_PLACE, &waits, 1, MPI_INT, MPI_MAX, comm);
  }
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
  expectIn(viewOfLaterSolve(largeRows), doublePrecision ? "back end: host" : "back end: opencl");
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
  expectIn(viewOfSolve(largeRows, PCLU), "back end: host (auto: the preconditioner runs on");
  expectIn(viewOfSolve(largeRows, PCSOR), "back end: host (auto: the solve began on PETSc's");
  expectIn(viewOfSolve(largeRows), "back end: host (auto: the solves so far are too short");
  expect(mock::offered(1).contexts == 0, "the GPU stays closed until a solve takes it");
  for (const char* preconditioner : {PCJACOBI, PCNONE}) {
    const std::string view = viewOfLaterSolve(largeRows, preconditioner);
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
  expectIn(viewOfLaterSolve(largeRows), "device: Mock free GPU");
});

const Scenario faultyGpu("faulty-gpu", [] {
  mock::Device faulty = {"Mock faulty GPU"};
  faulty.dropsKernels = "";
  mock::offer({faulty});
  const std::string view = viewOfLaterSolve(largeRows);
  expectIn(view, "back end: host (auto: there is no usable GPU; 'Mock faulty GPU'");
  expectIn(view, "gave a wrong answer");
  const ScopedOptions options("-pipegpu_backend opencl");
  expectIn(errorMessageOf([] { viewOfSolve(smallRows); }), "gave a wrong answer");
});

const Scenario faultyPreconditioner("faulty-preconditioner", [] {
  std::vector<mock::Device> devices = {{"Mock sweep"}, {"Mock cycle"}};
  devices[0].dropsKernels = "sweep";
  devices[1].dropsKernels = "cycle";
  mock::offer(devices);
  for (const std::string kernel : {"sweep", "cycle"}) {
    const ScopedOptions options("-pipegpu_backend opencl -pipegpu_device " + kernel);
    expectIn(errorMessageOf([] { viewOfSolve(smallRows); }), "gave a wrong answer");
  }
});

const Scenario twoGpus("two-gpus", [] {
  expect(sizeOf() == 2, "two ranks");
  mock::offer({{"Mock GPU A"}, {"Mock GPU B"}});
  expectIn(viewOfLaterSolve(2 * largeRows), "back end: opencl (auto");
  expectIn(viewOfLaterSolve(largeRows, PCJACOBI, PETSC_COMM_SELF), mock::offered(rankOf()).name);
  expect(mock::offered(rankOf()).contexts == 1 && mock::offered(1 - rankOf()).contexts == 0,
         "each rank opens a GPU of its own, and no other");
});

const Scenario oneRankHasGpu("one-rank-has-a-gpu", [] {
  expect(sizeOf() == 2, "two ranks");
  mock::offer({{"Mock device", rankOf() == 1}});
  const OnesSystem repeated(makeEasyMatrix(2 * largeRows), KSPPIPECGGPU, PCJACOBI);
  for (int contexts = 0, solves = 0; contexts == 0; ++solves) {
    expect(solves < 1000, "the GPU is taken once the solves add up");
    repeated.solve();
    MPI_Allreduce(&mock::offered(0).contexts, &contexts, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD);
  }
  for (const char* type : solverTypes) {
    const OnesSystem system(makeEasyMatrix(2 * largeRows), type, PCJACOBI);
    system.solve();
    system.expectSolution();
  }
  expect(mock::offered(0).contexts == rankOf(), "rank 1 takes its GPU, and rank 0 the host");
});

}  // namespace
}  // namespace pipegpu::test
