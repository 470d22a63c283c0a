// How every benchmark program takes and prints a measurement.
#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdio>
#include <functional>
#include <string>
#include <utility>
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

// Takes ten samples of `timedRun`, which returns its own seconds: three if it lasts longer than
// `longSeconds`, and one at twenty times that. A sample is the mean of enough runs to last two
// milliseconds.
class Sampler {
 public:
  explicit Sampler(std::function<double()> timedRun, double longSeconds = 1e300)
      : timedRun_(std::move(timedRun)) {
    const double first = timedRun_();
    wanted_ = first > 20 * longSeconds ? 1 : first > longSeconds ? 3 : protocolSolves;
    runs_ = static_cast<int>(std::clamp(2e-3 / first, 1.0, 1000.0));
    if (runs_ == 1) samples_.push_back(first);
  }

  // A run that is clearly slower than `giveUpAbove` is not the best of its kind, so a fifth of the
  // samples are enough.
  bool needsSample(double giveUpAbove) const {
    const bool isBeaten =
        5 * samples_.size() >= wanted_ && samples_[0] > std::max(1.3 * giveUpAbove, 0.01);
    return samples_.size() < wanted_ && !isBeaten;
  }

  void takeSample() {
    double sum = 0;
    for (int run = 0; run < runs_; ++run) sum += timedRun_();
    samples_.push_back(sum / runs_);
    std::sort(samples_.begin(), samples_.end());
  }

  // The median, or the best sample of a run that was given up.
  double seconds() const {
    if (samples_.size() < wanted_) return samples_.front();
    return (samples_[(wanted_ - 1) / 2] + samples_[wanted_ / 2]) / 2;
  }

 private:
  std::function<double()> timedRun_;
  std::size_t wanted_;
  int runs_;
  std::vector<double> samples_;  // ascending
};

inline double medianSeconds(std::function<double()> timedRun, double giveUpAbove = 1e300) {
  Sampler sampler(std::move(timedRun));
  while (sampler.needsSample(giveUpAbove)) sampler.takeSample();
  return sampler.seconds();
}

// For times that are to be compared. Runs before each sample restore caches and wake threads.
template <class... TimedRuns>
std::array<double, sizeof...(TimedRuns)> mediansInTurns(TimedRuns... timedRuns) {
  const std::array<std::function<double()>, sizeof...(TimedRuns)> runs = {timedRuns...};
  std::vector<Sampler> samplers = {(timedRuns(), Sampler(timedRuns))...};
  for (int turn = 0; turn < protocolSolves; ++turn) {
    for (std::size_t i = 0; i < runs.size(); ++i) {
      if (!samplers[i].needsSample(1e300)) continue;
      for (double spent = 0; spent < 5e-3;) spent += runs[i]();
      samplers[i].takeSample();
    }
  }
  std::array<double, sizeof...(TimedRuns)> medians{};
  for (std::size_t i = 0; i < runs.size(); ++i) medians[i] = samplers[i].seconds();
  return medians;
}

inline void report(const std::string& solver, const std::string& contender, const char* metric,
                   double value) {
  std::printf("result,%s,%s,%s,%.15g\n", solver.c_str(), contender.c_str(), metric, value);
  std::fflush(stdout);
}

}  // namespace pipegpu::bench
