#include "device/host/instruction_set.hpp"

#include <algorithm>
#include <chrono>
#include <vector>

#include "device/error.hpp"

namespace pipegpu {
namespace {

#if defined(__x86_64__)

// The best of a few timings of a product that does little but read x at scattered places.
std::chrono::nanoseconds timeScatteredProduct(const KernelTable& kernels) {
  constexpr int rows = CPU_SLICE_ROWS, steps = 256, columns = 509, slicesAt = 4;
  std::vector<int> indices = {
      0, 0, 1, 0, 0, slicesAt + SLICE_FIELDS, 0, steps << SLICE_STEPS_SHIFT | SLICE_FAR_COLUMNS};
  for (int entry = 0; entry < rows * steps; ++entry) indices.push_back(entry * 37 % columns);
  std::vector<Real> ones(rows * steps, 1);
  Real y[rows];

  const Grid grid = {nullptr, rows, 1, TILE_ROWS, 0};
  const Layout layout = {0, FORM_SLICED, 1, 1, slicesAt, 0, 0, 0, 0};
  const Memory values = {ones.data()}, structure = {indices.data()}, target = {y};
  const Offset start = 0;
  const void* const arguments[] = {&grid, &layout, &values, &structure, &values, &target, &start};
  auto best = std::chrono::nanoseconds::max();
  for (int trial = 0; trial < 40; ++trial) {
    const auto begin = std::chrono::steady_clock::now();
    kernels.run[static_cast<int>(Kernel::multiply)](0, arguments);
    best = std::min<std::chrono::nanoseconds>(best, std::chrono::steady_clock::now() - begin);
  }
  return best;
}

// Microcode decides whether the gather instruction beats scalar loads. Both give the same bits.
const KernelTable& faster(const KernelTable& loads, const KernelTable& gathers) {
  return timeScatteredProduct(gathers) < timeScatteredProduct(loads) ? gathers : loads;
}

#endif

}  // namespace

Simd bestSimd() {
#if defined(__x86_64__)
  // Every CPU with these has F16C too, for which older compilers have no test.
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    const bool hasAvx512 = __builtin_cpu_supports("avx512f") &&
                           __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq");
    return hasAvx512 ? Simd::avx512 : Simd::avx2;
  }
#endif
  return Simd::baseline;
}

const char* simdName(Simd simd) {
  constexpr const char* names[] = {"auto", "avx512", "avx2", "baseline"};
  return names[static_cast<int>(simd)];
}

const KernelTable& kernelsFor(Simd simd) {
  if (simd < bestSimd()) {
    throw Error(Error::Cause::badArgument, std::string("Cannot use -pipegpu_simd ") +
                                               simdName(simd) + ": the best that this CPU has is " +
                                               simdName(bestSimd()));
  }
#if defined(__x86_64__)
  if (simd == Simd::avx512) return faster(avx512Kernels, avx512GatherKernels);
  if (simd == Simd::avx2) return faster(avx2Kernels, avx2GatherKernels);
#endif
  return baselineKernels;
}

}  // namespace pipegpu
