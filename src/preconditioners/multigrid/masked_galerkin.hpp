// New values of R (A P) for scalar matrices, by two masked products. AP is never held whole: each
// piece of it is made when a thread first needs it, in the place of one that is no longer needed.
#pragma once

#include "preconditioners/multigrid/masked_product.hpp"

namespace pipegpu {

class MaskedGalerkin {
 public:
  // It sorts P's rows. Those of the result must be sorted. Returns nothing if masks would not pay.
  static std::optional<MaskedGalerkin> plan(Device& host, const BlockView& r, const BlockView& a,
                                            const BlockMatrix& p, const BlockView& result);

  void run(Device& host, const BlockView& r, const BlockView& a, const BlockView& p,
           const BlockMatrix& result) const;

 private:
  // Some pieces of AP, and then a part of the result
  struct Turn {
    std::vector<int> pieces;
    int part;
  };

  MaskedGalerkin(MaskedProduct first, MaskedProduct second, HostArray<int> starts)
      : first_(std::move(first)), second_(std::move(second)), starts_(std::move(starts)) {}
  std::vector<std::vector<int>> piecesOfParts(Device& host, const BlockView& r) const;
  void schedule(Device& host, const BlockView& r);
  int lengthOfPiece(int piece) const;

  MaskedProduct first_, second_;
  HostArray<int> starts_;  // of AP's rows, if it were whole
  HostArray<int> places_;  // of the same in the pool
  HostArray<Real> pool_;
  std::vector<int> sharedPieces_;         // of several threads, which come first
  std::vector<std::vector<Turn>> turns_;  // for each thread
};

}  // namespace pipegpu
