// Model problems of any size on a box of nodes, a row at a time.
#pragma once

#include <array>

#include "support/algebra.hpp"

namespace pipegpu::test {

using Node = std::array<PetscInt, 3>;

struct Box {
  Node size;  // in nodes, with x running fastest

  PetscInt count() const { return size[0] * size[1] * size[2]; }
  Node nodeAt(PetscInt number) const {
    return {number % size[0], number / size[0] % size[1], number / size[0] / size[1]};
  }
  PetscInt numberOf(Node node) const { return (node[2] * size[1] + node[1]) * size[0] + node[0]; }
  bool holds(Node node) const;
};

// Diffusion of several coupled fields, by five or seven points
struct Lattice {
  enum class Edges { fixed, oneFixed, free };

  Box box;
  Edges edges = Edges::fixed;
  double variation = 0;  // of the links' weights
  double shift = 0;      // of the diagonal
  PetscInt fields = 1;   // up to 4
  double wind = 0;       // along x, by upwinding
  // A link takes the smaller of its nodes'.
  std::function<double(Node)> coefficient = [](Node) { return 1.0; };

  PetscInt rows() const { return box.count() * fields; }
  std::vector<Entry> row(PetscInt i) const;
  OwnedMat matrix(MPI_Comm comm = PETSC_COMM_WORLD) const;
  // Gives a PCMG the interpolations between its levels. Each axis of 2n - 1 nodes becomes one of n.
  void giveLevels(PC multigrid) const;
};

// Squares or cubes of `side` nodes and of this coefficient, as far apart as they are wide
std::function<double(Node)> inclusions(PetscInt side, double coefficient);

// Linear elasticity on trilinear bricks with these sides, clamped beyond x = 0, or all round
class Bricks {
 public:
  Bricks(Box nodes, std::array<double, 3> sides, bool isClampedAllRound = false);

  PetscInt rows() const { return 3 * box_.count(); }
  std::vector<Entry> row(PetscInt i) const;
  OwnedMat matrix() const;

 private:
  Box box_;
  bool isClampedAllRound_;
  double element_[8][8][3][3] = {};
};

}  // namespace pipegpu::test
