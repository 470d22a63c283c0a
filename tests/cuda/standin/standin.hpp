// What a test may ask of the stand-in for libcuda.so.1, besides the driver's own calls.
#pragma once

#include <cuda.h>

#include <string_view>

namespace standin {

// The variable STANDIN_MULTIPROCESSORS, or one
int defaultMultiprocessors();

struct Machine {
  int devices = 1;  // named "Stand-in GPU 0" and so on
  int multiprocessors = defaultMultiprocessors();
  const char* crampedKernel = "";  // only two of its blocks fit a multiprocessor
  int computeCapability = 121;
  int computeMode = CU_COMPUTEMODE_DEFAULT;
  // The rates are a GPU's, whatever its count of multiprocessors.
  int kilohertz = 100'000'000, memoryKilohertz = 1'600'000, busBits = 5120;
  bool isIntegrated = false;
  bool dropsKernels = false;  // without a word
  int driverVersion = CUDA_VERSION;
};
Machine& machine();

// Lets `successes` more calls of a function pass, such as "cuMemAlloc_v2" or "" for any that can
// fail, and fails the next. As on a GPU, CUDA_ERROR_ILLEGAL_ADDRESS ruins the context for good.
void failOnce(std::string_view call, CUresult status, long successes = 0);
// Whether the failure had yet to happen.
bool cancelFailure();

long callsOf(std::string_view call);
// The calls of a function since this was made
class Calls {
 public:
  explicit Calls(std::string_view call) : call_(call), before_(callsOf(call)) {}
  long operator()() const { return callsOf(call_) - before_; }

 private:
  std::string_view call_;
  long before_;
};

// Contexts, modules, memory, streams, events and graphs
long objectsOn(CUdevice device);
long liveObjects();
// Copies and kernels that are enqueued and have not run
long pendingWork();

}  // namespace standin
