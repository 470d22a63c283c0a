#include "device/host/thread_pool.hpp"

#include <sched.h>

#include <chrono>
#include <csignal>

#include "device/host/cores.hpp"
#include "device/spin.hpp"

namespace pipegpu {
namespace {

// Long enough to bridge a preconditioner on the calling thread, short enough to waste little.
constexpr std::chrono::microseconds spinTime{2000};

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
  if (!crew || groups > static_cast<int>(crew->mailboxes.size()) ||
      crew->isBusy.exchange(true, std::memory_order_acquire)) {
    for (int group = 0; group < groups; ++group) task(group, arguments);
    return;
  }
  if (static_cast<int>(crew->workers.size()) < groups - 1) crew->hire(groups - 1);
  crew->run(task, arguments, groups);
  crew->isBusy.store(false, std::memory_order_release);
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
  while (mailbox.awaitPost() != Stage::closing) {
    // Linux often wakes a thread on its waker's CPU, above all in a virtual machine.
    leaveCpu(mailbox.callerCpu.load(std::memory_order_relaxed));
    if (!mailbox.claim(Stage::running)) continue;
    mailbox.task(group, mailbox.arguments);
    mailbox.stage.store(Stage::idle, std::memory_order_release);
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
