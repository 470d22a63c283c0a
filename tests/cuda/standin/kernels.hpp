// The kernels of the fatbin, compiled from the same text for the CPU.
#pragma once

#include <array>
#include <string_view>

namespace standin {

struct alignas(8) Parameters : std::array<char, 512> {};

struct KernelCode {
  std::string_view name;
  // Copies each parameter, by the sizes that the kernel declares.
  void (*copyParameters)(void* const* addresses, Parameters& copy);
  void (*runThread)(const void* parameters);
};

// Null if there is none.
const KernelCode* findKernel(std::string_view name);
// The kernels' launch bound
int blockThreads();
// Half of the launches run their blocks, warps and lanes backwards.
void runGrid(const KernelCode& kernel, unsigned blocks, const Parameters& parameters);

}  // namespace standin
