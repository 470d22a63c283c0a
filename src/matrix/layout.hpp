// Arranges a pattern as kernels/matrix/product.h reads it. The choices follow from the pattern
// alone.
#pragma once

#include <string>
#include <vector>

#include "device/device.hpp"
#include "matrix/pattern.hpp"
#include "matrix/value_map.hpp"

namespace pipegpu {

// `added` is CSR for the product y += Ax, which skips empty rows. `lent` makes no copy: the
// host reads the caller's arrays.
enum class LayoutChoice { automatic, sell, csr, block, added, lent };

struct Arrangement {
  Layout layout{};
  Pieces pieces{};
  std::vector<int> indices;
  std::vector<ValuePart> values;  // in order, with no gaps
  Offset valueCount = 0;
  int slices = 0;
  int bandwidth = 0;
  std::vector<double> costsBeforeTile = {0};  // and then the whole product's
  std::string description;
};

// No more than a product would take: waking a thread costs more than a small refresh.
int refreshingThreads(const Device& host, int rows, double entries);

// `host` lends its threads, and has no effect on any product.
Arrangement arrange(const Pattern& pattern, LayoutChoice choice, const DeviceTraits& device,
                    Device& host);

}  // namespace pipegpu
