// The columns of a gathered slice: shorts that count from a base if all of them fit, else ints.
#pragma once

#include <cstring>
#include <vector>

#include "kernels/arguments.h"

namespace pipegpu {

inline int kindOfColumns(const std::vector<int>& columns, int base) {
  int farCount = 0;
  for (const int column : columns) farCount += column - base != static_cast<short>(column - base);
  return farCount > 0 ? SLICE_FAR_COLUMNS : SLICE_NEAR_COLUMNS;
}

// `count` is even.
template <class Value>
void appendShorts(std::vector<int>& indices, int count, Value value) {
  const std::size_t at = indices.size();
  indices.resize(at + count / 2);
  int* next = indices.data() + at;
  for (int i = 0; i < count; i += 2) {
    const short pair[] = {static_cast<short>(value(i)), static_cast<short>(value(i + 1))};
    std::memcpy(next++, pair, sizeof pair);
  }
}

inline void appendColumns(std::vector<int>& indices, const std::vector<int>& columns, int kind,
                          int base) {
  if (kind == SLICE_FAR_COLUMNS) {
    indices.insert(indices.end(), columns.begin(), columns.end());
  } else {
    appendShorts(indices, static_cast<int>(columns.size()),
                 [&](int slot) { return columns[slot] - base; });
  }
}

}  // namespace pipegpu
