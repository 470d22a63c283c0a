// The stand-in's contexts, the objects in them, and what every call checks first.
#pragma once

#include <cuda.h>

#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "cuda/standin/kernels.hpp"
#include "cuda/standin/memory.hpp"
#include "cuda/standin/misuse.hpp"

namespace standin {

struct Object {
  virtual ~Object() = default;
};

struct Work {
  const KernelCode* kernel = nullptr;
  unsigned blocks = 0;
  Parameters parameters{};
  // Without a kernel it is a copy, or without a source a fill.
  std::uintptr_t to = 0;
  std::uintptr_t from = 0;
  std::size_t bytes = 0;
  unsigned char fill = 0;
};

}  // namespace standin

struct CUctx_st {
  int references = 0;
  CUresult ruin = CUDA_SUCCESS;
  // By handle, or for memory by the address that the caller was given
  std::map<std::uintptr_t, std::unique_ptr<standin::Object>> objects;
};

// Nothing runs until somebody waits for it.
struct CUstream_st : standin::Object {
  void runUntil(std::size_t count);
  std::size_t enqueued() const { return finished + pending.size(); }

  std::vector<standin::Work> pending;
  std::size_t finished = 0;
};

namespace standin {

struct State {
  bool initialised = false;
  std::map<CUdevice, CUctx_st> contexts;
  std::vector<CUcontext> current;
};
State& state();

CUctx_st& currentContext();

// Counts a call, and returns the failure that a test has ordered for it, if any.
CUresult enterDriver(const char* call);
// Also needs a current context, and fails if that is ruined.
CUresult enterContext(const char* call);

template <class Kind>
CUresult create(Kind** handle, std::unique_ptr<Kind> object = std::make_unique<Kind>()) {
  *handle = object.get();
  currentContext().objects[reinterpret_cast<std::uintptr_t>(*handle)] = std::move(object);
  return CUDA_SUCCESS;
}

template <class Kind>
Kind& live(Kind* handle) {
  require(currentContext().objects.count(reinterpret_cast<std::uintptr_t>(handle)) == 1,
          "a handle is null, destroyed, or of another context");
  return *handle;
}

CUresult destroy(std::uintptr_t handle);
inline CUresult destroy(void* handle) { return destroy(reinterpret_cast<std::uintptr_t>(handle)); }

}  // namespace standin

#define RETURN_IF_FAILED(call) \
  if (const CUresult failure = (call)) return failure
