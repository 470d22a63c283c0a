#include "device/cuda/program.hpp"

#include <algorithm>
#include <cstring>

#include "device/cuda/block.hpp"
#include "device/embed.hpp"
#include "device/error.hpp"

PIPEGPU_EMBED(cudaFatbin, "kernels.fatbin");

namespace pipegpu::cuda {

namespace {

bool runsAsOneGroup(Kernel kernel) {
#define FUSED_SEQUENCE(name, stages) \
  if (kernel == Kernel::name) return true;
#include "kernels/schedules/listing.h"
  return false;
}

}  // namespace

Program::Program() {
  const ActivityScope scope(Activity::compile);
  CUmodule module = nullptr;
  driver().cuModuleLoadData(&module, cudaFatbin);
  module_.reset(module);
  for (int kernel = 0; kernel < allKernelCount; ++kernel) {
    if (!hasKernel(Backend::cuda, static_cast<Kernel>(kernel))) continue;
    driver().cuModuleGetFunction(&functions_[kernel], module, kernelNames[kernel]);
  }
}

// A solver's kernels share a grid, so it suits the one that has least room.
int Program::residentGroups() const {
  int least = RESIDENT_GROUPS;
  for (int kernel = 0; kernel < allKernelCount; ++kernel) {
    if (!functions_[kernel] || runsAsOneGroup(static_cast<Kernel>(kernel))) continue;
    int groups = 0;
    driver().cuOccupancyMaxActiveBlocksPerMultiprocessor(&groups, functions_[kernel], GROUP_SIZE,
                                                         0);
    least = std::min(least, groups);
  }
  return std::max(least, 1);
}

StoredLaunch::StoredLaunch(const Program& program, const Launch& launch)
    : function_(program.function(launch.kernel)), groups_(launch.groups) {
  std::size_t at = sizeof(Offset);  // after the Group
  for (int i = 0; i < launch.argumentCount; ++i) {
    const std::size_t size = launch.argumentSizes[i];
    if (at + size > bytes_.size()) {
      throw Error(Error::Cause::unsupported, "A kernel's arguments are too large for StoredLaunch");
    }
    std::memcpy(&bytes_[at], launch.arguments[i], size);
    offsets_[1 + i] = at;
    at += roundUp(size, sizeof(Offset));
  }
}

CUDA_KERNEL_NODE_PARAMS StoredLaunch::describe(Addresses& addresses) const {
  for (std::size_t i = 0; i < addresses.size(); ++i) {
    addresses[i] = const_cast<char*>(&bytes_[offsets_[i]]);  // the driver only reads them
  }
  CUDA_KERNEL_NODE_PARAMS node{};
  node.func = function_;
  node.gridDimX = groups_;
  node.blockDimX = GROUP_SIZE;
  node.gridDimY = node.gridDimZ = node.blockDimY = node.blockDimZ = 1;
  node.kernelParams = addresses.data();
  return node;
}

void StoredLaunch::enqueue(CUstream stream) const {
  Addresses addresses;
  const CUDA_KERNEL_NODE_PARAMS node = describe(addresses);
  driver().cuLaunchKernel(node.func, node.gridDimX, 1, 1, node.blockDimX, 1, 1, 0, stream,
                          node.kernelParams, nullptr);
}

}  // namespace pipegpu::cuda
