// Transfers through pinned memory, without which a copy would not be asynchronous.
#pragma once

#include <array>
#include <cstddef>

#include "device/cuda/driver.hpp"

namespace pipegpu::cuda {

// Fills a ring of chunks. It waits only when it comes round to one that the device has yet to read.
class Uploader {
 public:
  static constexpr std::size_t chunkBytes = std::size_t{1} << 21;
  static constexpr int chunks = 4;

  explicit Uploader(CUstream stream);

  // The source may be reused on return.
  void enqueue(CUdeviceptr to, const void* from, std::size_t bytes);

 private:
  void moveToNextChunk();

  CUstream stream_;
  PinnedMemory ring_;
  std::array<Event, chunks> chunkIsRead_;
  int chunk_ = 0;
  std::size_t used_ = 0;
};

// One read at a time. The buffer grows to the largest: a read in pieces would have to enqueue the
// later ones behind work that it must not wait for.
class Downloader {
 public:
  explicit Downloader(CUstream stream);

  void start(CUdeviceptr from, void* to, std::size_t bytes);
  void finish();

 private:
  CUstream stream_;
  PinnedMemory buffer_;
  std::size_t capacity_ = 0;
  Event arrived_;
  void* target_ = nullptr;
  std::size_t bytes_ = 0;
};

}  // namespace pipegpu::cuda
