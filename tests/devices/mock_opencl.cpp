#include "mock_opencl.hpp"

#define CL_TARGET_OPENCL_VERSION 120
#include <CL/cl.h>
#include <dlfcn.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <stdexcept>
#include <utility>

#define LOADERS(function) reinterpret_cast<decltype(&(function))>(dlsym(RTLD_NEXT, #function))

namespace pipegpu::test::mock {
namespace {

std::vector<Device> devices;
Call failingCall = Call::launch;
int successesLeft = -1;
bool hasStruck = false;
const char* dropsKernels = nullptr;  // as the device that was last opened does

bool fails(Call call) {
  if (call != failingCall || successesLeft < 0 || successesLeft-- > 0) return false;
  return hasStruck = true;
}

cl_device_id firstDevice() {
  cl_platform_id platform = nullptr;
  cl_device_id device = nullptr;
  if (LOADERS(clGetPlatformIDs)(1, &platform, nullptr) != CL_SUCCESS ||
      LOADERS(clGetDeviceIDs)(platform, CL_DEVICE_TYPE_ALL, 1, &device, nullptr) != CL_SUCCESS) {
    throw std::runtime_error("The machine has no OpenCL device to do the mock's work");
  }
  return device;
}

cl_device_id handleOf(Device& device) { return reinterpret_cast<cl_device_id>(&device); }

Device* mockOf(cl_device_id handle) {
  for (Device& device : devices) {
    if (handleOf(device) == handle) return &device;
  }
  return nullptr;
}

cl_device_id workerOf(cl_device_id handle) { return mockOf(handle) ? firstDevice() : handle; }

cl_int answer(const void* value, std::size_t bytes, std::size_t room, void* to, std::size_t* size) {
  if (to && room < bytes) return CL_INVALID_VALUE;
  if (to) std::memcpy(to, value, bytes);
  if (size) *size = bytes;
  return CL_SUCCESS;
}

}  // namespace

void offer(const std::vector<Device>& offeredDevices) {
  setenv("OCL_ICD_VENDORS", "/etc/OpenCL/vendors", 0);  // or `auto` would not look
  devices = offeredDevices;
  // Unless they say otherwise, they are discrete and fast.
  for (Device& device : devices) {
    device.properties.insert({{CL_DEVICE_HOST_UNIFIED_MEMORY, 0},
                              {CL_DEVICE_VENDOR_ID, 0x1002},
                              {0x4044, 128},
                              {CL_DEVICE_MAX_COMPUTE_UNITS, 60}});
  }
}
const Device& offered(int index) { return devices.at(index); }

std::size_t largestGroup() {
  std::size_t limit = 0;
  clGetDeviceInfo(firstDevice(), CL_DEVICE_MAX_WORK_GROUP_SIZE, sizeof limit, &limit, nullptr);
  return limit;
}

void failAfter(Call call, int successes) {
  failingCall = call;
  successesLeft = successes;
}

bool endFailure() {
  successesLeft = -1;
  return std::exchange(hasStruck, false);
}

}  // namespace pipegpu::test::mock

using namespace pipegpu::test::mock;

// ---- The list of devices ----

cl_int clGetPlatformIDs(cl_uint room, cl_platform_id* platforms, cl_uint* count) {
  const cl_int status = LOADERS(clGetPlatformIDs)(room, platforms, count);
  if (count && !devices.empty()) *count = std::min(*count, 1U);
  return status;
}

cl_int clGetDeviceIDs(cl_platform_id platform, cl_device_type type, cl_uint room,
                      cl_device_id* found, cl_uint* count) {
  if (devices.empty()) return LOADERS(clGetDeviceIDs)(platform, type, room, found, count);
  for (std::size_t i = 0; i < room && i < devices.size(); ++i) found[i] = handleOf(devices[i]);
  if (count) *count = static_cast<cl_uint>(devices.size());
  return CL_SUCCESS;
}

cl_int clGetDeviceInfo(cl_device_id handle, cl_device_info property, std::size_t room, void* to,
                       std::size_t* size) {
  const Device* device = mockOf(handle);
  if (device && property == CL_DEVICE_NAME) {
    return answer(device->name.c_str(), device->name.size() + 1, room, to, size);
  }
  if (device && device->properties.count(property) > 0)
    return answer(&device->properties.at(property), sizeof(cl_uint), room, to, size);
  if (device && property == CL_DEVICE_TYPE) {
    const cl_device_type type = device->isGpu ? CL_DEVICE_TYPE_GPU : CL_DEVICE_TYPE_CPU;
    return answer(&type, sizeof type, room, to, size);
  }
  if (device && property == CL_DEVICE_DOUBLE_FP_CONFIG && !device->hasDoubles) {
    const cl_device_fp_config none = 0;
    return answer(&none, sizeof none, room, to, size);
  }
  return LOADERS(clGetDeviceInfo)(workerOf(handle), property, room, to, size);
}

