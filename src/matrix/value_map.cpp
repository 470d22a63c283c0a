#include "matrix/value_map.hpp"

namespace pipegpu {
namespace {

template <class Item>
Items<Item> itemsOf(const std::vector<Item>& items) {
  return {items.data(), items.data() + items.size()};
}

}  // namespace

ValueFill ValuePart::fill(Real* values, const Real* entries, const int* order,
                          bool bypassesCache) const {
  return {values,       entries,       order,        stride, itemsOf(bundles), itemsOf(scatters),
          slots.data(), itemsOf(runs), bypassesCache};
}

}  // namespace pipegpu
