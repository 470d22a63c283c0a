// Lists the devices, picks one, and keeps those in use open.
#pragma once

#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "device/device.hpp"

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
};

struct DeviceDescription {
  std::string name;
  bool isGpu = false;
  std::string obstacle;  // why it cannot be used; empty if it can
};

struct DeviceList {
  std::vector<DeviceDescription> devices;
  std::string obstacle;  // why there are none
};

const char* backendName(Backend backend);

// The index of the device to use, or -1. Ranks on a node take turns over the GPUs, or over the
// other devices if there is no GPU.
int pickDevice(const DeviceList& list, const std::string& wanted, int nodeRank);

// Any thread may call it.
class DeviceRegistry {
 public:
  explicit DeviceRegistry(NodeShare share) : share_(share) {}
  ~DeviceRegistry() { abandonLostDevices(); }

  // With Backend::automatic: the device named, else a GPU if `gpuPays` and one opens, else the
  // host. Whatever is asked for by name is opened or refused with an Error, never replaced.
  std::shared_ptr<Device> open(const DeviceRequest& request, bool gpuPays);
  // Makes this CUDA device the rank's choice among them, as the one that holds its vectors.
  void preferCudaDevice(int index) { cudaTurn_ = index; }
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
  std::shared_ptr<Device> openAnyGpu(const DeviceRequest& request);

  int pick(Backend backend, const std::string& wanted);

  NodeShare share_;
  mutable std::recursive_mutex mutex_;
  int generation_ = forkGeneration();
  std::atomic<int> cudaTurn_{-1};
  std::unique_ptr<DeviceList> lists_[4];
  std::vector<Opened> opened_;
};

}  // namespace pipegpu
