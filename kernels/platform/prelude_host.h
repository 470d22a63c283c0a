// Host C++. Compiled once for each instruction set, inside an unnamed namespace, after
// <immintrin.h>. It calls no inline library function: the linker could keep a copy that another
// CPU cannot run.

#define GLOBAL
#define KERNEL
#define ROOMY_KERNEL KERNEL
// Forced inlining would make an unoptimised build slow to compile, and hard to step through.
#ifdef __OPTIMIZE__
#define INLINED __attribute__((always_inline))
#else
#define INLINED
#endif
#define FUNCTION inline INLINED
#define SHARED_FUNCTION __attribute__((noinline))
#define UNROLLED _Pragma("GCC unroll 8")
#define NOT_UNROLLED
#define TRIES_PLAIN_PRODUCT 1
// Whether a cycle has code for each common shape of block. It would double a driver's compile time.
#define UNROLLS_BLOCKS 1
#define UNROLLS_EVERY_NODE 0  // whether sweeps and cycles have code for every height of block
#define HAS_UNEVEN_GROUPS
#define HAS_HALVES
#define HAS_LENT_ROWS

struct Group {
  int index;
};
FUNCTION int groupIndex(Group group) { return group.index; }

#if defined(__AVX512F__)
constexpr int REGISTER_BYTES = 64;
#elif defined(__AVX2__)
constexpr int REGISTER_BYTES = 32;
#else
constexpr int REGISTER_BYTES = 16;
#endif
constexpr int PACK_BYTES = CPU_SLICE_ROWS * sizeof(Real);
constexpr int PART_BYTES = REGISTER_BYTES < PACK_BYTES ? REGISTER_BYTES : PACK_BYTES;
constexpr int PARTS = PACK_BYTES / PART_BYTES;
constexpr int PART_LANES = CPU_SLICE_ROWS / PARTS;
constexpr int BASIS_BLOCK = PARTS == 1 ? 4 : 2;  // as many as keep their sums in registers

using Bits = std::conditional_t<sizeof(Real) == 8, long long, int>;
using Part = Real __attribute__((vector_size(PART_BYTES)));
using PartBits = Bits __attribute__((vector_size(PART_BYTES)));
using PartLanes = std::make_index_sequence<PART_LANES>;
constexpr Bits PADDING_BITS = std::numeric_limits<Bits>::min();

// Eight lanes on every instruction set, so that sums have one order.
// It is copied part by part: GCC would take a plain copy through the stack, 16 bytes at a time.
struct Pack {
  Part part[PARTS];

  Pack() = default;
  FUNCTION Pack(const Pack& other) { *this = other; }
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): a part may be copied onto itself
  FUNCTION Pack& operator=(const Pack& other) {
    UNROLLED
    for (int i = 0; i < PARTS; ++i) part[i] = other.part[i];
    return *this;
  }
};

template <class MakePart>
FUNCTION Pack packOf(MakePart make) {
  Pack pack;
  UNROLLED
  for (int i = 0; i < PARTS; ++i) pack.part[i] = make(i);
  return pack;
}
template <class MakeLane, std::size_t... lane>
FUNCTION Part partOf(MakeLane make, std::index_sequence<lane...> /*lanes*/) {
  return Part{make(lane)...};
}
template <class MakeLane>
FUNCTION Pack packOfLanes(MakeLane make) {
  return packOf([&](int i) {
    return partOf([&](int lane) { return make(i * PART_LANES + lane); }, PartLanes());
  });
}

FUNCTION Pack operator+(Pack a, Pack b) {
  return packOf([&](int i) { return a.part[i] + b.part[i]; });
}
FUNCTION Pack operator*(Pack a, Pack b) {
  return packOf([&](int i) { return a.part[i] * b.part[i]; });
}
FUNCTION Pack broadcast(Real value) {
  return packOfLanes([&](int) { return value; });
}
template <class Lanes, class Item>
FUNCTION Lanes loadLanes(const Item* address) {
  Lanes lanes;
  __builtin_memcpy(&lanes, address, sizeof lanes);
  return lanes;
}
FUNCTION void storeLanes(Real* address, Part part) {
  __builtin_memcpy(address, &part, sizeof part);
}
FUNCTION Pack loadPack(const Real* address) {
  return packOf([&](int i) { return loadLanes<Part>(address + i * PART_LANES); });
}
FUNCTION void storePack(Real* address, Pack pack) {
  UNROLLED
  for (int i = 0; i < PARTS; ++i) storeLanes(address + i * PART_LANES, pack.part[i]);
}

