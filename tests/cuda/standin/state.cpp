#include "cuda/standin/state.hpp"

#include <cstdlib>
#include <cstring>
#include <string>
#include <utility>

#include "cuda/standin/standin.hpp"

void CUstream_st::runUntil(std::size_t count) {
  auto work = pending.begin();
  for (; finished < count; ++finished, ++work) {
    void* const to = reinterpret_cast<void*>(work->to);
    if (work->kernel) {
      if (!standin::machine().dropsKernels)
        standin::runGrid(*work->kernel, work->blocks, work->parameters);
    } else if (work->from != 0) {
      std::memcpy(to, reinterpret_cast<void*>(work->from), work->bytes);
    } else {
      std::memset(to, work->fill, work->bytes);
    }
  }
  pending.erase(pending.begin(), work);
}

namespace standin {
namespace {

struct Failure {
  std::string call;
  CUresult status = CUDA_SUCCESS;
  long successes = 0;
};

// Like the state, never destroyed: a static destructor of the program may still call the driver.
Failure& ordered = *new Failure;
std::map<std::string_view, long>& calls = *new std::map<std::string_view, long>;

}  // namespace

State& state() {
  static State& only = *new State;
  return only;
}

int defaultMultiprocessors() {
  const char* const given = std::getenv("STANDIN_MULTIPROCESSORS");
  return given ? std::stoi(given) : 1;
}

Machine& machine() {
  static Machine only;
  return only;
}

CUctx_st& currentContext() {
  require(!state().current.empty(), "no context is current");
  return *state().current.back();
}

CUresult enterDriver(const char* call) {
  if (!state().initialised) return CUDA_ERROR_NOT_INITIALIZED;
  ++calls[call];
  const bool isDue = (ordered.call.empty() || ordered.call == call) && ordered.successes-- == 0;
  return isDue ? std::exchange(ordered.status, CUDA_SUCCESS) : CUDA_SUCCESS;
}

CUresult enterContext(const char* call) {
  CUctx_st& context = currentContext();
  RETURN_IF_FAILED(context.ruin);
  const CUresult status = enterDriver(call);
  if (status == CUDA_ERROR_ILLEGAL_ADDRESS) context.ruin = status;
  return status;
}

CUresult destroy(std::uintptr_t handle) {
  require(currentContext().objects.erase(handle) == 1,
          "what is being destroyed is not alive in the current context");
  return currentContext().ruin;
}

void failOnce(std::string_view call, CUresult status, long successes) {
  ordered = {std::string(call), status, successes};
}

bool cancelFailure() { return std::exchange(ordered.status, CUDA_SUCCESS) != CUDA_SUCCESS; }

long callsOf(std::string_view call) {
  const auto found = calls.find(call);
  return found == calls.end() ? 0 : found->second;
}

long objectsOn(CUdevice device) {
  const CUctx_st& context = state().contexts[device];
  return context.references + static_cast<long>(context.objects.size());
}

long liveObjects() {
  long count = 0;
  for (const auto& device : state().contexts) count += objectsOn(device.first);
  return count;
}

long pendingWork() {
  std::size_t count = 0;
  for (const auto& device : state().contexts) {
    for (const auto& object : device.second.objects) {
      const auto* stream = dynamic_cast<CUstream>(object.second.get());
      if (stream) count += stream->pending.size();
    }
  }
  return static_cast<long>(count);
}

}  // namespace standin
