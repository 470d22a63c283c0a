// The device that the command line names, and plain ways to use it.
#pragma once

#include <limits>
#include <string>
#include <vector>

#include "device/device.hpp"

namespace pipegpu::test {

using Values = std::vector<Real>;
inline constexpr Real notANumber = std::numeric_limits<Real>::quiet_NaN();
inline constexpr Real infinity = std::numeric_limits<Real>::infinity();

// Reads --backend=host|opencl|cuda, --device=, --shape=cpu|gpu, --simd=avx512|avx2|baseline,
// --threads= and --small. Returns why this machine has no such device, or "". Throws on a bad
// argument, and if a device is there but does not open.
std::string openTestDevice(const std::vector<std::string>& arguments);
void closeTestDevice();

Device& device();
Device& hostDevice();
// Whether --small asks for the few small cases that a simulator has time for.
bool isSmallRun();

// The buffer is no larger than the values, so that a checker sees any overrun.
template <class Value>
Buffer upload(const std::vector<Value>& values, Device& to = device()) {
  Buffer buffer = to.allocate(values.size() * sizeof(Value));
  to.write(buffer.memory(), 0, values.data(), values.size() * sizeof(Value));
  return buffer;
}
Values download(const Buffer& buffer, std::size_t count, Device& from = device());
bool sameBits(const Values& a, const Values& b);

enum class Groups { one, several };
// The work that makes planGrid() choose one group, or as many as it can.
double workFor(Groups groups);
Grid gridFor(int rows, Groups groups);

void noteLaunch(Kernel kernel);
// The names of the kernels that no test has passed to launch().
std::string kernelsNeverLaunched();

template <class... Arguments>
void launch(Kernel kernel, int groups, const Arguments&... arguments) {
  noteLaunch(kernel);
  device().launch(kernel, groups, arguments...);
}

}  // namespace pipegpu::test
