#include "device/gpu_profile.hpp"

#include <algorithm>

#include "kernels/arguments.h"

namespace pipegpu {
namespace {

// What runs whole groups
struct Cores {
  int count, groups;
  double singleLanes, doubleLanes;
};

// Where a driver is silent, the guesses are at the slow end of the maker's range.
Cores coresOf(const GpuReport& report) {
  const int units = std::max(report.units, 1);
  switch (report.maker) {
    case GpuReport::Maker::nvidia: {
      const double lanes = report.generation <= 80 ? 64 : 128;
      const bool isForServers = report.generation % 10 == 0 && report.generation <= 100;
      const int ratio = report.singlesPerDouble > 0 ? report.singlesPerDouble
                        : isForServers              ? 2
                                                    : 64;
      return {units, report.generation == 75 ? 5 : 6, lanes, lanes / ratio};
    }
    case GpuReport::Maker::amd:
      if (report.generation >= 10) return {2 * units, 4, 64, 2};
      return {units, 4, 64, report.busBits >= 4096 ? 32.0 : 4.0};
    case GpuReport::Maker::intel:
      return {std::max(1, units / (report.unitsInCore > 0 ? report.unitsInCore : 8)), 4, 64,
              report.isIntegrated ? 8.0 : 16.0};
    default:
      return {units, 4, 32, 1};
  }
}

double peakBandwidthOf(const GpuReport& report, int cores) {
  const double busBytes = report.busBits / 8.0;
  if (busBytes > 0 && report.memoryHertz > 0) return 2 * report.memoryHertz * busBytes;
  if (report.isIntegrated) return 50e9;
  // Stacked memory has a wide bus and a slow clock.
  if (busBytes > 0) return busBytes * (report.busBits >= 1024 ? 2e9 : 12e9);
  return 8e9 * cores;
}

}  // namespace

GpuProfile profileOf(const GpuReport& report, double startSeconds) {
  // Every group totals the sums of all, so there are only as many as hide the memory's latency.
  constexpr int mostGroups = 1024;
  constexpr double sustainedShare = 0.7;
  const Cores cores = coresOf(report);
  const double lanes = sizeof(Real) == sizeof(float) ? cores.singleLanes : cores.doubleLanes;
  return {std::min(cores.count * cores.groups, mostGroups),
          sustainedShare * peakBandwidthOf(report, cores.count),
          2 * lanes * cores.count * (report.hertz > 0 ? report.hertz : 1e9), report.isIntegrated,
          startSeconds};
}

}  // namespace pipegpu
