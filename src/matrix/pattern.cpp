#include "matrix/pattern.hpp"

#include <climits>
#include <cstring>
#include <numeric>

#include "device/error.hpp"
#include "device/share_out.hpp"

namespace pipegpu {
namespace {

// The high and low halves of a product, folded: every input bit reaches every output bit.
std::uint64_t mix(std::uint64_t a, std::uint64_t b) {
  __extension__ using Wide = unsigned __int128;
  const Wide product = static_cast<Wide>(a ^ 0x9e3779b97f4a7c15U) * (b ^ 0xc2b2ae3d27d4eb4fU);
  return static_cast<std::uint64_t>(product) ^ static_cast<std::uint64_t>(product >> 64);
}

// Four independent chains of 16 bytes a multiplication keep up with memory.
std::uint64_t hashIndices(const Index* indices, std::size_t count, std::uint64_t seed) {
  constexpr std::size_t perRound = 64 / sizeof(Index), roundsAhead = 32;
  std::uint64_t chains[4] = {seed, seed + 1, seed + 2, seed + 3};
  std::size_t at = 0;
  for (; at + perRound <= count; at += perRound) {
    __builtin_prefetch(indices + at + roundsAhead * perRound);
    for (int chain = 0; chain < 4; ++chain) {
      std::uint64_t words[2];
      std::memcpy(words, indices + at + chain * perRound / 4, sizeof words);
      chains[chain] = mix(words[0], words[1] ^ chains[chain]);
    }
  }
  std::uint64_t hash = count;
  for (const std::uint64_t chain : chains) hash = mix(chain, hash);
  for (; at < count; ++at) hash = mix(indices[at], hash);
  return hash;
}

}  // namespace

void requireFitsInt(std::size_t count) {
  if (count <= INT_MAX - (std::size_t{1} << 16)) return;
  throw Error(Error::Cause::unsupported,
              "A rank's part of the matrix needs more than 2^31 stored entries. Use more ranks");
}

OwnedPattern transpose(const Pattern& pattern, std::vector<int>& origins) {
  OwnedPattern result;
  result.columns = pattern.rows;
  result.rowStarts.assign(pattern.columns + 1, 0);
  for (Index k = 0; k < pattern.entries(); ++k) ++result.rowStarts[pattern.columnIndices[k] + 1];
  std::partial_sum(result.rowStarts.begin(), result.rowStarts.end(), result.rowStarts.begin());

  result.columnIndices.resize(pattern.entries());
  origins.resize(pattern.entries());
  std::vector<Index> next = result.rowStarts;
  for (int row = 0; row < pattern.rows; ++row) {
    for (Index k = pattern.rowStarts[row]; k < pattern.rowStarts[row + 1]; ++k) {
      const Index place = next[pattern.columnIndices[k]]++;
      result.columnIndices[place] = row;
      origins[place] = static_cast<int>(k);
    }
  }
  return result;
}

// Each part is seeded by its number, so their sum depends on their order.
std::uint64_t fingerprint(const Pattern& pattern, Device& host) {
  constexpr long long entriesPerPart = 1 << 15;
  const int parts = static_cast<int>(pattern.entries() / entriesPerPart + 1);
  std::atomic<std::uint64_t> sum{0};
  shareOut(host, parts, [&](long long index) {
    const Pattern part = pattern.rowsBetween(static_cast<int>(index * pattern.rows / parts),
                                             static_cast<int>((index + 1) * pattern.rows / parts));
    const auto rows = hashIndices(part.rowStarts, part.rows + 1, mix(index, pattern.columns));
    sum += hashIndices(part.row(0), part.entries(), rows);
  });
  return sum;
}

}  // namespace pipegpu
