// All that solvers and matrices know of a back end: buffers, launches and transfers.
#pragma once

#include <atomic>
#include <exception>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <thread>

#include "device/activity.hpp"
#include "device/kernel.hpp"
#include "device/process.hpp"
#include "kernels/matrix/host_arguments.h"

namespace pipegpu {

enum class Backend { automatic, cuda, opencl, host };
enum class Shape { automatic, cpu, gpu };

constexpr bool hasKernel(Backend backend, Kernel kernel) {
  return kernel < Kernel::wave ||
         backend == (kernel == Kernel::wave ? Backend::host : Backend::cuda);
}

struct DeviceTraits {
  Backend backend = Backend::host;
  Shape shape = Shape::cpu;
  std::string name;
  int groupSize = 1;           // work-items in a group
  int teamSize = 1;            // those of them that add up one sum
  int maxGroups = 1;           // as many as keep the device busy
  double minGroupWork = 0;     // matrix entries below which another group does not pay
  double oneGroupWork = 0;     // entries up to which one group, iterating in one launch, is faster
  double shareForOnePass = 1;  // of those, for a pass that spares only one launch
  bool hasOwnMemory = false;   // which is faster than the host's, and behind a bus
  HostRoutines routines{};     // only the host back end has them

  bool isHost() const { return backend == Backend::host; }
  int sliceRows() const { return shape == Shape::cpu ? CPU_SLICE_ROWS : GPU_SLICE_ROWS; }
};

// A position in a buffer of Reals.
struct Vector {
  Memory memory;
  Offset offset = 0;

  // Only on the host back end, whose handles are pointers.
  Real* hostPointer() const { return static_cast<Real*>(memory.handle) + offset; }
};

class Buffer;

// Work runs in the order given. Only allocation throws. Any other failure is kept for
// throwIfFailed(); until then work is dropped and reads give NaN. So a rank whose device fails
// still meets its neighbours in every exchange, and the next global sum tells them all.
// Any thread may call a device, and hears only of its own failures. Threads take turns at a queue;
// the host back end has none.
class Device : public std::enable_shared_from_this<Device> {
 public:
  virtual ~Device() = default;
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;

  const DeviceTraits& traits() const { return traits_; }

  enum class Contents { zeros, any };
  Buffer allocate(std::size_t bytes, Contents contents = Contents::zeros);
  void clear(const Buffer& buffer);
  // Gives back any memory that is kept for later buffers.
  virtual void trim() {}
  // While it lives, all memory that is freed is kept for later buffers.
  class Recycling {
   public:
    explicit Recycling(Device& device) : device_(device) { device.recycle(true); }
    ~Recycling() { device_.recycle(false); }
    Recycling(const Recycling&) = delete;
    Recycling& operator=(const Recycling&) = delete;

   private:
    Device& device_;
  };

  // The source may be reused on return.
  void write(Memory to, std::size_t byteOffset, const void* from, std::size_t bytes);
  void write(Vector to, const Real* from, std::size_t count) {
    write(to.memory, to.offset * sizeof(Real), from, count * sizeof(Real));
  }
  void read(Vector from, Real* to, std::size_t count) {
    startRead(from, to, count);
    finishRead();
  }
  // One read at a time. Finishing it does not wait for work that was launched after its start.
  void startRead(Vector from, Real* to, std::size_t count);
  void finishRead();
  void copy(Vector to, Vector from, std::size_t count);

  template <class... Arguments>
  void launch(Kernel kernel, Groups groups, const Arguments&... arguments) {
    static_assert(sizeof...(arguments) <= maxKernelArguments);
    static constexpr std::size_t sizes[] = {sizeof(Arguments)...};
    const void* const addresses[] = {&arguments...};
    submit({kernel, groups.count, sizeof...(arguments), addresses, sizes, groups.stayOnCaller});
  }

