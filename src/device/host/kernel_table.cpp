// Compiles the kernel text as C++, into the table that PIPEGPU_KERNEL_TABLE names.
#include "device/host/kernel_table.hpp"

#if defined(__AVX2__)
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

#include <cstdint>
#include <limits>
#include <type_traits>
#include <utility>

namespace pipegpu {
namespace {

// clang-format off
#include "kernels/platform/prelude_host.h"
#include "kernels/platform/shape_cpu.h"
#include "kernels/matrix/host_lent.h"
#include "kernels/all.h"
#include "kernels/schedules/waves.h"
#include "kernels/matrix/host_refresh.h"
#include "kernels/matrix/host_hash.h"
#include "kernels/preconditioners/host_factors.h"
#include "kernels/preconditioners/host_sweeps.h"
#include "kernels/preconditioners/host_scalar_pass.h"
#include "kernels/preconditioners/host_galerkin.h"
#include "kernels/solvers/host_lockstep.h"

// NOLINTBEGIN(readability-duplicate-include): the same text, for floats
namespace narrow {
using Real = float;
#undef PIPEGPU_SINGLE
#define PIPEGPU_SINGLE
#define HAS_ROOM_AFTER_VECTORS
#include "kernels/platform/prelude_host.h"
#include "kernels/platform/shape_cpu.h"
#include "kernels/platform/rows.h"
#include "kernels/preconditioners/nodes.h"
#include "kernels/preconditioners/cycle.h"
#include "kernels/preconditioners/host_scalar_pass.h"
}  // namespace narrow
// NOLINTEND(readability-duplicate-include)
#include "kernels/preconditioners/host_narrow_cycle.h"
// clang-format on

void sweepOnCaller(const Sweep& sweep, const Real* values, const int* indices, const Real* in,
                   Real* out) {
  sweepKernel(Group{0}, sweep, values, indices, in, out);
}

void cycleOnCaller(const CycleLaunch& launch, const CyclePass* passes, const Real* values,
                   const int* indices, Real* work, const Real* given, Real* result) {
  cycleKernel(Group{0}, launch, passes, values, indices, work, given, result);
}

template <class Parameter>
FUNCTION Parameter argumentAt(const void* address) {
  if constexpr (std::is_pointer_v<Parameter>) {
    return static_cast<Parameter>(static_cast<const Memory*>(address)->handle);
  } else {
    return *static_cast<const Parameter*>(address);
  }
}

template <auto kernel>
struct Entry;

template <class... Parameters, void (*kernel)(Group, Parameters...)>
struct Entry<kernel> {
  template <std::size_t... index>
  static void call(int group, const void* const* arguments, std::index_sequence<index...> /*all*/) {
    kernel(Group{group}, argumentAt<Parameters>(arguments[index])...);
  }
  static void run(int group, const void* const* arguments) {
    call(group, arguments, std::index_sequence_for<Parameters...>());
  }
};

}  // namespace

const KernelTable PIPEGPU_KERNEL_TABLE = {
    {
#define LISTED(name) Entry<name##Kernel>::run,
#include "kernels/list.h"
        Entry<waveKernel>::run},
    {fillValues, hashWords, fillSteps<float>, fillSteps<Real>, sweepOnCaller, sweepTransposed,
     cycleOnCaller, runNarrowPass, findLargest, multiplyBlocks, multiplyBlockRow, multiplyMasked,
     runLockstepStage}};

}  // namespace pipegpu
