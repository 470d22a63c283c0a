#include "device/task_chains.hpp"

#include <iterator>

#include "device/spin.hpp"

namespace pipegpu {

std::size_t TaskChains::bytes() const {
  std::size_t sum = 0;
  for (const Chain& chain : chains_)
    sum += chain.tasks.size() * sizeof(Task) + chain.waits.size() * sizeof(Position) +
           chain.lines.size() * sizeof(int);
  return sum;
}

void TaskChains::run(Device& host, Job job) {
  for (Chain& chain : chains_) chain.progress.tasksDone.store(0, std::memory_order_relaxed);
  const void* const arguments[] = {this, &job};
  const auto runChain = [](int thread, const void* const* given) {
    auto& self = *static_cast<TaskChains*>(const_cast<void*>(given[0]));
    self.reach({thread, static_cast<int>(self.chains_[thread].tasks.size())},
               *static_cast<const Job*>(given[1]));
  };
  host.runOnThreads(runChain, arguments, threads());
}

// A task waits only for those that were added before it, so the earliest one left can always run.
int TaskChains::reach(Position goal, Job job) {  // NOLINT(misc-no-recursion): once a chain at most
  Chain& chain = chains_[goal.chain];
  bool holds = false;
  int found = 0;
  const auto isReachedOrHeld = [&] {
    found = chain.progress.tasksDone.load(std::memory_order_acquire);
    if (found >= goal.tasks) return true;
    holds = !chain.progress.isHeld.load(std::memory_order_relaxed) &&
            !chain.progress.isHeld.exchange(true, std::memory_order_acquire);
    return holds;
  };
  while (!spinBriefly(isReachedOrHeld)) {
  }
  if (!holds) return found;
  int seen[mostThreads] = {};  // each look at another chain costs a trip between caches
  for (int done = chain.progress.tasksDone.load(std::memory_order_relaxed); done < goal.tasks;) {
    const Task task = chain.tasks[done];
    for (int wait = task.firstWait; wait < task.endWait; ++wait) {
      const Position need = chain.waits[wait];
      if (seen[need.chain] < need.tasks) seen[need.chain] = reach(need, job);
    }
    for (int line = task.firstLine; line < task.endLine; ++line)
      __builtin_prefetch(job.array + chain.lines[line]);
    job.call(job.work, task.number);
    chain.progress.tasksDone.store(++done, std::memory_order_release);
  }
  chain.progress.isHeld.store(false, std::memory_order_release);
  return goal.tasks;
}

TaskChains::Planner::Planner(int threads, int places)
    : lastWrites_(places),
      tasks_(threads),
      needs_(threads),
      beforeBarrier_(threads),
      awaited_(threads, std::vector<int>(threads)) {
  plan_.chains_ = std::vector<Chain>(threads);
}

void TaskChains::Planner::endTask() {
  Chain& chain = plan_.chains_[thread_];
  const auto firstWait = static_cast<int>(chain.waits.size());
  for (int other = 0; other < plan_.threads(); ++other) {
    int& awaited = awaited_[thread_][other];
    if (other != thread_ && needs_[other] > awaited)
      chain.waits.push_back({other, awaited = needs_[other]});
  }
  const auto firstLine = static_cast<int>(chain.lines.size());
  std::sort(lines_.begin(), lines_.end());
  std::unique_copy(lines_.begin(), lines_.end(), std::back_inserter(chain.lines));
  lines_.clear();
  chain.tasks.push_back({nextTask_++, firstWait, static_cast<int>(chain.waits.size()), firstLine,
                         static_cast<int>(chain.lines.size())});
  ++tasks_[thread_];
  needs_ = beforeBarrier_;
}

void TaskChains::Planner::barrier() { needs_ = beforeBarrier_ = tasks_; }

}  // namespace pipegpu
