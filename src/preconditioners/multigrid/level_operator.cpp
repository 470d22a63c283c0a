#include "preconditioners/multigrid/level_operator.hpp"

namespace pipegpu {

LevelOperator::LevelOperator(Device& device, Device& host, const BlockView& pattern,
                             std::shared_ptr<const Neighbours> others, Ghosts where)
    : local(device, host, pattern), neighbours(std::move(others)), ghosts(where) {
  if (neighbours->isEmpty()) return;
  const int size = width(), count = static_cast<int>(neighbours->boundary().size()) * size;
  BlockMatrix ones(host, {count, ownLength(), 1, 1, nullptr, nullptr, nullptr}, count);
  for (int row = 0; row < count; ++row) {
    ones.ownStarts[row + 1] = row + 1;
    ones.ownColumns[row] = neighbours->boundary()[row / size] * size + row % size;
    ones.ownValues[row] = 1;
  }
  if (ghosts == Ghosts::rows) ones = transposeBlocks(host, ones);
  boundary.emplace(device, host, ones).setValues(ones, nullptr, STORES_FLOATS);
}

}  // namespace pipegpu
