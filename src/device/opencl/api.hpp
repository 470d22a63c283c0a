// OpenCL 1.2 with checked calls and owned handles.
#pragma once

#define CL_TARGET_OPENCL_VERSION 120
#include <CL/cl.h>

#include <memory>
#include <string>
#include <type_traits>
#include <vector>

#include "device/error.hpp"

namespace pipegpu::opencl {

inline void check(cl_int status, const char* call) {
  if (status == CL_SUCCESS) return;
  const bool lacksMemory = status == CL_MEM_OBJECT_ALLOCATION_FAILURE ||
                           status == CL_OUT_OF_HOST_MEMORY || status == CL_INVALID_BUFFER_SIZE;
  throw Error(
      lacksMemory ? Error::Cause::outOfMemory : Error::Cause::device,
      std::string(lacksMemory ? "The OpenCL device is out of memory: " : "OpenCL failed: ") + call +
          " returned " + std::to_string(status));
}

template <auto release>
struct Releaser {
  template <class Handle>
  void operator()(Handle handle) const {
    release(handle);
  }
};
template <class Handle, auto release>
using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, Releaser<release>>;

using Context = Owned<cl_context, clReleaseContext>;
using Queue = Owned<cl_command_queue, clReleaseCommandQueue>;
using Program = Owned<cl_program, clReleaseProgram>;
using KernelObject = Owned<cl_kernel, clReleaseKernel>;
using Event = Owned<cl_event, clReleaseEvent>;
using MemoryObject = Owned<cl_mem, clReleaseMemObject>;

// Zero if the device does not know the property.
template <class Value>
Value deviceInfo(cl_device_id device, cl_device_info property) {
  Value value{};
  clGetDeviceInfo(device, property, sizeof value, &value, nullptr);
  return value;
}

// The text of a clGet...Info call with these leading arguments; empty if it fails.
template <class Query, class... Arguments>
std::string infoText(Query query, Arguments... arguments) {
  std::size_t size = 0;
  if (query(arguments..., 0, nullptr, &size) != CL_SUCCESS) return "";
  std::vector<char> text(size + 1);
  query(arguments..., size, text.data(), nullptr);
  return text.data();
}

}  // namespace pipegpu::opencl
