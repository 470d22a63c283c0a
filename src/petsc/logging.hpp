// Reports the library's activity to -log_view.
#pragma once

#include "device/device.hpp"

namespace pipegpu {

void startLogging();
void stopLogging();

// Times a solve or a product, which ends with the device idle, and books its flops.
class WorkScope {
 public:
  WorkScope(Activity activity, const Device& device);
  void finish(double flops);

 private:
  ActivityScope scope_;
  bool isOnGpuColumns_;
  double start_ = 0;
};

}  // namespace pipegpu
