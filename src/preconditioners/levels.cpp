#include "preconditioners/levels.hpp"

#include <numeric>
#include <tuple>

#include "device/grid.hpp"

namespace pipegpu {
namespace {

Node nodeAt(const Pattern& pattern, int row, int size) {
  const Index* columns = pattern.row(row);
  const auto lower = static_cast<int>(std::find(columns, pattern.row(row + 1), row) - columns);
  return {row, size, lower, pattern.length(row) - lower - size};
}

// Empty where few rows share their columns, since nodes of several sizes would leave lanes empty.
std::vector<int> startsOfEqualRows(const Pattern& pattern) {
  std::vector<int> starts;
  for (int row = 0; row < pattern.rows; row += countEqualRows(pattern, row, MAX_NODE_ROWS)) {
    starts.push_back(row);
    if (static_cast<double>(starts.size()) > 0.6 * pattern.rows) return {};
  }
  starts.push_back(pattern.rows);
  return starts;
}

std::vector<Node> findNodes(const Factors& factors) {
  const Pattern pattern = factors.pattern.view();
  const std::vector<int> starts =
      factors.blockStarts.empty() ? startsOfEqualRows(pattern) : factors.blockStarts;
  std::vector<Node> nodes(starts.empty() ? pattern.rows : starts.size() - 1);
  for (int i = 0; i < static_cast<int>(nodes.size()); ++i) {
    nodes[i] = starts.empty() ? nodeAt(pattern, i, 1)
                              : nodeAt(pattern, starts[i], starts[i + 1] - starts[i]);
  }
  return nodes;
}

// By row. A node comes after those that it reads going forward, and before those that it reads
// going backward, so one order serves both sweeps.
std::vector<int> findLevels(const Pattern& pattern, const std::vector<Node>& nodes) {
  std::vector<int> levels(pattern.rows);
  for (const Node& node : nodes) {
    const Index* columns = pattern.row(node.row);
    int level = *std::max_element(&levels[node.row], &levels[node.row] + node.size);
    for (int k = 0; k < node.lower; ++k) level = std::max(level, levels[columns[k]] + 1);
    std::fill_n(&levels[node.row], node.size, level);
    columns += node.lower + node.size;
    for (int k = 0; k < node.upper; ++k)
      levels[columns[k]] = std::max(levels[columns[k]], level + 1);
  }
  return levels;
}

// In cycles, roughly
double costOfSlices(const Node* begin, const Node* end) {
  double cost = 0;
  for (const Direction direction : {Direction::forward, Direction::backward}) {
    cutLevel(begin, end, direction, CPU_SLICE_ROWS,
             [&](const Node* first, int /*count*/, int length, bool runsAcross) {
               const int steps = runsAcross ? ceilDivide<int>(length, CPU_SLICE_ROWS) : length;
               cost += costOfSlice(first->size, steps, runsAcross);
             });
  }
  return cost;
}

// The entries of a row that one work-item of a GPU takes in turn, at most
double serialShareOfRow(double length) {
  return std::min<double>(length, SHORTEST_SHARED_ROW) + length / TILE_ROWS;
}

// The natural order keeps a grid's columns side by side, so it stays unless sorting saves much.
void sortIfItPays(Node* begin, Node* end, std::vector<Node>& sorted) {
  const auto differsFromFirst = [&](const Node& node) {
    return node.size != begin->size || node.lower != begin->lower || node.upper != begin->upper;
  };
  if (std::none_of(begin, end, differsFromFirst)) return;
  sorted.assign(begin, end);
  std::sort(sorted.begin(), sorted.end(), [](const Node& a, const Node& b) {
    return std::tie(b.size, b.lower, b.upper, a.row) < std::tie(a.size, a.lower, a.upper, b.row);
  });
  const double sortedCost = costOfSlices(sorted.data(), sorted.data() + sorted.size());
  if (sortedCost < 0.92 * costOfSlices(begin, end)) std::copy(sorted.begin(), sorted.end(), begin);
}

}  // namespace

Levels::Levels(const Factors& factors) : starts(1) {
  const std::vector<Node> found = findNodes(factors);
  const std::vector<int> levels = findLevels(factors.pattern.view(), found);
  for (const Node& node : found) {
    starts.resize(std::max<std::size_t>(starts.size(), levels[node.row] + 2));
    ++starts[levels[node.row] + 1];
    largestNode = std::max(largestNode, node.size);
    longestRow = std::max({longestRow, node.lower, node.upper});
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<int> next = starts;
  nodes.resize(found.size());
  for (const Node& node : found) nodes[next[levels[node.row]]++] = node;

  constexpr int window = 256;  // neighbours stay near each other
  std::vector<Node> scratch;
  for (int level = 0; level < count(); ++level) {
    for (int first = starts[level]; first < starts[level + 1]; first += window) {
      sortIfItPays(&nodes[first], nodes.data() + std::min(first + window, starts[level + 1]),
                   scratch);
    }
  }
  strips = {{0, 0, count(), 0, factors.rows()}};
}

Levels::Levels(const Levels& whole, const std::vector<int>& stripOfRow, int stripCount,
               int threadCount)
    : nodes(whole.nodes.size()),
      starts(1),
      strips(stripCount),
      threads(threadCount),
      largestNode(whole.largestNode),
      longestRow(whole.longestRow) {
  std::vector<int> sizes(stripCount), rows(stripCount), next(stripCount);
  for (const Node& node : whole.nodes)
    ++sizes[stripOfRow[node.row]], rows[stripOfRow[node.row]] += node.size;
  std::vector<int> inMemory;
  for (int thread = 0, node = 0; thread < threads; ++thread) {
    for (int strip = thread; strip < stripCount; node += sizes[strip], strip += threads)
      inMemory.push_back(strip), next[strip] = node;
  }

  std::vector<std::vector<int>> ends(stripCount);
  for (int level = 0; level < whole.count(); ++level) {
    const std::vector<int> before = next;
    for (int index = whole.starts[level]; index < whole.starts[level + 1]; ++index)
      nodes[next[stripOfRow[whole.nodes[index].row]]++] = whole.nodes[index];
    for (int strip = 0; strip < stripCount; ++strip) {
      if (next[strip] > before[strip]) ends[strip].push_back(next[strip]);
    }
  }
  int place = 0;
  for (const int strip : inMemory) {
    const int firstLevel = count();
    starts.insert(starts.end(), ends[strip].begin(), ends[strip].end());
    strips[strip] = {strip % threads, firstLevel, count(), place, place + rows[strip]};
    place += rows[strip];
  }
}

Ordering Levels::ordering() const {
  Ordering rows;
  rows.reserve(nodes.size() * largestNode);
  for (const Node& node : nodes) {
    for (int r = 0; r < node.size; ++r) rows.push_back(node.row + r);
  }
  return rows;
}

double Levels::serialEntries() const {
  double entries = 0;
  for (int level = 0; level < count(); ++level) {
    int lower = 0, upper = 0;
    for (int node = starts[level]; node < starts[level + 1]; ++node)
      lower = std::max(lower, nodes[node].lower), upper = std::max(upper, nodes[node].upper);
    entries += serialShareOfRow(lower) + serialShareOfRow(upper);
  }
  return entries;
}

double Levels::relativeCost() const {
  constexpr double cyclesToStartLevel = 20, cyclesForRow = 9, cyclesForEntry = 1.5;
  double cost = 2 * cyclesToStartLevel * count(), plainCost = 1;
  for (int level = 0; level < count(); ++level)
    cost += costOfSlices(&nodes[starts[level]], nodes.data() + starts[level + 1]);
  for (const Node& node : nodes) {
    const double entries = node.lower + node.size + node.upper;
    plainCost += node.size * (2 * cyclesForRow + entries * (node.size == 1 ? cyclesForEntry : 1));
  }
  return cost / plainCost;
}

}  // namespace pipegpu
