// Devices that allow only small work-groups.
#include "mock_opencl.hpp"
#include "scenario.hpp"

namespace pipegpu::test {
namespace {

// PoCL compiles each kernel anew for each group size, and takes longest by far over those that
// run ahead in one launch.
void expectGroupsOf(std::size_t size, KSPType type) {
  const ScopedOptions options(isThoroughRun() ? "" : "-ksp_pipegpu_run_ahead 0");
  const OnesSystem standard(makeTridiagonal(100), type);
  standard.expectSolution();
  expectIn(standard.view(), "gpu shape, 1 group of " + std::to_string(size) + "\n");
}

const Scenario deviceLimit("device-group-limit", [] {
  const char* limit = std::getenv("POCL_MAX_WORK_GROUP_SIZE");
  expect(limit != nullptr, "POCL_MAX_WORK_GROUP_SIZE is set");
  if (mock::largestGroup() != std::stoul(limit))
    throw Skip{"the first OpenCL device is not PoCL's"};
  const ScopedOptions options("-pipegpu_backend opencl -pipegpu_device 0 -pipegpu_shape gpu");
  expectGroupsOf(std::stoul(limit), KSPPIPECGGPU);
  if (isQuickRun()) return;
  expectGroupsOf(std::stoul(limit), KSPPIPEBCGSGPU);
  expectGroupsOf(std::stoul(limit), KSPPIPEGMRESGPU);
});

// A compiled kernel may need so many registers that it allows less than its device does.
const Scenario kernelLimit("kernel-group-limit", [] {
  mock::Device gpu = {"Mock GPU"};
  gpu.kernelGroupLimit = 12;
  mock::offer({gpu});
  const ScopedOptions options("-pipegpu_backend opencl");
  expectGroupsOf(gpu.kernelGroupLimit, KSPPIPECGGPU);
});

// For runs that share a kernel cache
const Scenario standardProblem("standard-problem", [] {
  const ScopedOptions options("-pipegpu_backend opencl -ksp_pipegpu_run_ahead 0");
  OnesSystem(makeTridiagonal(100), KSPPIPECGGPU).expectSolution();
});

}  // namespace
}  // namespace pipegpu::test
