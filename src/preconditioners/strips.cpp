#include "preconditioners/strips.hpp"

#include <utility>

#include "device/grid.hpp"
#include "device/task_chains.hpp"

namespace pipegpu {
namespace {

// In cycles, for both sweeps
constexpr double cyclesForLevel = 60, cyclesForLaunch = 3000, cyclesToFollow = 3000;
// A piece shares a few cache lines with its neighbours, in the sweeps and in the product.
constexpr double cyclesForBorder = 100;

using NodeOrder = std::vector<const Node*>;

double cyclesForNode(const Node& node) {
  return (costOfSlice(node.size, node.lower, false) + costOfSlice(node.size, node.upper, false)) /
         CPU_SLICE_ROWS;
}

// Some nodes of one level
struct Piece {
  int nodes = 0;
  double work = 0;

  void add(const Node& node) { ++nodes, work += cyclesForNode(node); }
  // Empty lanes cost as much as full ones, until nodes run across.
  double cycles() const {
    if (nodes == 0) return 0;
    return cyclesForLevel + work * std::min(3.0, 1.0 * roundUp<int>(nodes, CPU_SLICE_ROWS) / nodes);
  }
};

NodeOrder nodesOfRows(const Levels& levels, int rows) {
  NodeOrder nodes(rows);
  for (const Node& node : levels.nodes) std::fill_n(&nodes[node.row], node.size, &node);
  return nodes;
}

NodeOrder naturalOrder(NodeOrder nodeOfRow) {
  nodeOfRow.erase(std::unique(nodeOfRow.begin(), nodeOfRow.end()), nodeOfRow.end());
  return nodeOfRow;
}

// Another order in which each node follows those that it reads: it climbs as far as it can before
// it turns aside. On a grid that is by columns; on a mesh in the order of its fronts, across them.
NodeOrder climbingOrder(const Pattern& pattern, const NodeOrder& natural,
                        const NodeOrder& nodeOfRow) {
  // By first row: entries of U that still point to it, and entries of L that are known to be done
  std::vector<int> pending(pattern.rows), cleared(pattern.rows);
  // Nodes that wait for an entry of L with no mirror image in U, in a list for each column
  std::vector<int> firstWaiting(pattern.rows, -1), nextWaiting(pattern.rows);
  constexpr int done = -1;
  const auto forEachAbove = [&](const Node& node, auto visit) {
    const Index* columns = pattern.row(node.row) + node.lower + node.size;
    for (int k = 0; k < node.upper; ++k) visit(nodeOfRow[columns[k]]->row);
  };
  for (const Node* node : natural) forEachAbove(*node, [&](int row) { ++pending[row]; });

  std::vector<int> ready;
  for (auto node = natural.rbegin(); node != natural.rend(); ++node) {
    if (pending[(*node)->row] == 0) ready.push_back((*node)->row);
  }
  NodeOrder order;
  order.reserve(natural.size());
  while (!ready.empty()) {
    const Node& node = *nodeOfRow[ready.back()];
    ready.pop_back();
    const auto below = [&](int k) { return nodeOfRow[pattern.row(node.row)[k]]->row; };
    int& k = cleared[node.row];
    while (k < node.lower && pending[below(k)] == done) ++k;
    if (k < node.lower) {
      nextWaiting[node.row] = std::exchange(firstWaiting[below(k)], node.row);
      continue;
    }
    order.push_back(&node);
    pending[node.row] = done;
    for (int row = firstWaiting[node.row]; row >= 0; row = nextWaiting[row]) ready.push_back(row);
    forEachAbove(node, [&](int row) {
      if (--pending[row] == 0) ready.push_back(row);
    });
  }
  return order;
}

// For each of the levels' nodes, the share of all work that comes before it in this order
std::vector<float> sharesBefore(const Levels& levels, const NodeOrder& order) {
  double total = 0, before = 0;
  for (const Node& node : levels.nodes) total += cyclesForNode(node);
  std::vector<float> shares(order.size());
  for (const Node* node : order) {
    shares[node - levels.nodes.data()] = static_cast<float>(before / total);
    before += cyclesForNode(*node);
  }
  return shares;
}

struct Cut {
  const std::vector<float>* shares = nullptr;
  int strips = 1, threads = 1;

