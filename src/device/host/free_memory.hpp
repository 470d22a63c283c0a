// Linux grants memory that it does not have, and kills the process that touches it. So a large copy
// that is made only for speed asks first.
#pragma once

#include <string>

namespace pipegpu {

// The least of what the machine has available and of what the process's control groups have left.
// Infinite if they do not say. `root` stands for the file system's in tests.
double freeMemoryBytes(const std::string& root = "");

}  // namespace pipegpu
