#include "petsc/logging.hpp"

#include <iterator>
#include <mutex>

#include "petsc/errors.hpp"

namespace pipegpu {
namespace {

// In the order of Activity
constexpr const char* eventNames[] = {
    "PipeGPULaunch",   "PipeGPURead",    "PipeGPUWrite",   "PipeGPUConvert",
    "PipeGPURefresh",  "PipeGPUCompile", "PipeGPUSolve",   "PipeGPUProduct",
    "PipeGPUHalo",     "PipeGPULevels",  "PipeGPUFactors", "PipeGPUCoarsen",
    "PipeGPUGalerkin", "PipeGPUGrids",   "PipeGPUCycle",   "PipeGPUAllreduce"};
static_assert(std::size(eventNames) == activityCount);

PetscLogEvent events[activityCount];

PetscErrorCode beginEvent(Activity activity) {
  return PetscLogEventBegin(events[static_cast<int>(activity)], nullptr, nullptr, nullptr, nullptr);
}

PetscErrorCode endEvent(Activity activity, [[maybe_unused]] PetscLogDouble bytes) {
  if (activity == Activity::read) (void)PetscLogGpuToCpu(bytes);
  if (activity == Activity::write) (void)PetscLogCpuToGpu(bytes);
  return PetscLogEventEnd(events[static_cast<int>(activity)], nullptr, nullptr, nullptr, nullptr);
}

}  // namespace

void startLogging() {
  PetscClassId classId = 0;
  check(PetscClassIdRegister("PipeGPU", &classId));
  for (int activity = 0; activity < activityCount; ++activity) {
    check(PetscLogEventRegister(eventNames[activity], classId, &events[activity]));
  }
  // A failure to log has been reported by PETSc, and is no reason to give up a solve.
  activityLog.begin = [](Activity activity) { (void)beginEvent(activity); };
  activityLog.end = [](Activity activity, std::size_t bytes) {
    (void)endEvent(activity, static_cast<PetscLogDouble>(bytes));
  };
}

void stopLogging() { activityLog = {}; }

WorkScope::WorkScope(Activity activity, const Device& device)
    : scope_(activity), isOnGpuColumns_(petscHasDevices && !device.traits().isHost()) {
  if (isOnGpuColumns_) start_ = MPI_Wtime();
}

void WorkScope::finish(double flops) {
  static std::mutex totals;  // PETSc's macros add to plain globals
  const std::lock_guard<std::mutex> lock(totals);
  if (!isOnGpuColumns_) return check(PetscLogFlops(flops));
  check(PetscLogGpuFlops(flops));
  check(PetscLogGpuTimeAdd(MPI_Wtime() - start_));
}

}  // namespace pipegpu

PetscErrorCode PipeGPUGetCount(PipeGPUCounter counter, PetscInt64* count) {
  using namespace pipegpu;
  return guarded([&] {
    const std::int64_t all[] = {counts.launches,    counts.reads,        counts.writes,
                                counts.bytesRead,   counts.bytesWritten, counts.allReduces,
                                counts.conversions, counts.refreshes,    counts.allocations,
                                counts.liveBuffers, counts.liveBytes};
    require(static_cast<std::size_t>(counter) < std::size(all), "Unknown PipeGPUCounter");
    require(count, "The address for the count is null");
    *count = all[counter];
  });
}
