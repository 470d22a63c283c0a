#include "preconditioners/multigrid/cycle.hpp"

#include <algorithm>

namespace pipegpu {
namespace {

// A level with a diagonal D solves DAx = Db, so that its smoothing steps need not read D.
// An x that is none stands for zero.
class CycleWriter {
  using Slot = PassProgram::Slot;
  using Term = PassProgram::Term;

 public:
  CycleWriter(PassProgram& program, const std::vector<CycleLevel>& levels) : program_(program) {
    for (const CycleLevel& given : levels) {
      int length = given.rows;
      for (const LevelOperator* reader :
           {given.matrix, levels_.empty() ? nullptr : levels_.back().interpolation,
            levels_.empty() ? nullptr : levels_.back().restriction}) {
        if (reader) length = std::max(length, reader->fullLength());
      }
      if (given.restriction && given.restriction->ghosts == LevelOperator::Ghosts::columns)
        length = std::max(length, given.restriction->fullLength());
      Level& level = levels_.emplace_back(given, length, program.addVector(length));
      if (!given.diagonal) continue;
      level.scales = program.addConstant(given.diagonal, given.rows);
      if (given.restriction) level.unscales = program.addConstant(given.diagonal, given.rows, true);
    }
  }

  void write(int repeats, CycleWeights weights) {
    Level& finest = levels_.front();
    const auto weigh = [&](Term vector, const Real* by) -> Term {
      if (!by) return vector;
      const Slot weighed = spare(finest, {vector.vector});
      program_.addPass(weighed, finest.rows, vector,
                       {{}, {}, program_.addConstant(by, finest.rows)});
      return {weighed};
    };
    program_.addPass(finest.b, finest.rows, weigh({GIVEN_VECTOR, weights.factor}, weights.before),
                     {{}, {}, finest.scales});
    Term x;
    for (int repeat = 0; repeat < repeats; ++repeat) x = cycle(0, x);
    program_.finish(finest.rows, x ? weigh(x, weights.after) : Term{finest.b, 0});
  }

 private:
  struct Level : CycleLevel {
    Level(const CycleLevel& given, int room, Slot rhs) : CycleLevel(given), length(room), b(rhs) {}

    int length;  // of its vectors, with room for ghosts
    Slot b, scales = NO_VECTOR, unscales = NO_VECTOR;
    std::vector<Slot> spares;
  };

  Term cycle(std::size_t index, Term x) {
    Level& level = levels_[index];
    x = smooth(level, level.before, x);
    if (index + 1 == levels_.size()) return x;

    const Level& coarse = levels_[index + 1];
    const Slot r = residual(level, x, level.unscales);
    if (level.localSolves) {
      const Slot solved = successorOf(level, x, {r});
      program_.addPass(solved, *level.localSolves, {r}, {x, {}});
      x = {solved};
    }
    program_.addPass(coarse.b, *level.restriction, {r}, {{}, {}, coarse.scales});
    Term correction;
    for (int visit = 0; visit < level.visits; ++visit) correction = cycle(index + 1, correction);
    if (correction) {
      const Slot corrected = successorOf(level, x);
      program_.addPass(corrected, *level.interpolation, correction * level.correctionWeight,
                       {x, {}});
      x = {corrected};
    }
    return smooth(level, level.after, x);
  }

  // By Horner's rule, with a product a step
  Term smooth(Level& level, const Smoothing& smoothing, Term x) {
    const std::vector<Real>& p = smoothing.polynomial;
    if (!smoothing.keepsGuess) x = {};
    if (p.empty()) return x;
    if (p.size() == 1 && x && level.diagonal) {
      const Slot next = spare(level, {x.vector});
      program_.addPass(next, *level.matrix, x * -p[0], {{level.b, p[0]}, x});
      return {next};
    }
    const Slot z = relax(level, smoothing, residual(level, x), {x.vector});
    Term sum = {z, p.back()};
    for (int power = static_cast<int>(p.size()) - 2; power >= 0; --power) {
      const PassProgram::Epilogue terms = {{z, p[power]}, power == 0 ? x : Term()};
      const bool isInPlace = power == 0 && x && x.vector != level.b;
      Slot next = spare(level, {x.vector, z, sum.vector});
      if (level.diagonal) {
        program_.addPass(next = isInPlace ? x.vector : next, *level.matrix, sum, terms);
      } else {
        program_.addPass(next, *level.matrix, sum, {});
        const Slot relaxed = relax(level, smoothing, next, {x.vector, z});
        program_.addPass(next = isInPlace ? x.vector : next, level.rows, {relaxed}, terms);
      }
      sum = {next};
    }
    if (p.size() > 1 || !x) return sum;
    const Slot next = successorOf(level, x);
    program_.addPass(next, level.rows, sum, {x, {}});
    return {next};
  }

  // scales * (b - Ax)
  Slot residual(Level& level, Term x, Slot scales = NO_VECTOR) {
    if (!x && scales == NO_VECTOR) return level.b;
    const Slot r = spare(level, {x.vector});
    if (x) {
      program_.addPass(r, *level.matrix, x * -1, {{level.b}, {}, scales});
    } else {
      program_.addPass(r, level.rows, {level.b}, {{}, {}, scales});
    }
    return r;
  }

  // S r, in none of the vectors that are to be kept
  Slot relax(Level& level, const Smoothing& smoothing, Slot r, std::vector<Slot> kept) {
    if (level.diagonal) return r;
    kept.push_back(r);
    const Slot z = spare(level, kept);
    if (level.inverse) program_.addPass(z, *level.inverse, {r}, {});
    if (smoothing.applied) program_.addOperator(z, level.rows, *smoothing.applied, r);
    return z;
  }

  Slot successorOf(Level& level, Term x, const std::vector<Slot>& kept = {}) {
    return x && x.vector != level.b ? x.vector : spare(level, kept);
  }

  Slot spare(Level& level, const std::vector<Slot>& kept) {
    for (const Slot slot : level.spares) {
      if (std::find(kept.begin(), kept.end(), slot) == kept.end()) return slot;
    }
    return level.spares.emplace_back(program_.addVector(level.length));
  }

  PassProgram& program_;
  std::vector<Level> levels_;
};

}  // namespace

// T_k+1(u) = 2u T_k(u) - T_k-1(u), with u = (highest + lowest - 2t) / (highest - lowest)
Smoothing chebyshevSmoothing(int degree, Real lowest, Real highest) {
  const double offset = (highest + lowest) / (highest - lowest), slope = -2 / (highest - lowest);
  std::vector<double> last = {1}, next = {offset, slope};
  for (int k = 1; k < degree; ++k) {
    last.resize(k + 2);
    for (double& coefficient : last) coefficient = -coefficient;
    for (int power = 0; power <= k; ++power) {
      last[power] += 2 * offset * next[power];
      last[power + 1] += 2 * slope * next[power];
    }
    std::swap(last, next);
  }
  Smoothing smoothing;
  for (int power = 1; power <= degree; ++power)
    smoothing.polynomial.push_back(static_cast<Real>(-next[power] / next[0]));
  return smoothing;
}

bool CycleLevel::isRounded() const {
  for (const LevelOperator* part : {matrix, interpolation, restriction, inverse}) {
    if (part && part->local.shape().storage == STORES_REALS) return false;
  }
  return !localSolves || localSolves->shape().storage != STORES_REALS;
}

void writeCycle(PassProgram& program, Device& device, const std::vector<CycleLevel>& levels,
                int repeats, CycleWeights weights, Ranks* narrowOn) {
  program.clear(device, narrowOn);
  CycleWriter(program, levels).write(repeats, weights);
}

}  // namespace pipegpu
