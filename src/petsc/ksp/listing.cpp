#include "petsc/ksp/listing.hpp"

namespace pipegpu {
namespace {

KspListing* firstListing = nullptr;

}  // namespace

KspListing::KspListing(const char* name, const char* stockName, Creator createOwn,
                       Creator createTwin) noexcept
    : name_(name),
      stockName_(stockName),
      createOwn_(createOwn),
      createTwin_(createTwin),
      next_(std::exchange(firstListing, this)) {}

void KspListing::create(KSP ksp, std::unique_ptr<KspType> twin, bool isNamed) const {
  check(createStock_(ksp));
  KspType::install(ksp, std::move(twin), name_, isNamed);
}

void registerKspTypes() {
  for (KspListing* listing = firstListing; listing; listing = listing->next_) {
    check(KSPRegister(listing->name_, listing->createOwn_));
    check(PetscFunctionListFind(KSPList, listing->stockName_, &listing->createStock_));
  }
}

void setReplacing(bool replaces) {
  for (KspListing* listing = firstListing; listing; listing = listing->next_) {
    KspListing::Creator current = nullptr;
    check(PetscFunctionListFind(KSPList, listing->stockName_, &current));
    if (replaces == (current == listing->createTwin_)) continue;
    if (replaces) listing->createStock_ = current;
    check(
        KSPRegister(listing->stockName_, replaces ? listing->createTwin_ : listing->createStock_));
  }
}

}  // namespace pipegpu
