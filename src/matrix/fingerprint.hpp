#pragma once

#include <atomic>
#include <cstdint>

#include "device/device.hpp"
#include "matrix/stored_blocks.hpp"

namespace pipegpu {

// A number that differs, for all practical purposes, between any two patterns. It is worked out in
// parts, by whichever threads have time.
class Fingerprint {
 public:
  Fingerprint(const StoredBlocks& stored, const Device& host);

  // Takes parts until none is left. Several threads may call it at once.
  void help();
  // Only once no other thread is helping.
  std::uint64_t finish();

 private:
  std::uint64_t hashPart(Offset index) const;

  const Pattern pattern_;
  const HostRoutines routines_;
  const int parts_;
  std::atomic<int> nextPart_{0};
  std::atomic<std::uint64_t> sum_;
};

}  // namespace pipegpu
