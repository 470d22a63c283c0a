#include "device/host/thread_pool.hpp"

#include <sched.h>

#include <chrono>

#include "device/host/cores.hpp"

namespace pipegpu {
namespace {

// Long enough to bridge a preconditioner on the calling thread, short enough to waste little.
constexpr std::chrono::microseconds spinTime{2000};
constexpr int spinsBetweenYields = 256;

// Spins until `isReady` or for a few microseconds; then lets another thread have the core.
template <class Condition>
bool spinBriefly(Condition isReady) {
  for (int spin = 0; spin < spinsBetweenYields; ++spin) {
    if (isReady()) return true;
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
  }
  std::this_thread::yield();
  return false;
}

}  // namespace

// Both sides store, then load, in sequential order, so one of them always sees the other.
void ThreadPool::Mailbox::post(Stage next) {
  stage.store(next);
  if (!isAsleep.load()) return;
  const std::lock_guard<std::mutex> lock(mutex);
  isAsleep.store(false);
  wakeUp.notify_one();
}

// May return Stage::idle, if the caller of run() took the group back.
ThreadPool::Stage ThreadPool::Mailbox::awaitPost() {
  const auto isPosted = [&] { return stage.load(std::memory_order_relaxed) != Stage::idle; };
  if (spinBriefly(isPosted)) return stage.load();
  const auto deadline = std::chrono::steady_clock::now() + spinTime;
  while (std::chrono::steady_clock::now() < deadline) {
    if (spinBriefly(isPosted)) return stage.load();
  }
  std::unique_lock<std::mutex> lock(mutex);
  isAsleep.store(true);
  if (stage.load() == Stage::idle) wakeUp.wait(lock, [&] { return !isAsleep.load(); });
  isAsleep.store(false);
  return stage.load();
}

bool ThreadPool::Mailbox::claim(Stage next) {
  Stage expected = Stage::posted;
  return stage.compare_exchange_strong(expected, next);
}

ThreadPool::ThreadPool(int threads) : mailboxes_(std::make_unique<Mailbox[]>(threads)) {
  workers_.reserve(threads);
}

ThreadPool::~ThreadPool() {
  for (std::size_t worker = 0; worker < workers_.size(); ++worker) {
    mailboxes_[worker + 1].post(Stage::closing);
    workers_[worker].join();
  }
}

void ThreadPool::serve(int group) {
  Mailbox& mailbox = mailboxes_[group];
  while (mailbox.awaitPost() != Stage::closing) {
    // Linux often wakes a thread on its waker's CPU, above all in a virtual machine.
    leaveCpu(mailbox.callerCpu.load(std::memory_order_relaxed));
    if (!mailbox.claim(Stage::running)) continue;
    mailbox.task(group, mailbox.arguments);
    mailbox.stage.store(Stage::idle, std::memory_order_release);
  }
}

void ThreadPool::run(Task task, const void* const* arguments, int groups) {
  while (static_cast<int>(workers_.size()) < groups - 1) {
    workers_.emplace_back(&ThreadPool::serve, this, static_cast<int>(workers_.size()) + 1);
  }
  const int cpu = groups > 1 ? sched_getcpu() : -1;
  for (int group = 1; group < groups; ++group) {
    mailboxes_[group].callerCpu.store(cpu, std::memory_order_relaxed);
    mailboxes_[group].task = task;
    mailboxes_[group].arguments = arguments;
    mailboxes_[group].post(Stage::posted);
  }
  task(0, arguments);
  for (int group = 1; group < groups; ++group) {
    Mailbox& mailbox = mailboxes_[group];
    if (mailbox.stage.load() == Stage::posted && mailbox.claim(Stage::idle)) task(group, arguments);
  }
  for (int group = 1; group < groups; ++group) {
    const auto isDone = [&] { return mailboxes_[group].stage.load() == Stage::idle; };
    while (!spinBriefly(isDone)) {
    }
  }
}

}  // namespace pipegpu
