// Runs the threads of one block as fibers, which give way only at a barrier or a shuffle.
#pragma once

namespace standin {

constexpr int warpLanes = 32;
constexpr int maxBlockThreads = 1024;
constexpr int atVote = -1 - warpLanes;  // a stop that no shuffle has

struct Fiber {
  void* resumeAt;
  void* stack;
  void* frame;
};

// Inline, and without a call or return, so that the processor predicts it. x86-64 only.
__attribute__((always_inline)) inline void switchFiber(Fiber* from, Fiber* to) {
  __asm__ volatile(
      "lea 1f(%%rip), %%rax; mov %%rax, (%0); mov %%rsp, 8(%0); mov %%rbp, 16(%0);"
      "mov 16(%1), %%rbp; mov 8(%1), %%rsp; jmp *(%1); 1:"
      : "+D"(from), "+S"(to)
      :
      : "rax", "rbx", "rcx", "rdx", "r8", "r9", "r10", "r11", "r12", "r13", "r14", "r15", "xmm0",
        "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11",
        "xmm12", "xmm13", "xmm14", "xmm15", "cc", "memory");
}

struct Thread {
  Fiber fiber;
  Fiber* next;  // the warp's next lane, or the scheduler
  unsigned index;
  int stop;  // where it waits: a barrier's site if positive, a shuffle or vote if negative, else
             // the end
  unsigned shuffles;
  bool vote;          // its own, and then the warp's
  double offered[2];  // in turns, since a lane may offer again before its neighbour has taken
};

extern __attribute__((visibility("hidden"))) Thread* runningThread;

__attribute__((always_inline)) inline Thread& waitAt(int stop) {
  Thread& self = *runningThread;
  self.stop = stop;
  switchFiber(&self.fiber, self.next);
  runningThread = &self;
  return self;
}

// `site` is positive, and tells the barriers in the text apart.
__attribute__((always_inline)) inline void barrier(int site) { waitAt(site); }

// All lanes of the warp must take part.
__attribute__((always_inline)) inline double shuffleDown(double value, int distance) {
  runningThread->offered[++runningThread->shuffles % 2] = value;
  const Thread* self = &waitAt(-1 - distance);
  const bool hasSource = static_cast<int>(self->index % warpLanes) + distance < warpLanes;
  return self[hasSource ? distance : 0].offered[self->shuffles % 2];
}

// A warp that votes yes is taken to wait for another, and gives way to those of its block.
__attribute__((always_inline)) inline bool voteAny(bool holds) {
  runningThread->vote = holds;
  return waitAt(atVote).vote;
}

// Each warp runs on alone as far as the next barrier, and each lane as far as the next shuffle, so
// a missing barrier shows. Ends the process if threads diverge at either, or if all
// that are left wait for each other.
void runBlock(int threads, bool backwards, void (*body)(const void*), const void* argument);

}  // namespace standin
