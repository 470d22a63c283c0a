#include "petsc/ksp/listing.hpp"

#include "petsc/patches/routine.hpp"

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

void createTwinsWithStockTypes() {
  for (KspListing* listing = firstListing; listing; listing = listing->next_) {
    const KspListing::Creator before =
        replaceCreator(KSPList, listing->stockName_, listing->createTwin_);
    if (before != listing->createTwin_) listing->createStock_ = before;
  }
}

bool hasTwin(KSP ksp) {
  const KspListing* listing = firstListing;
  while (listing && !hasType(ksp, listing->stockName_)) listing = listing->next_;
  return listing != nullptr;
}

}  // namespace pipegpu
