#include "device/cuda/staging.hpp"

#include <algorithm>
#include <cstring>

#include "device/grid.hpp"

namespace pipegpu::cuda {
namespace {

constexpr std::size_t cacheLineBytes = 64;
constexpr std::size_t downloadGrainBytes = std::size_t{1} << 18;

PinnedMemory allocatePinned(std::size_t bytes) {
  void* memory = nullptr;
  driver().cuMemAllocHost(&memory, bytes);
  return PinnedMemory(static_cast<char*>(memory));
}

Event createEvent() {
  CUevent event = nullptr;
  driver().cuEventCreate(&event, CU_EVENT_DISABLE_TIMING);
  return Event(event);
}

}  // namespace

Uploader::Uploader(CUstream stream) : stream_(stream), ring_(allocatePinned(chunks * chunkBytes)) {
  for (Event& event : chunkIsRead_) event = createEvent();
}

void Uploader::enqueue(CUdeviceptr to, const void* from, std::size_t bytes) {
  for (std::size_t done = 0; done < bytes;) {
    if (used_ == chunkBytes) moveToNextChunk();
    const std::size_t piece = std::min(bytes - done, chunkBytes - used_);
    char* const staged = ring_.get() + chunk_ * chunkBytes + used_;
    std::memcpy(staged, static_cast<const char*>(from) + done, piece);
    driver().cuMemcpyHtoDAsync(to + done, staged, piece, stream_);
    used_ += roundUp(piece, cacheLineBytes);
    done += piece;
  }
}

// An event that was never recorded counts as complete.
void Uploader::moveToNextChunk() {
  const int next = (chunk_ + 1) % chunks;
  driver().cuEventRecord(chunkIsRead_[chunk_].get(), stream_);
  driver().cuEventSynchronize(chunkIsRead_[next].get());
  chunk_ = next;
  used_ = 0;
}

Downloader::Downloader(CUstream stream) : stream_(stream), arrived_(createEvent()) {}

void Downloader::start(CUdeviceptr from, void* to, std::size_t bytes) {
  if (bytes > capacity_) {
    driver().cuStreamSynchronize(stream_);  // a read that failed may have left its copy enqueued
    const std::size_t capacity = roundUp(bytes, downloadGrainBytes);
    buffer_ = allocatePinned(capacity);
    capacity_ = capacity;
  }
  driver().cuMemcpyDtoHAsync(buffer_.get(), from, bytes, stream_);
  driver().cuEventRecord(arrived_.get(), stream_);
  target_ = to;
  bytes_ = bytes;
}

void Downloader::finish() {
  driver().cuEventSynchronize(arrived_.get());
  std::memcpy(target_, buffer_.get(), bytes_);
}

}  // namespace pipegpu::cuda
