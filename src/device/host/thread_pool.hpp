#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "device/process.hpp"

namespace pipegpu {

// Runs the groups of a launch with little latency. Group g belongs to thread g, which keeps its
// rows in that core's cache. The caller runs group 0, and then any group that its thread has not
// started, so a sleeping or descheduled thread delays nobody. While the pool serves one caller,
// any other runs all its groups itself. So does the caller for a while, once a thread has found
// that it shares its core. None of this changes a result.
class ThreadPool {
 public:
  using Task = void (*)(int group, const void* const* arguments);

  explicit ThreadPool(int threads);
  ~ThreadPool();

  // With more groups than threads, the caller runs them all. Threads start when first needed.
  void run(Task task, const void* const* arguments, int groups);

 private:
  enum class Stage { idle, posted, running, closing };
  struct alignas(128) Mailbox {
    std::atomic<Stage> stage{Stage::idle};
    std::atomic<bool> isAsleep{false};
    std::atomic<int> callerCpu{-1};
    Task task = nullptr;
    const void* const* arguments = nullptr;
    std::mutex mutex;
    std::condition_variable wakeUp;

    void post(Stage next);
    Stage awaitPost(bool maySpin, bool& hasSlept);
    bool claim(Stage next);
  };

  struct Crew {
    explicit Crew(int threads) : mailboxes(threads) { workers.reserve(threads); }

    const int generation = forkGeneration();
    std::atomic<bool> isBusy{false};
    std::atomic<std::int64_t> restsUntil{
        0};  // in nanoseconds of the steady clock; 0 if it does not
    std::vector<Mailbox> mailboxes;
    std::vector<std::thread> workers;

    bool isResting();
    void hire(int count);
    void serve(int group);
    void run(Task task, const void* const* arguments, int groups);
  };

  Crew& ownCrew();

  // A forked child leaves its parent's alone: its threads are gone, and may have held its locks.
  std::atomic<Crew*> crew_;
};

}  // namespace pipegpu
