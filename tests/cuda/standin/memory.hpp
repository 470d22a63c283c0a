// Device memory and pinned memory.
#pragma once

#include <cstddef>
#include <cstdint>

namespace standin {

// Turns a host address into a device address and back. No processor maps a device address, so the
// host faults on device memory, and a kernel on host memory.
inline std::uintptr_t otherSide(std::uintptr_t address) {
  return address == 0 ? 0 : address ^ (std::uintptr_t{1} << 62);
}

// Starts as NaNs, and ends at a page that faults.
class GuardedMemory {
 public:
  explicit GuardedMemory(std::size_t bytes);
  ~GuardedMemory();
  GuardedMemory(const GuardedMemory&) = delete;
  GuardedMemory& operator=(const GuardedMemory&) = delete;

  // Zero if there was not enough.
  std::uintptr_t start() const { return start_; }
  bool holds(std::uintptr_t address, std::size_t bytes) const {
    return address >= start_ && bytes <= bytes_ && address - start_ <= bytes_ - bytes;
  }

 private:
  std::size_t bytes_;
  std::size_t mappedBytes_ = 0;
  void* mapping_ = nullptr;
  std::uintptr_t start_ = 0;
};

}  // namespace standin
