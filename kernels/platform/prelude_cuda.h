// CUDA C++. The back end defines GROUP_SIZE, TEAM_SIZE (a warp), RESIDENT_GROUPS and SHARED_SUMS.

#define GLOBAL
#define LOCAL
// Turing has no room for the last block. The GPUs from 11.0 on have fewer warps to fill.
#if defined(__CUDA_ARCH__) && (__CUDA_ARCH__ < 800 || __CUDA_ARCH__ >= 1100)
#define KERNEL extern "C" __global__ __launch_bounds__(GROUP_SIZE, RESIDENT_GROUPS - 1)
#else
#define KERNEL extern "C" __global__ __launch_bounds__(GROUP_SIZE, RESIDENT_GROUPS)
#endif
// It runs as one block, which may take all the registers.
#define ROOMY_KERNEL extern "C" __global__ __launch_bounds__(GROUP_SIZE, 1)
#define FUNCTION static __device__ __forceinline__
#define SHARED_FUNCTION FUNCTION  // a call would put its arguments on a stack
#define UNROLLED _Pragma("unroll")
#define NOT_UNROLLED _Pragma("unroll 1")  // batches of batches would take too many registers
#define TRIES_PLAIN_PRODUCT 0
#define UNROLLS_BLOCKS 0
#define UNROLLS_EVERY_NODE 1

// A block knows its own index and memory, so a kernel's first argument is an unused byte.
struct Group {};
FUNCTION int groupIndex(Group /*group*/) { return static_cast<int>(blockIdx.x); }
FUNCTION int itemIndex() {
  // Without the range, nvcc unrolls loops over a block that run once, and divides with a sign.
  __builtin_assume(threadIdx.x < GROUP_SIZE);
  return static_cast<int>(threadIdx.x);
}
#define syncGroup() __syncthreads()

FUNCTION Real* sharedSums(Group /*group*/) {
  __shared__ Real sums[SHARED_SUMS];
  return sums;
}

// The full mask makes the whole warp meet here, however its threads were scheduled before.
FUNCTION void teamSums(Group /*group*/, Real* values, int count, int width) {
  for (int distance = width / 2; distance > 0; distance /= 2) {
    for (int s = 0; s < count; ++s) values[s] += __shfl_down_sync(0xffffffffU, values[s], distance);
  }
}

// Only for memory that no thread writes during the launch.
template <class Value>
FUNCTION Value readOnly(const Value* address) {
  return __ldg(address);
}

FUNCTION Real mulAdd(Real a, Real b, Real c) { return fma(a, b, c); }

// Padding is -0: the sign bit alone. An awaited value has all bits set.
#ifdef PIPEGPU_SINGLE
FUNCTION bool isPadding(Real entry) { return __float_as_int(entry) == INT_MIN; }
FUNCTION bool isAwaited(Real value) { return __float_as_int(value) == -1; }
FUNCTION Real awaitedValue() { return __int_as_float(-1); }
FUNCTION Real otherNan() { return __int_as_float(INT_MAX); }
#else
FUNCTION bool isPadding(Real entry) { return __double_as_longlong(entry) == LLONG_MIN; }
FUNCTION bool isAwaited(Real value) { return __double_as_longlong(value) == -1; }
FUNCTION Real awaitedValue() { return __longlong_as_double(-1); }
FUNCTION Real otherNan() { return __longlong_as_double(LLONG_MAX); }
#endif

// Blocks can wait for each other: one that has started goes on running. A value is its own flag,
// so these need no fence.
#define HAS_CHAINS
FUNCTION void send(volatile Real* to, Real value) { *to = isAwaited(value) ? otherNan() : value; }
FUNCTION Real receive(const volatile Real* from) { return *from; }
FUNCTION bool anyInTeam(int holds) { return __any_sync(0xffffffffU, holds); }

// The whole block gets the number after the last one drawn.
FUNCTION int drawTicket(int* last) {
  __shared__ int ticket;
  syncGroup();
  if (itemIndex() == 0) ticket = atomicAdd(last, 1) + 1;
  syncGroup();
  return ticket;
}
