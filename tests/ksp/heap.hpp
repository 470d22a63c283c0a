// How much memory the process asks for and holds, and ways to deny it more.
#pragma once

#include <sys/resource.h>

#include <cstddef>

namespace pipegpu::test {

// The calls of operator new that this thread has made.
long newCalls();

// From now on, this thread's operator new fails once: at the call of at least so many bytes that
// follows `successes` others.
void failNewAfter(long successes, std::size_t bytes);
// Withdraws that failure, and returns whether it had struck.
bool endNewFailure();

// While it lives, the address space may grow by only so many bytes.
class AddressSpaceCap {
 public:
  explicit AddressSpaceCap(double bytes);
  AddressSpaceCap(const AddressSpaceCap&) = delete;
  AddressSpaceCap& operator=(const AddressSpaceCap&) = delete;
  ~AddressSpaceCap();

 private:
  rlimit before_{};
};

// Bytes that malloc has handed out and not got back, in all threads.
double heapBytes();

}  // namespace pipegpu::test
