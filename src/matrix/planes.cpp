#include "matrix/planes.hpp"

namespace pipegpu {
namespace {

constexpr std::size_t planeCount = 4;

// Slice s had the values from starts[s], and has moved them by shifts[s].
struct Moves {
  std::vector<int> starts, shifts;

  // The items are in the order of their slices.
  template <class Item>
  void applyTo(std::vector<Item>& items) const {
    std::size_t slice = 0;
    for (Item& item : items) {
      while (item.to >= starts[slice + 1]) ++slice;
      item.to += shifts[slice];
    }
  }
};

}  // namespace

void dealIntoPlanes(Slices& slices) {
  const std::size_t count = slices.headers.size() / SLICE_FIELDS;
  const auto valuesAt = [&](std::size_t slice) -> int& {
    return slices.headers[slice * SLICE_FIELDS + SLICE_VALUES_AT];
  };
  Moves moves = {std::vector<int>(count + 1, static_cast<int>(slices.values.size)),
                 std::vector<int>(count)};
  for (std::size_t slice = 0; slice < count; ++slice) moves.starts[slice] = valuesAt(slice);

  int next = 0;
  for (std::size_t plane = 0; plane < planeCount; ++plane) {
    for (std::size_t slice = plane; slice < count; slice += planeCount) {
      valuesAt(slice) = next;
      moves.shifts[slice] = next - moves.starts[slice];
      next += moves.starts[slice + 1] - moves.starts[slice];
    }
  }
  moves.applyTo(slices.values.bundles);
  moves.applyTo(slices.values.scatters);
  moves.applyTo(slices.values.runs);
}

}  // namespace pipegpu
