#pragma once

#include <atomic>
#include <cstdint>

#include "device/device.hpp"
#include "matrix/stored_blocks.hpp"

namespace pipegpu {

// Of the row starts, and of so many columns from the first row's on
std::uint64_t hashOfPattern(const Pattern& pattern, Offset entries, std::uint64_t seed,
                            const Device& host);

// Numbers that differ, for all practical purposes, between any two patterns and any two arrays of
// values. They are worked out in parts, by whichever threads have time.
class Fingerprint {
 public:
  struct Hashes {
    std::uint64_t pattern = 0, values = 0;

    bool operator==(const Hashes& other) const {
      return pattern == other.pattern && values == other.values;
    }
  };

  // Without values, it is of the pattern alone.
  Fingerprint(const StoredBlocks& stored, const Real* values, Device& host);

  // Takes parts until none is left. Several threads may call it at once.
  void help();
  // Takes what is left on so many of the host's threads, once no other thread is helping.
  Hashes finish(int maxThreads = 1);

 private:
  void hashPart(Offset index);

  const StoredBlocks stored_;
  const Real* const values_;
  Device& host_;
  const int parts_;
  std::atomic<int> nextPart_{0};
  std::atomic<std::uint64_t> patternSum_, valueSum_{0};
};

}  // namespace pipegpu
