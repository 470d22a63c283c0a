// Small tasks that depend on each other, on the threads of the host back end.
#pragma once

#include <algorithm>
#include <atomic>
#include <vector>

#include "device/device.hpp"

namespace pipegpu {

// Each thread has a chain of tasks, and waits only for those of others that it needs. A thread that
// needs a chain which nobody runs, runs it itself. So any number of threads finishes the work, and
// with the same result.
class TaskChains {
 public:
  class Planner;
  static constexpr int mostThreads = 64;

  int threads() const { return static_cast<int>(chains_.size()); }
  std::size_t bytes() const;

  // Calls work(task) once for each task, which are numbered as they were added. It may not throw.
  // `array` has the places that the planner was told of.
  template <class Work>
  void run(Device& host, const Real* array, const Work& work) {
    run(host, {[](const void* given, int task) { (*static_cast<const Work*>(given))(task); }, &work,
               array});
  }

 private:
  struct Job {
    void (*call)(const void* work, int task);
    const void* work;
    const Real* array;
  };
  // A chain's first so many tasks
  struct Position {
    int chain = 0, tasks = 0;
  };
  struct Task {
    int number, firstWait, endWait, firstLine, endLine;
  };
  // Apart from all that the threads only read
  struct alignas(128) Progress {
    std::atomic<int> tasksDone{0};
    std::atomic<bool> isHeld{false};
  };
  struct Chain {
    Progress progress;
    std::vector<Task> tasks;
    std::vector<Position> waits;
    std::vector<int> lines;  // of the array, which are likely to be in another core's cache
  };

  void run(Device& host, Job job);
  // Returns how many tasks of that chain are known to be done.
  int reach(Position goal, Job job);

  std::vector<Chain> chains_;
};

// Takes the tasks in an order in which one thread could run them, each with the places of an array
// that it uses. No place may be written after another thread has read it, except across a barrier.
class TaskChains::Planner {
 public:
  Planner(int threads, int places);

  void beginTask(int thread) { thread_ = thread; }
  void read(int place) {
    const Position last = lastWrites_[place];
    if (last.chain == thread_ || last.tasks == 0) return;
    needs_[last.chain] = std::max(needs_[last.chain], last.tasks);
    lines_.push_back(place - place % placesInLine);
  }
  void write(int place) {
    read(place);
    lastWrites_[place] = {thread_, tasks_[thread_] + 1};
  }
  void endTask();
  // All tasks so far come before all later ones.
  void barrier();

  TaskChains finish() && { return std::move(plan_); }

 private:
  static constexpr int placesInLine = 64 / sizeof(Real);

  TaskChains plan_;
  int thread_ = 0, nextTask_ = 0;
  std::vector<Position> lastWrites_;
  std::vector<int> lines_;  // of the task at hand
  // Counts of each chain's tasks: all so far, those that the task at hand needs, those before the
  // last barrier, and those that each other chain has waited for
  std::vector<int> tasks_, needs_, beforeBarrier_;
  std::vector<std::vector<int>> awaited_;
};

}  // namespace pipegpu
