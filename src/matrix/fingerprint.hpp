// Numbers that differ, for all practical purposes, between any two patterns and any two arrays of
// values. They depend neither on the instruction set nor on the threads.
#pragma once

#include <cstdint>

#include "device/device.hpp"
#include "matrix/stored_blocks.hpp"

namespace pipegpu {

struct Hasher {
  Device& host;
  int maxThreads = 1;
  std::uint64_t hash = 0;

  template <class Item>
  void add(const Item* items, Offset count) {
    addWords(items, count * Offset{sizeof(Item) / sizeof(std::uint32_t)});
  }
  // The columns end at `blockCount`, which in a factor is beyond its last row.
  void addPattern(const StoredBlocks& stored, Offset blockCount);
  void addWords(const void* words, Offset count);
};

}  // namespace pipegpu
