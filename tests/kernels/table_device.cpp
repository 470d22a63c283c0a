#include "table_device.hpp"

#include <cstring>

namespace pipegpu::test {
namespace {

class TableDevice final : public Device {
 public:
  TableDevice(const KernelTable& kernels, int groups) : kernels_(kernels) {
    traits_.maxGroups = groups;
    traits_.minGroupWork = 1;
    traits_.routines = kernels.routines;
  }

  // The last first: no result may depend on the order.
  void runOnThreads(ThreadTask task, const void* const* arguments, int threads) override {
    for (int thread = threads - 1; thread >= 0; --thread) task(thread, arguments);
  }

 private:
  static char* bytesOf(Memory memory) { return static_cast<char*>(memory.handle); }

  Memory allocateZeroed(std::size_t bytes) override { return {new char[bytes]()}; }
  void release(Memory memory, std::size_t /*size*/) noexcept override { delete[] bytesOf(memory); }
  void enqueueClear(Memory memory, std::size_t size) override {
    std::memset(memory.handle, 0, size);
  }
  void enqueueWrite(Memory to, std::size_t at, const void* from, std::size_t size) override {
    std::memcpy(bytesOf(to) + at, from, size);
  }
  void enqueueRead(Memory from, std::size_t at, void* to, std::size_t size) override {
    std::memcpy(to, bytesOf(from) + at, size);
  }
  void enqueueCopy(Memory to, std::size_t toAt, Memory from, std::size_t fromAt,
                   std::size_t size) override {
    enqueueWrite(to, toAt, bytesOf(from) + fromAt, size);
  }
  void enqueueLaunch(const Launch& launch) override {
    runOnThreads(kernels_.run[static_cast<int>(launch.kernel)], launch.arguments, launch.groups);
  }
  void awaitRead() override {}
  void awaitAll() override {}

  const KernelTable& kernels_;
};

}  // namespace

std::shared_ptr<Device> openTableDevice(const KernelTable& kernels, int groups) {
  return std::make_shared<TableDevice>(kernels, groups);
}

}  // namespace pipegpu::test
