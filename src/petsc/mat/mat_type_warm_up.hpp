// When the `auto` back end takes a matrix's products over from PETSc.
#pragma once

#include "petsc/objects.hpp"

namespace pipegpu {

// A conversion costs about ten of PETSc's products and a refresh two, and each product after that
// saves about half of one. So a matrix first has to show that it is multiplied often, which those
// inside a preconditioner's setup are not. Only what all ranks have in common enters the decision.
class WarmUp {
 public:
  // Counts one product.
  bool isOverWithProduct(Mat matrix) {
    withPattern_ = pattern_ == matrix->nonzerostate ? withPattern_ + 1 : 1;
    withValues_ = values_ == asObject(matrix)->state ? withValues_ + 1 : 1;
    pattern_ = matrix->nonzerostate;
    values_ = asObject(matrix)->state;
    return withPattern_ > productsBeforeConversion && withValues_ > productsBeforeRefresh &&
           matrix->rmap->N / commSize(commOf(matrix)) >= fewestRowsPerRank;
  }

  bool hasBegun() const { return withPattern_ > 0; }

 private:
  static constexpr int productsBeforeConversion = 24;
  static constexpr int productsBeforeRefresh = 4;
  // Below this, checking that the copy is current takes longer than the product saves.
  static constexpr int fewestRowsPerRank = 200;

  PetscObjectState pattern_ = 0, values_ = 0;
  PetscInt64 withPattern_ = 0, withValues_ = 0;
};

}  // namespace pipegpu
