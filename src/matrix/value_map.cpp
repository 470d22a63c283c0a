#include "matrix/value_map.hpp"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include <algorithm>
#include <cstring>

namespace pipegpu {
namespace {

using Pair = Real __attribute__((vector_size(2 * sizeof(Real))));

struct CachedStores {
  static void prepare(Real* place) { __builtin_prefetch(place + valuesAhead, 1); }
  static void store(Real* place, Pair pair) { std::memcpy(place, &pair, sizeof pair); }
  static void finish() {}

  static constexpr int valuesAhead = 512;
};

#if defined(__SSE2__) && !defined(PIPEGPU_SINGLE)
struct UncachedStores {
  static void prepare(Real* /*place*/) {}
  static void store(Real* place, Pair pair) { _mm_stream_pd(place, pair); }
  static void finish() { _mm_sfence(); }  // or another thread could still read the old values
};
#else
using UncachedStores = CachedStores;
#endif

// Padding is -0. Adding 0 turns an entry that is -0 into +0.
template <class Entry>
void fillRuns(const ValuePart& part, Real* values, Entry entry) {
  const Offset stride = part.stride;
  for (const ValueRun run : part.runs) {
    Real* place = values + run.to;
#pragma GCC unroll 4
    for (Offset k = 0; k < run.count; ++k) place[k * stride] = entry(run.from + k) + 0;
    for (Offset k = run.count; k < run.count + run.padding; ++k) place[k * stride] = -Real{0};
  }
}

// entry(k) reads source[k]. Hardware prefetchers lose track of eight short rows read side by side.
template <class Stores, class Source, class Entry>
void fillBundles(const ValuePart& part, Real* values, const Source* source, Entry entry) {
  constexpr int sourceAhead = 1024;
  const Offset stride = part.stride;
  for (const ValueBundle bundle : part.bundles) {
    Real* place = values + bundle.to;
    for (Offset k = 0; k < bundle.count; ++k, place += stride) {
      __builtin_prefetch(source + bundle.from[k % ValueBundle::lanes] + k + sourceAhead);
      Stores::prepare(place);
      for (int lane = 0; lane < ValueBundle::lanes; lane += 2) {
        const Pair pair = Pair{entry(bundle.from[lane] + k), entry(bundle.from[lane + 1] + k)} + 0;
        Stores::store(place + lane, pair);
      }
    }
  }
  Stores::finish();
}

template <class Entry>
void fillScatters(const ValuePart& part, Real* values, Entry entry) {
  const Offset stride = part.stride;
  const ValueScatter::Slot* slot = part.slots.data();
  for (const ValueScatter scatter : part.scatters) {
    Real* place = values + scatter.to;
    for (Offset k = 0; k < scatter.places; ++k) {
      std::fill_n(place + k * stride, ValueBundle::lanes, -Real{0});
    }
    for (Offset k = 0; k < scatter.count; ++k) place[*slot++] = entry(scatter.from + k) + 0;
  }
}

}  // namespace

void ValuePart::fill(Real* values, const Real* entries, const int* order,
                     bool bypassesCache) const {
  const auto fillFrom = [&](const auto* source, auto entry) {
    bypassesCache ? fillBundles<UncachedStores>(*this, values, source, entry)
                  : fillBundles<CachedStores>(*this, values, source, entry);
    fillScatters(*this, values, entry);
    fillRuns(*this, values, entry);
  };
  if (order) return fillFrom(order, [=](Offset k) { return entries[order[k]]; });
  fillFrom(entries, [=](Offset k) { return entries[k]; });
}

}  // namespace pipegpu
