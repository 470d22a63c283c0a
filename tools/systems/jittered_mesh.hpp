// A mesh of the unit square or cube: a grid whose nodes are moved at random, with every cell cut
// into simplices around its main diagonal (Kuhn's triangulation).
#pragma once

#include <array>
#include <cstdint>

namespace pipegpu::systems {

using Point = std::array<double, 3>;
using GridIndex = std::array<int, 3>;

struct JitteredMesh {
  static constexpr int noNode = -1;

  int dimension;
  GridIndex cells;      // along each axis; 0 along the third in two dimensions
  GridIndex firstFree;  // the box of nodes that carry unknowns
  GridIndex freeCount;

  // Free nodes are numbered with the first axis running fastest; others give noNode.
  int numberOf(const GridIndex& node) const {
    int number = 0;
    for (int axis = 2; axis >= 0; --axis) {
      const int offset = node[axis] - firstFree[axis];
      if (offset < 0 || offset >= freeCount[axis]) return noNode;
      number = number * freeCount[axis] + offset;
    }
    return number;
  }

  GridIndex nodeOf(int number) const {
    GridIndex node = firstFree;
    for (int axis = 0; axis < 3; number /= freeCount[axis++])
      node[axis] += number % freeCount[axis];
    return node;
  }

  // A function of the node alone, so every rank sees the same mesh. Boundary nodes stay in their
  // faces. In units of a cell, a simplex's edges along the axes are I + E with
  // |E| ≤ 2 × dimension × amplitude < 1, so no simplex collapses.
  Point positionOf(const GridIndex& node) const {
    const double amplitude = 0.45 / dimension;
    const std::uint64_t key = (node[2] * (cells[1] + 1ULL) + node[1]) * (cells[0] + 1ULL) + node[0];
    Point position{};
    for (int axis = 0; axis < dimension; ++axis) {
      const bool inside = node[axis] > 0 && node[axis] < cells[axis];
      position[axis] =
          (node[axis] + (inside ? amplitude * noise(3 * key + axis) : 0)) / cells[axis];
    }
    return position;
  }

  // Uniform in [-1, 1): output number `key` of the SplitMix64 generator.
  static double noise(std::uint64_t key) {
    std::uint64_t bits = (key + 1) * 0x9E3779B97F4A7C15;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
    return static_cast<double>((bits ^ bits >> 31) >> 11) * 0x1p-52 - 1;
  }
};

}  // namespace pipegpu::systems
