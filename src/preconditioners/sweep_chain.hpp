// Runs a sweep without barriers, on CUDA: see kernels/preconditioners/cuda_chain.h.
#pragma once

#include "preconditioners/sweep_layout.hpp"

namespace pipegpu {

class SweepChain {
 public:
  // Whether a chain is sooner done than a barrier for each level
  static bool suits(const Levels& levels);
  static bool canRun(const DeviceTraits& device, const SweepLayout& layout);

  SweepChain(Device& device, const SweepLayout& layout, int rows);

  static constexpr int launches = 2;
  void run(const Sweep& sweep, Memory values, Memory indices, Memory in, Memory out) const;
  std::size_t bytes() const { return links_.bytes() + board_.bytes(); }

 private:
  Device& device_;
  Grid boardGrid_;
  int linkCount_ = 0, groups_ = 1;
  Buffer links_, board_;
};

}  // namespace pipegpu
