// Shares a sweep's narrow levels out among the host's threads.
//
// A barrier would cost more than such a level. So the rows are cut into strips that run across the
// levels, and that depend on each other one way only. A thread then follows the one before it at a
// distance, and hardly ever waits.
#pragma once

#include <optional>

#include "device/device.hpp"
#include "preconditioners/levels.hpp"

namespace pipegpu {

// The cut with the least estimated time, or nothing if the levels are as quick whole.
std::optional<Levels> cutIntoStrips(const Factors& factors, const Levels& whole,
                                    const DeviceTraits& device);

}  // namespace pipegpu
