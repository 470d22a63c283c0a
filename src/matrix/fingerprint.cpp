#include "matrix/fingerprint.hpp"

namespace pipegpu {
namespace {

constexpr Index entriesPerPart = 1 << 14;

}  // namespace

Fingerprint::Fingerprint(const StoredBlocks& stored, const Device& host)
    : pattern_(stored.blocks),
      routines_(host.traits().routines),
      parts_(static_cast<int>(pattern_.entries() / entriesPerPart + 1)),
      sum_(2 * stored.blockSize + stored.isUpperTriangle) {}

// Each part is seeded by its number, so their sum depends on their order.
std::uint64_t Fingerprint::hashPart(Offset index) const {
  constexpr Offset wordsPerIndex = sizeof(Index) / sizeof(std::uint32_t);
  const Pattern part = pattern_.rowsBetween(static_cast<int>(index * pattern_.rows / parts_),
                                            static_cast<int>((index + 1) * pattern_.rows / parts_));
  const std::uint64_t rows = routines_.hashWords(part.rowStarts, wordsPerIndex * (part.rows + 1),
                                                 index << 32 | pattern_.columns);
  return routines_.hashWords(part.row(0), wordsPerIndex * part.entries(), rows);
}

void Fingerprint::help() {
  std::uint64_t sum = 0;
  for (int part = nextPart_++; part < parts_; part = nextPart_++) sum += hashPart(part);
  sum_ += sum;
}

std::uint64_t Fingerprint::finish() {
  help();
  return sum_;
}

}  // namespace pipegpu
