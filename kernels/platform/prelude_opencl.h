// OpenCL C 1.2. The back end defines PIPEGPU_CPU_SHAPE, or else GROUP_SIZE and TEAM_SIZE.
#pragma OPENCL FP_CONTRACT OFF

#ifdef PIPEGPU_SINGLE
#define REAL_VECTOR float8
#define convertToPack convert_float8
#define bitsOf as_int
#define packBitsOf as_int8
#define PADDING_BITS INT_MIN
#else
#define REAL_VECTOR double8
#define convertToPack convert_double8
#define bitsOf as_long
#define packBitsOf as_long8
#define PADDING_BITS LONG_MIN
#endif

#define GLOBAL __global
#define LOCAL __local
#define KERNEL __kernel __attribute__((reqd_work_group_size(GROUP_SIZE, 1, 1)))
#define ROOMY_KERNEL KERNEL
#define FUNCTION static inline __attribute__((always_inline))
#define SHARED_FUNCTION FUNCTION
#define UNROLLED _Pragma("unroll")
#define NOT_UNROLLED
#define TRIES_PLAIN_PRODUCT 0
#define UNROLLS_BLOCKS 0
#define UNROLLS_EVERY_NODE 0

// A kernel's first argument is its group's local memory.
typedef __local Real* Group;
#define groupIndex(group) ((int)get_group_id(0))
#define readOnly(address) (*(address))
#define mulAdd fma

#ifdef PIPEGPU_CPU_SHAPE

typedef REAL_VECTOR Pack;
#define BASIS_BLOCK 4
#define broadcast(value) ((Pack)(value))
#define loadPack(address) vload8(0, address)
#define loadFloats(address) convertToPack(vload8(0, address))
#define storePack(address, pack) vstore8(pack, 0, address)
#define gatherPack(x, at)                                                                     \
  ((Pack)((x)[(at)[0]], (x)[(at)[1]], (x)[(at)[2]], (x)[(at)[3]], (x)[(at)[4]], (x)[(at)[5]], \
          (x)[(at)[6]], (x)[(at)[7]]))
#define addEntries(sum, entries, x) \
  fma(entries, select(x, (Pack)(0), packBitsOf(entries) == PADDING_BITS), sum)
#define prefetchLine(address) ((void)(address))

FUNCTION Pack loadStrided(GLOBAL const Real* x, int stride, int count) {
  Real lane[CPU_SLICE_ROWS];
  for (int l = 0; l < CPU_SLICE_ROWS; ++l) lane[l] = l < count ? x[(Offset)l * stride] : 0;
  return loadPack(lane);
}

FUNCTION void gatherPairs(GLOBAL const Real* x, GLOBAL const int* at, Pack* packs) {
  const Pack evenLanes = (Pack)(vload2(0, x + at[0]), vload2(0, x + at[2]), vload2(0, x + at[4]),
                                vload2(0, x + at[6]));
  const Pack oddLanes = (Pack)(vload2(0, x + at[1]), vload2(0, x + at[3]), vload2(0, x + at[5]),
                               vload2(0, x + at[7]));
  packs[0] = evenLanes;
  packs[1] = oddLanes;
  packs[0].odd = oddLanes.even;
  packs[1].even = evenLanes.odd;
}

#else

#define itemIndex() ((int)get_local_id(0))
#define syncGroup() barrier(CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE)
#define isPadding(entry) (bitsOf(entry) == PADDING_BITS)
#define SCRATCH_PITCH (GROUP_SIZE + 1)  // odd, so that the sums lie in different banks
#define sharedSums(group) ((group) + MAX_SUMS * SCRATCH_PITCH)

// OpenCL 1.2 has no shuffles. An item adds up one sum in local memory, which takes two barriers in
// all where parallel trees take two for each level and sum.
FUNCTION void teamSums(Group scratch, Real* values, int count, int width) {
  const int lane = itemIndex() & (width - 1);
  for (int s = 0; s < count; ++s) scratch[s * SCRATCH_PITCH + itemIndex()] = values[s];
  barrier(CLK_LOCAL_MEM_FENCE);
  for (int s = lane; s < count; s += width) {
    LOCAL Real* terms = scratch + s * SCRATCH_PITCH + itemIndex() - lane;
    for (int distance = width / 2; distance > 0; distance /= 2) {
      for (int l = 0; l < distance; ++l) terms[l] += terms[l + distance];
    }
  }
  barrier(CLK_LOCAL_MEM_FENCE);
  for (int s = 0; s < count; ++s) values[s] = scratch[s * SCRATCH_PITCH + itemIndex()];
}

#endif
