// Counts and times what the library does, without knowing who keeps the log.
#pragma once

#include <cstdint>

namespace pipegpu {

struct Counts {
  std::int64_t launches = 0;
  std::int64_t reads = 0;
  std::int64_t writes = 0;
  std::int64_t bytesRead = 0;
  std::int64_t bytesWritten = 0;
  std::int64_t allReduces = 0;
  std::int64_t conversions = 0;
  std::int64_t refreshes = 0;
  std::int64_t allocations = 0;
  std::int64_t liveBuffers = 0;
  std::int64_t liveBytes = 0;
};

inline Counts counts;

enum class Activity { launch, read, write, convert, refresh, compile, solve, product, halo, sum };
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
