// What each back end gives the registry. A list never throws: it says why it is empty.
#pragma once

#include "device/selection.hpp"

namespace pipegpu {

// Assumed, for a context, and for OpenCL also for kernels that are partly cached
constexpr double cudaStartSeconds = 0.3, openClStartSeconds = 1;

DeviceList listHostDevices(NodeShare share);
std::shared_ptr<Device> openHostDevice(Simd simd, int threads);

DeviceList listOpenClDevices();
std::shared_ptr<Device> openOpenClDevice(int index, Shape shape);

DeviceList listCudaDevices();
std::shared_ptr<Device> openCudaDevice(int index);
// The index of the device that has this memory, or -1
int cudaDeviceOf(const void* pointer);

}  // namespace pipegpu
