// Lets slices with the same values read one copy of them, which then stays in cache.
#pragma once

#include <vector>

#include "device/device.hpp"

namespace pipegpu {

// A layout in the host's memory, in the CPU shape
struct SlicedValues {
  const void* values;
  int valueBytes;
  int* indices;
  int slicesAt, slices;
  int stepValues;  // in each plane
  int planes;
};

// Constant coefficients repeat a few rows all over a grid. Only the headers change: the kernels and
// their results do not, and each slice keeps its own place for values that differ later.
class RepeatedSlices {
 public:
  // Before new values are stored by the headers
  void restore(const SlicedValues& layout) const;
  // After new values. The first are searched; of later ones, only the known pairs are compared.
  void share(Device& host, const SlicedValues& layout, int threads);

  int count() const;

 private:
  struct Place {
    int valuesAt, planeSize;
  };
  struct Pair {
    int slice;
    Place own, shared;
  };
  class Slice;

  static std::vector<Pair> search(const Device& host, const SlicedValues& layout, int begin,
                                  int end);

  std::vector<std::vector<Pair>> pairs_;  // for each run of slices, and none before the search
};

}  // namespace pipegpu
