// Counts and times what the library does, without knowing who keeps the log.
#pragma once

#include <atomic>
#include <cstdint>

namespace pipegpu {

// Any thread may count.
class Counter {
 public:
  Counter() = default;
  Counter(const Counter& other) : value_(other) {}

  operator std::int64_t() const { return value_.load(std::memory_order_relaxed); }
  void operator+=(std::int64_t amount) { value_.fetch_add(amount, std::memory_order_relaxed); }
  void operator-=(std::int64_t amount) { *this += -amount; }
  void operator++() { *this += 1; }
  void operator--() { *this -= 1; }

 private:
  std::atomic<std::int64_t> value_{0};
};

struct Counts {
  Counter launches;
  Counter reads;
  Counter writes;
  Counter bytesRead;
  Counter bytesWritten;
  Counter allReduces;
  Counter conversions;
  Counter refreshes;
  Counter allocations;
  Counter liveBuffers;
  Counter liveBytes;
};

inline Counts counts;

enum class Activity {
  launch,
  read,
  write,
  convert,
  refresh,
  compile,
  solve,
  product,
  halo,
  analyse,
  copyFactors,
  coarsen,
  galerkin,
  copyLevels,
  cycle,
  sum
};
constexpr int activityCount = static_cast<int>(Activity::sum) + 1;

// Null functions mean that nobody is listening.
struct ActivityLog {
  void (*begin)(Activity) = nullptr;
  void (*end)(Activity, std::size_t bytes) = nullptr;
};

inline ActivityLog activityLog;

class ActivityScope {
 public:
  explicit ActivityScope(Activity activity, std::size_t bytes = 0)
      : activity_(activity), bytes_(bytes) {
    if (activityLog.begin) activityLog.begin(activity);
  }
  ~ActivityScope() {
    if (activityLog.end) activityLog.end(activity_, bytes_);
  }
  ActivityScope(const ActivityScope&) = delete;
  ActivityScope& operator=(const ActivityScope&) = delete;

 private:
  Activity activity_;
  std::size_t bytes_;
};

}  // namespace pipegpu
