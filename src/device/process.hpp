// The process is the user's: its floating-point traps and its forks.
#pragma once

#include <cfenv>

namespace pipegpu {

// While it lives, this thread's arithmetic does not trap, nor does that of the threads it starts.
// Kernels let predictions overflow and test them afterwards, and so do drivers' compilers.
class TrapsOff {
 public:
  TrapsOff();
  ~TrapsOff();
  TrapsOff(const TrapsOff&) = delete;
  TrapsOff& operator=(const TrapsOff&) = delete;

 private:
  friend class CallersTraps;

  std::fenv_t callers_;
  TrapsOff* outer_;
  bool foundTraps_;
};

// Lifts the innermost TrapsOff, around the caller's own code.
class CallersTraps {
 public:
  CallersTraps();
  ~CallersTraps();
  CallersTraps(const CallersTraps&) = delete;
  CallersTraps& operator=(const CallersTraps&) = delete;

 private:
  TrapsOff* lifted_;
};

// Differs between a process and its forked child, which has none of the parent's threads.
int forkGeneration();

}  // namespace pipegpu
