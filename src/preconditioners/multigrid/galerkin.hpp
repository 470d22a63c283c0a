#pragma once

#include <climits>

#include "preconditioners/multigrid/masked_galerkin.hpp"
#include "preconditioners/multigrid/rank_rows.hpp"

namespace pipegpu {

// The coarse matrix P'AP, for one P and any values on one pattern of A. All of it is collective.
class Galerkin {
 public:
  Galerkin(Device& host, RankRows interpolation, const RankRows& fine);

  // The first product finds the pattern, whose rows are sorted. It gives up if a rank's part would
  // have more blocks.
  bool multiplyFirst(const RankRows& fine, Offset mostBlocks = INT_MAX);
  void multiplyAgain(const RankRows& fine);

  const RankRows& coarse() const { return coarse_; }
  // P's own rows, and their transpose, whose last rows belong to other ranks
  BlockView interpolation() const {
    return firstRowsOf(interpolation_.local, restriction_.columns);
  }
  const BlockView& restriction() const { return restriction_; }
  bool hasMasks() const { return masked_.has_value(); }
  const Columns& columns() const { return interpolation_.columns; }
  const std::shared_ptr<const Neighbours>& neighbours() const { return interpolation_.neighbours; }

 private:
  double workPerBlock(const BlockView& fine) const;
  const BlockMatrix& parts() const { return isAlone() ? coarse_.local : parts_; }
  bool isAlone() const { return interpolation_.ranks().count() == 1; }

  Device& host_;
  RankRows interpolation_;  // with the rows of A's ghosts
  BlockMatrix restriction_;
  std::optional<MaskedGalerkin> masked_;  // for the later products of a scalar problem
  Offset productsAgain_ = 0;
  BlockMatrix parts_;  // on several ranks: this one's terms
  GhostRowSum sumOfParts_;
  RankRows coarse_;
};

}  // namespace pipegpu
