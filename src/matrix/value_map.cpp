#include "matrix/value_map.hpp"

namespace pipegpu {
namespace {

// Padding is -0. Adding 0 turns an entry that is -0 into +0.
template <class Entry>
void fillRuns(const ValuePart& part, Real* values, Entry entry) {
  const Offset stride = part.stride;
  for (const ValueRun run : part.runs) {
    Real* place = values + run.to;
    for (int k = 0; k < run.count; ++k) place[k * stride] = entry(run.from + k) + 0;
    for (int k = run.count; k < run.count + run.padding; ++k) place[k * stride] = -Real{0};
  }
}

}  // namespace

void ValuePart::fill(Real* values, const Real* entries, const int* order) const {
  if (order) return fillRuns(*this, values, [=](int k) { return entries[order[k]]; });
  fillRuns(*this, values, [=](int k) { return entries[k]; });
}

}  // namespace pipegpu
