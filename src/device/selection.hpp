// Lists the devices, picks one, and keeps those in use open.
#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "device/device.hpp"
#include "device/gpu_profile.hpp"

namespace pipegpu {

enum class Simd { automatic, avx512, avx2, baseline };

struct DeviceRequest {
  Backend backend = Backend::automatic;
  std::string device;  // an index, or part of a name; empty to choose
  Shape shape = Shape::automatic;
  Simd simd = Simd::automatic;
  int threads = 0;  // a limit; 0 for none

  bool isNamed() const { return backend != Backend::automatic || !device.empty(); }
  bool operator==(const DeviceRequest& other) const {
    return backend == other.backend && device == other.device && shape == other.shape &&
           simd == other.simd && threads == other.threads;
  }
};

// This process's place among those on its node.
struct NodeShare {
  int rank = 0;
  int ranks = 1;
  int threads = 0;  // a limit, for a request without one; 0 for none
};

struct DeviceDescription {
  std::string name;
  bool isGpu = false;
  std::string obstacle;  // why it cannot be used; empty if it can
  GpuProfile profile{};
};

struct DeviceList {
  std::vector<DeviceDescription> devices;
  std::string obstacle;  // why there are none
};

const char* backendName(Backend backend);

// The index of the device to use, or -1. Ranks on a node take turns over the GPUs, or over the
// other devices if there is no GPU.
int pickDevice(const DeviceList& list, const std::string& wanted, int nodeRank);

// The GPU that a rank would take
struct GpuOffer {
  GpuProfile profile;
  int sharers = 1;  // the node's ranks that would take it too, with this one
  bool isOpen = false;
};

// Any thread may call it.
class DeviceRegistry {
 public:
  // Each device but the host must pass `examine` as it opens. That throws an Error if it does not.
  using Examination = void (*)(Device& device, Device& host);
  explicit DeviceRegistry(NodeShare share, Examination examine = nullptr)
      : share_(share), examine_(examine) {}
  ~DeviceRegistry() { abandonLostDevices(); }

  // With Backend::automatic: the device named, else a GPU if `gpuPays` and one opens, else the
  // host. Whatever is asked for by name is opened or refused with an Error, never replaced.
  std::shared_ptr<Device> open(const DeviceRequest& request, bool gpuPays);
  // It opens none, but may have to start the drivers.
  std::optional<GpuOffer> findGpu();
  bool hasOpenGpu() const;
  // What has ruled the first GPU out, if anything has. It starts no driver.
  std::string whyNoGpu() const;
  NodeShare share() const { return share_; }

  // Makes the CUDA device that has this memory the rank's choice among them. Returns whether CUDA
  // can be used at all.
  bool preferCudaDeviceOf(const void* pointer);
  bool isPreferredCudaDevice(const Device& device) const;
  std::shared_ptr<Device> host() { return open({}, false); }

  // One line for each device, or for each back end without one.
  std::string describe();

 private:
  struct Opened {
    DeviceRequest request;
    int index;
    std::shared_ptr<Device> device;
  };

  void abandonLostDevices();
  const DeviceList& list(Backend backend);
  std::shared_ptr<Device> open(Backend backend, int index, const DeviceRequest& request);
  std::shared_ptr<Device> openNamed(const DeviceRequest& request);
  // Its back end and index
  std::optional<std::pair<Backend, int>> pickGpu();
  std::shared_ptr<Device> openAnyGpu(const DeviceRequest& request);

  int pick(Backend backend, const std::string& wanted);

  NodeShare share_;
  Examination examine_;
  mutable std::recursive_mutex mutex_;
  int generation_ = forkGeneration();
  std::atomic<int> cudaTurn_{-1};
  std::unique_ptr<DeviceList> lists_[4];
  std::vector<Opened> opened_;
};

}  // namespace pipegpu
