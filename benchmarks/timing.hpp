// How every benchmark program takes and prints a measurement.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <string>
#include <vector>

namespace pipegpu::bench {

// The protocol of Rupp et al.
constexpr int protocolIterations = 30;
constexpr int protocolSolves = 10;

template <class Work>
double secondsOf(Work work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

// The median of ten samples of `timedRun`, which returns its own seconds. A sample is the mean of
// enough runs to last two milliseconds. A run that is clearly slower than `giveUpAbove` is not the
// best of its kind, so two samples of it are enough.
template <class TimedRun>
double medianSeconds(TimedRun timedRun, double giveUpAbove = 1e300) {
  const double first = timedRun();
  const int runs = static_cast<int>(std::clamp(2e-3 / first, 1.0, 1000.0));
  std::vector<double> samples;
  if (runs == 1) samples.push_back(first);
  while (samples.size() < protocolSolves) {
    double sum = 0;
    for (int run = 0; run < runs; ++run) sum += timedRun();
    samples.push_back(sum / runs);
    const double best = *std::min_element(samples.begin(), samples.end());
    if (samples.size() == 2 && best > std::max(1.3 * giveUpAbove, 0.01)) return best;
  }
  std::sort(samples.begin(), samples.end());
  return (samples[protocolSolves / 2 - 1] + samples[protocolSolves / 2]) / 2;
}

inline void report(const std::string& solver, const std::string& contender, const char* metric,
                   double value) {
  std::printf("result,%s,%s,%s,%.15g\n", solver.c_str(), contender.c_str(), metric, value);
  std::fflush(stdout);
}

}  // namespace pipegpu::bench