FUNCTION Pack loadFloats(const float* address) {
  return packOf([&](int i) {
    const float* floats = address + i * PART_LANES;
#if defined(__AVX512F__) && !defined(PIPEGPU_SINGLE)
    return Part(_mm512_maskz_cvtps_pd(0xff, _mm256_loadu_ps(floats)));
#elif defined(__AVX2__) && !defined(PIPEGPU_SINGLE)
    return Part(_mm256_cvtps_pd(_mm_loadu_ps(floats)));
#else
    return partOf([&](int lane) { return Real{floats[lane]}; }, PartLanes());
#endif
  });
}

// None may be subnormal.
FUNCTION Pack loadHalves(const short* address) {
#if defined(__AVX2__) && defined(PIPEGPU_SINGLE)
  return packOf([&](int) { return _mm256_cvtph_ps(loadLanes<__m128i>(address)); });
#elif defined(__AVX512F__)
  const __m256 floats = _mm256_cvtph_ps(loadLanes<__m128i>(address));
  return packOf([&](int) { return Part(_mm512_maskz_cvtps_pd(0xff, floats)); });
#elif defined(__AVX2__)
  return packOf([&](int i) {
    const __m128i halves = _mm_cvtsi64_si128(loadLanes<Offset>(address + i * PART_LANES));
    return Part(_mm256_cvtps_pd(_mm_cvtph_ps(halves)));
  });
#else
  // With its fields in a float's places, it is 2^-112 times its value.
  using Halves = short __attribute__((vector_size(CPU_SLICE_ROWS * sizeof(short))));
  using Words = unsigned __attribute__((vector_size(CPU_SLICE_ROWS * sizeof(float))));
  const Words bits = __builtin_convertvector(loadLanes<Halves>(address), Words) << 13 & 0x8fffffffU;
  float floats[CPU_SLICE_ROWS];
  __builtin_memcpy(floats, &bits, sizeof floats);
  return loadFloats(floats) * broadcast(0x1p112F);
#endif
}

// Lane l is x[l * stride], or zero from `count` on.
FUNCTION Pack loadStrided(const Real* x, int stride, int count) {
  return packOfLanes([&](Offset lane) { return lane < count ? x[lane * stride] : 0; });
}

#if defined(__AVX2__) && !defined(__AVX512F__) && !defined(PIPEGPU_SINGLE)
// For each mask of a part's lanes: the words that go there, or a negative one for none
struct LaneSources {
  alignas(REGISTER_BYTES) int words[1 << PART_LANES][2 * PART_LANES] = {};

  constexpr LaneSources() {
    for (int mask = 0; mask < 1 << PART_LANES; ++mask) {
      for (int word = 0, next = 0; word < 2 * PART_LANES; ++word)
        words[mask][word] = mask >> word / 2 & 1 ? next++ : -1;
    }
  }
};
constexpr LaneSources laneSources;
#endif

// The lanes whose bits are set take the values from `next` on, which moves past them. The others
// are zero. It may read a whole pack beyond them.
FUNCTION Pack loadIntoLanes(const Real*& next, unsigned mask) {
  return packOf([&](int i) INLINED {
    const unsigned bits = mask >> i * PART_LANES & ((1U << PART_LANES) - 1);
#if defined(__AVX2__) && (defined(__AVX512F__) || !defined(PIPEGPU_SINGLE))
    const Part values = loadLanes<Part>(next);
    next += __builtin_popcount(bits);
#endif
#if defined(__AVX512F__)
    Part zeros = {};
    asm("" : "+v"(zeros));  // on AMD, the form that zeroes would wait for its target's old value
#if defined(PIPEGPU_SINGLE)
    return Part(_mm256_mask_expand_ps(zeros, bits, values));
#else
    return Part(_mm512_mask_expand_pd(zeros, bits, values));
#endif
#elif defined(__AVX2__) && !defined(PIPEGPU_SINGLE)
    const auto sources = loadLanes<__m256i>(laneSources.words[bits]);
    const __m256 moved = _mm256_permutevar8x32_ps(_mm256_castpd_ps(values), sources);
    return Part(_mm256_blendv_pd(_mm256_castps_pd(moved), Part{}, _mm256_castsi256_pd(sources)));
#else
    Part values = {};
    PartBits isSet = {};
    UNROLLED
    for (int lane = 0; lane < PART_LANES; ++lane) {
      values[lane] = *next;
      isSet[lane] = -static_cast<Bits>(bits >> lane & 1);
      next += bits >> lane & 1;
    }
    return reinterpret_cast<Part>(reinterpret_cast<PartBits>(values) & isSet);
#endif
  });
}

