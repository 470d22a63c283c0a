// Finds the common diagonals of a few consecutive rows.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "matrix/pattern.hpp"
#include "matrix/value_map.hpp"

namespace pipegpu {

// A diagonal is named by its column in the first of the rows.
class DiagonalFinder {
 public:
  DiagonalFinder() { table_.fill(vacant); }

  // Appends the diagonals in ascending order, and returns their number. That is 0 if there are more
  // than `limit`, if one leaves the matrix, or if a row is not sorted. Unless the rows fill them,
  // each entry gets its slot: diagonal * rows + row.
  int append(const Pattern& rows, int limit, std::vector<int>& diagonals,
             ValueScatter::Slot* slots);

 private:
  struct Found {
    int diagonal;
    std::uint16_t number;  // in the order of finding
    std::uint16_t bucket;
  };
  static constexpr int bucketBits = 12;
  static constexpr std::int16_t vacant = -1;
  static_assert(1 << bucketBits >= 2 * ValueScatter::maxPlaces);

  bool collect(const Pattern& rows, int limit, ValueScatter::Slot* slots);

  std::array<std::int16_t, 1 << bucketBits> table_;  // hashed by diagonal: its number
  std::array<Found, ValueScatter::maxPlaces> found_;
  int count_ = 0;
};

}  // namespace pipegpu
