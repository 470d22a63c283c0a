// The linear system to solve, and what can be told about it without solving.
#pragma once

#include "compare/handle.hpp"
#include "compare/settings.hpp"

namespace pipegpu::compare {

struct Problem {
  std::string name;
  Handle<Mat> matrix;
  Handle<Mat> withoutBlocks;  // in a search with -mat_block_size: as a program would have it
  std::vector<Handle<Vec>> rightSides;
  std::string rightSidesOrigin;    // a file, or "" for the default
  std::vector<std::string> notes;  // on how it was read, on the first rank
  double solutionScale = 1;        // from the solutions of this system to those of the file's
  bool symmetric = false;
  bool positiveDiagonal = false;
  bool fullDiagonal = false;  // without a zero
};

// Collective. Throws Failure.
Problem createProblem(const Settings& settings);

// |b - Ax| / |b|
double trueResidual(const Problem& problem, Vec b, Vec x);

double normOf(Vec vector);

}  // namespace pipegpu::compare
