// Host only: copies a matrix's entries to their places among a layout's values, for any back end.
// Padding is -0. Adding 0 turns an entry that is -0 into +0.

struct EntriesInOrder {
  const Real* entries;

  FUNCTION Real operator[](Offset k) const { return entries[k]; }
  FUNCTION void prefetch(Offset k) const { prefetchLine(entries + k); }
  FUNCTION Pack gather(Offset k, const int* from) const { return gatherPack(entries + k, from); }
  FUNCTION void gatherTwo(Offset k, const int* from, Pack* packs) const {
    gatherPairs(entries + k, from, packs);
  }
};

struct ReorderedEntries {
  const Real* entries;
  const int* order;

  FUNCTION Real operator[](Offset k) const { return entries[order[k]]; }
  FUNCTION void prefetch(Offset k) const { prefetchLine(order + k); }
  FUNCTION Pack gather(Offset k, const int* from) const {
    return packOfLanes([&](int lane) { return (*this)[from[lane] + k]; });
  }
  FUNCTION void gatherTwo(Offset k, const int* from, Pack* packs) const {
    packs[0] = gather(k, from);
    packs[1] = gather(k + 1, from);
  }
};

// Hardware prefetchers lose track of eight short rows read side by side. So a line is fetched for
// each line written, far enough ahead to cover the rows that a tile's sorting has moved.
template <bool bypassesCache, class Entries>
SHARED_FUNCTION void fillBundles(const ValueFill fill, const Entries entries) {
  constexpr int entriesAhead = 2048, valuesAhead = 256;
  if (fill.bundles.begin == fill.bundles.end) return;
  Offset ahead = fill.bundles.begin->from[0] + entriesAhead;
  const auto store = [&](Real* place, Pack pack) INLINED {
    entries.prefetch(ahead += LANES);
    if (bypassesCache) return streamPack(place, pack + broadcast(0));
    prefetchLine(place + valuesAhead);
    storePack(place, pack + broadcast(0));
  };
  for (const ValueBundle* next = fill.bundles.begin; next != fill.bundles.end; ++next) {
    const ValueBundle bundle = *next;
    Real* place = fill.values + bundle.to;
    Offset k = 0;
    for (; k + 1 < bundle.count; k += 2, place += 2 * fill.stride) {
      Pack packs[2];
      entries.gatherTwo(k, bundle.from, packs);
      store(place, packs[0]);
      store(place + fill.stride, packs[1]);
    }
    if (k < bundle.count) store(place, entries.gather(k, bundle.from));
  }
  if (bypassesCache) finishStreams();
}

// Fetches the entries of the scatter or run that comes `distance` after `next`.
template <class Entries, class Item>
FUNCTION void prefetchItem(Entries entries, const Item* next, const Item* end, int distance) {
  if (end - next <= distance) return;
  const Item item = next[distance];
  for (Offset k = 0; k < item.count; k += LANES) entries.prefetch(item.from + k);
}

template <class Entries>
SHARED_FUNCTION void fillScatters(const ValueFill fill, const Entries entries) {
  const ValueScatter::Slot* slot = fill.slots;
  for (const ValueScatter* next = fill.scatters.begin; next != fill.scatters.end; ++next) {
    const ValueScatter scatter = *next;
    prefetchItem(entries, next, fill.scatters.end, 8);
    Real* place = fill.values + scatter.to;
    for (Offset k = 0; k < scatter.places; ++k) {
      storePack(place + k * fill.stride, broadcast(-Real{0}));
    }
#pragma GCC unroll 4
    for (Offset k = 0; k < scatter.count; ++k) place[*slot++] = entries[scatter.from + k] + 0;
  }
}

template <class Entries>
SHARED_FUNCTION void fillRuns(const ValueFill fill, const Entries entries) {
  const Offset stride = fill.stride;
  for (const ValueRun* next = fill.runs.begin; next != fill.runs.end; ++next) {
    const ValueRun run = *next;
    prefetchItem(entries, next, fill.runs.end, 16);
    Real* place = fill.values + run.to;
#pragma GCC unroll 4
    for (Offset k = 0; k < run.count; ++k) place[k * stride] = entries[run.from + k] + 0;
    for (Offset k = run.count; k < run.count + run.padding; ++k) place[k * stride] = -Real{0};
  }
}

template <class Entries>
FUNCTION void fillFrom(const ValueFill& fill, Entries entries) {
  fill.bypassesCache ? fillBundles<true>(fill, entries) : fillBundles<false>(fill, entries);
  fillScatters(fill, entries);
  fillRuns(fill, entries);
}

KERNEL void fillValues(const ValueFill& fill) {
  if (fill.order) return fillFrom(fill, ReorderedEntries{fill.entries, fill.order});
  fillFrom(fill, EntriesInOrder{fill.entries});
}
