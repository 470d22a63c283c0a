#pragma once

#include <cstdio>
#include <cstdlib>

namespace standin {

// For mistakes that a GPU may answer with a hang, a wrong result or nothing at all.
inline void require(bool holds, const char* rule) {
  if (holds) return;
  std::fprintf(stderr, "CUDA stand-in: %s\n", rule);
  std::abort();
}

}  // namespace standin
