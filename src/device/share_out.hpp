// Host-side work, such as a conversion, on the threads of the host back end.
#pragma once

#include <algorithm>
#include <atomic>
#include <climits>

#include "device/device.hpp"

namespace pipegpu {

// Calls work(part) for each part. A thread takes a contiguous run of them, as it does of the rows.
template <class Work>
void shareOut(Device& host, int parts, const Work& work, int maxThreads = INT_MAX) {
  const int threads = std::min({parts, maxThreads, host.traits().maxGroups});
  std::atomic<bool> hasFailed{false};
  std::exception_ptr failure;
  const auto share = [&](long long thread) {
    try {
      for (auto part = thread * parts / threads; part < (thread + 1) * parts / threads; ++part) {
        work(static_cast<int>(part));
      }
    } catch (...) {
      if (!hasFailed.exchange(true)) failure = std::current_exception();
    }
  };
  const void* const arguments[] = {&share};
  const auto task = [](int thread, const void* const* given) {
    (*static_cast<decltype(&share)>(given[0]))(thread);
  };
  if (threads > 0) host.runOnThreads(task, arguments, threads);
  if (failure) std::rethrow_exception(failure);
}

}  // namespace pipegpu
