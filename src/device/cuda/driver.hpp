// The CUDA driver API, loaded at run time, with checked calls and owned handles.
#pragma once

#include <cuda.h>

#include <memory>
#include <type_traits>

// cuda.h turns many of these names into versioned ones, such as cuMemAlloc_v2. Members and symbols
// both take the expanded name, so each call has the signature that the header declares.
#define PIPEGPU_CUDA_CALLS(X)                    \
  X(cuGetErrorName)                              \
  X(cuGetErrorString)                            \
  X(cuDriverGetVersion)                          \
  X(cuInit)                                      \
  X(cuDeviceGetCount)                            \
  X(cuDeviceGet)                                 \
  X(cuDeviceGetName)                             \
  X(cuDeviceGetAttribute)                        \
  X(cuDevicePrimaryCtxRetain)                    \
  X(cuDevicePrimaryCtxRelease)                   \
  X(cuCtxPushCurrent)                            \
  X(cuCtxPopCurrent)                             \
  X(cuCtxSynchronize)                            \
  X(cuPointerGetAttribute)                       \
  X(cuModuleLoadData)                            \
  X(cuModuleUnload)                              \
  X(cuModuleGetFunction)                         \
  X(cuOccupancyMaxActiveBlocksPerMultiprocessor) \
  X(cuMemAlloc)                                  \
  X(cuMemFree)                                   \
  X(cuMemAllocHost)                              \
  X(cuMemFreeHost)                               \
  X(cuMemsetD8Async)                             \
  X(cuMemcpyHtoDAsync)                           \
  X(cuMemcpyDtoHAsync)                           \
  X(cuMemcpyDtoDAsync)                           \
  X(cuStreamCreate)                              \
  X(cuStreamDestroy)                             \
  X(cuStreamSynchronize)                         \
  X(cuEventCreate)                               \
  X(cuEventDestroy)                              \
  X(cuEventRecord)                               \
  X(cuEventSynchronize)                          \
  X(cuLaunchKernel)                              \
  X(cuGraphCreate)                               \
  X(cuGraphDestroy)                              \
  X(cuGraphAddKernelNode)                        \
  X(cuGraphInstantiateWithFlags)                 \
  X(cuGraphExecDestroy)                          \
  X(cuGraphExecKernelNodeSetParams)              \
  X(cuGraphLaunch)

namespace pipegpu::cuda {

[[noreturn]] void throwFailure(const char* call, CUresult status);

template <class Function>
struct Call;

template <class... Parameters>
struct Call<CUresult(Parameters...)> {
  void operator()(Parameters... arguments) const {
    const CUresult status = unchecked(arguments...);
    if (status != CUDA_SUCCESS) throwFailure(name, status);
  }

  const char* name = nullptr;
  CUresult (*unchecked)(Parameters...) = nullptr;  // for destructors
};

struct Driver {
#define PIPEGPU_MEMBER(call) Call<decltype(::call)> call;  // NOLINT(bugprone-macro-parentheses)
  PIPEGPU_CUDA_CALLS(PIPEGPU_MEMBER)
#undef PIPEGPU_MEMBER
};

// Throws an Error that names the cause if there is no driver, or one older than CUDA 12.
const Driver& driver();

template <auto destroy>
struct Destroyer {
  void operator()(void* handle) const { call(driver().*destroy, handle); }

  template <class Handle>
  static void call(const Call<CUresult(Handle)>& function, void* handle) {
    function.unchecked(static_cast<Handle>(handle));
  }
};
template <class Handle, auto destroy>
using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, Destroyer<destroy>>;

// These are made and destroyed while their context is current.
using Module = Owned<CUmodule, &Driver::cuModuleUnload>;
using Stream = Owned<CUstream, &Driver::cuStreamDestroy>;
using Event = Owned<CUevent, &Driver::cuEventDestroy>;
using PinnedMemory = Owned<char*, &Driver::cuMemFreeHost>;
using Graph = Owned<CUgraph, &Driver::cuGraphDestroy>;
using GraphExec = Owned<CUgraphExec, &Driver::cuGraphExecDestroy>;

// The context that the CUDA runtime uses too, so the application's device pointers are valid in it.
class PrimaryContext {
 public:
  explicit PrimaryContext(CUdevice device) : device_(device) {
    driver().cuDevicePrimaryCtxRetain(&context_, device);
  }
  ~PrimaryContext() { driver().cuDevicePrimaryCtxRelease.unchecked(device_); }
  PrimaryContext(const PrimaryContext&) = delete;
  PrimaryContext& operator=(const PrimaryContext&) = delete;

  CUcontext get() const { return context_; }

 private:
  CUdevice device_;
  CUcontext context_ = nullptr;
};

// Makes a context current while it lives, and then the caller's again.
class ContextScope {
 public:
  explicit ContextScope(const PrimaryContext& context) { driver().cuCtxPushCurrent(context.get()); }
  ~ContextScope() {
    CUcontext popped = nullptr;
    driver().cuCtxPopCurrent.unchecked(&popped);
  }
  ContextScope(const ContextScope&) = delete;
  ContextScope& operator=(const ContextScope&) = delete;
};

}  // namespace pipegpu::cuda
