// Host only: the routines of the kernels' host_*.h, and their arguments.
#ifndef PIPEGPU_KERNELS_HOST_ARGUMENTS_H
#define PIPEGPU_KERNELS_HOST_ARGUMENTS_H

#include <cstdint>

#include "kernels/arguments.h"

namespace pipegpu {

// The caller's index type. On a device, indices are local to a rank and have 32 bits or fewer.
#ifdef PIPEGPU_64BIT_INDICES
using Index = std::int64_t;
#else
using Index = std::int32_t;
#endif

// A matrix in CSR form, in the caller's own arrays. In a layout's indices, any blocks' columns
// follow it.
struct LentRows {
  static constexpr int ints = 8;
  const Index *starts, *columns;
  const Real* values;
  Offset entries;
};
static_assert(sizeof(LentRows) <= LentRows::ints * sizeof(int));

// `count` consecutive entries and then `padding` places without one, a stride apart.
struct ValueRun {
  int to, from, count, padding;
};

// Runs of one length, without padding, whose places lie side by side. They fill whole cache lines.
struct ValueBundle {
  static constexpr int lanes = CPU_SLICE_ROWS;
  int to, count;
  int from[lanes];
};

// A bundle with gaps: `places` of padding, into which `count` consecutive entries are scattered.
struct ValueScatter {
  using Slot = std::uint16_t;  // where an entry goes, after `to`
  static constexpr int maxPlaces = (UINT16_MAX + 1) / GPU_SLICE_ROWS;
  int to, places, from, count;
};

template <class Item>
struct Items {
  const Item *begin, *end;
};

struct ValueFill {
  Real* values;
  const Real* entries;
  const int* order;  // if any: entry k is entries[order[k]]
  Offset stride;
  Items<ValueBundle> bundles;
  Items<ValueScatter> scatters;
  const ValueScatter::Slot* slots;  // those of the scatters, in order
  Items<ValueRun> runs;
  bool bypassesCache;  // then `values` must be aligned to a cache line
};

// The steps of a sweep's slice, whose `width` lanes each have a node of `size` rows:
//   value[r] = sum_c scales[r][c] * entries[origin + distances[c]],  or zero for a negative origin
struct StepFill {
  const Real* entries;
  const int* origins;
  int steps, size, width;
  alignas(64) Real scales[MAX_NODE_ROWS][MAX_NODE_ROWS][GPU_SLICE_ROWS];
  alignas(64) int distances[MAX_NODE_ROWS][GPU_SLICE_ROWS];
};

// Rows of dense blocks. The values lie as in CSR, so an AIJ matrix whose blocks are full is one:
// entry (r, c) of row i's block k is at (starts[i] * height + r * length(i) + k) * width + c.
struct BlockView {
  int rows, columns;  // in blocks
  int height, width;
  const int* starts;
  const int* columnIndices;
  const Real* values;
};

// One such row, with a pack for each column of each block
struct BlockRow {
  int count, height;
  int* columns;
  Real* packs;
};

// Rows of a product of scalar matrices: see MaskedProduct.
struct MaskedRows {
  BlockView left, right;
  const std::uint8_t* masks;  // for each of the left's entries, one for each pack of its row
  const int* starts;          // of the result's rows
  Real* values;               // from row `begin` on
  int begin, end;
};

// CG for several right-hand sides: see solvers/host_lockstep.h. A vector has a pack for each row.
enum { LOCKSTEP_LANES = CPU_SLICE_ROWS };
struct LockstepStage {
  enum Kind { turn, multiply, update } kind;
  BlockView matrix;
  const Real* diagonal;
  Real *x, *r, *p, *q;
  Real alpha[LOCKSTEP_LANES], beta[LOCKSTEP_LANES];
};
// Where each sum's lanes start
enum {
  LOCKSTEP_PQ = 0,
  LOCKSTEP_RZ = LOCKSTEP_PQ + LOCKSTEP_LANES,
  LOCKSTEP_RR = LOCKSTEP_RZ + LOCKSTEP_LANES,
  LOCKSTEP_ZZ = LOCKSTEP_RR + LOCKSTEP_LANES,
  LOCKSTEP_SUMS = LOCKSTEP_ZZ + LOCKSTEP_LANES
};

// They run on the calling thread, so that shareOut() may call them.
struct HostRoutines {
  void (*fillValues)(const ValueFill& fill);
  // Of `count` words of 32 bits
  std::uint64_t (*hashWords)(const void* words, Offset count, std::uint64_t seed);
  // Returns false if a value is beyond the range of floats.
  bool (*fillFloatSteps)(const StepFill& fill, float* values);
  bool (*fillSteps)(const StepFill& fill, Real* values);
  void (*sweep)(const Sweep& sweep, const Real* values, const int* indices, const Real* in,
                Real* out);
  void (*sweepTransposed)(const Sweep& sweep, const Real* values, const int* indices, Real* x);
  void (*cycle)(const CycleLaunch& launch, const CyclePass* passes, const Real* values,
                const int* indices, Real* work, const Real* given, Real* result);
  void (*runNarrowPass)(const CycleLaunch& launch, const CyclePass& pass, const void* values,
                        const int* indices, float* work, const Real* given, Real* result);
  Real (*findLargest)(const Real* values, Offset count);
  // y = Mx, for these rows of blocks
  void (*multiplyBlocks)(const BlockView& matrix, int begin, int end, const Real* x, Real* y);
  // `slots` has a -1 for each of the right's columns, and is left so.
  void (*multiplyBlockRow)(const BlockRow& left, const BlockView& right, int* slots,
                           BlockRow& product);
  void (*multiplyMasked)(const MaskedRows& rows);
  // For the rows of these nodes
  void (*runLockstepStage)(const LockstepStage& stage, int begin, int end, Real* sums);
};

}  // namespace pipegpu

#endif
