// The linear system of a case, whole on every rank and independent of PETSc.
#pragma once

#include <map>
#include <vector>

#include "differential/case.hpp"

namespace pipegpu::differential {

using Numbers = std::vector<double>;

struct DrawnSystem {
  DrawnSystem(const Case& drawn, Random& random);

  int size() const { return static_cast<int>(rows.size()); }
  void drawRightHandSide(Random& random);
  // b - Ax, summed in extended precision. For a regular matrix, an entry counts as zero if it is
  // no more than the rounding of its terms, which no solver can get below.
  Numbers residual(const Numbers& x) const;

  Family family;
  bool isSymmetric;
  std::vector<std::map<int, double>> rows;  // every diagonal entry is stored
  Numbers b;
  Numbers fixedWeights;   // what a row's boundary value is multiplied by, or 0 inside
  double entryScale = 1;  // of the matrix's ordinary entries
  double solutionScale = 1;

  bool isSingular() const {
    return family == Family::singular || family == Family::unsolvable ||
           family == Family::nullSpace;
  }

 private:
  void addDiffusion(int width, int height, Random& random);
  void imposeBoundary(int width, int height, Random& random);
  void addConstraints(int count, Random& random);
};

}  // namespace pipegpu::differential