// An aligned store that bypasses the cache. Other threads may miss it until finishStreams().
#if defined(__SSE2__) && !defined(PIPEGPU_SINGLE)
FUNCTION void streamPack(Real* address, Pack pack) {
  UNROLLED
  for (int i = 0; i < PARTS; ++i, address += PART_LANES) {
#if defined(__AVX512F__)
    _mm512_stream_pd(address, pack.part[i]);
#elif defined(__AVX2__)
    _mm256_stream_pd(address, pack.part[i]);
#else
    _mm_stream_pd(address, pack.part[i]);
#endif
  }
}
FUNCTION void finishStreams() { _mm_sfence(); }
#else
FUNCTION void streamPack(Real* address, Pack pack) { storePack(address, pack); }
FUNCTION void finishStreams() {}
#endif

FUNCTION Part mulAdd(Part a, Part b, Part c) {
#if defined(__FMA__) && defined(PIPEGPU_SINGLE)
  return _mm256_fmadd_ps(a, b, c);
#elif defined(__AVX512F__)
  return _mm512_fmadd_pd(a, b, c);
#elif defined(__FMA__)
  return _mm256_fmadd_pd(a, b, c);
#else
  return a * b + c;
#endif
}
FUNCTION Pack mulAdd(Pack a, Pack b, Pack c) {
  return packOf([&](int i) { return mulAdd(a.part[i], b.part[i], c.part[i]); });
}

// sum + entries * x, but for the lanes that hold padding
FUNCTION Pack addEntries(Pack sum, Pack entries, Pack x) {
  return packOf([&](int i) {
    const PartBits isEntry = reinterpret_cast<PartBits>(entries.part[i]) != PADDING_BITS;
    return mulAdd(entries.part[i], isEntry ? x.part[i] : Part{}, sum.part[i]);
  });
}

// A part's columns. Loads are what limits a gather, so each fetches several.
template <class Index>
FUNCTION void loadColumns(const Index* at, Offset* columns) {
  constexpr int count = sizeof(Index) == sizeof(short) && PART_LANES >= 4 ? 4 : 2;
  constexpr bool isLittle = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__;
  UNROLLED
  for (int lane = 0; lane < PART_LANES; lane += count) {
    Offset word =
        loadLanes<std::conditional_t<count * sizeof(Index) == sizeof(int), int, Offset>>(at + lane);
    UNROLLED
    for (int k = 0; k < count; ++k, word >>= 8 * sizeof(Index)) {
      if (k + 1 < count) asm("" : "+r"(word));  // or the compiler would load each part again
      columns[lane + (isLittle ? k : count - 1 - k)] =
          k + 1 < count ? static_cast<Index>(word) : word;
    }
  }
}

#ifdef PIPEGPU_GATHER_INSTRUCTION
FUNCTION __m256i loadIndices(const int* at) {
  return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(at));
}
FUNCTION __m256i loadIndices(const short* at) {
  return _mm256_cvtepi16_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i*>(at)));
}
template <class Index>
FUNCTION Pack gatherPack(const Real* x, const Index* at) {
  const __m256i indices = loadIndices(at);
#if defined(PIPEGPU_SINGLE)
  return packOf([&](int) { return _mm256_i32gather_ps(x, indices, 4); });
#elif defined(__AVX512F__)
  return packOf([&](int) { return _mm512_mask_i32gather_pd(Part{}, 0xff, indices, x, 8); });
#else
  const Part all = reinterpret_cast<Part>(PartBits{} - 1);
  const __m128i halves[] = {_mm256_castsi256_si128(indices), _mm256_extracti128_si256(indices, 1)};
  return packOf([&](int i) { return _mm256_mask_i32gather_pd(Part{}, x, halves[i], all, 8); });
#endif
}
#else
template <class Index>
FUNCTION Pack gatherPack(const Real* x, const Index* at) {
  return packOf([&](int i) {
    Offset columns[PART_LANES];
    loadColumns(at + i * PART_LANES, columns);
    return partOf([&](int lane) { return x[columns[lane]]; }, PartLanes());
  });
}
#endif

