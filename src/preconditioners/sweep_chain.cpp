#include "preconditioners/sweep_chain.hpp"

#include "device/grid.hpp"
#include "policy/tuning.hpp"

namespace pipegpu {
namespace {

int columnsOfNode(const SliceValues& slice) {
  return slice.width == CPU_SLICE_ROWS ? slice.steps * CPU_SLICE_ROWS : slice.steps;
}

// A node gets as many lanes as hold all its entries at once.
std::vector<int> listLinks(const std::vector<SliceValues>& slices) {
  std::vector<int> links;
  for (int index = 0; index < static_cast<int>(slices.size()); ++index) {
    const SliceValues& slice = slices[index];
    int shift = 0;
    while (1 << shift < GPU_SLICE_ROWS && chainBatch(slice.size) << shift < columnsOfNode(slice))
      ++shift;
    for (int node = 0; node < slice.nodes; node += GPU_SLICE_ROWS >> shift)
      links.push_back(index << LINK_SLICE_SHIFT | node << LINK_NODE_SHIFT | shift);
  }
  return links;
}

}  // namespace

// One team works through a long row, where a launch for its level would have a whole group.
bool SweepChain::suits(const Levels& levels) {
  return levels.count() >= tuning.fewestLevelsInChain &&
         levels.longestRow <= tuning.mostColumnsForLevelInChain * levels.count();
}

bool SweepChain::canRun(const DeviceTraits& device, const SweepLayout& layout) {
  return hasKernel(device.backend, Kernel::chain) &&
         layout.values.slices.size() <= 1U << (31 - LINK_SLICE_SHIFT);
}

SweepChain::SweepChain(Device& device, const SweepLayout& layout, int rows)
    : device_(device), boardGrid_(planGrid(device.traits(), CHAIN_KNOWN_AT + rows, rows)) {
  const DeviceTraits& traits = device.traits();
  const std::vector<int> links = listLinks(layout.values.slices);
  linkCount_ = static_cast<int>(links.size());
  const double teams =
      std::min(1.0, tuning.levelsAheadInChain / layout.launches.back().endLevel) * linkCount_;
  groups_ = std::min(ceilDivide(static_cast<int>(teams) + 1, traits.groupSize / traits.teamSize),
                     traits.maxGroups);
  links_ = device.allocate(links.size() * sizeof(int), Device::Contents::any);
  device.write(links_.memory(), 0, links.data(), links.size() * sizeof(int));
  board_ = device.allocate(boardGrid_.rows * sizeof(Real), Device::Contents::any);
}

void SweepChain::run(const Sweep& sweep, Memory values, Memory indices, Memory in,
                     Memory out) const {
  device_.launch(Kernel::clearChain, boardGrid_.groups, boardGrid_, board_.memory());
  device_.launch(Kernel::chain, groups_, sweep, values, indices, in, out, links_.memory(),
                 linkCount_, board_.memory());
}

}  // namespace pipegpu
