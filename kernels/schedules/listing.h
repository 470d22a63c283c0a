// Expands every solver's listing with whichever of these macros are defined, and forgets them.
// A stage is a plain function that works on a stretch of rows and knows nothing of launches.
//
// PASS(name, sums)
//   void name(const State*, Rows, Pack* sums)
// UPDATE(name, Scalars, begin, sums): a pass whose scalars come from earlier sums
//   int begin(const State*, Scalars*), which returns whether the iteration runs
//   void name(const State*, Scalars, Rows, Pack* sums)
// PRODUCT(name, operands, sweepRows, sums): a product, and a pass over each sweep of it
//   `operands` may refer to `step`.
// SUMMARY(name): work on sums alone, for step.summaryGroups groups
//   void name(const State*)
// SEQUENCE(name, THEN(stage) THEN(stage) ...): an iteration
// FUSED_SEQUENCE(name, ...): one whose products are all the matrix's, so that it can run ahead

#ifndef PASS
#define PASS(name, sums)
#endif
#ifndef UPDATE
#define UPDATE(name, Scalars, begin, sums)
#endif
#ifndef PRODUCT
#define PRODUCT(name, operands, sweepRows, sums)
#endif
#ifndef SUMMARY
#define SUMMARY(name)
#endif
#ifndef SEQUENCE
#define SEQUENCE(name, stages)
#endif
#ifndef FUSED_SEQUENCE
#define FUSED_SEQUENCE(name, stages)
#endif

#define SOLVER_LISTING
#include "kernels/solvers/list.h"
#undef SOLVER_LISTING

#undef PASS
#undef UPDATE
#undef PRODUCT
#undef SUMMARY
#undef SEQUENCE
#undef FUSED_SEQUENCE
#undef THEN
