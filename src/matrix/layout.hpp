// Arranges a pattern as kernels/product.h reads it. The choices follow from the pattern alone.
#pragma once

#include <string>
#include <vector>

#include "device/device.hpp"
#include "matrix/pattern.hpp"

namespace pipegpu {

// `added` is CSR for the product y += Ax, which skips empty rows.
enum class LayoutChoice { automatic, sell, csr, block, added };

struct Arrangement {
  Layout layout{};
  std::vector<int> indices;
  std::vector<int> origins;  // for each stored value, its entry in the pattern, or -1 for padding
  std::string description;
};

Arrangement arrange(const Pattern& pattern, LayoutChoice choice, const DeviceTraits& device);

}  // namespace pipegpu
