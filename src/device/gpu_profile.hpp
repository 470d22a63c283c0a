// From what a GPU's driver reports to its grid, and to what it should deliver.
#pragma once

namespace pipegpu {

// Zero stands for what the driver does not say.
struct GpuReport {
  enum class Maker { other, nvidia, amd, intel } maker = Maker::other;
  bool isIntegrated = false;
  int units = 0;  // NVIDIA's multiprocessors; AMD's compute units, or on RDNA pairs; Intel's EUs
  double hertz = 0;
  int generation = 0;   // NVIDIA's compute capability times 10, or AMD's gfx major number
  int unitsInCore = 0;  // Intel's
  int singlesPerDouble = 0;
  int busBits = 0;
  double memoryHertz = 0;
};

struct GpuProfile {
  int maxGroups = 1;
  double bandwidth = 0;  // bytes a second, sustained
  double flops = 0;      // a second, in Real
  bool isIntegrated = false;
  double startSeconds = 0;  // to open it, and to build its kernels
  bool hasChains = false;   // sweeps without barriers
};

GpuProfile profileOf(const GpuReport& report, double startSeconds);

}  // namespace pipegpu
