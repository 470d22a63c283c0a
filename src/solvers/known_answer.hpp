#pragma once

#include "device/device.hpp"

namespace pipegpu {

// Runs a small solve, a sweep and a cycle on the device, and throws an Error unless the answers are
// the known ones. A driver's compiler can be wrong without a word.
void requireKnownAnswer(Device& device, Device& host);

}  // namespace pipegpu