  int stripOf(int node) const {
    return std::min(static_cast<int>((*shares)[node] * static_cast<float>(strips)), strips - 1);
  }
};

// A piece is taken to wait for the earlier levels of all strips before it.
double cyclesInStrips(const Levels& levels, Cut cut) {
  const std::size_t count = levels.count();
  std::vector<Piece> pieces(cut.strips * count);
  for (int level = 0; level < levels.count(); ++level) {
    for (int node = levels.starts[level]; node < levels.starts[level + 1]; ++node)
      pieces[cut.stripOf(node) * count + level].add(levels.nodes[node]);
  }
  std::vector<double> clocks(cut.threads), readyAt(count + 1);
  for (int strip = 0; strip < cut.strips; ++strip) {
    double& clock = clocks[strip % cut.threads];
    double known = 0;
    for (std::size_t level = 0; level < count; ++level) {
      const double start = std::exchange(readyAt[level], std::max(readyAt[level], known));
      const Piece& piece = pieces[strip * count + level];
      if (piece.nodes == 0) continue;
      clock = std::max(clock, start) + piece.cycles() + cyclesForBorder;
      known = clock + cyclesToFollow;
    }
  }
  return cyclesForLaunch + *std::max_element(clocks.begin(), clocks.end());
}

// Each wide level is then a launch of its own.
double cyclesWhole(const Levels& levels, const DeviceTraits& device) {
  double cycles = 0;
  for (int level = 0; level < levels.count(); ++level) {
    Piece piece;
    double entries = 0;
    for (int index = levels.starts[level]; index < levels.starts[level + 1]; ++index) {
      const Node& node = levels.nodes[index];
      piece.add(node);
      entries += node.size * (node.lower + node.upper + node.size) / 2.0;
    }
    const int groups =
        groupsForSlices(device, ceilDivide<int>(piece.nodes, CPU_SLICE_ROWS), entries);
    cycles += piece.cycles() / groups + (groups > 1 ? 2 * cyclesForLaunch : 0);
  }
  return cycles;
}

}  // namespace

std::optional<Levels> cutIntoStrips(const Factors& factors, const Levels& whole,
                                    const DeviceTraits& device) {
  if (!device.isHost()) return std::nullopt;
  const Pattern pattern = factors.pattern.view();
  const double width = static_cast<double>(whole.nodes.size()) / std::max(whole.count(), 1);
  const auto mostThreads = static_cast<int>(std::min<double>(
      {1.0 * device.maxGroups, TaskChains::mostThreads,
       static_cast<double>(pattern.entries()) / device.minGroupWork, width / CPU_SLICE_ROWS}));
  if (mostThreads < 2) return std::nullopt;

  const NodeOrder nodeOfRow = nodesOfRows(whole, pattern.rows), natural = naturalOrder(nodeOfRow);
  const double wholeCycles = cyclesWhole(whole, device);
  double least = 0.9 * wholeCycles;
  Cut best;
  const auto tryCuts = [&](const std::vector<float>& shares) {
    for (int threads = mostThreads; threads > 1; threads /= 2) {
      for (const int turns : {1, 2, 4}) {
        const Cut cut = {&shares, turns * threads, threads};
        const double cycles = cyclesInStrips(whole, cut);
        if (cycles < least) least = cycles, best = cut;
      }
    }
  };
  const std::vector<float> byRows = sharesBefore(whole, natural);
  tryCuts(byRows);
  // The other order costs a pass over the entries, and seldom betters a good cut.
  std::vector<float> byClimbing;
  if (least > 1.6 * wholeCycles / mostThreads)
    tryCuts(byClimbing = sharesBefore(whole, climbingOrder(pattern, natural, nodeOfRow)));
  if (!best.shares) return std::nullopt;
  std::vector<int> stripOfRow(pattern.rows);
  for (int node = 0; node < static_cast<int>(whole.nodes.size()); ++node)
    stripOfRow[whole.nodes[node].row] = best.stripOf(node);
  return Levels(whole, stripOfRow, best.strips, best.threads);
}

}  // namespace pipegpu
