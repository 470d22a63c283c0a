#include "matrix/fingerprint.hpp"

#include "device/share_out.hpp"

namespace pipegpu {
namespace {

constexpr Offset valuesPerPart = 1 << 13;

template <class Item>
std::uint64_t hashOf(const Item* items, Offset count, std::uint64_t seed, const Device& host) {
  constexpr Offset wordsPerItem = sizeof *items / sizeof(std::uint32_t);
  return host.traits().routines.hashWords(items, wordsPerItem * count, seed);
}

}  // namespace

std::uint64_t hashOfPattern(const Pattern& pattern, Offset entries, std::uint64_t seed,
                            const Device& host) {
  return hashOf(pattern.row(0), entries, hashOf(pattern.rowStarts, pattern.rows + 1, seed, host),
                host);
}

Fingerprint::Fingerprint(const StoredBlocks& stored, const Real* values, Device& host)
    : stored_(stored),
      values_(values),
      host_(host),
      parts_(static_cast<int>(stored.values() / valuesPerPart + 1)),
      patternSum_(4 * stored.blockSize + static_cast<int>(stored.half)) {}

// Each part is seeded by its number, so their sum depends on their order.
void Fingerprint::hashPart(Offset index) {
  const Pattern& all = stored_.blocks;
  const Pattern part = all.rowsBetween(static_cast<int>(index * all.rows / parts_),
                                       static_cast<int>((index + 1) * all.rows / parts_));
  const std::uint64_t seed = index << 32 | all.columns;
  const Offset area = Offset{stored_.blockSize} * stored_.blockSize;
  patternSum_ += hashOfPattern(part, part.entries(), seed, host_);
  if (values_)
    valueSum_ += hashOf(values_ + area * part.rowStarts[0], area * part.entries(), seed, host_);
}

void Fingerprint::help() {
  while (nextPart_ < parts_) {
    if (const int part = nextPart_++; part < parts_) hashPart(part);
  }
}

Fingerprint::Hashes Fingerprint::finish(int maxThreads) {
  const int first = nextPart_.exchange(parts_);
  const auto hashOne = [&](int part) { hashPart(first + part); };
  if (first < parts_) shareOut(host_, parts_ - first, hashOne, maxThreads, [] {});
  return {patternSum_, valueSum_};
}

}  // namespace pipegpu
