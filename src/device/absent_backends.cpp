// Stands in for the back ends that this build lacks.
#include "device/backends.hpp"

namespace pipegpu {

#ifndef PIPEGPU_HAVE_OPENCL
DeviceList listOpenClDevices() { return {{}, "pipegpu was built without OpenCL"}; }
std::shared_ptr<Device> openOpenClDevice(int /*index*/, Shape /*shape*/) { return nullptr; }
#endif

#ifndef PIPEGPU_HAVE_CUDA
DeviceList listCudaDevices() { return {{}, "pipegpu was built without the CUDA Toolkit"}; }
int cudaDeviceOf(const void* /*pointer*/) { return -1; }
std::shared_ptr<Device> openCudaDevice(int /*index*/) { return nullptr; }
#endif

}  // namespace pipegpu
