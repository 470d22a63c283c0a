// Another order for a rank's rows, and the moves of patterns and vectors into it.
#pragma once

#include "device/device.hpp"
#include "matrix/pattern.hpp"

namespace pipegpu {

// The row at each place
using Ordering = std::vector<int>;

// The place of each row
Ordering invert(const Ordering& ordering);

// The pattern with its rows in this order. If `movesColumns` they follow, and each row is sorted.
// Entry k of the result is entry origins[k] of the pattern. `host` lends its threads.
OwnedPattern reorder(const Pattern& pattern, const Ordering& ordering, bool movesColumns,
                     std::vector<int>& origins, Device& host);

class DeviceOrdering {
 public:
  DeviceOrdering(Device& device, const Ordering& ordering);

  // The two vectors must differ.
  void toOrder(Vector natural, Vector ordered) const { pick(rows_, natural, ordered); }
  void fromOrder(Vector ordered, Vector natural) const { pick(places_, ordered, natural); }

 private:
  void pick(const Buffer& picks, Vector source, Vector target) const;

  Device& device_;
  Grid grid_;
  Buffer rows_, places_;
};

}  // namespace pipegpu
