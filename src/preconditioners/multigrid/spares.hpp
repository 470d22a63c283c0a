#pragma once

#include <list>
#include <mutex>

namespace pipegpu {

// Scratch that is costly to make. Runs of rows borrow it, so there is one for each thread at most.
template <class Scratch>
class Spares {
 public:
  // Calls work(scratch), which must leave that as it found it. A new one is made from `given`.
  template <class Work, class... Given>
  void lend(const Work& work, Given&... given) {
    std::list<Scratch> lent;
    if (const std::lock_guard<std::mutex> lock(mutex_); !free_.empty())
      lent.splice(lent.end(), free_, free_.begin());
    if (lent.empty()) lent.emplace_back(given...);
    work(lent.front());
    const std::lock_guard<std::mutex> lock(mutex_);
    free_.splice(free_.end(), lent);
  }

 private:
  std::mutex mutex_;
  std::list<Scratch> free_;
};

}  // namespace pipegpu
