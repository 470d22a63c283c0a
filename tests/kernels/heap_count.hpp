#pragma once

namespace pipegpu::test {

// How often this thread has called operator new.
long heapAllocations();

}  // namespace pipegpu::test
