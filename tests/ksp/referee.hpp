// What it means to agree with stock PETSc. Each verdict is "" or a description of the difference.
#pragma once

#include <functional>
#include <string>

#include "ksp/solver.hpp"

namespace pipegpu::test {

// The first five residual norms agree to historyTolerance.
std::string historyMismatch(const Method& method, const Outcome& ours, const Outcome& stock);

// Ours converges to as good a true residual, in at most 10% more iterations (35% for BiCGStab).
std::string shortfall(const Method& method, const Outcome& ours, const Outcome& stock);

// For well-conditioned systems: both of the above, the same reason, no fewer iterations than the
// same margin allows, and the same x. Where stock ran a fixed number of iterations, ours ran as
// many and reached the same iterate.
std::string disagreement(const Method& method, const Outcome& ours, const Outcome& stock);

// What a mirror promises at any size: it converges to as good a true residual, in stock's
// iterations within 2% or one. BiCGStab has the margin above.
std::string departure(const Method& method, const Outcome& ours, const Outcome& stock);

// One of our solvers and its stock counterpart, with the same matrices and options.
struct Rivals {
  Rivals(const Method& chosen, Mat matrix, const std::string& options = "",
         Mat preconditioningMatrix = nullptr);
  // Ours is the stock type under -pipegpu_replace.
  static Rivals replacing(const Method& chosen, Mat matrix, const std::string& options = "");

  void configure(const std::function<void(const Solver&)>& action) const;
  // Solves with both, ours first, and returns their disagreement.
  std::string compare(Vec b, Vec guess = nullptr, Direction direction = Direction::Forward) const;
  // The same, for their departure
  std::string race(Vec b, Direction direction = Direction::Forward) const;

  Method method;
  Solver ours;
  Solver stock;
};

}  // namespace pipegpu::test
