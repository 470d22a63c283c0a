// The CUDA back end: one stream in one device's primary context.
#include <utility>

#include "device/backends.hpp"
#include "device/cuda/block.hpp"
#include "device/cuda/launcher.hpp"
#include "device/cuda/staging.hpp"
#include "device/error.hpp"

namespace pipegpu {
namespace cuda {
namespace {

static_assert(sizeof(Memory) == sizeof(CUdeviceptr), "a Memory is passed as a kernel's pointer");

CUdeviceptr addressOf(Memory memory) { return reinterpret_cast<CUdeviceptr>(memory.handle); }

CUdevice deviceAt(int index) {
  CUdevice device = 0;
  driver().cuDeviceGet(&device, index);
  return device;
}

int attributeOf(CUdevice device, CUdevice_attribute attribute) {
  int value = 0;
  driver().cuDeviceGetAttribute(&value, attribute, device);
  return value;
}

std::string dotted(int major, int minor) {
  return std::to_string(major) + "." + std::to_string(minor);
}

GpuReport reportOf(CUdevice device) {
  const auto get = [&](CUdevice_attribute attribute) { return attributeOf(device, attribute); };
  GpuReport report;
  report.maker = GpuReport::Maker::nvidia;
  report.isIntegrated = get(CU_DEVICE_ATTRIBUTE_INTEGRATED) != 0;
  report.units = get(CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT);
  report.hertz = 1e3 * get(CU_DEVICE_ATTRIBUTE_CLOCK_RATE);
  report.generation = 10 * get(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR) +
                      get(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR);
  report.singlesPerDouble = get(CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO);
  report.busBits = get(CU_DEVICE_ATTRIBUTE_GLOBAL_MEMORY_BUS_WIDTH);
  report.memoryHertz = 1e3 * get(CU_DEVICE_ATTRIBUTE_MEMORY_CLOCK_RATE);
  return report;
}

DeviceDescription describe(CUdevice device) {
  char name[256] = {};
  driver().cuDeviceGetName(name, sizeof name - 1, device);
  const GpuReport report = reportOf(device);
  DeviceDescription description = {name, true, "", profileOf(report, cudaStartSeconds)};
  description.profile.hasChains = true;
  constexpr int oldest = PIPEGPU_CUDA_OLDEST_ARCHITECTURE;
  const int major = report.generation / 10, minor = report.generation % 10;
  if (report.generation < oldest) {
    description.obstacle = "has compute capability " + dotted(major, minor) +
                           ", and pipegpu was built for " + dotted(oldest / 10, oldest % 10) +
                           " and later";
  } else if (attributeOf(device, CU_DEVICE_ATTRIBUTE_COMPUTE_MODE) == CU_COMPUTEMODE_PROHIBITED) {
    description.obstacle = "is in the prohibited compute mode";
  }
  return description;
}

// A driver runs the machine code of any toolkit up to its own major version.
void requireRecentDriver() {
  int version = 0;
  driver().cuDriverGetVersion(&version);
  if (version / 1000 >= CUDA_VERSION / 1000) return;
  throw Error(Error::Cause::unsupported,
              "the NVIDIA driver supports CUDA " + dotted(version / 1000, version % 1000 / 10) +
                  ", and pipegpu was built with CUDA " + std::to_string(CUDA_VERSION / 1000));
}

// It does not wait for the application's default stream, nor hold it up.
Stream createStream() {
  CUstream stream = nullptr;
  driver().cuStreamCreate(&stream, CU_STREAM_NON_BLOCKING);
  return Stream(stream);
}

// All that lives in the context.
struct Queue {
  ~Queue() { driver().cuStreamSynchronize.unchecked(stream.get()); }

  Program program;
  Stream stream = createStream();
  Uploader uploader{stream.get()};
  Downloader downloader{stream.get()};
  Launcher launcher{stream.get()};
};

class CudaDevice final : public Device {
 public:
  explicit CudaDevice(CUdevice device) : context_(device) {
    const ContextScope scope(context_);
    auto queue = std::make_unique<Queue>();
    traits_.backend = Backend::cuda;
    traits_.shape = Shape::gpu;
    const DeviceDescription description = describe(device);
    traits_.name = description.name;
    traits_.hasOwnMemory = !description.profile.isIntegrated;
    traits_.groupSize = GROUP_SIZE;
    traits_.teamSize = TEAM_SIZE;
    // One wave of blocks: a second would leave most of the device idle at its end.
    traits_.maxGroups = std::min(description.profile.maxGroups,
                                 reportOf(device).units * queue->program.residentGroups());
    traits_.minGroupWork = 1;
    traits_.oneGroupWork = 64.0 * GROUP_SIZE;
    traits_.shareForOnePass = 0.25;  // a launch in a graph is cheap
    queue_ = std::move(queue);       // last, so that a failure destroys it inside the scope
  }

