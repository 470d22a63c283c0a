#include "petsc/placement.hpp"

#include <algorithm>
#include <cstdlib>
#include <iterator>
#include <limits>

#include "device/host/free_memory.hpp"
#include "petsc/objects.hpp"
#include "solvers/known_answer.hpp"

namespace pipegpu {
namespace {

// The public enumerations and the library's own are in the order of these names.
template <std::size_t count>
struct Choice {
  const char* option;
  const char* help;
  const char* setter;
  const char* names[count];
};

constexpr Choice<4> backendChoice = {"-pipegpu_backend",
                                     "Where the kernels run",
                                     "PipeGPUSetBackend",
                                     {"auto", "cuda", "opencl", "host"}};
constexpr Choice<3> shapeChoice = {
    "-pipegpu_shape", "Form of the OpenCL kernels", "PipeGPUSetShape", {"auto", "cpu", "gpu"}};
constexpr Choice<4> layoutChoice = {"-pipegpu_layout",
                                    "Storage of the matrix",
                                    "PipeGPUSetLayout",
                                    {"auto", "sell", "csr", "block"}};
constexpr Choice<4> simdChoice = {"-pipegpu_simd",
                                  "The host's instruction set",
                                  "PipeGPUSetSimd",
                                  {"auto", "avx512", "avx2", "baseline"}};

Placement defaults;
// Never destroyed at exit, when drivers may be gone already.
std::atomic<DeviceRegistry*> registry{nullptr};
std::atomic<double> hopedSeconds{0};

int firstInEnvironment(std::initializer_list<const char*> names, int otherwise) {
  for (const char* name : names) {
    if (const char* value = std::getenv(name)) return std::atoi(value);
  }
  return otherwise;
}

// From the launcher, since a solver on a subcommunicator cannot ask all ranks. Where that is
// silent, all ranks count as being on this node.
NodeShare nodeShare() {
  int worldRank = 0;
  checkMpi(MPI_Comm_rank(MPI_COMM_WORLD, &worldRank));
  const int rank =
      firstInEnvironment({"OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID",
                          "MV2_COMM_WORLD_LOCAL_RANK", "PALS_LOCAL_RANKID", "SLURM_LOCALID"},
                         worldRank);
  const int ranks = firstInEnvironment(
      {"OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE",
       "PALS_LOCAL_SIZE", "SLURM_STEP_TASKS_PER_NODE"},
      commSize(MPI_COMM_WORLD));
  return {std::max(rank, 0), std::max(ranks, 1),
          std::max(firstInEnvironment({"OMP_NUM_THREADS"}, 0), 0)};
}

int threadLimit(PetscInt threads) {
  require(threads >= 0, "-pipegpu_threads must not be negative");
  return static_cast<int>(std::min<PetscInt>(threads, std::numeric_limits<int>::max()));
}

template <std::size_t count, class Enum>
void readChoice(PetscOptions options, const char* prefix, const Choice<count>& choice,
                Enum& value) {
  char text[64] = "";
  PetscBool isSet = PETSC_FALSE;
  check(PetscOptionsGetString(options, prefix, choice.option, text, sizeof text, &isSet));
  if (!isSet) return;
  std::string known;
  for (std::size_t index = 0; index < count; ++index) {
    if (strcasecmp(text, choice.names[index]) == 0) {
      value = static_cast<Enum>(index);
      return;
    }
    known += std::string(index == 0 ? "" : ", ") + choice.names[index];
  }
  std::string message = std::string("Unknown value '") + text + "' for -" + (prefix ? prefix : "") +
                        (choice.option + 1) + ". Choose one of " + known;
  if (std::is_same_v<Enum, Backend>) message += ". Available:\n" + devices().describe();
  throw Error(Error::Cause::badArgument, message);
}

void readOptions(PetscOptions options, const char* prefix, Placement& placement) {
  DeviceRequest& request = placement.request;
  readChoice(options, prefix, backendChoice, request.backend);
  readChoice(options, prefix, shapeChoice, request.shape);
  readChoice(options, prefix, simdChoice, request.simd);
  readChoice(options, prefix, layoutChoice, placement.layout);
  char device[256] = "";
  PetscBool isSet = PETSC_FALSE;
  check(PetscOptionsGetString(options, prefix, "-pipegpu_device", device, sizeof device, &isSet));
  if (isSet) request.device = device;
  PetscInt threads = request.threads;
  check(PetscOptionsGetInt(options, prefix, "-pipegpu_threads", &threads, nullptr));
  request.threads = threadLimit(threads);
}

template <std::size_t count, class Enum>
void offerChoice(OptionItems PetscOptionsObject, const Choice<count>& choice, Enum value) {
  auto index = static_cast<PetscInt>(value);
  check(PetscOptionsEList(choice.option, choice.help, choice.setter, choice.names, count,
                          choice.names[index], &index, nullptr));
}

Placement& placementOrDefaults(PetscObject object) {
  if (!object) return defaults;
  require(object->classid == KSP_CLASSID || object->classid == MAT_CLASSID ||
              object->classid == PC_CLASSID,
          "The object must be a KSP, a Mat, a PC or NULL");
  return placementOf(object);
}

template <class Enum, std::size_t count>
Enum checked(const Choice<count>& choice, int value) {
  if (static_cast<std::size_t>(value) < count) return static_cast<Enum>(value);
  throw Error(Error::Cause::badArgument,
              std::string(choice.setter) + "() has no value " + std::to_string(value));
}

}  // namespace

Placement& placementOf(PetscObject object) {
  if (auto* found = findAttachment<Placement>(object)) return *found;
  auto placement = std::make_unique<Placement>(defaults);
  readOptions(object->options, nullptr, *placement);
  return attach(object, std::move(placement));
}

void setPlacementFromOptions(PetscObject object, OptionItems PetscOptionsObject) {
  Placement& placement = placementOf(object);
  readOptions(object->options, object->prefix, placement);

  // The values are in; these calls list them in -help.
  const DeviceRequest& request = placement.request;
  char device[256] = "";
  PetscInt threads = request.threads;
  offerChoice(PetscOptionsObject, backendChoice, request.backend);
  check(PetscOptionsString("-pipegpu_device", "A device's index, or part of its name",
                           "PipeGPUSetDevice", request.device.c_str(), device, sizeof device,
                           nullptr));
  offerChoice(PetscOptionsObject, shapeChoice, request.shape);
  offerChoice(PetscOptionsObject, layoutChoice, placement.layout);
  offerChoice(PetscOptionsObject, simdChoice, request.simd);
  check(PetscOptionsInt("-pipegpu_threads",
                        "Most host threads; 0 is OMP_NUM_THREADS, or the rank's share of the cores",
                        "PipeGPUSetThreads", threads, &threads, nullptr));
}

DeviceRegistry& devices() {
  DeviceRegistry* found = registry.load();
  if (found) return *found;
  auto fresh = std::make_unique<DeviceRegistry>(nodeShare(), requireKnownAnswer);
  return registry.compare_exchange_strong(found, fresh.get()) ? *fresh.release() : *found;
}

double addHopedSeconds(double seconds) {
  double before = hopedSeconds;
  while (!hopedSeconds.compare_exchange_weak(before, before + seconds)) {
  }
  return before + seconds;
}

void requireFreeMemory(double bytes) {
  if (bytes * nodeShare().ranks > freeMemoryBytes())
    throw Error(Error::Cause::outOfMemory, "The node has too little free memory for the copies");
}

void resetPlacements() {
  delete registry.exchange(nullptr);
  defaults = {};
  hopedSeconds = 0;
}

}  // namespace pipegpu

