// The methods as the textbooks give them, in extended precision.
#pragma once

#include "reference.hpp"
#include "solvers/problem.hpp"

namespace pipegpu::test {

// Ax = b with diagonal preconditioners; ones stand for none. CG and MINRES use the left one.
struct System {
  const Matrix& a;
  Column left, right, b, guess;
};

struct Iterates {
  std::vector<long double> norms;  // from iteration 0 on
  Column x;
};

Iterates textbookCg(const System& system, Norm norm, int iterations);
Iterates textbookMinres(const System& system, Norm norm, int iterations);
Iterates textbookBiCgStab(const System& system, int iterations);
Iterates textbookGmres(const System& system, int restart, int iterations);

long double length(const Column& v);

}  // namespace pipegpu::test
