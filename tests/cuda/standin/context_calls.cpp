// The driver's calls for errors, devices and contexts.
#include <cstdio>

#include "cuda/standin/standin.hpp"
#include "cuda/standin/state.hpp"

using namespace standin;

namespace {

CUresult enterDevice(const char* call, CUdevice device) {
  RETURN_IF_FAILED(enterDriver(call));
  return device >= 0 && device < machine().devices ? CUDA_SUCCESS : CUDA_ERROR_INVALID_DEVICE;
}

}  // namespace

CUresult cuGetErrorName(CUresult error, const char** name) {
  switch (error) {
#define NAME_OF(code) \
  case code:          \
    *name = #code;    \
    return CUDA_SUCCESS
    NAME_OF(CUDA_ERROR_INVALID_VALUE);
    NAME_OF(CUDA_ERROR_OUT_OF_MEMORY);
    NAME_OF(CUDA_ERROR_NO_DEVICE);
    NAME_OF(CUDA_ERROR_NO_BINARY_FOR_GPU);
    NAME_OF(CUDA_ERROR_ILLEGAL_ADDRESS);
    NAME_OF(CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES);
    default:
      *name = nullptr;
      return CUDA_ERROR_INVALID_VALUE;
  }
}

CUresult cuGetErrorString(CUresult /*error*/, const char** meaning) {
  *meaning = "from the stand-in";
  return CUDA_SUCCESS;
}

CUresult cuDriverGetVersion(int* version) {
  *version = machine().driverVersion;
  return CUDA_SUCCESS;
}

CUresult cuInit(unsigned flags) {
  if (flags != 0) return CUDA_ERROR_INVALID_VALUE;
  if (machine().devices == 0) return CUDA_ERROR_NO_DEVICE;
  state().initialised = true;
  return enterDriver(__func__);
}

CUresult cuDeviceGetCount(int* count) {
  *count = machine().devices;
  return enterDriver(__func__);
}

CUresult cuDeviceGet(CUdevice* device, int ordinal) {
  *device = ordinal;
  return enterDevice(__func__, ordinal);
}

CUresult cuDeviceGetName(char* name, int length, CUdevice device) {
  std::snprintf(name, length, "Stand-in GPU %d", device);
  return enterDevice(__func__, device);
}

CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute attribute, CUdevice device) {
  switch (attribute) {
    case CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT:
      *value = machine().multiprocessors;
      break;
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR:
      *value = machine().computeCapability / 10;
      break;
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR:
      *value = machine().computeCapability % 10;
      break;
    case CU_DEVICE_ATTRIBUTE_COMPUTE_MODE:
      *value = machine().computeMode;
      break;
    case CU_DEVICE_ATTRIBUTE_CLOCK_RATE:
      *value = machine().kilohertz;
      break;
    case CU_DEVICE_ATTRIBUTE_MEMORY_CLOCK_RATE:
      *value = machine().memoryKilohertz;
      break;
    case CU_DEVICE_ATTRIBUTE_GLOBAL_MEMORY_BUS_WIDTH:
      *value = machine().busBits;
      break;
    case CU_DEVICE_ATTRIBUTE_INTEGRATED:
      *value = machine().isIntegrated;
      break;
    case CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO:
      *value = 2;
      break;
    default:
      require(false, "this attribute is not supported");
  }
  return enterDevice(__func__, device);
}

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice device) {
  RETURN_IF_FAILED(enterDevice(__func__, device));
  *context = &state().contexts[device];
  ++(*context)->references;
  return CUDA_SUCCESS;
}

CUresult cuDevicePrimaryCtxRelease(CUdevice device) {
  CUctx_st& context = state().contexts[device];
  require(context.references > 0, "a context was released more often than retained");
  if (--context.references > 0) return CUDA_SUCCESS;
  require(context.objects.empty(), "objects were leaked in a context");
  context.ruin = CUDA_SUCCESS;
  return CUDA_SUCCESS;
}

CUresult cuCtxPushCurrent(CUcontext context) {
  require(context && context->references > 0, "a context was pushed that is not retained");
  state().current.push_back(context);
  return CUDA_SUCCESS;
}

CUresult cuCtxPopCurrent(CUcontext* context) {
  *context = &currentContext();
  state().current.pop_back();
  return CUDA_SUCCESS;
}

CUresult cuCtxGetCurrent(CUcontext* context) {
  *context = state().current.empty() ? nullptr : state().current.back();
  return CUDA_SUCCESS;
}
