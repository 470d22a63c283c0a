#include "systems/finite_elements.hpp"

#include <algorithm>
#include <cmath>

#include "systems/input_error.hpp"
#include "systems/read_limits.hpp"

namespace pipegpu::systems {
namespace {

// Lamé's constants for Young's modulus 1 and Poisson's ratio 0.3.
constexpr double poissonRatio = 0.3;
constexpr double lambda = poissonRatio / ((1 + poissonRatio) * (1 - 2 * poissonRatio));
constexpr double mu = 1 / (2 * (1 + poissonRatio));

double dot(const Point& a, const Point& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

Point cross(const Point& a, const Point& b) {
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

// Corners of a cell are numbered by their bits: bit k is a step along axis k.
GridIndex stepped(GridIndex node, int corner, int direction = 1) {
  for (int axis = 0; axis < 3; ++axis) node[axis] += direction * (corner >> axis & 1);
  return node;
}

struct Simplex {
  double volume = 0;
  std::array<Point, 4> gradients{};  // of each vertex's hat function

  Simplex(int dimension, const std::array<Point, 4>& vertices) {
    // A triangle gets a third edge of length 1 out of its plane.
    std::array<Point, 3> edges{{{}, {}, {0, 0, 1}}};
    for (int e = 0; e < dimension; ++e) {
      for (int k = 0; k < 3; ++k) edges[e][k] = vertices[e + 1][k] - vertices[0][k];
    }
    const double determinant = dot(edges[0], cross(edges[1], edges[2]));
    volume = std::abs(determinant) / (dimension == 2 ? 2 : 6);
    for (int e = 0; e < dimension; ++e) {
      const Point normal = cross(edges[(e + 1) % 3], edges[(e + 2) % 3]);
      for (int k = 0; k < 3; ++k) {
        gradients[e + 1][k] = normal[k] / determinant;
        gradients[0][k] -= gradients[e + 1][k];
      }
    }
  }

  // ∫ ∇φa·∇φb
  double diffusion(int a, int b) const { return volume * dot(gradients[a], gradients[b]); }

  // ∫ λ ∂iφa ∂jφb + μ ∂jφa ∂iφb + μ δij ∇φa·∇φb. Each product pairs one factor from either
  // gradient, so exchanging (a, i) with (b, j) gives the same bits.
  double elasticity(int a, int i, int b, int j) const {
    const Point& g = gradients[a];
    const Point& h = gradients[b];
    return volume * (lambda * (g[i] * h[j]) + mu * (g[j] * h[i] + (i == j ? dot(g, h) : 0)));
  }
};

class Assembler {
 public:
  Assembler(const ModelProblem& problem, int begin, int end)
      : mesh_(problem.mesh),
        blockSize_(problem.unknownsPerNode),
        corners_(1 << mesh_.dimension),
        begin_(begin),
        end_(end) {}

  // Cells are visited in one global order, so every entry is the same sum on any number of ranks,
  // and the same sum as its mirror image.
  SparseRows run() {
    if (begin_ == end_) return {};
    createPattern();
    const int slowest = mesh_.dimension - 1;
    GridIndex first{};
    GridIndex last{mesh_.cells[0] - 1, mesh_.cells[1] - 1, 0};
    first[slowest] = std::max(mesh_.nodeOf(begin_)[slowest] - 1, 0);
    last[slowest] = std::min(mesh_.nodeOf(end_ - 1)[slowest], mesh_.cells[slowest] - 1);
    for (int z = first[2]; z <= last[2]; ++z) {
      for (int y = first[1]; y <= last[1]; ++y) {
        for (int x = first[0]; x <= last[0]; ++x) addCell({x, y, z});
      }
    }
    return std::move(rows_);
  }

 private:
  // A node shares an edge with those whose offsets are all in {0, 1} or all in {0, -1}.
  void createPattern() {
    const double rowCount = static_cast<double>(end_ - begin_) * blockSize_;
    const double entryCount = rowCount * (2 * corners_ - 1) * blockSize_;
    ReadLimits().checkSize(rowCount, entryCount);
    rows_.columns.reserve(static_cast<std::size_t>(entryCount));
    std::vector<int> columns;
    for (int number = begin_; number < end_; ++number) {
      const GridIndex node = mesh_.nodeOf(number);
      columns.clear();
      for (int step = 1 - corners_; step < corners_; ++step) {
        const int neighbour = mesh_.numberOf(stepped(node, std::abs(step), step < 0 ? -1 : 1));
        if (neighbour == JitteredMesh::noNode) continue;
        for (int j = 0; j < blockSize_; ++j) columns.push_back(neighbour * blockSize_ + j);
      }
      for (int i = 0; i < blockSize_; ++i) {
        rows_.columns.insert(rows_.columns.end(), columns.begin(), columns.end());
        rows_.endRow();
      }
    }
    rows_.values.resize(rows_.columns.size());
  }

  // Each order of the axes is a path across the cell, and the path's corners are a simplex.
  void addCell(const GridIndex& cell) {
    std::array<Point, 8> positions{};
    for (int c = 0; c < corners_; ++c) positions[c] = mesh_.positionOf(stepped(cell, c));
    std::array<int, 3> axes{0, 1, 2};
    do {
      std::array<Point, 4> vertices{};
      std::array<int, 4> numbers{};
      for (int v = 0, corner = 0; v <= mesh_.dimension; ++v) {
        if (v > 0) corner |= 1 << axes[v - 1];
        vertices[v] = positions[corner];
        numbers[v] = mesh_.numberOf(stepped(cell, corner));
      }
      addSimplex(Simplex(mesh_.dimension, vertices), numbers);
    } while (std::next_permutation(axes.begin(), axes.begin() + mesh_.dimension));
  }

  void addSimplex(const Simplex& simplex, const std::array<int, 4>& numbers) {
    for (int a = 0; a <= mesh_.dimension; ++a) {
      if (numbers[a] < begin_ || numbers[a] >= end_) continue;
      const int* starts = &rows_.starts[(numbers[a] - begin_) * blockSize_];
      for (int b = 0; b <= mesh_.dimension; ++b) {
        if (numbers[b] == JitteredMesh::noNode) continue;
        int place = 0;
        while (rows_.columns[starts[0] + place] != numbers[b] * blockSize_) place += blockSize_;
        for (int i = 0; i < blockSize_; ++i) {
          for (int j = 0; j < blockSize_; ++j) {
            rows_.values[starts[i] + place + j] +=
                blockSize_ == 1 ? simplex.diffusion(a, b) : simplex.elasticity(a, i, b, j);
          }
        }
      }
    }
  }

  const JitteredMesh& mesh_;
  int blockSize_;
  int corners_;
  int begin_;
  int end_;
  SparseRows rows_;
};

int checkedSide(std::int64_t nodesPerSide, int smallest, int dimension, int unknownsPerNode) {
  const auto largest = static_cast<int>(
      std::pow(static_cast<double>(ReadLimits::largestCount) / unknownsPerNode, 1.0 / dimension));
  if (nodesPerSide >= smallest && nodesPerSide <= largest) return static_cast<int>(nodesPerSide);
  throw BadContent("this model needs " + std::to_string(smallest) + " to " +
                   std::to_string(largest) + " nodes a side, not " + std::to_string(nodesPerSide));
}

}  // namespace

ModelProblem ModelProblem::poisson2d(std::int64_t nodesPerSide) {
  const int n = checkedSide(nodesPerSide, 1, 2, 1);
  return {{2, {n + 1, n + 1, 0}, {1, 1, 0}, {n, n, 1}}, 1};
}

ModelProblem ModelProblem::elasticity3d(std::int64_t nodesPerSide) {
  const int n = checkedSide(nodesPerSide, 2, 3, 3);
  return {{3, {n, n - 1, n - 1}, {1, 0, 0}, {n, n, n}}, 3};
}

SparseRows ModelProblem::assemble(int begin, int end) const {
  return Assembler(*this, begin, end).run();
}

}  // namespace pipegpu::systems
