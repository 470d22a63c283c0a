#include "cuda/standin/block.hpp"

#include <sys/mman.h>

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

// Returns where the warp stopped: at a barrier or at the end.
int runWarp(Thread* lanes, bool backwards) {
  do {
    switchFiber(&scheduler, &lanes[backwards ? warpLanes - 1 : 0].fiber);
    for (int lane = 1; lane < warpLanes; ++lane) {
      require(lanes[lane].stop == lanes[0].stop, "a warp diverged at a barrier or shuffle");
    }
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
                      {}};
  }
  const int warps = count / warpLanes;
  for (int stop = 1; stop > 0;) {
    for (int turn = 0; turn < warps; ++turn) {
      const int warp = backwards ? warps - 1 - turn : turn;
      const int reached = runWarp(&threads[warp * warpLanes], backwards);
      require(turn == 0 || reached == stop, "a block diverged at a barrier");
      stop = reached;
    }
  }
}

}  // namespace standin
