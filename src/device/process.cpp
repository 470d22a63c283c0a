#include "device/process.hpp"

#include <pthread.h>

#include <utility>

namespace pipegpu {
namespace {

thread_local TrapsOff* innermost = nullptr;

int generation = 0;
[[maybe_unused]] const int forkHandler = pthread_atfork(nullptr, nullptr, [] { ++generation; });

bool trapsAreOn() {
#if defined(__x86_64__)
  constexpr unsigned masks = 0x1f80;  // fegetexcept() sees only the x87 unit's
  return (__builtin_ia32_stmxcsr() & masks) != masks;
#else
  return fegetexcept() > 0;
#endif
}

}  // namespace

TrapsOff::TrapsOff() : outer_(std::exchange(innermost, this)), foundTraps_(trapsAreOn()) {
  if (foundTraps_) std::feholdexcept(&callers_);
}

TrapsOff::~TrapsOff() {
  if (foundTraps_) std::fesetenv(&callers_);
  innermost = outer_;
}

CallersTraps::CallersTraps() : lifted_(std::exchange(innermost, nullptr)) {
  if (lifted_ && lifted_->foundTraps_) std::fesetenv(&lifted_->callers_);
}

// The caller's code may have turned traps on or off.
CallersTraps::~CallersTraps() {
  innermost = lifted_;
  if (!lifted_) return;
  lifted_->foundTraps_ = trapsAreOn();
  if (lifted_->foundTraps_) std::feholdexcept(&lifted_->callers_);
}

int forkGeneration() { return generation; }

}  // namespace pipegpu
