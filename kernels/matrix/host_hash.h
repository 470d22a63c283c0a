// Host only: a hash that keeps up with the caches. It is NH, of Black, Halevi, Krawczyk, Krovetz
// and Rogaway: the sum over pairs of 32-bit words of (w0 + k0)(w1 + k1). Taken twice, with the keys
// shifted, it confuses two given blocks for one choice of keys in 2^64.

using Word = std::uint32_t;
using WideWord = std::uint64_t;
using Words = Word __attribute__((vector_size(REGISTER_BYTES)));
using WideWords = WideWord __attribute__((vector_size(REGISTER_BYTES)));

constexpr int REGISTER_WORDS = REGISTER_BYTES / sizeof(Word);
constexpr int LINE_WORDS = 16;
constexpr int BLOCK_WORDS = 32 * LINE_WORDS;

// The high and low halves of a product, folded: every input bit reaches every output bit.
constexpr WideWord mix(WideWord a, WideWord b) {
  __extension__ using Doubled = unsigned __int128;
  const Doubled product = Doubled{a ^ 0x9e3779b97f4a7c15U} * (b ^ 0xc2b2ae3d27d4eb4fU);
  return static_cast<WideWord>(product) ^ static_cast<WideWord>(product >> 64);
}

struct HashKeys {
  alignas(64) Word words[BLOCK_WORDS + LINE_WORDS] = {};

  constexpr HashKeys() {
    WideWord state = 0;
    for (Word& word : words) word = static_cast<Word>(state = mix(state, 0));
  }
};
constexpr HashKeys hashKeys;

// GCC would not see that the factors have 32 bits.
FUNCTION WideWords multiplyPairs(Words words) {
  const auto low = reinterpret_cast<WideWords>(words), high = low >> 32;
#if defined(__AVX512F__)
  return WideWords(_mm512_maskz_mul_epu32(0xff, __m512i(low), __m512i(high)));
#elif defined(__AVX2__)
  return WideWords(_mm256_mul_epu32(__m256i(low), __m256i(high)));
#elif defined(__SSE2__)
  return WideWords(_mm_mul_epu32(__m128i(low), __m128i(high)));
#else
  return (low & 0xffffffffU) * high;
#endif
}

// `count` is whole lines, and at most a block.
FUNCTION WideWord hashBlock(const Word* words, int count, WideWord seed) {
  WideWords first = {}, second = {};
  for (int line = 0; line < count; line += LINE_WORDS) {
    prefetchLine(words + line + BLOCK_WORDS);
    UNROLLED
    for (int at = line; at < line + LINE_WORDS; at += REGISTER_WORDS) {
      first += multiplyPairs(loadLanes<Words>(words + at) + loadLanes<Words>(hashKeys.words + at));
      second += multiplyPairs(loadLanes<Words>(words + at) +
                              loadLanes<Words>(hashKeys.words + at + LINE_WORDS));
    }
  }
  WideWord firstSum = 0, secondSum = 0;
  for (int lane = 0; lane < REGISTER_WORDS / 2; ++lane) {
    firstSum += first[lane];
    secondSum += second[lane];
  }
  return mix(mix(firstSum, seed), secondSum);
}

KERNEL WideWord hashWords(const void* start, Offset count, WideWord seed) {
  const Word* words = static_cast<const Word*>(start);
  WideWord hash = mix(count, seed);
  while (count >= LINE_WORDS) {
    const int taken =
        count < BLOCK_WORDS ? static_cast<int>(count - count % LINE_WORDS) : BLOCK_WORDS;
    hash = hashBlock(words, taken, hash);
    words += taken;
    count -= taken;
  }
  for (; count > 0; --count) hash = mix(*words++, hash);
  return hash;
}
