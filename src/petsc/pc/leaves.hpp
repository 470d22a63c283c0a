// The leaf tier: PETSc walks its own tree of solvers, and the host's kernels stand behind
// MatMult(), MatMultAdd(), MatSolve() and MatSOR() of the matrices on each rank.
#pragma once

#include <vector>

#include "petsc/objects.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {

// Turns the tier on, for the AIJ matrices that are made from now on, or off for all.
void setLeavesAvailable(bool areAvailable);
bool areLeavesAvailable();

// One KSPSolve(). Leaves serve only inside one, and each is audited once for the outermost.
class LeafScope {
 public:
  // Opens a scope, which starts turned off, for as long as it lives on the stack. The scope itself
  // lives elsewhere, since a callback may leave the solve by longjmp().
  class Opening {
   public:
    Opening(KSP ksp, bool isReplaced);
    ~Opening();
    Opening(const Opening&) = delete;
    Opening& operator=(const Opening&) = delete;

    LeafScope& scope() const { return *scope_; }

   private:
    LeafScope* scope_;
    volatile std::uint64_t mark_;  // which later calls overwrite, once such a jump has left it
  };

  // This thread's innermost, or null
  static LeafScope* current();
  // The same, if it is this KSP's
  static LeafScope* of(KSP ksp) {
    return current() && current()->ksp_ == ksp ? current() : nullptr;
  }
  bool isOutermost() const { return !outer_; }
  bool isReplaced() const { return isReplaced_; }
  // Replaced, and on a back end that has leaves
  bool isAllowed() const { return isAllowed_; }
  // Of a spectrum, by a set-up. It uses only the leaves that solves have used before.
  bool isEstimate() const { return isEstimate_; }
  bool isBelowLeaves() const { return isEstimate_ || (outer_ && outer_->isOn_); }
  // On, it also reaches the KSP's matrices and factors of other types, or from earlier.
  void turn(bool isOn);
  // For PETSc's own solver: on if it is the outermost, and otherwise like the one around it
  void turnForStock() { turn(!outer_ || outer_->isOn_); }
  // Whether a leaf's matrix has changed without a word since it was copied. Not collective.
  bool hasStrayed() const;
  // For the rest of the scope
  void forbid() { isReplaced_ = isAllowed_ = isOn_ = false; }

  // Those that the kernels have done, in inner scopes too
  PetscInt64 products = 0, sweeps = 0;

 private:
  friend class Leaf;

  bool isOpen() const;
  void close();

  KSP ksp_ = nullptr;
  LeafScope *outer_ = nullptr, *outermost_ = nullptr;
  std::unique_ptr<LeafScope> inner_;  // kept for the next solve
  const volatile std::uint64_t* mark_ = nullptr;
  std::uint64_t number_ = 0;
  bool isReplaced_ = false, isAllowed_ = false, isOn_ = false, isEstimate_ = false;
  // Of the outermost
  Placement placement_;
  std::vector<Mat> audited_;  // with a reference to each
};

}  // namespace pipegpu
