// Rounds floats to the halves of STORES_HALVES.
#pragma once

#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#include "kernels/arguments.h"

namespace pipegpu {

using Half = std::uint16_t;

// The power of two at or below the size, with its sign
inline Real withoutMantissa(Real value) {
  std::conditional_t<sizeof(Real) == sizeof(float), std::uint32_t, std::uint64_t> bits = 0;
  constexpr int mantissaBits = std::numeric_limits<Real>::digits - 1;
  std::memcpy(&bits, &value, sizeof bits);
  bits = bits >> mantissaBits << mantissaBits;
  std::memcpy(&value, &bits, sizeof bits);
  return value;
}

// A size under 2^-14 / HALVES_SCALE becomes zero. Returns false if one is beyond their range.
inline bool roundToHalves(const float* floats, Offset count, Half* halves) {
  constexpr int droppedBits = 13, least = 1 << 10, infinity = 31 << 10;
  constexpr int bias = (127 - 15 - HALVES_SCALE_BITS) << 10;
  int overflows = 0;
  for (Offset k = 0; k < count; ++k) {
    std::uint32_t bits = 0;
    std::memcpy(&bits, floats + k, sizeof bits);
    const int size =
        static_cast<int>(((bits & INT32_MAX) + (1U << (droppedBits - 1))) >> droppedBits) - bias;
    overflows |= static_cast<int>(size >= infinity);
    halves[k] = static_cast<Half>(size < least ? 0 : size | (bits >> 16 & 0x8000U));
  }
  return overflows == 0;
}

}  // namespace pipegpu