using namespace pipegpu;

PetscErrorCode PipeGPUSetBackend(PetscObject object, PipeGPUBackend backend) {
  return guarded([&] {
    placementOrDefaults(object).request.backend = checked<Backend>(backendChoice, backend);
  });
}

PetscErrorCode PipeGPUSetDevice(PetscObject object, const char device[]) {
  return guarded([&] { placementOrDefaults(object).request.device = device ? device : ""; });
}

PetscErrorCode PipeGPUSetShape(PetscObject object, PipeGPUShape shape) {
  return guarded(
      [&] { placementOrDefaults(object).request.shape = checked<Shape>(shapeChoice, shape); });
}

PetscErrorCode PipeGPUSetLayout(PetscObject object, PipeGPULayout layout) {
  return guarded(
      [&] { placementOrDefaults(object).layout = checked<LayoutChoice>(layoutChoice, layout); });
}

PetscErrorCode PipeGPUSetSimd(PetscObject object, PipeGPUSimd simd) {
  return guarded(
      [&] { placementOrDefaults(object).request.simd = checked<Simd>(simdChoice, simd); });
}

PetscErrorCode PipeGPUSetThreads(PetscObject object, PetscInt threads) {
  return guarded([&] { placementOrDefaults(object).request.threads = threadLimit(threads); });
}

PetscErrorCode PipeGPUViewDevices(PetscViewer viewer) {
  return guarded([&] {
    if (!viewer) check(PetscViewerASCIIGetStdout(PETSC_COMM_WORLD, &viewer));
    require(hasType(viewer, PETSCVIEWERASCII), "PipeGPUViewDevices() needs an ASCII viewer");
    check(PetscViewerASCIIPrintf(viewer, "%s", devices().describe().c_str()));
  });
}
