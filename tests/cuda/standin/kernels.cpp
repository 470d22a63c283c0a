#include "cuda/standin/kernels.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <new>
#include <tuple>
#include <type_traits>

#include "cuda/standin/block.hpp"
#include "cuda/standin/memory.hpp"
#include "cuda/standin/misuse.hpp"

// What nvcc would supply, under its names. NOLINTBEGIN(bugprone-reserved-identifier)
namespace pipegpu::cuda {
namespace {

struct Index {
  unsigned x;
};
Index blockIdx;

#define threadIdx (Index{standin::runningThread->index})
#define __global__
#define __device__
#define __shared__ static
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)
#define __builtin_assume(fact) standin::require(fact, #fact)
#define __syncthreads() standin::barrier(__COUNTER__ + 1)
#define __ldg(address) (*(address))
#define __float_as_int(value) __builtin_bit_cast(int, value)
#define __double_as_longlong(value) __builtin_bit_cast(long long, value)
#define __int_as_float(bits) __builtin_bit_cast(float, int{bits})
#define __longlong_as_double(bits) __builtin_bit_cast(double, static_cast<long long>(bits))
#define atomicAdd(address, value) __atomic_fetch_add(address, value, __ATOMIC_RELAXED)

template <class Value>
Value __shfl_down_sync(unsigned mask, Value value, int distance) {
  standin::require(mask == 0xffffffffU, "only shuffles of a whole warp are supported");
  return static_cast<Value>(standin::shuffleDown(value, distance));
}

bool __any_sync(unsigned mask, int holds) {
  standin::require(mask == 0xffffffffU, "only votes of a whole warp are supported");
  return standin::voteAny(holds != 0);
}

using std::fabs;
using std::fma;
using std::sqrt;

}  // namespace
}  // namespace pipegpu::cuda
// NOLINTEND(bugprone-reserved-identifier)

#include "device/cuda/kernels.cu"  // NOLINT(bugprone-suspicious-include)

namespace standin {
namespace {

namespace cuda = pipegpu::cuda;

template <class Parameter>
Parameter parameterAt(const void* address) {
  Parameter parameter;
  std::memcpy(&parameter, address, sizeof parameter);
  if constexpr (std::is_pointer_v<Parameter>) {
    return reinterpret_cast<Parameter>(otherSide(reinterpret_cast<std::uintptr_t>(parameter)));
  }
  return parameter;
}

template <auto kernel, class... Types>
constexpr KernelCode codeOf(std::string_view name, void (* /*signature*/)(Types...)) {
  using Tuple = std::tuple<Types...>;
  static_assert(sizeof(Tuple) <= sizeof(Parameters));
  return {
      name,
      [](void* const* addresses, Parameters& copy) {
        std::apply([&](Types&... each) { ((each = parameterAt<Types>(*addresses++)), ...); },
                   *new (&copy) Tuple);
      },
      [](const void* parameters) { std::apply(kernel, *static_cast<const Tuple*>(parameters)); }};
}

constexpr KernelCode kernels[] = {
#define LISTED(name) codeOf<cuda::name##Kernel>(#name "Kernel", cuda::name##Kernel),
#include "kernels/list.h"
#define LISTED(name) codeOf<cuda::name##Kernel>(#name "Kernel", cuda::name##Kernel),
#include "kernels/cuda_list.h"
};

}  // namespace

const KernelCode* findKernel(std::string_view name) {
  for (const KernelCode& kernel : kernels) {
    if (kernel.name == name) return &kernel;
  }
  return nullptr;
}

int blockThreads() { return cuda::GROUP_SIZE; }

void runGrid(const KernelCode& kernel, unsigned blocks, const Parameters& parameters) {
  // Not strictly in turn, or each kernel of a two-launch iteration would only ever run one way.
  static unsigned launches = 0;
  const bool backwards = __builtin_parity(++launches);
  for (unsigned turn = 0; turn < blocks; ++turn) {
    cuda::blockIdx.x = backwards ? blocks - 1 - turn : turn;
    std::fill_n(cuda::sharedSums({}), cuda::SHARED_SUMS,
                std::numeric_limits<pipegpu::Real>::quiet_NaN());
    runBlock(blockThreads(), backwards, kernel.runThread, &parameters);
  }
}

}  // namespace standin
