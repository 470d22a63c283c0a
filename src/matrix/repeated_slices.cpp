#include "matrix/repeated_slices.hpp"

#include <algorithm>
#include <cstring>

#include "device/share_out.hpp"
#include "policy/tuning.hpp"

namespace pipegpu {
namespace {

// A search ends once it has hashed this many words, and under a quarter of the slices repeated.
constexpr Offset trialWords = 1 << 15;
constexpr Offset mostHashedWords = 256;  // of a slice
constexpr std::size_t rememberedSlices = 4096;

}  // namespace

class RepeatedSlices::Slice {
 public:
  Slice(const SlicedValues& layout, Offset index)
      : layout_(layout), header_(layout.indices + layout.slicesAt + index * SLICE_FIELDS) {}

  std::size_t planeBytes() const { return steps() * layout_.stepValues * layout_.valueBytes; }
  const char* valuesAt(Place place, Offset plane = 0) const {
    return static_cast<const char*>(layout_.values) +
           (place.valuesAt + plane * place.planeSize) * layout_.valueBytes;
  }
  Place place() const { return {header_[SLICE_VALUES_AT], layout_.planes > 1 ? *planeSize() : 0}; }
  void moveTo(Place place) const {
    header_[SLICE_VALUES_AT] = place.valuesAt;
    if (layout_.planes > 1) *planeSize() = place.planeSize;
  }
  bool findsSameValues(Place a, Place b) const {
    for (int plane = 0; plane < layout_.planes; ++plane) {
      if (std::memcmp(valuesAt(a, plane), valuesAt(b, plane), planeBytes()) != 0) return false;
    }
    return true;
  }

 private:
  Offset steps() const { return header_[SLICE_STEPS_AND_KIND] >> SLICE_STEPS_SHIFT; }
  // It follows the rows, which are shorts, and the columns.
  int* planeSize() const {
    return layout_.indices + header_[SLICE_INDICES_AT] + CPU_SLICE_ROWS / 2 +
           steps() * CPU_SLICE_ROWS;
  }

  const SlicedValues& layout_;
  int* header_;
};

std::vector<RepeatedSlices::Pair> RepeatedSlices::search(const Device& host,
                                                         const SlicedValues& layout, int begin,
                                                         int end) {
  std::vector<Pair> pairs;
  std::vector<int> remembered(rememberedSlices, -1);
  Offset hashed = 0;
  for (int index = begin; index < end; ++index) {
    const Slice slice(layout, index);
    const Place own = slice.place();
    const Offset words = std::min(static_cast<Offset>(slice.planeBytes() / 4), mostHashedWords);
    if (words == 0) continue;
    int& earlier = remembered[host.traits().routines.hashWords(slice.valuesAt(own), words, 0) %
                              rememberedSlices];
    const Slice other(layout, std::max(earlier, 0));
    if (earlier >= 0 && other.planeBytes() == slice.planeBytes() &&
        slice.findsSameValues(own, other.place())) {
      pairs.push_back({index, own, other.place()});
    } else {
      earlier = index;
    }
    hashed += words;
    if (hashed > trialWords && 4 * static_cast<Offset>(pairs.size()) < index - begin) break;
  }
  for (const Pair& pair : pairs) Slice(layout, pair.slice).moveTo(pair.shared);
  return pairs;
}

void RepeatedSlices::restore(const SlicedValues& layout) const {
  for (const std::vector<Pair>& run : pairs_) {
    for (const Pair& pair : run) Slice(layout, pair.slice).moveTo(pair.own);
  }
}

void RepeatedSlices::share(Device& host, const SlicedValues& layout, int threads) {
  if (pairs_.empty()) {
    if (layout.slices == 0 || static_cast<double>(Slice(layout, layout.slices / 2).planeBytes()) *
                                      layout.planes * layout.slices <
                                  tuning.fewestBytesToShare)
      return;
    pairs_.resize(threads);
    const auto startOf = [&](Offset run) {
      return static_cast<int>(run * layout.slices / threads);
    };
    return shareOut(host, threads, [&](int run) {
      pairs_[run] = search(host, layout, startOf(run), startOf(run + 1));
    });
  }
  if (count() == 0) return;
  const auto hasParted = [&](const Pair& pair) {
    const Slice slice(layout, pair.slice);
    const bool isSame = slice.findsSameValues(pair.own, pair.shared);
    slice.moveTo(isSame ? pair.shared : pair.own);
    return !isSame;
  };
  shareOut(host, static_cast<int>(pairs_.size()), [&](int index) {
    std::vector<Pair>& run = pairs_[index];
    run.erase(std::remove_if(run.begin(), run.end(), hasParted), run.end());
  });
}

int RepeatedSlices::count() const {
  std::size_t sum = 0;
  for (const std::vector<Pair>& run : pairs_) sum += run.size();
  return static_cast<int>(sum);
}

}  // namespace pipegpu
