// The OpenCL back end: one in-order queue on one device.
#include <algorithm>

#include "device/backends.hpp"
#include "device/grid.hpp"
#include "device/opencl/program.hpp"

namespace pipegpu {
namespace opencl {
namespace {

std::vector<cl_device_id> allDevices() {
  cl_uint count = 0;
  if (clGetPlatformIDs(0, nullptr, &count) != CL_SUCCESS || count == 0) return {};
  std::vector<cl_platform_id> platforms(count);
  if (clGetPlatformIDs(count, platforms.data(), nullptr) != CL_SUCCESS) return {};
  std::vector<cl_device_id> devices;
  for (cl_platform_id platform : platforms) {
    if (clGetDeviceIDs(platform, CL_DEVICE_TYPE_ALL, 0, nullptr, &count) != CL_SUCCESS) continue;
    std::vector<cl_device_id> found(count);
    if (clGetDeviceIDs(platform, CL_DEVICE_TYPE_ALL, count, found.data(), nullptr) == CL_SUCCESS) {
      devices.insert(devices.end(), found.begin(), found.end());
    }
  }
  return devices;
}

bool hasType(cl_device_id device, cl_device_type type) {
  return (deviceInfo<cl_device_type>(device, CL_DEVICE_TYPE) & type) != 0;
}

// The makers' extensions of these properties are not in every header.
GpuReport reportOf(cl_device_id device) {
  constexpr cl_device_info nvidiaMajor = 0x4000, nvidiaMinor = 0x4001, amdChannels = 0x4044,
                           amdMajor = 0x404A, intelUnitsInCore = 0x4254;
  const auto get = [&](cl_device_info property) {
    return static_cast<int>(deviceInfo<cl_uint>(device, property));
  };
  GpuReport report;
  report.isIntegrated = get(CL_DEVICE_HOST_UNIFIED_MEMORY) != 0;
  report.units = get(CL_DEVICE_MAX_COMPUTE_UNITS);
  report.hertz = 1e6 * get(CL_DEVICE_MAX_CLOCK_FREQUENCY);
  const int vendor = hasType(device, CL_DEVICE_TYPE_GPU) ? get(CL_DEVICE_VENDOR_ID) : 0;
  if (vendor == 0x10DE) {
    report.maker = GpuReport::Maker::nvidia;
    report.generation = 10 * get(nvidiaMajor) + get(nvidiaMinor);
  } else if (vendor == 0x1002) {
    report.maker = GpuReport::Maker::amd;
    report.generation = get(amdMajor);
    report.busBits = 32 * get(amdChannels);
  } else if (vendor == 0x8086) {
    report.maker = GpuReport::Maker::intel;
    report.unitsInCore = get(intelUnitsInCore);
  }
  return report;
}

DeviceDescription describe(cl_device_id device) {
  DeviceDescription description;
  description.name = infoText(clGetDeviceInfo, device, cl_device_info{CL_DEVICE_NAME});
  description.isGpu = hasType(device, CL_DEVICE_TYPE_GPU);
  description.profile = profileOf(reportOf(device), openClStartSeconds);
  const bool hasDoubles = deviceInfo<cl_device_fp_config>(device, CL_DEVICE_DOUBLE_FP_CONFIG) != 0;
  if (sizeof(Real) == sizeof(double) && !hasDoubles) {
    description.obstacle = "has no double precision";
  }
  return description;
}

cl_mem bufferOf(Memory memory) { return static_cast<cl_mem>(memory.handle); }

class OpenClDevice final : public Device {
 public:
  OpenClDevice(cl_device_id device, Shape shape) {
    const bool isCpu = hasType(device, CL_DEVICE_TYPE_CPU) && !hasType(device, CL_DEVICE_TYPE_GPU);
    if (shape == Shape::automatic) shape = isCpu ? Shape::cpu : Shape::gpu;

    const cl_context_properties properties[] = {
        CL_CONTEXT_PLATFORM,
        reinterpret_cast<cl_context_properties>(
            deviceInfo<cl_platform_id>(device, CL_DEVICE_PLATFORM)),
        0};
    cl_int status = CL_SUCCESS;
    context_.reset(clCreateContext(properties, 1, &device, nullptr, nullptr, &status));
    check(status, "clCreateContext");
    queue_.reset(clCreateCommandQueue(context_.get(), device, 0, &status));
    check(status, "clCreateCommandQueue");
    kernels_ = buildKernels(context_.get(), device, shape);

    const std::size_t scratch = MAX_SUMS * (kernels_.groupSize + 1) +
                                sharedSumCount(kernels_.groupSize / kernels_.teamSize);
    for (const KernelObject& kernel : kernels_.objects) {
      check(clSetKernelArg(kernel.get(), 0, scratch * sizeof(Real), nullptr), "clSetKernelArg");
    }
    setTraits(device, shape);
  }

