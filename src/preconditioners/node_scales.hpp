// From a node's own block of L, D and U to the blocks of its sweep:
//   out_i = P in_i + Q sum_j A_ij out_j,  with the entries A as their owner stores them
#pragma once

#include <cmath>
#include <utility>

#include "preconditioners/levels.hpp"

namespace pipegpu {

template <int size>
struct Dense {
  Real at[size][size];

  template <class Entry>
  static Dense of(Entry entry) {
    Dense block;
    for (int r = 0; r < size; ++r) {
      for (int c = 0; c < size; ++c) block.at[r][c] = entry(r, c);
    }
    return block;
  }
  static Dense diagonal(Real value) {
    return of([&](int r, int c) { return r == c ? value : 0; });
  }

  Dense transposed() const {
    return of([&](int r, int c) { return at[c][r]; });
  }
  Dense operator*(Real factor) const {
    return of([&](int r, int c) { return factor * at[r][c]; });
  }
  Dense operator*(const Dense& right) const {
    return of([&](int r, int c) {
      Real sum = at[r][0] * right.at[0][c];
      for (int k = 1; k < size; ++k) sum += at[r][k] * right.at[k][c];
      return sum;
    });
  }

  // By Gauss and Jordan. Not finite if the block is singular.
  Dense inverse() const {
    Dense left = *this, right = diagonal(1);
    for (int c = 0; c < size; ++c) {
      int pivot = c;
      for (int r = c + 1; r < size; ++r)
        pivot = std::abs(left.at[r][c]) > std::abs(left.at[pivot][c]) ? r : pivot;
      if (pivot != c)
        std::swap(left.at[c], left.at[pivot]), std::swap(right.at[c], right.at[pivot]);
      const Real scale = 1 / left.at[c][c];
      for (int k = 0; k < size; ++k) left.at[c][k] *= scale, right.at[c][k] *= scale;
      for (int r = 0; r < size; ++r) {
        const Real factor = left.at[r][c];
        for (int k = 0; r != c && k < size; ++k) {
          left.at[r][k] -= factor * left.at[c][k];
          right.at[r][k] -= factor * right.at[c][k];
        }
      }
    }
    return right;
  }

  // The inverse of this block's strict triangle plus a diagonal, given the diagonal's inverse
  template <class InversePivot>
  Dense inverseOfTriangle(Direction direction, InversePivot inversePivot) const {
    const auto index = [&](int i) { return direction == Direction::forward ? i : size - 1 - i; };
    Dense result = diagonal(1);
    for (int i = 0; i < size; ++i) {
      const int r = index(i);
      const Real scale = inversePivot(r);
      for (int j = 0; j <= i; ++j) {
        const int c = index(j);
        for (int k = j; k < i; ++k) result.at[r][c] -= at[r][index(k)] * result.at[index(k)][c];
        result.at[r][c] *= scale;
      }
    }
    return result;
  }
};

template <int size>
struct NodeScales {
  Dense<size> p, q;
};

// Whether P is the identity wherever a node is one block of D
inline bool hasUnitDiagonal(const FactorRule& rule, Direction direction) {
  const bool isForward = direction == Direction::forward;
  if (rule.kind == FactorRule::Kind::sor) return !isForward && rule.hasForward && rule.omega == 1;
  if (rule.kind == FactorRule::Kind::squareRoots) return false;
  return isForward != (rule.kind == FactorRule::Kind::transposedLu);
}

// `isOneBlock`: all of the node's own block is D. Otherwise only its diagonal is.
template <int size>
NodeScales<size> scalesOf(const FactorRule& rule, Direction direction, const Dense<size>& own,
                          bool isOneBlock) {
  using Block = Dense<size>;
  isOneBlock |= size == 1;
  const bool isSecond = direction == Direction::backward && rule.hasForward;
  const auto one = [](int /*r*/) { return Real{1}; };
  const auto stored = [&](int r) { return rule.isPlain ? 1 / own.at[r][r] : own.at[r][r]; };
  const Block d = Block::of([&](int r, int c) { return isOneBlock || r == c ? own.at[r][c] : 0; });

  if (rule.kind == FactorRule::Kind::sor) {
    const auto relaxed = [&](int r) { return rule.omega / own.at[r][r]; };
    const Block inverse =
        isOneBlock ? own.inverse() * rule.omega : own.inverseOfTriangle(direction, relaxed);
    return {isSecond ? inverse * d * ((2 - rule.omega) / rule.omega) : inverse, inverse * -1};
  }
  if (rule.kind == FactorRule::Kind::cholesky || rule.kind == FactorRule::Kind::foldedCholesky) {
    const Block inverse =
        isOneBlock ? Block::diagonal(1) : (own * -1).inverseOfTriangle(direction, one);
    if (rule.kind == FactorRule::Kind::foldedCholesky)
      return {inverse * d * inverse.transposed(), inverse};
    return {isSecond ? inverse * d : inverse, inverse};
  }
  const Block inverse =
      hasUnitDiagonal(rule, direction)
          ? (isOneBlock ? Block::diagonal(1) : own.inverseOfTriangle(direction, one))
      : !isOneBlock  ? own.inverseOfTriangle(direction, stored)
      : rule.isPlain ? own.inverse()
                     : own;
  return {inverse, inverse * -1};
}

}  // namespace pipegpu
