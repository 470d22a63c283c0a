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

void ValuePart::listOrigins(int* origins) const {
  const auto list = [&](int to, int from, int count) {
    for (int k = 0; k < count; ++k) origins[to + Offset{k} * stride] = from + k;
  };
  for (const ValueBundle& bundle : bundles) {
    for (int lane = 0; lane < ValueBundle::lanes; ++lane)
      list(bundle.to + lane, bundle.from[lane], bundle.count);
  }
  for (const ValueRun& run : runs) list(run.to, run.from, run.count);
  const ValueScatter::Slot* slot = slots.data();
  for (const ValueScatter& scatter : scatters) {
    for (int k = 0; k < scatter.count; ++k) origins[scatter.to + *slot++] = scatter.from + k;
  }
}

}  // namespace pipegpu
