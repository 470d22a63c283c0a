#include "petsc/ksp/listing.hpp"

namespace pipegpu {
namespace {

KspListing* firstListing = nullptr;

}  // namespace

KspListing::KspListing(const char* name, const char* stockName, Creator create,
                       Creator createTwin) noexcept
    : name_(name),
      stockName_(stockName),
      create_(create),
      createTwin_(createTwin),
      next_(std::exchange(firstListing, this)) {}

void KspListing::replace(KSP ksp, std::unique_ptr<KspType> twin) const {
  check(createStock_(ksp));
  Replacement::install(ksp, name_, std::move(twin));
}

void registerKspTypes() {
  for (const KspListing* listing = firstListing; listing; listing = listing->next_) {
    check(KSPRegister(listing->name_, listing->create_));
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
