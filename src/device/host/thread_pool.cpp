#include "device/host/thread_pool.hpp"

#include <sched.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <ctime>
#include <utility>

#include "device/host/cores.hpp"
#include "device/spin.hpp"

namespace pipegpu {
namespace {

// Long enough to bridge a preconditioner on the calling thread, short enough to waste little.
constexpr std::chrono::microseconds spinTime{2000};

std::int64_t nanosecondsOf(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return time.tv_sec * 1'000'000'000LL + time.tv_nsec;
}

// Tells from the time that a thread gets, while it is awake, whether another job has its core too.
// A group that is descheduled half-way holds up its launch for a whole time slice.
class CrowdWatch {
 public:
  void restart() {
    wall_ = nanosecondsOf(CLOCK_MONOTONIC), own_ = nanosecondsOf(CLOCK_THREAD_CPUTIME_ID);
  }

  // Returns until when the pool should rest, or zero. Rests in a row grow longer.
  std::int64_t look() {
    constexpr std::int64_t window = 8'000'000, shortestRest = 20'000'000,
                           longestRest = 2'000'000'000;
    if (nanosecondsOf(CLOCK_MONOTONIC) - wall_ < window) return 0;
    const CrowdWatch before = *this;
    restart();
    const bool isCrowded = 3 * (own_ - before.own_) < 2 * (wall_ - before.wall_);
    rest_ = isCrowded ? std::clamp(4 * rest_, shortestRest, longestRest) : rest_ / 2;
    return isCrowded ? wall_ + rest_ : 0;
  }

 private:
  std::int64_t wall_ = 0, own_ = 0, rest_ = 0;
};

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
ThreadPool::Stage ThreadPool::Mailbox::awaitPost(bool maySpin, bool& hasSlept) {
  const auto isPosted = [&] { return stage.load(std::memory_order_relaxed) != Stage::idle; };
  if (spinBriefly(isPosted)) return stage.load();
  const auto deadline = std::chrono::steady_clock::now() + spinTime;
  while (maySpin && std::chrono::steady_clock::now() < deadline) {
    if (spinBriefly(isPosted)) return stage.load();
  }
  hasSlept = true;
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

ThreadPool::ThreadPool(int threads) : crew_(new Crew(threads)) {}

ThreadPool::~ThreadPool() {
  Crew* crew = crew_.load();
  if (crew->generation != forkGeneration()) return;
  for (std::size_t worker = 0; worker < crew->workers.size(); ++worker) {
    crew->mailboxes[worker + 1].post(Stage::closing);
    crew->workers[worker].join();
  }
  delete crew;
}

ThreadPool::Crew& ThreadPool::ownCrew() {
  Crew* crew = crew_.load();
  if (crew->generation == forkGeneration()) return *crew;
  auto fresh = std::make_unique<Crew>(static_cast<int>(crew->mailboxes.size()));
  return crew_.compare_exchange_strong(crew, fresh.get()) ? *fresh.release() : *crew;
}

void ThreadPool::run(Task task, const void* const* arguments, int groups) {
  Crew* crew = groups > 1 ? &ownCrew() : nullptr;
  if (!crew || groups > static_cast<int>(crew->mailboxes.size()) || crew->isResting() ||
      crew->isBusy.exchange(true, std::memory_order_acquire)) {
    for (int group = 0; group < groups; ++group) task(group, arguments);
    return;
  }
  if (static_cast<int>(crew->workers.size()) < groups - 1) crew->hire(groups - 1);
  crew->run(task, arguments, groups);
  crew->isBusy.store(false, std::memory_order_release);
}

bool ThreadPool::Crew::isResting() {
  const std::int64_t end = restsUntil.load(std::memory_order_relaxed);
  if (end == 0 || nanosecondsOf(CLOCK_MONOTONIC) < end) return end != 0;
  restsUntil.store(0, std::memory_order_relaxed);
  return false;
}

// A thread inherits its traps and its signal mask. The program's handlers belong on its own
// threads.
void ThreadPool::Crew::hire(int count) {
  const TrapsOff noTraps;
  sigset_t blocked, before;
  sigfillset(&blocked);
  for (const int fault : {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGPROF}) sigdelset(&blocked, fault);
  pthread_sigmask(SIG_BLOCK, &blocked, &before);
  try {
    while (static_cast<int>(workers.size()) < count) {
      workers.emplace_back(&Crew::serve, this, static_cast<int>(workers.size()) + 1);
    }
  } catch (const std::exception&) {
    // The process may have no more threads. The caller takes the groups that nobody starts.
  }
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

void ThreadPool::Crew::serve(int group) {
  Mailbox& mailbox = mailboxes[group];
  CrowdWatch crowd;
  bool hasSlept = true;
  while (mailbox.awaitPost(restsUntil.load(std::memory_order_relaxed) == 0, hasSlept) !=
         Stage::closing) {
    // Linux often wakes a thread on its waker's CPU, above all in a virtual machine.
    leaveCpu(mailbox.callerCpu.load(std::memory_order_relaxed));
    if (std::exchange(hasSlept, false)) crowd.restart();
    if (mailbox.claim(Stage::running)) {
      mailbox.task(group, mailbox.arguments);
      mailbox.stage.store(Stage::idle, std::memory_order_release);
    }
    if (const std::int64_t end = crowd.look()) restsUntil.store(end, std::memory_order_relaxed);
  }
}

void ThreadPool::Crew::run(Task task, const void* const* arguments, int groups) {
  const int cpu = sched_getcpu();
  for (int group = 1; group < groups; ++group) {
    mailboxes[group].callerCpu.store(cpu, std::memory_order_relaxed);
    mailboxes[group].task = task;
    mailboxes[group].arguments = arguments;
    mailboxes[group].post(Stage::posted);
  }
  task(0, arguments);
  for (int group = 1; group < groups; ++group) {
    Mailbox& mailbox = mailboxes[group];
    if (mailbox.stage.load() == Stage::posted && mailbox.claim(Stage::idle)) task(group, arguments);
  }
  for (int group = 1; group < groups; ++group) {
    const auto isDone = [&] { return mailboxes[group].stage.load() == Stage::idle; };
    while (!spinBriefly(isDone)) {
    }
  }
}

}  // namespace pipegpu
