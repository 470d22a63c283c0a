// How much memory the process asks for and holds.
#pragma once

namespace pipegpu::test {

// The calls of operator new that this thread has made.
long newCalls();

// Bytes that malloc has handed out and not got back, in all threads.
double heapBytes();

}  // namespace pipegpu::test