  ~CudaDevice() override {
    try {
      const ContextScope scope(context_);
      queue_.reset();
    } catch (const Error&) {
      // At exit the driver may have shut down first, and has then freed everything.
    }
  }

 private:
  // Runs `work` on the stream, behind every launch so far, even those of a batch left open.
  template <class Work>
  void inOrder(Work work) {
    const ContextScope scope(context_);
    queue_->launcher.closeBatch();
    if (releaseFailure_) std::rethrow_exception(std::exchange(releaseFailure_, nullptr));
    work(queue_->stream.get());
  }

  Memory allocateZeroed(std::size_t bytes) override {
    CUdeviceptr address = 0;
    inOrder([&](CUstream stream) {
      driver().cuMemAlloc(&address, bytes);
      try {
        driver().cuMemsetD8Async(address, 0, bytes, stream);
      } catch (const Error&) {
        driver().cuMemFree.unchecked(address);
        throw;
      }
    });
    return {reinterpret_cast<void*>(address)};
  }

  // cuMemFree need not wait for the work that uses the memory.
  void release(Memory memory, std::size_t /*bytes*/) noexcept override {
    const auto keepingFailure = [&](auto work) {
      try {
        const ContextScope scope(context_);
        work();
      } catch (...) {
        if (!releaseFailure_) releaseFailure_ = std::current_exception();
      }
    };
    keepingFailure([&] { queue_->launcher.closeBatch(); });
    keepingFailure([&] { driver().cuStreamSynchronize(queue_->stream.get()); });
    keepingFailure([&] { driver().cuMemFree(addressOf(memory)); });
  }

  void enqueueClear(Memory memory, std::size_t bytes) override {
    inOrder(
        [&](CUstream stream) { driver().cuMemsetD8Async(addressOf(memory), 0, bytes, stream); });
  }
  void enqueueWrite(Memory to, std::size_t offset, const void* from, std::size_t bytes) override {
    inOrder([&](CUstream) { queue_->uploader.enqueue(addressOf(to) + offset, from, bytes); });
  }
  void enqueueRead(Memory from, std::size_t offset, void* to, std::size_t bytes) override {
    inOrder([&](CUstream) { queue_->downloader.start(addressOf(from) + offset, to, bytes); });
  }
  void awaitRead() override {
    const ContextScope scope(context_);
    queue_->downloader.finish();
  }
  void enqueueCopy(Memory to, std::size_t toOffset, Memory from, std::size_t fromOffset,
                   std::size_t bytes) override {
    inOrder([&](CUstream stream) {
      driver().cuMemcpyDtoDAsync(addressOf(to) + toOffset, addressOf(from) + fromOffset, bytes,
                                 stream);
    });
  }
  void enqueueLaunch(const Launch& launch) override {
    const ContextScope scope(context_);
    queue_->launcher.launch(StoredLaunch(queue_->program, launch));
  }
  void openBatch() override {
    inOrder([&](CUstream) { queue_->launcher.openBatch(); });
  }
  void closeIteration() override {
    const ContextScope scope(context_);
    queue_->launcher.endIteration();
  }
  void closeBatch() override {
    inOrder([](CUstream) {});
  }
  void awaitAll() override {
    inOrder([](CUstream stream) { driver().cuStreamSynchronize(stream); });
  }

  void awaitContext() override {
    inOrder([](CUstream) { driver().cuCtxSynchronize(); });
  }

  PrimaryContext context_;
  std::unique_ptr<Queue> queue_;
  std::exception_ptr releaseFailure_;  // release() cannot throw, so the next call does
};

}  // namespace
}  // namespace cuda

DeviceList listCudaDevices() try {
  cuda::driver().cuInit(0);
  cuda::requireRecentDriver();
  int count = 0;
  cuda::driver().cuDeviceGetCount(&count);
  DeviceList list = {{}, "the NVIDIA driver finds no GPU"};
  for (int index = 0; index < count; ++index) {
    list.devices.push_back(cuda::describe(cuda::deviceAt(index)));
  }
  return list;
} catch (const Error& error) {
  return {{}, error.what()};
}

int cudaDeviceOf(const void* pointer) try {
  int index = -1;
  cuda::driver().cuPointerGetAttribute(&index, CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL,
                                       reinterpret_cast<CUdeviceptr>(pointer));
  return index;
} catch (const Error&) {
  return -1;
}

std::shared_ptr<Device> openCudaDevice(int index) {
  cuda::driver().cuInit(0);
  return std::make_shared<cuda::CudaDevice>(cuda::deviceAt(index));
}

}  // namespace pipegpu
