#include "device/selection.hpp"

#include <unistd.h>

#include <algorithm>
#include <cctype>
#include <cstdlib>
#include <optional>
#include <utility>

#include "device/backends.hpp"
#include "device/error.hpp"
#include "device/host/cores.hpp"

namespace pipegpu {
namespace {

constexpr Backend byPreference[] = {Backend::cuda, Backend::opencl, Backend::host};

bool isSameLetter(unsigned char a, unsigned char b) { return std::tolower(a) == std::tolower(b); }

bool matches(const DeviceDescription& device, int index, const std::string& wanted) {
  if (wanted.empty()) return true;
  if (wanted.find_first_not_of("0123456789") == std::string::npos) {
    return wanted == std::to_string(index);
  }
  const std::string& name = device.name;
  return std::search(name.begin(), name.end(), wanted.begin(), wanted.end(), isSameLetter) !=
         name.end();
}

std::string whyNoneFits(const DeviceList& list, const std::string& wanted) {
  if (list.devices.empty()) return list.obstacle;
  for (std::size_t index = 0; index < list.devices.size(); ++index) {
    const DeviceDescription& device = list.devices[index];
    if (matches(device, static_cast<int>(index), wanted)) {
      return "device '" + device.name + "' " + device.obstacle;
    }
  }
  return "it has no device '" + wanted + "'";
}

DeviceList listDevices(Backend backend, NodeShare share) {
  if (backend == Backend::host) return listHostDevices(share);
  static std::optional<int> startedIn[std::size(byPreference)];  // outlives PetscFinalize()
  std::optional<int>& started = startedIn[static_cast<int>(backend)];
  if (started && *started != forkGeneration()) {
    return {{}, "its driver was started before fork(), and does not work in the child"};
  }
  started = forkGeneration();
  const TrapsOff noTraps;
  return backend == Backend::cuda ? listCudaDevices() : listOpenClDevices();
}

// Listing OpenCL's devices loads every runtime, which takes a tenth of a second for a CPU's alone.
// A GPU's needs one of the kernel's device files, unless the user has chosen the runtimes.
bool mayHaveOpenClGpu() {
  static const bool mayHave = [] {
    constexpr const char* files[] = {"/dev/dri", "/dev/kfd", "/dev/nvidiactl", "/dev/dxg",
                                     "/dev/mali0"};
    return std::getenv("OCL_ICD_VENDORS") || std::getenv("OCL_ICD_FILENAMES") ||
           std::any_of(std::begin(files), std::end(files),
                       [](const char* file) { return access(file, F_OK) == 0; });
  }();
  return mayHave;
}

}  // namespace

const char* backendName(Backend backend) {
  constexpr const char* names[] = {"auto", "cuda", "opencl", "host"};
  return names[static_cast<int>(backend)];
}

// Every solve asks, so this allocates nothing.
int pickDevice(const DeviceList& list, const std::string& wanted, int nodeRank) {
  const int devices = static_cast<int>(list.devices.size());
  for (const bool isGpu : {true, false}) {
    const auto fits = [&](int index) {
      const DeviceDescription& device = list.devices[index];
      return device.isGpu == isGpu && device.obstacle.empty() && matches(device, index, wanted);
    };
    int candidates = 0;
    for (int index = 0; index < devices; ++index) candidates += fits(index);
    for (int index = 0, turn = 0; index < devices && candidates > 0; ++index) {
      if (fits(index) && turn++ == nodeRank % candidates) return index;
    }
  }
  return -1;
}

// Even closing a device would wait for threads of its driver that a forked child lacks.
void DeviceRegistry::abandonLostDevices() {
  if (std::exchange(generation_, forkGeneration()) == forkGeneration()) return;
  static auto* const abandoned = new std::vector<Opened>();
  const auto lost = std::partition(opened_.begin(), opened_.end(),
                                   [](const Opened& one) { return !one.device->isLostToFork(); });
  abandoned->insert(abandoned->end(), lost, opened_.end());
  opened_.erase(lost, opened_.end());
  for (std::unique_ptr<DeviceList>& list : lists_) list.reset();
}

const DeviceList& DeviceRegistry::list(Backend backend) {
  std::unique_ptr<DeviceList>& list = lists_[static_cast<int>(backend)];
  if (!list) list = std::make_unique<DeviceList>(listDevices(backend, share_));
  return *list;
}

int DeviceRegistry::pick(Backend backend, const std::string& wanted) {
  const bool isPreferred = backend == Backend::cuda && cudaTurn_ >= 0;
  return pickDevice(list(backend), wanted, isPreferred ? cudaTurn_.load() : share_.rank);
}

bool DeviceRegistry::preferCudaDeviceOf(const void* pointer) {
  const std::lock_guard<std::recursive_mutex> lock(mutex_);
  if (pick(Backend::cuda, "") < 0) return false;
  if (const int index = pointer ? cudaDeviceOf(pointer) : -1; index >= 0) cudaTurn_ = index;
  return true;
}

bool DeviceRegistry::isPreferredCudaDevice(const Device& device) const {
  const std::lock_guard<std::recursive_mutex> lock(mutex_);
  return std::any_of(opened_.begin(), opened_.end(), [&](const Opened& opened) {
    return opened.device.get() == &device && opened.request.backend == Backend::cuda &&
           opened.index == cudaTurn_;
  });
}

std::shared_ptr<Device> DeviceRegistry::open(Backend backend, int index,
                                             const DeviceRequest& request) {
  // Only what matters to the back end tells its devices apart.
  DeviceRequest key;
  key.backend = backend;
  if (backend == Backend::opencl) key.shape = request.shape;
  if (backend == Backend::host) {
    key.simd = request.simd;
    key.threads = request.threads;
  }
  for (const Opened& opened : opened_) {
    if (opened.request == key && opened.index == index) return opened.device;
  }
  const TrapsOff noTraps;
  std::shared_ptr<Device> device;
  if (backend == Backend::cuda) {
    device = openCudaDevice(index);
  } else if (backend == Backend::opencl) {
    device = openOpenClDevice(index, key.shape);
  } else {
    const int cores = coreShare(share_.ranks),
              limit = key.threads > 0 ? key.threads : share_.threads;
    device = openHostDevice(key.simd, limit > 0 ? std::min(limit, cores) : cores);
  }
  if (backend != Backend::host && examine_) examine_(*device, *open(Backend::host, 0, {}));
  opened_.push_back({key, index, device});
  return device;
}

std::shared_ptr<Device> DeviceRegistry::openNamed(const DeviceRequest& request) {
  for (const Backend backend : byPreference) {
    if (request.backend != Backend::automatic && request.backend != backend) continue;
    const int index = pick(backend, request.device);
    if (index >= 0) return open(backend, index, request);
  }
  const std::string problem =
      request.backend == Backend::automatic
          ? "No usable device matches -pipegpu_device '" + request.device + "'"
          : std::string("Cannot use -pipegpu_backend ") + backendName(request.backend) + ": " +
                whyNoneFits(list(request.backend), request.device);
  throw Error(Error::Cause::badArgument, problem + ". Available:\n" + describe());
}

std::optional<std::pair<Backend, int>> DeviceRegistry::pickGpu() {
  for (const Backend backend : {Backend::cuda, Backend::opencl}) {
    if (backend == Backend::opencl && !lists_[static_cast<int>(backend)] && !mayHaveOpenClGpu())
      break;
    const int index = pick(backend, "");
    if (index >= 0 && list(backend).devices[index].isGpu) return std::pair(backend, index);
  }
  return std::nullopt;
}

std::shared_ptr<Device> DeviceRegistry::openAnyGpu(const DeviceRequest& request) {
  while (const auto picked = pickGpu()) {
    try {
      return open(picked->first, picked->second, request);
    } catch (const Error& error) {
      lists_[static_cast<int>(picked->first)]->devices[picked->second].obstacle =
          std::string("did not open: ") + error.what();
    }
  }
  return nullptr;
}

std::optional<GpuOffer> DeviceRegistry::findGpu() {
  const std::lock_guard<std::recursive_mutex> lock(mutex_);
  abandonLostDevices();
  const auto picked = pickGpu();
  if (!picked) return std::nullopt;
  const std::vector<DeviceDescription>& all = list(picked->first).devices;
  const auto gpus = static_cast<int>(std::count_if(all.begin(), all.end(), [](const auto& device) {
    return device.isGpu && device.obstacle.empty();
  }));
  const bool isOpen = std::any_of(opened_.begin(), opened_.end(), [&](const Opened& opened) {
    return opened.request.backend == picked->first && opened.index == picked->second;
  });
  return GpuOffer{all[picked->second].profile, (share_.ranks + gpus - 1) / gpus, isOpen};
}

bool DeviceRegistry::hasOpenGpu() const {
  const std::lock_guard<std::recursive_mutex> lock(mutex_);
  return std::any_of(opened_.begin(), opened_.end(), [&](const Opened& opened) {
    const std::unique_ptr<DeviceList>& list = lists_[static_cast<int>(opened.request.backend)];
    return list && list->devices[opened.index].isGpu;
  });
}

std::string DeviceRegistry::whyNoGpu() const {
  const std::lock_guard<std::recursive_mutex> lock(mutex_);
  for (const std::unique_ptr<DeviceList>& list : lists_) {
    for (std::size_t index = 0; list && index < list->devices.size(); ++index) {
      const DeviceDescription& device = list->devices[index];
      if (device.isGpu && !device.obstacle.empty())
        return "'" + device.name + "' " + device.obstacle;
    }
  }
  return "";
}

std::shared_ptr<Device> DeviceRegistry::open(const DeviceRequest& request, bool gpuPays) {
  const std::lock_guard<std::recursive_mutex> lock(mutex_);
  abandonLostDevices();
  if (request.isNamed()) return openNamed(request);
  std::shared_ptr<Device> gpu = gpuPays ? openAnyGpu(request) : nullptr;
  return gpu ? gpu : open(Backend::host, 0, request);
}

std::string DeviceRegistry::describe() {
  const std::lock_guard<std::recursive_mutex> lock(mutex_);
  abandonLostDevices();
  std::string text;
  for (const Backend backend : byPreference) {
    const DeviceList& found = list(backend);
    const std::string start = std::string("  ") + backendName(backend);
    if (found.devices.empty()) text += start + ": none (" + found.obstacle + ")\n";
    for (std::size_t index = 0; index < found.devices.size(); ++index) {
      const DeviceDescription& device = found.devices[index];
      text += start + " " + std::to_string(index) + ": " + device.name;
      text += device.obstacle.empty() ? "\n" : " (" + device.obstacle + ")\n";
    }
  }
  return text;
}

}  // namespace pipegpu
