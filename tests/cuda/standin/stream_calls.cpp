// The driver's calls for memory, copies, streams and events.
#include "cuda/standin/state.hpp"

using namespace standin;

struct CUevent_st : Object {
  CUstream stream = nullptr;
  std::size_t count = 0;
};

namespace {

enum class Side { host, device };

struct Allocation : Object, GuardedMemory {
  using GuardedMemory::GuardedMemory;
};

std::uintptr_t hostAddress(Side side, std::uintptr_t address) {
  return side == Side::device ? otherSide(address) : address;
}

CUresult allocate(Side side, std::size_t bytes, std::uintptr_t& address) {
  if (bytes == 0) return CUDA_ERROR_INVALID_VALUE;
  auto allocation = std::make_unique<Allocation>(bytes);
  if (allocation->start() == 0) return CUDA_ERROR_OUT_OF_MEMORY;
  address = hostAddress(side, allocation->start());
  currentContext().objects[address] = std::move(allocation);
  return CUDA_SUCCESS;
}

// Whether these bytes lie within one allocation of the context, on that side.
bool isAllocated(Side side, std::uintptr_t address, std::size_t bytes,
                 const CUctx_st& context = currentContext()) {
  const auto& objects = context.objects;
  auto found = objects.upper_bound(address);
  if (found == objects.begin()) return false;
  const auto* allocation = dynamic_cast<const Allocation*>((--found)->second.get());
  return allocation && allocation->holds(hostAddress(side, address), bytes);
}

// A real driver would also copy pageable memory, but not asynchronously.
CUresult enqueueCopy(Side toSide, std::uintptr_t to, Side fromSide, std::uintptr_t from,
                     std::size_t bytes, CUstream stream) {
  if (!isAllocated(toSide, to, bytes) || !isAllocated(fromSide, from, bytes)) {
    return CUDA_ERROR_INVALID_VALUE;
  }
  require(to + bytes <= from || from + bytes <= to, "a copy overlaps itself");
  Work& copy = live(stream).pending.emplace_back();
  copy.to = hostAddress(toSide, to);
  copy.from = hostAddress(fromSide, from);
  copy.bytes = bytes;
  return CUDA_SUCCESS;
}

}  // namespace

CUresult cuMemAlloc(CUdeviceptr* memory, size_t bytes) {
  RETURN_IF_FAILED(enterContext(__func__));
  std::uintptr_t address = 0;
  RETURN_IF_FAILED(allocate(Side::device, bytes, address));
  *memory = address;
  return CUDA_SUCCESS;
}

CUresult cuMemAllocHost(void** memory, size_t bytes) {
  RETURN_IF_FAILED(enterContext(__func__));
  std::uintptr_t address = 0;
  RETURN_IF_FAILED(allocate(Side::host, bytes, address));
  *memory = reinterpret_cast<void*>(address);
  return CUDA_SUCCESS;
}

// These wait for nothing, so work that still needs the memory faults.
CUresult cuMemFree(CUdeviceptr memory) { return destroy(memory); }
CUresult cuMemFreeHost(void* memory) { return destroy(memory); }

CUresult cuMemsetD8Async(CUdeviceptr to, unsigned char value, size_t bytes, CUstream stream) {
  RETURN_IF_FAILED(enterContext(__func__));
  if (!isAllocated(Side::device, to, bytes)) return CUDA_ERROR_INVALID_VALUE;
  Work& fill = live(stream).pending.emplace_back();
  fill.to = otherSide(to);
  fill.bytes = bytes;
  fill.fill = value;
  return CUDA_SUCCESS;
}

CUresult cuMemcpyHtoDAsync(CUdeviceptr to, const void* from, size_t bytes, CUstream stream) {
  RETURN_IF_FAILED(enterContext(__func__));
  return enqueueCopy(Side::device, to, Side::host, reinterpret_cast<std::uintptr_t>(from), bytes,
                     stream);
}

CUresult cuMemcpyDtoHAsync(void* to, CUdeviceptr from, size_t bytes, CUstream stream) {
  RETURN_IF_FAILED(enterContext(__func__));
  return enqueueCopy(Side::host, reinterpret_cast<std::uintptr_t>(to), Side::device, from, bytes,
                     stream);
}

CUresult cuMemcpyDtoDAsync(CUdeviceptr to, CUdeviceptr from, size_t bytes, CUstream stream) {
  RETURN_IF_FAILED(enterContext(__func__));
  return enqueueCopy(Side::device, to, Side::device, from, bytes, stream);
}

CUresult cuStreamCreate(CUstream* stream, unsigned flags) {
  RETURN_IF_FAILED(enterContext(__func__));
  require(flags == CU_STREAM_NON_BLOCKING, "only non-blocking streams are supported");
  return create(stream);
}

CUresult cuStreamDestroy(CUstream stream) { return destroy(stream); }

CUresult cuStreamSynchronize(CUstream stream) {
  RETURN_IF_FAILED(enterContext(__func__));
  stream->runUntil(live(stream).enqueued());
  return CUDA_SUCCESS;
}

CUresult cuCtxSynchronize() {
  RETURN_IF_FAILED(enterContext(__func__));
  for (const auto& object : currentContext().objects) {
    if (auto* stream = dynamic_cast<CUstream>(object.second.get()))
      stream->runUntil(stream->enqueued());
  }
  return CUDA_SUCCESS;
}

CUresult cuPointerGetAttribute(void* value, CUpointer_attribute attribute, CUdeviceptr address) {
  require(attribute == CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, "this attribute is not supported");
  for (const auto& [device, context] : state().contexts) {
    if (!isAllocated(Side::device, address, 1, context)) continue;
    *static_cast<int*>(value) = device;
    return CUDA_SUCCESS;
  }
  return CUDA_ERROR_INVALID_VALUE;
}

CUresult cuEventCreate(CUevent* event, unsigned /*flags*/) {
  RETURN_IF_FAILED(enterContext(__func__));
  return create(event);
}

CUresult cuEventDestroy(CUevent event) { return destroy(event); }

CUresult cuEventRecord(CUevent event, CUstream stream) {
  RETURN_IF_FAILED(enterContext(__func__));
  live(event).count = live(stream).enqueued();
  event->stream = stream;
  return CUDA_SUCCESS;
}

CUresult cuEventSynchronize(CUevent event) {
  RETURN_IF_FAILED(enterContext(__func__));
  if (live(event).stream) live(event->stream).runUntil(event->count);
  return CUDA_SUCCESS;
}
