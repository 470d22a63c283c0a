#include "device/cuda/driver.hpp"

#include <dlfcn.h>

#include <string>

#include "device/error.hpp"

namespace pipegpu::cuda {
namespace {

template <class Function>
void resolve(void* library, const char* symbol, const char* name, Call<Function>& call) {
  call.name = name;
  call.unchecked = reinterpret_cast<Function*>(dlsym(library, symbol));
  if (call.unchecked) return;
  throw Error(Error::Cause::unsupported,
              std::string("the NVIDIA driver is too old: libcuda.so.1 lacks ") + symbol);
}

// The library is never closed: the driver's threads may outlive every user.
Driver loadDriver() {
  void* const library = dlopen("libcuda.so.1", RTLD_NOW | RTLD_LOCAL);
  if (!library) {
    throw Error(Error::Cause::unsupported, std::string("no NVIDIA driver: ") + dlerror());
  }
  Driver loaded;
#define PIPEGPU_QUOTED(expanded) #expanded
#define PIPEGPU_RESOLVE(call) resolve(library, PIPEGPU_QUOTED(call), #call, loaded.call);
  PIPEGPU_CUDA_CALLS(PIPEGPU_RESOLVE)
#undef PIPEGPU_RESOLVE
#undef PIPEGPU_QUOTED
  return loaded;
}

std::string explain(CUresult status) {
  const char* name = nullptr;
  const char* meaning = nullptr;
  if (driver().cuGetErrorName.unchecked(status, &name) != CUDA_SUCCESS ||
      driver().cuGetErrorString.unchecked(status, &meaning) != CUDA_SUCCESS) {
    return "error " + std::to_string(status);
  }
  return std::string(name) + " (" + meaning + ")";
}

}  // namespace

const Driver& driver() {
  static const Driver loaded = loadDriver();
  return loaded;
}

void throwFailure(const char* call, CUresult status) {
  const bool lacksMemory = status == CUDA_ERROR_OUT_OF_MEMORY;
  std::string message = lacksMemory ? "The CUDA device is out of memory: " : "CUDA failed: ";
  message += std::string(call) + " returned " + explain(status);
  if (status == CUDA_ERROR_NO_BINARY_FOR_GPU || status == CUDA_ERROR_UNSUPPORTED_PTX_VERSION) {
    message += "; add this GPU to PIPEGPU_CUDA_ARCHITECTURES and build pipegpu again";
  }
  throw Error(lacksMemory ? Error::Cause::outOfMemory : Error::Cause::device, message);
}

}  // namespace pipegpu::cuda