  // While it lives, the device gets launches that are likely to recur. One inside another is part
  // of that one.
  class Batch {
   public:
    explicit Batch(Device& device);
    ~Batch();
    Batch(const Batch&) = delete;
    Batch& operator=(const Batch&) = delete;

    // All of a batch's iterations launch the same kernels.
    void endIteration();

   private:
    Device& device_;
    bool isOutermost_ = false;
  };

  // For shareOut(). Only the host back end has threads.
  using ThreadTask = void (*)(int thread, const void* const* arguments);
  virtual void runOnThreads(ThreadTask task, const void* const* arguments, int threads) {
    for (int thread = 0; thread < threads; ++thread) task(thread, arguments);
  }

  // Waits for all work.
  void synchronise();
  // Waits for the application's own work on this device too, which may use memory that it has lent.
  void awaitOthers();
  bool hasFailed() const;
  void throwIfFailed();

  // Whether this is a forked child, in which the parent's driver is of no use.
  bool isLostToFork() const { return !traits_.isHost() && generation_ != forkGeneration(); }

 protected:
  Device() = default;
  DeviceTraits traits_;

 private:
  friend class Buffer;

  virtual void recycle(bool /*isOn*/) {}
  // A back end throws Error from these. It never sees a size of zero.
  virtual Memory allocateZeroed(std::size_t bytes) = 0;
  virtual Memory allocateUnset(std::size_t bytes) { return allocateZeroed(bytes); }
  virtual void release(Memory memory, std::size_t bytes) noexcept = 0;
  virtual void enqueueClear(Memory memory, std::size_t bytes) = 0;
  virtual void enqueueWrite(Memory to, std::size_t offset, const void* from, std::size_t bytes) = 0;
  virtual void enqueueRead(Memory from, std::size_t offset, void* to, std::size_t bytes) = 0;
  virtual void awaitRead() = 0;
  virtual void enqueueCopy(Memory to, std::size_t toOffset, Memory from, std::size_t fromOffset,
                           std::size_t bytes) = 0;
  virtual void enqueueLaunch(const Launch& launch) = 0;
  virtual void openBatch() {}
  virtual void closeIteration() {}
  virtual void closeBatch() {}
  virtual void awaitAll() = 0;
  virtual void awaitContext() {}

  // A turn may span several calls, but no wait for another rank or for the user's code.
  void beginTurn();
  void endTurn();
  struct Turn;

  void submit(const Launch& launch);
  void requireDriver() const;
  std::exception_ptr exchangeFailure(std::exception_ptr failure);
  template <class Work>
  void attempt(Work work);
  template <class Work>
  void attemptTransfer(Activity direction, std::size_t bytes, Work work);

  const int generation_ = forkGeneration();
  std::recursive_mutex queueMutex_;
  bool isInBatch_ = false;
  mutable std::mutex failuresMutex_;
  std::map<std::thread::id, std::exception_ptr> failures_;
  std::atomic<bool> anyThreadHasFailed_{false};
  Real* readTarget_ = nullptr;
  std::size_t readCount_ = 0;
  bool readIsUnderWay_ = false;
};

// Owns device memory, and keeps its device alive.
class Buffer {
 public:
  Buffer() = default;
  Buffer(Buffer&& other) noexcept { swap(other); }
  Buffer& operator=(Buffer&& other) noexcept {
    Buffer(std::move(other)).swap(*this);
    return *this;
  }
  ~Buffer();

  Memory memory() const { return memory_; }
  std::size_t bytes() const { return bytes_; }
  Vector vector(Offset offset = 0) const { return {memory_, offset}; }

  // Gives the buffer at least `count` Reals on this device. New memory is zero; old is kept.
  void reserve(Device& device, std::size_t count);

 private:
  friend class Device;
  void swap(Buffer& other) noexcept;

  std::shared_ptr<Device> device_;
  Memory memory_;
  std::size_t bytes_ = 0;
};

}  // namespace pipegpu
