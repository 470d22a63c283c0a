// Calls LISTED(name) for each kernel that every back end has. Its entry point is name##Kernel.

LISTED(multiply)
LISTED(multiplyAndAdd)
LISTED(multiplyWithDots)
LISTED(sumPieces)
LISTED(placeValues)
LISTED(addMultiple)
LISTED(pickRows)
LISTED(sweep)
LISTED(cycle)

#define PASS(name, ...) LISTED(name)
#define UPDATE(name, ...) LISTED(name)
#define PRODUCT(name, ...) LISTED(name)
#define SUMMARY(name) LISTED(name)
#define FUSED_SEQUENCE(name, ...) LISTED(name)
#include "kernels/schedules/listing.h"

#undef LISTED
