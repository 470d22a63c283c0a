// Host-side work, such as a conversion, on the threads of the host back end.
#pragma once

#include <algorithm>
#include <atomic>
#include <climits>

#include "device/device.hpp"

namespace pipegpu {

// Calls work(part) for each part. A thread takes a contiguous run of them, as it does of the rows,
// and then helps with what is left of the others.
template <class Work>
void shareOut(Device& host, int parts, const Work& work, int maxThreads = INT_MAX) {
  constexpr int mostThreads = 64;
  const int threads = std::min({parts, maxThreads, host.traits().maxGroups, mostThreads});
  struct alignas(64) Run {
    std::atomic<int> next;
    int end;
  } runs[mostThreads];
  for (int thread = 0; thread < threads; ++thread) {
    runs[thread].next.store(thread > 0 ? runs[thread - 1].end : 0, std::memory_order_relaxed);
    runs[thread].end = static_cast<int>((thread + 1LL) * parts / threads);
  }
  std::atomic<bool> hasFailed{false};
  std::exception_ptr failure;
  const auto share = [&](int thread) {
    try {
      for (int turn = 0; turn < threads; ++turn) {
        Run& run = runs[(thread + turn) % threads];
        for (int part = run.next++; part < run.end; part = run.next++) work(part);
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
