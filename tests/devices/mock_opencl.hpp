// Stands between the plugin and the OpenCL loader, to list made-up devices and to fail calls.
// The program defines these OpenCL functions itself, so the dynamic linker prefers them.
#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <vector>

namespace pipegpu::test::mock {

// It answers for itself when asked what it is, and has the machine's first device do its work.
struct Device {
  std::string name;
  bool isGpu = true;
  bool hasDoubles = true;
  bool opens = true;
  const char* dropsKernels = nullptr;            // with this in their names, without a word
  std::size_t kernelGroupLimit = 0;              // what its kernels allow, if not 0
  std::map<unsigned, unsigned> properties = {};  // those of its own, beside these
  int contexts = 0;                              // how many the plugin has opened on it
};

// From now on the machine has these devices alone. Call it before the plugin looks for any.
void offer(const std::vector<Device>& devices);
const Device& offered(int index);

// Of the machine's first device
std::size_t largestGroup();

enum class Call { allocation, launch, read, write };
// Makes one call of a kind fail, after `successes` more have gone through.
void failAfter(Call call, int successes);
// Withdraws the failure, and returns whether it had struck.
bool endFailure();

}  // namespace pipegpu::test::mock
