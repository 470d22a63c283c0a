#pragma once

#include "device/device.hpp"

namespace pipegpu {

// Solves a small system on the device, and throws an Error unless the answer is the known one. A
// driver's compiler can be wrong without a word.
void requireKnownAnswer(Device& device, Device& host);

}  // namespace pipegpu