  ~OpenClDevice() override { clFinish(queue_.get()); }

 private:
  void setTraits(cl_device_id device, Shape shape) {
    const int units = std::max<int>(1, deviceInfo<cl_uint>(device, CL_DEVICE_MAX_COMPUTE_UNITS));
    traits_.backend = Backend::opencl;
    traits_.shape = shape;
    const DeviceDescription description = describe(device);
    traits_.name = description.name;
    traits_.hasOwnMemory = description.isGpu && !description.profile.isIntegrated;
    traits_.groupSize = kernels_.groupSize;
    traits_.teamSize = kernels_.teamSize;
    if (shape == Shape::cpu) {
      // A CPU runtime deals groups to its threads in runs, so it needs several for each.
      traits_.maxGroups = 8 * units;
      traits_.minGroupWork = 16000;
      traits_.oneGroupWork = 300000;
    } else {
      traits_.maxGroups = description.profile.maxGroups;
      traits_.minGroupWork = 1;
      traits_.oneGroupWork = 48.0 * kernels_.groupSize;
    }
  }

  Memory allocateZeroed(std::size_t bytes) override {
    cl_int status = CL_SUCCESS;
    MemoryObject buffer(clCreateBuffer(context_.get(), CL_MEM_READ_WRITE, bytes, nullptr, &status));
    check(status, "clCreateBuffer");
    // Memory is claimed at first use. Waiting here makes a shortage show here.
    enqueueClear({buffer.get()}, bytes);
    awaitAll();
    return {buffer.release()};
  }
  void release(Memory memory, std::size_t /*bytes*/) noexcept override {
    clReleaseMemObject(bufferOf(memory));
  }
  void enqueueClear(Memory memory, std::size_t bytes) override {
    const cl_int zero = 0;
    check(clEnqueueFillBuffer(queue_.get(), bufferOf(memory), &zero, sizeof zero, 0, bytes, 0,
                              nullptr, nullptr),
          "clEnqueueFillBuffer");
  }
  void enqueueWrite(Memory to, std::size_t offset, const void* from, std::size_t bytes) override {
    check(clEnqueueWriteBuffer(queue_.get(), bufferOf(to), CL_TRUE, offset, bytes, from, 0, nullptr,
                               nullptr),
          "clEnqueueWriteBuffer");
  }
  void enqueueRead(Memory from, std::size_t offset, void* to, std::size_t bytes) override {
    cl_event event = nullptr;
    check(clEnqueueReadBuffer(queue_.get(), bufferOf(from), CL_FALSE, offset, bytes, to, 0, nullptr,
                              &event),
          "clEnqueueReadBuffer");
    read_.reset(event);
  }
  void awaitRead() override {
    const Event read = std::move(read_);
    const cl_int flushed = clFlush(queue_.get());  // starts the launches that follow the read
    cl_event event = read.get();
    check(clWaitForEvents(1, &event), "clWaitForEvents");
    check(flushed, "clFlush");
  }
  void enqueueCopy(Memory to, std::size_t toOffset, Memory from, std::size_t fromOffset,
                   std::size_t bytes) override {
    check(clEnqueueCopyBuffer(queue_.get(), bufferOf(from), bufferOf(to), fromOffset, toOffset,
                              bytes, 0, nullptr, nullptr),
          "clEnqueueCopyBuffer");
  }
  void enqueueLaunch(const Launch& launch) override {
    cl_kernel kernel = kernels_.objects[static_cast<int>(launch.kernel)].get();
    for (int i = 0; i < launch.argumentCount; ++i) {
      check(clSetKernelArg(kernel, i + 1, launch.argumentSizes[i], launch.arguments[i]),
            "clSetKernelArg");
    }
    const std::size_t groupSize = kernels_.groupSize;
    const std::size_t items = groupSize * launch.groups;
    check(clEnqueueNDRangeKernel(queue_.get(), kernel, 1, nullptr, &items, &groupSize, 0, nullptr,
                                 nullptr),
          "clEnqueueNDRangeKernel");
  }
  void awaitAll() override { check(clFinish(queue_.get()), "clFinish"); }

  Context context_;
  Queue queue_;
  Kernels kernels_;
  Event read_;
};

}  // namespace
}  // namespace opencl

DeviceList listOpenClDevices() {
  DeviceList list;
  for (cl_device_id device : opencl::allDevices()) list.devices.push_back(opencl::describe(device));
  list.obstacle = "no OpenCL platform offers a device";
  return list;
}

std::shared_ptr<Device> openOpenClDevice(int index, Shape shape) {
  return std::make_shared<opencl::OpenClDevice>(opencl::allDevices().at(index), shape);
}

}  // namespace pipegpu
