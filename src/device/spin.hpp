#pragma once

#include <thread>

namespace pipegpu {

// Spins until `isReady` or for a few microseconds; then lets another thread have the core.
template <class Condition>
bool spinBriefly(Condition isReady) {
  constexpr int spinsBetweenYields = 256;
  for (int spin = 0; spin < spinsBetweenYields; ++spin) {
    if (isReady()) return true;
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
  }
  std::this_thread::yield();
  return false;
}

}  // namespace pipegpu
