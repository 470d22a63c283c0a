#include "cuda/standin/block.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cstddef>

#include "cuda/standin/misuse.hpp"

namespace standin {

Thread* runningThread = nullptr;

namespace {

constexpr std::size_t stackBytes = std::size_t{68} << 10;

Thread threads[maxBlockThreads];
Fiber scheduler;
void (*threadBody)(const void*);
const void* threadArgument;

// The tops are staggered, or all would fall into one cache set.
void* stackTopOf(int thread) {
  static void* const stacks = mmap(nullptr, maxBlockThreads * stackBytes, PROT_READ | PROT_WRITE,
                                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  require(stacks != MAP_FAILED, "no memory for the threads' stacks");
  const std::size_t stagger = thread % warpLanes * 320;
  return static_cast<char*>(stacks) + (thread + 1) * stackBytes - stagger - sizeof(void*);
}

// A thread finds itself from its stack, since the one before it has only jumped here.
void runThread() {
  const char* const frame = static_cast<char*>(__builtin_frame_address(0));
  const char* const stacks = static_cast<char*>(stackTopOf(0)) + sizeof(void*) - stackBytes;
  runningThread = &threads[(frame - stacks) / stackBytes];
  threadBody(threadArgument);
  waitAt(0);
}

bool countVotes(Thread* lanes) {
  const bool any = std::any_of(lanes, lanes + warpLanes, [](const Thread& t) { return t.vote; });
  for (int lane = 0; lane < warpLanes; ++lane) lanes[lane].vote = any;
  return any;
}

// Returns where the warp stopped: at a barrier, at the end, or at a vote that has passed.
int runWarp(Thread* lanes, bool backwards) {
  do {
    switchFiber(&scheduler, &lanes[backwards ? warpLanes - 1 : 0].fiber);
    for (int lane = 1; lane < warpLanes; ++lane) {
      require(lanes[lane].stop == lanes[0].stop, "a warp diverged at a barrier or shuffle");
    }
    if (lanes[0].stop == atVote && countVotes(lanes)) break;
  } while (lanes[0].stop < 0);
  return lanes[0].stop;
}

}  // namespace

void runBlock(int count, bool backwards, void (*body)(const void*), const void* argument) {
  require(count % warpLanes == 0, "a block must be whole warps");
  threadBody = body;
  threadArgument = argument;
  for (int index = 0; index < count; ++index) {
    const bool isLast = index % warpLanes == (backwards ? 0 : warpLanes - 1);
    threads[index] = {{reinterpret_cast<void*>(runThread), stackTopOf(index), nullptr},
                      isLast ? &scheduler : &threads[index + (backwards ? -1 : 1)].fiber,
                      static_cast<unsigned>(index),
                      0,
                      0,
                      false,
                      {}};
  }
  const int warps = count / warpLanes;
  for (int stop = 1; stop > 0;) {
    // In each round, the first of those that wait must get on.
    for (int round = 0, waiting = warps; waiting > 0; ++round) {
      require(round <= warps, "a block waits for a value that no running thread will send");
      waiting = 0;
      for (int turn = 0; turn < warps; ++turn) {
        Thread* const lanes = &threads[(backwards ? warps - 1 - turn : turn) * warpLanes];
        if (round == 0 || lanes->stop == atVote) waiting += runWarp(lanes, backwards) == atVote;
      }
    }
    stop = threads[0].stop;
    for (int warp = 1; warp < warps; ++warp)
      require(threads[warp * warpLanes].stop == stop, "a block diverged at a barrier");
  }
}

}  // namespace standin
