// Puts off the set-up of a program's preconditioner until something needs it. PETSc takes the PC
// for set up, and each of its operations catches up first.
#pragma once

#include "petsc/objects.hpp"

namespace pipegpu {

inline bool isFactorisation(PC pc) { return hasAnyType(pc, {PCLU, PCCHOLESKY}); }

// What serves in the place of LU or Cholesky
class StandIn {
 public:
  virtual ~StandIn() = default;
  // At a set-up: returns a copy of Pmat if it takes these values over, and else null.
  virtual Mat takeOver(PC pc) = 0;
  // Returns false if the factors are needed after all.
  virtual bool apply(Vec in, Vec out) = 0;
  // Of either
  virtual void noteApplication() = 0;
  virtual void release() = 0;
};

class Deferral {
 public:
  static constexpr const char* attachmentName = "pipegpu_deferral";

  // For the PCs of PETSc's default and direct types that are made from now on
  static void setAvailable(bool isAvailable);
  static Deferral& of(PC pc);

  // Does any set-up that is due, also of blocks, but not one that has a stand-in. Collective.
  static void catchUp(PC pc);
  static bool isDue(PC pc);
  // PCFactorGetMatrix(), for a caller that asks again after each set-up
  static Mat borrowFactor(PC pc);

  // From the next set-up on: whether a preconditioner waits, and what stands in for a factorisation
  bool putsOff = false;
  std::unique_ptr<StandIn> standIn;

 private:
  using Routine = PetscErrorCode (*)(PC);

  static Deferral* find(PC pc) { return findAttachment<Deferral>(asObject(pc)); }
  static PetscErrorCode create(Routine stock, PC pc);
  static PetscErrorCode setUp(Routine stock, PC pc);
  static PetscErrorCode setUpOnBlocks(Routine stock, PC pc);
  static PetscErrorCode apply(decltype(_PCOps::apply) stock, PC pc, Vec in, Vec out);
  static PetscErrorCode lendFactor(decltype(_PCOps::getfactoredmatrix) stock, PC pc, Mat* factor);
  static PetscErrorCode view(decltype(_PCOps::view) stock, PC pc, PetscViewer viewer);
  static PetscErrorCode reset(Routine stock, PC pc);
  template <class... Arguments>
  static PetscErrorCode use(PetscErrorCode (*stock)(PC, Arguments...), PC pc,
                            Arguments... arguments);
  static void divertOperations(PC pc);

  bool wait(PC pc);
  void setUpNow(PC pc);

  Routine stockSetUp_ = nullptr, typesSetUp_ = nullptr;  // the second is as the PC has it
  bool isDue_ = false, wasSetUp_ = false, hasNewPattern_ = false;
  bool programHasFactor_ = false;  // which it may use without a word to the PC
  // Pmat at the set-up that is due, and any copy of it
  std::pair<PetscObjectId, PetscObjectState> stamp_;
  OwnedMat copy_;
};

}  // namespace pipegpu
