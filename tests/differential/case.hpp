// A drawn case: a few small numbers, from which its system, solver and changes all follow.
#pragma once

#include <array>
#include <cstdint>
#include <random>
#include <string>

namespace pipegpu::differential {

// The same numbers with every standard library, which <random>'s distributions do not promise.
class Random {
 public:
  explicit Random(std::uint64_t seed) : engine_(seed) {}
  int below(int limit) { return static_cast<int>(engine_() % static_cast<unsigned>(limit)); }
  double between(double low, double high) {
    return low + (high - low) * 0x1p-53 * static_cast<double>(engine_() >> 11);
  }

 private:
  std::mt19937_64 engine_;
};

enum class Family {
  ordinary,
  penalty,
  unitRows,
  contrast,
  singular,
  unsolvable,
  nullSpace,
  indefinite,
  saddlePoint,
  scaledRhs,
  scaledMatrix,
  inexact,
  // Well posed, and of any size
  diffusion,
  inclusions,
  convection,
  elasticity,
  floating
};
// Those after minres are for sized systems. lgmres has no twin.
enum class Krylov { cg, bcgs, gmres, fgmres, minres, stcg, nash, lgmres };
enum class Pc {
  none,
  jacobi,
  pbjacobi,
  sor,
  bjacobi,
  schwarz,
  gamg,
  lu,
  colouredIlu,
  amg,
  vpbjacobi,
  mg,
  ilu,
  icc,
  fieldsplit,
  factor
};
enum class Norm { preconditioned, unpreconditioned, natural };
enum class Storage { aij, baij, sbaij, aijpipegpu, shell };
enum class Change { none, rightHandSide, scale, shift, entry, rawEntry, newNonzero, contrast };
// Small awkward systems, or well-posed ones of the sizes that programs have
enum class Kind { awkward, sized };

// In each field, zero is the plainest choice.
enum class Field {
  family,
  solver,
  values,
  width,
  height,
  ranks,
  pc,
  norm,  // BiCGStab and GMRES take the unpreconditioned one from the right
  storage,
  blockSize,
  tolerance,
  guess,
  restart,
  refines,
  paper,
  firstChange,
  secondChange,
  blockPc,  // of bjacobi and asm
  localBlocks,
  mirror,
  replaced,
  // The rest are for sized systems.
  size,
  dimensions,
  repeats,  // of the first solve
  smoother,
  cycle,
  split,
  radius,
  count
};
inline constexpr int fieldCount = static_cast<int>(Field::count);

int choicesOf(Field field);
std::string nameOf(Field field, int choice);

struct Case {
  std::array<int, fieldCount> choices{};

  static Case draw(Random& random, Kind kind, int mostRanks);
  // Reads what text() wrote; fields that are left out are zero.
  static Case parse(const std::string& text);
  std::string text() const;

  int& operator[](Field field) { return choices[static_cast<int>(field)]; }
  int operator[](Field field) const { return choices[static_cast<int>(field)]; }

  Family family() const { return static_cast<Family>((*this)[Field::family]); }
  Krylov solver() const { return static_cast<Krylov>((*this)[Field::solver]); }
  Pc pc() const { return static_cast<Pc>((*this)[Field::pc]); }
  Norm norm() const { return static_cast<Norm>((*this)[Field::norm]); }
  Storage storage() const { return static_cast<Storage>((*this)[Field::storage]); }
  int ranks() const { return (*this)[Field::ranks] + 1; }
  int blockSize() const { return (*this)[Field::blockSize] + 1; }
  bool isTruncated() const { return solver() == Krylov::stcg || solver() == Krylov::nash; }
  bool needsSymmetry() const {
    return solver() == Krylov::cg || isTruncated() || solver() == Krylov::minres ||
           storage() == Storage::sbaij;
  }
  bool isSized() const { return family() >= Family::diffusion; }
  int firstSolves() const { return std::stoi(nameOf(Field::repeats, (*this)[Field::repeats])); }
  double rtol() const;
  // What MINRES calls its preconditioned norm is sqrt(r.Mr).
  bool testsNaturalNorm() const {
    return norm() == Norm::natural ||
           (solver() == Krylov::minres && norm() == Norm::preconditioned);
  }
  // BiCGStab's count is chance, and pipeilu-gpu has floats only in the plugin's solvers.
  // The further switches may bring another preconditioner.
  bool promisesStocksIterations() const {
    return solver() != Krylov::bcgs && pc() != Pc::colouredIlu && (*this)[Field::paper] == 0 &&
           (*this)[Field::replaced] <= 1;
  }

  // Whether PETSc offers this combination.
  bool isValid() const;
};

}  // namespace pipegpu::differential
