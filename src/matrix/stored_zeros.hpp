// Grids with several fields store every coupling, though most are zero. A copy can do without them.
#pragma once

#include <cstdint>
#include <vector>

#include "kernels/arguments.h"
#include "matrix/pattern.hpp"

namespace pipegpu {

class StoredZeros {
 public:
  // Chooses those to leave out: none unless that pays, and none that was not zero at an earlier
  // call. The diagonal stays, so that a NaN in x still reaches the product.
  void choose(const Pattern& pattern, const Real* values);
  bool areLeftOut() const { return !isLeftOut_.empty(); }
  // Whether those are zero among these values too
  bool areStillZero(const Real* values) const;
  // The rest. Its entry k is the given pattern's origins[k].
  OwnedPattern rest(const Pattern& pattern, std::vector<int>& origins) const;

 private:
  std::vector<std::uint8_t> isLeftOut_;  // by entry
  int choices_ = 0;
};

}  // namespace pipegpu
