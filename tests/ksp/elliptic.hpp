// Elliptic problems on bilinear elements, for multigrid.
#pragma once

#include <array>

#include "ksp/problems.hpp"

namespace pipegpu::test {

struct Membrane {
  enum class Edge { eliminated, free, penalty, unitRows };

  PetscInt side;  // in nodes
  Edge edge = Edge::eliminated;
  // Of the cell at (x, y) in the unit square, along each axis
  std::function<std::array<double, 2>(double x, double y)> diffusion = [](double, double) {
    return std::array<double, 2>{1, 1};
  };
  double wind = 0;  // the Peclet number of a cell

  std::vector<Entry> row(PetscInt i) const;
  // With the constants as null space if the edge is free
  OwnedMat matrix(const Distribution& where = {}) const;
  System system(const Distribution& where = {}) const { return {matrix(where), wave}; }
};

// Linear elasticity on a cube, with its rigid-body modes
System elasticSystem(PetscInt side);

}  // namespace pipegpu::test
