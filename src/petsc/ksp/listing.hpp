// The list of KSP types, to which each type's file adds itself.
#pragma once

#include "petsc/ksp/ksp_type.hpp"

namespace pipegpu {

void registerKspTypes();
// Such a twin sleeps until a switch reaches its KSP.
void createTwinsWithStockTypes();
// Whether there is one for its type
bool hasTwin(KSP ksp);

class KspListing {
 protected:
  using Creator = PetscErrorCode (*)(KSP);
  KspListing(const char* name, const char* stockName, Creator createOwn,
             Creator createTwin) noexcept;

  void create(KSP ksp, std::unique_ptr<KspType> twin, bool isNamed) const;

 private:
  friend void registerKspTypes();
  friend void createTwinsWithStockTypes();
  friend bool hasTwin(KSP ksp);

  const char* name_;
  const char* stockName_;
  Creator createOwn_, createTwin_;
  Creator createStock_ = nullptr;
  KspListing* next_;
};

// One static object of this class lists a Type, as the twin of a stock type.
template <class Type>
class Listed final : KspListing {
 public:
  Listed(const char* name, const char* stockName) noexcept
      : KspListing(name, stockName, createOwn, createTwin) {
    only = this;
  }

 private:
  static PetscErrorCode createOwn(KSP ksp) {
    return guarded([&] { only->create(ksp, std::make_unique<Type>(ksp), true); });
  }
  static PetscErrorCode createTwin(KSP ksp) {
    return guarded([&] { only->create(ksp, std::make_unique<Type>(ksp), false); });
  }

  static inline const Listed* only = nullptr;
};

}  // namespace pipegpu
