// The process's resident memory, as Linux counts it.
#pragma once

#include <malloc.h>

#include <fstream>
#include <string>

namespace pipegpu::bench {

inline double statusBytes(const std::string& label) {
  std::ifstream status("/proc/self/status");
  double kilobytes = 0;
  for (std::string word; status >> word;) {
    if (word == label) status >> kilobytes;
  }
  return 1024 * kilobytes;
}

// Returns what is resident now.
inline double restartPeak() {
  malloc_trim(0);  // or later work would reuse what assembly left resident
  std::ofstream("/proc/self/clear_refs") << "5";
  return statusBytes("VmRSS:");
}

inline double peakBytes() { return statusBytes("VmHWM:"); }

}  // namespace pipegpu::bench