// ---- Calls that name a device. The plugin names one at a time. ----

cl_context clCreateContext(const cl_context_properties* properties, cl_uint /*count*/,
                           const cl_device_id* handles,
                           void (*notify)(const char*, const void*, std::size_t, void*), void* data,
                           cl_int* status) {
  if (Device* device = mockOf(*handles)) {
    *status = CL_DEVICE_NOT_AVAILABLE;
    if (!device->opens) return nullptr;
    ++device->contexts;
    dropsKernels = device->dropsKernels;
  }
  cl_device_id worker = workerOf(*handles);
  return LOADERS(clCreateContext)(properties, 1, &worker, notify, data, status);
}

cl_command_queue clCreateCommandQueue(cl_context context, cl_device_id handle,
                                      cl_command_queue_properties properties, cl_int* status) {
  return LOADERS(clCreateCommandQueue)(context, workerOf(handle), properties, status);
}

cl_int clBuildProgram(cl_program program, cl_uint /*count*/, const cl_device_id* handles,
                      const char* options, void (*notify)(cl_program, void*), void* data) {
  cl_device_id worker = workerOf(*handles);
  return LOADERS(clBuildProgram)(program, 1, &worker, options, notify, data);
}

cl_int clGetProgramBuildInfo(cl_program program, cl_device_id handle,
                             cl_program_build_info property, std::size_t room, void* to,
                             std::size_t* size) {
  return LOADERS(clGetProgramBuildInfo)(program, workerOf(handle), property, room, to, size);
}

cl_int clGetKernelWorkGroupInfo(cl_kernel kernel, cl_device_id handle,
                                cl_kernel_work_group_info property, std::size_t room, void* to,
                                std::size_t* size) {
  const Device* device = mockOf(handle);
  if (device && property == CL_KERNEL_WORK_GROUP_SIZE && device->kernelGroupLimit > 0) {
    return answer(&device->kernelGroupLimit, sizeof(std::size_t), room, to, size);
  }
  return LOADERS(clGetKernelWorkGroupInfo)(kernel, workerOf(handle), property, room, to, size);
}

// ---- Calls that can be made to fail ----

cl_mem clCreateBuffer(cl_context context, cl_mem_flags flags, std::size_t bytes, void* host,
                      cl_int* status) {
  *status = CL_MEM_OBJECT_ALLOCATION_FAILURE;
  if (fails(Call::allocation)) return nullptr;
  return LOADERS(clCreateBuffer)(context, flags, bytes, host, status);
}

cl_int clEnqueueNDRangeKernel(cl_command_queue queue, cl_kernel kernel, cl_uint dimensions,
                              const std::size_t* offset, const std::size_t* items,
                              const std::size_t* groupSize, cl_uint waits, const cl_event* waitList,
                              cl_event* event) {
  if (fails(Call::launch)) return CL_OUT_OF_RESOURCES;
  char name[128] = "";
  clGetKernelInfo(kernel, CL_KERNEL_FUNCTION_NAME, sizeof name, name, nullptr);
  if (dropsKernels && std::strstr(name, dropsKernels)) return CL_SUCCESS;
  return LOADERS(clEnqueueNDRangeKernel)(queue, kernel, dimensions, offset, items, groupSize, waits,
                                         waitList, event);
}

cl_int clEnqueueReadBuffer(cl_command_queue queue, cl_mem buffer, cl_bool blocks, std::size_t at,
                           std::size_t bytes, void* to, cl_uint waits, const cl_event* waitList,
                           cl_event* event) {
  if (fails(Call::read)) return CL_OUT_OF_RESOURCES;
  return LOADERS(clEnqueueReadBuffer)(queue, buffer, blocks, at, bytes, to, waits, waitList, event);
}

cl_int clEnqueueWriteBuffer(cl_command_queue queue, cl_mem buffer, cl_bool blocks, std::size_t at,
                            std::size_t bytes, const void* from, cl_uint waits,
                            const cl_event* waitList, cl_event* event) {
  if (fails(Call::write)) return CL_OUT_OF_RESOURCES;
  return LOADERS(clEnqueueWriteBuffer)(queue, buffer, blocks, at, bytes, from, waits, waitList,
                                       event);
}
