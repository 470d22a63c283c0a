// What each back end gives the registry. A list never throws: it says why it is empty.
#pragma once

#include "device/selection.hpp"

namespace pipegpu {

DeviceList listHostDevices(NodeShare share);
std::shared_ptr<Device> openHostDevice(Simd simd, int threads);

DeviceList listOpenClDevices();
std::shared_ptr<Device> openOpenClDevice(int index, Shape shape);

DeviceList listCudaDevices();
std::shared_ptr<Device> openCudaDevice(int index);

}  // namespace pipegpu
