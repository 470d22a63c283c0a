// The driver's calls for modules, launches and graphs.
#include <climits>
#include <cstring>
#include <deque>

#include "cuda/standin/standin.hpp"
#include "cuda/standin/state.hpp"

using namespace standin;

struct CUfunc_st {
  const KernelCode* code;
  CUcontext context;
};
struct CUmod_st : Object {
  std::deque<CUfunc_st> functions;
};

struct CUgraphNode_st {
  Work work;
};
// Only chains, so the nodes run in the order in which they were added.
struct CUgraph_st : Object {
  std::deque<CUgraphNode_st> nodes;
};
struct CUgraphExec_st : Object {
  CUgraph graph = nullptr;
  std::deque<CUgraphNode_st> nodes;
};

namespace {

// Checks a launch, and copies its parameters as they are now.
CUresult capture(const CUDA_KERNEL_NODE_PARAMS& launch, Work& work) {
  require(launch.func && launch.func->context == &currentContext(),
          "a function is not of the current context");
  require(launch.gridDimY == 1 && launch.gridDimZ == 1 && launch.blockDimY == 1 &&
              launch.blockDimZ == 1 && launch.sharedMemBytes == 0 && !launch.extra,
          "only launches in one dimension, without dynamic shared memory, are supported");
  if (launch.gridDimX == 0 || launch.gridDimX > INT_MAX || !launch.kernelParams ||
      launch.blockDimX != static_cast<unsigned>(blockThreads())) {
    return CUDA_ERROR_INVALID_VALUE;
  }
  work.kernel = launch.func->code;
  work.blocks = launch.gridDimX;
  work.kernel->copyParameters(launch.kernelParams, work.parameters);
  return CUDA_SUCCESS;
}

}  // namespace

CUresult cuModuleLoadData(CUmodule* module, const void* image) {
  RETURN_IF_FAILED(enterContext(__func__));
  constexpr std::uint32_t fatbinMagic = 0xba55ed50;
  if (std::memcmp(image, &fatbinMagic, sizeof fatbinMagic) != 0) return CUDA_ERROR_INVALID_IMAGE;
  return create(module);
}

CUresult cuModuleUnload(CUmodule module) { return destroy(module); }

CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
  RETURN_IF_FAILED(enterContext(__func__));
  const KernelCode* const code = findKernel(name);
  if (!code) return CUDA_ERROR_NOT_FOUND;
  *function = &live(module).functions.emplace_back(CUfunc_st{code, &currentContext()});
  return CUDA_SUCCESS;
}

CUresult cuOccupancyMaxActiveBlocksPerMultiprocessor(int* blocks, CUfunction function, int threads,
                                                     size_t /*sharedBytes*/) {
  constexpr int residentThreads = 2048;
  *blocks = function->code == findKernel(machine().crampedKernel) ? 2 : residentThreads / threads;
  return enterContext(__func__);
}

CUresult cuLaunchKernel(CUfunction function, unsigned gridX, unsigned gridY, unsigned gridZ,
                        unsigned blockX, unsigned blockY, unsigned blockZ, unsigned sharedBytes,
                        CUstream stream, void** parameters, void** extra) {
  RETURN_IF_FAILED(enterContext(__func__));
  Work work;
  RETURN_IF_FAILED(capture({function, gridX, gridY, gridZ, blockX, blockY, blockZ, sharedBytes,
                            parameters, extra, nullptr, nullptr},
                           work));
  live(stream).pending.push_back(work);
  return CUDA_SUCCESS;
}

CUresult cuGraphCreate(CUgraph* graph, unsigned flags) {
  RETURN_IF_FAILED(enterContext(__func__));
  return flags == 0 ? create(graph) : CUDA_ERROR_INVALID_VALUE;
}

CUresult cuGraphDestroy(CUgraph graph) { return destroy(graph); }

CUresult cuGraphAddKernelNode(CUgraphNode* node, CUgraph graph, const CUgraphNode* dependencies,
                              size_t count, const CUDA_KERNEL_NODE_PARAMS* launch) {
  RETURN_IF_FAILED(enterContext(__func__));
  auto& nodes = live(graph).nodes;
  require(nodes.empty() ? count == 0 : count == 1 && dependencies[0] == &nodes.back(),
          "a graph's node must wait for the one before it");
  CUgraphNode_st added;
  RETURN_IF_FAILED(capture(*launch, added.work));
  *node = &nodes.emplace_back(added);
  return CUDA_SUCCESS;
}

CUresult cuGraphInstantiateWithFlags(CUgraphExec* executable, CUgraph graph,
                                     unsigned long long /*flags*/) {
  RETURN_IF_FAILED(enterContext(__func__));
  create(executable);
  (*executable)->graph = graph;
  (*executable)->nodes = live(graph).nodes;
  return CUDA_SUCCESS;
}

CUresult cuGraphExecDestroy(CUgraphExec executable) { return destroy(executable); }

CUresult cuGraphExecKernelNodeSetParams(CUgraphExec executable, CUgraphNode node,
                                        const CUDA_KERNEL_NODE_PARAMS* launch) {
  RETURN_IF_FAILED(enterContext(__func__));
  const auto& original = live(live(executable).graph).nodes;
  for (std::size_t index = 0; index < executable->nodes.size(); ++index) {
    if (&original[index] == node) return capture(*launch, executable->nodes[index].work);
  }
  return CUDA_ERROR_INVALID_VALUE;
}

CUresult cuGraphLaunch(CUgraphExec executable, CUstream stream) {
  RETURN_IF_FAILED(enterContext(__func__));
  for (const CUgraphNode_st& node : live(executable).nodes)
    live(stream).pending.push_back(node.work);
  return CUDA_SUCCESS;
}
