// The host back end: kernels run at once, on SIMD units and a few threads.
#include <cstring>

#include "device/backends.hpp"
#include "device/host/cores.hpp"
#include "device/host/host_memory.hpp"
#include "device/host/instruction_set.hpp"
#include "device/host/thread_pool.hpp"
#include "device/share_out.hpp"

namespace pipegpu {
namespace {

std::string describeHost(Simd simd, int threads) {
  return std::string("CPU, ") + simdName(simd) + ", " + std::to_string(threads) +
         (threads == 1 ? " thread" : " threads");
}

char* at(Memory memory, std::size_t offset) { return static_cast<char*>(memory.handle) + offset; }

class HostDevice final : public Device {
 public:
  HostDevice(Simd simd, int threads) : kernels_(kernelsFor(simd)), pool_(threads) {
    traits_.name = describeHost(simd, threads);
    traits_.maxGroups = threads;
    // Handing a group to another core and hearing back takes about as long as this many entries.
    traits_.minGroupWork = 16000;
    traits_.routines = kernels_.routines;
  }

  void runOnThreads(ThreadTask task, const void* const* arguments, int threads) override {
    pool_.run(task, arguments, threads);
  }
  void trim() override { memory_.trim(); }

 private:
  void recycle(bool isOn) override { memory_.recycle(isOn); }
  Memory allocateZeroed(std::size_t bytes) override { return {memory_.allocate(bytes, true)}; }
  Memory allocateUnset(std::size_t bytes) override { return {memory_.allocate(bytes, false)}; }
  void release(Memory memory, std::size_t bytes) noexcept override {
    memory_.release(memory.handle, bytes);
  }
  void enqueueClear(Memory memory, std::size_t bytes) override {
    std::memset(memory.handle, 0, bytes);
  }
  void enqueueWrite(Memory to, std::size_t offset, const void* from, std::size_t bytes) override {
    std::memcpy(at(to, offset), from, bytes);
  }
  void enqueueRead(Memory from, std::size_t offset, void* to, std::size_t bytes) override {
    std::memcpy(to, at(from, offset), bytes);
  }
  void enqueueCopy(Memory to, std::size_t toOffset, Memory from, std::size_t fromOffset,
                   std::size_t bytes) override {
    std::memcpy(at(to, toOffset), at(from, fromOffset), bytes);
  }
  void enqueueLaunch(const Launch& launch) override {
    const ThreadTask task = kernels_.run[static_cast<int>(launch.kernel)];
    if (launch.staysOnCaller) return Device::runOnThreads(task, launch.arguments, launch.groups);
    if (launch.groups <= traits_.maxGroups) return pool_.run(task, launch.arguments, launch.groups);
    shareOut(*this, launch.groups, [&](int group) { task(group, launch.arguments); });
  }
  void awaitRead() override {}
  void awaitAll() override {}

  const KernelTable& kernels_;
  HostMemory memory_;
  ThreadPool pool_;
};

}  // namespace

DeviceList listHostDevices(NodeShare share) {
  return {{{describeHost(bestSimd(), coreShare(share.ranks)), false, "", {}}}, ""};
}

std::shared_ptr<Device> openHostDevice(Simd simd, int threads) {
  return std::make_shared<HostDevice>(simd == Simd::automatic ? bestSimd() : simd, threads);
}

}  // namespace pipegpu
