// The host back end: kernels run at once, on SIMD units and a few threads.
#include <sys/mman.h>

#include <cstdint>
#include <cstdlib>
#include <cstring>

#include "device/backends.hpp"
#include "device/error.hpp"
#include "device/grid.hpp"
#include "device/host/cores.hpp"
#include "device/host/instruction_set.hpp"
#include "device/host/thread_pool.hpp"

namespace pipegpu {
namespace {

constexpr std::size_t cacheLinePair = 128;
constexpr std::size_t hugePage = std::size_t{2} << 20;
constexpr std::size_t page = std::size_t{64} << 10;  // the largest base page of any Linux

std::string describeHost(Simd simd, int threads) {
  return std::string("CPU, ") + simdName(simd) + ", " + std::to_string(threads) +
         (threads == 1 ? " thread" : " threads");
}

// Zero pages that cost nothing until touched, aligned so that the kernel may use huge ones.
void* mapPages(std::size_t bytes) {
  bytes = roundUp(bytes, page);
  void* mapped =
      mmap(nullptr, bytes + hugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED) return nullptr;
  const auto address = reinterpret_cast<std::uintptr_t>(mapped);
  const std::size_t lead = roundUp<std::uintptr_t>(address, hugePage) - address;
  char* start = static_cast<char*>(mapped) + lead;
  if (lead > 0) munmap(mapped, lead);
  munmap(start + bytes, hugePage - lead);
  madvise(start, bytes, MADV_HUGEPAGE);
  return start;
}

char* at(Memory memory, std::size_t offset) { return static_cast<char*>(memory.handle) + offset; }

class HostDevice final : public Device {
 public:
  HostDevice(Simd simd, int threads) : kernels_(kernelsFor(simd)), pool_(threads) {
    traits_.name = describeHost(simd, threads);
    traits_.maxGroups = threads;
    // Handing a group to another core and hearing back takes about as long as this many entries.
    traits_.minGroupWork = 16000;
  }

  void runOnThreads(ThreadTask task, const void* const* arguments, int threads) override {
    pool_.run(task, arguments, threads);
  }

 private:
  Memory allocateZeroed(std::size_t bytes) override {
    const Memory memory = allocateUnset(bytes);
    if (bytes < hugePage) std::memset(memory.handle, 0, bytes);
    return memory;
  }
  Memory allocateUnset(std::size_t bytes) override {
    void* start = bytes >= hugePage
                      ? mapPages(bytes)
                      : std::aligned_alloc(cacheLinePair, roundUp(bytes, cacheLinePair));
    if (!start) {
      throw Error(Error::Cause::outOfMemory,
                  "The host is out of memory: " + std::to_string(bytes) + " bytes were needed");
    }
    return {start};
  }
  void release(Memory memory, std::size_t bytes) noexcept override {
    if (bytes >= hugePage) {
      munmap(memory.handle, roundUp(bytes, page));
    } else {
      std::free(memory.handle);
    }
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
    pool_.run(kernels_.run[static_cast<int>(launch.kernel)], launch.arguments, launch.groups);
  }
  void awaitRead() override {}
  void awaitAll() override {}

  const KernelTable& kernels_;
  ThreadPool pool_;
};

}  // namespace

DeviceList listHostDevices(NodeShare share) {
  return {{{describeHost(bestSimd(), coreShare(share.ranks)), false, ""}}, ""};
}

std::shared_ptr<Device> openHostDevice(Simd simd, int threads) {
  return std::make_shared<HostDevice>(simd == Simd::automatic ? bestSimd() : simd, threads);
}

}  // namespace pipegpu