// packs[c] = gatherPack(x + c, at), for c = 0 and 1
FUNCTION void gatherPairs(const Real* x, const int* at, Pack* packs) {
#if defined(__AVX512F__) && !defined(PIPEGPU_SINGLE)
  Part everyOther[2] = {};  // the pairs of the even lanes, and of the odd ones
  UNROLLED
  for (int lane = 0; lane < PART_LANES; ++lane) {
    Part& pairs = everyOther[lane % 2];
    pairs = _mm512_mask_broadcast_f64x2(pairs, 3 << lane / 2 * 2, _mm_loadu_pd(x + at[lane]));
  }
  packs[0].part[0] = _mm512_maskz_unpacklo_pd(0xff, everyOther[0], everyOther[1]);
  packs[1].part[0] = _mm512_maskz_unpackhi_pd(0xff, everyOther[0], everyOther[1]);
#elif defined(__AVX2__) && !defined(PIPEGPU_SINGLE)
  UNROLLED
  for (int i = 0; i < PARTS; ++i, at += PART_LANES) {
    Offset columns[PART_LANES];
    loadColumns(at, columns);
    const Part evenLanes = _mm256_loadu2_m128d(x + columns[2], x + columns[0]);
    const Part oddLanes = _mm256_loadu2_m128d(x + columns[3], x + columns[1]);
    packs[0].part[i] = _mm256_unpacklo_pd(evenLanes, oddLanes);
    packs[1].part[i] = _mm256_unpackhi_pd(evenLanes, oddLanes);
  }
#elif defined(__AVX2__)
  Offset columns[PART_LANES];
  loadColumns(at, columns);
  const auto pairsOf = [&](int a, int b, int c, int d) INLINED {
    const auto pairAt = [&](int lane) { return loadLanes<double>(x + columns[lane]); };
    return _mm256_castpd_ps(__m256d{pairAt(a), pairAt(b), pairAt(c), pairAt(d)});
  };
  const Part first = pairsOf(0, 1, 4, 5), second = pairsOf(2, 3, 6, 7);
  packs[0].part[0] = _mm256_shuffle_ps(first, second, 0x88);
  packs[1].part[0] = _mm256_shuffle_ps(first, second, 0xdd);
#else
  packs[0] = gatherPack(x, at);
  packs[1] = gatherPack(x + 1, at);
#endif
}

#if defined(__AVX2__) && defined(HAS_ROOM_AFTER_VECTORS)
#define HAS_TRIPLES
// The same for c = 0, 1 and 2, of floats. It reads a fourth.
FUNCTION void gatherTriples(const Real* x, const int* at, Pack* packs) {
  Offset columns[PART_LANES];
  loadColumns(at, columns);
  Part nodes[4];
  UNROLLED
  for (int lane = 0; lane < 4; ++lane)
    nodes[lane] = _mm256_loadu2_m128(x + columns[lane + 4], x + columns[lane]);
  const Part low = _mm256_unpacklo_ps(nodes[0], nodes[1]),
             nextLow = _mm256_unpacklo_ps(nodes[2], nodes[3]);
  packs[0].part[0] = _mm256_shuffle_ps(low, nextLow, 0x44);
  packs[1].part[0] = _mm256_shuffle_ps(low, nextLow, 0xee);
  packs[2].part[0] = _mm256_shuffle_ps(_mm256_unpackhi_ps(nodes[0], nodes[1]),
                                       _mm256_unpackhi_ps(nodes[2], nodes[3]), 0x44);
}
#endif

template <class Value>
FUNCTION Value readOnly(const Value* address) {
  return *address;
}
FUNCTION void prefetchLine(const void* address) { __builtin_prefetch(address); }
