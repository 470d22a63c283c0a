#pragma once

#include <memory>

#include "device/device.hpp"
#include "device/host/kernel_table.hpp"

namespace pipegpu::test {

// Runs a given table's kernels, one group after the other. The host back end picks its own table.
std::shared_ptr<Device> openTableDevice(const KernelTable& kernels, int groups);

}  // namespace pipegpu::test
