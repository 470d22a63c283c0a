// The linear system to solve, and what can be told about it without solving.
#pragma once

#include "compare/handle.hpp"
#include "compare/settings.hpp"

namespace pipegpu::compare {

struct Problem {
  std::string name;
  Handle<Mat> matrix;
  std::vector<Handle<Vec>> rightSides;
  std::string rightSidesOrigin;  // a file, or "" for the default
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
