// What smoothing and coarsening need to know of a matrix's values.
#pragma once

#include <cstdint>

#include "preconditioners/multigrid/rank_rows.hpp"

namespace pipegpu {

// All of it is in terms of s_ij = a_ij / sqrt|a_ii a_jj|, which no scaling of the unknowns changes.
struct Couplings {
  static constexpr int fullStrength = UINT8_MAX;
  static constexpr float dominance = 0.1F;
  static constexpr Real tightness = 0.6;

  // `magnitudes` are the diagonal's entries as they would be without cancellation, or null if they
  // are those entries. Collective.
  Couplings(Device& host, const RankRows& matrix, const Real* magnitudes);

  // Whether aggregates that were made for `before`, on the same pattern, no longer fit
  bool haveMovedFrom(Device& host, const Couplings& before, const BlockView& matrix) const;
  // Whether the smoother damps the constant too, in every row, so that no coarse level is needed
  bool dampsConstant(const BlockView& matrix) const;
  // So the diagonal dominates, and the smoother alone solves for the row.
  bool isFixed(Offset row) const { return radii[row] < dominance; }

  // For coarsening, a strength from a third of `least` on is raised to that if two strong entries
  // lead the same way. The error is then smooth along it, and aggregates may be larger.
  void countDetours(Device& host, const BlockView& matrix, int least);
  void dropDetours() { withDetours_ = {}; }
  const std::uint8_t* countedStrengths() const {
    return (withDetours_.size() > 0 ? withDetours_ : strengths).data();
  }

  // Frees all but the diagonal and the scales, which is what a level needs once it is coarsened.
  void dropRatings() { radii = {}, largest = {}, strengths = {}, tightRows = {}; }

  // By row
  HostArray<Real> diagonal;
  HostArray<float> radii;  // sum_j |s_ij|, for j other than i
  HostArray<Real>
      scales;  // 1 / a_ii, or less, so that no eigenvalue of the scaled matrix exceeds 2
  // By block: its size beside that of its row's largest, but for the diagonal one, which has none
  HostArray<std::uint8_t> strengths;
  HostArray<float> largest;  // by node: that size
  // Of a scalar problem: those with some |s_ij| over `tightness`, and a sizeable positive entry.
  // Without that, only their constant is smooth, and the aggregates have it.
  std::vector<int> tightRows;
  bool areFinite = true;  // on this rank

 private:
  bool hasNewJumps(const Couplings& before, const BlockView& matrix) const;

  HostArray<std::uint8_t> withDetours_;
};

}  // namespace pipegpu
