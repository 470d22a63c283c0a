// A block of iterations in one launch, for a grid of one group.

FUNCTION Product pointedAt(const State* state, const Product* a, Operands operands) {
  Product pointed = *a;
  pointed.x = vectorOf(state, state->step.options & SCALES_RIGHT ? operands.hat : operands.from);
  return pointed;
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names and statements.

// name##InLoop() returns whether the iteration goes on.
#define IN_LOOP(name, goesOn) \
  FUNCTION int name##InLoop(const State* state, const Product* a) { return (void)a, goesOn; }
#define PASS(name, range) IN_LOOP(name, (name##InGroup(state), 1))
#define SUMMARY(name) IN_LOOP(name, (name##InGroup(state), 1))
#define UPDATE(name, Scalars, begin, range) IN_LOOP(name, name##InGroup(state))
#define PRODUCT(name, operands, sweepRows, range)                             \
  FUNCTION int name##InLoop(const State* state, const Product* a) {           \
    const Product pointed = pointedAt(state, a, name##Operands(state->step)); \
    name##InGroup(state, &pointed);                                           \
    return 1;                                                                 \
  }
#include "kernels/schedules/listing.h"

#define THEN(stage)                      \
  if (!stage##InLoop(&state, &a)) break; \
  syncGroup();
#define FUSED_SEQUENCE(name, stages)                                              \
  ROOMY_KERNEL void name##Kernel(STATE_PARAMETERS, PRODUCT_PARAMETERS) {          \
    State state = {STATE_ARGUMENTS};                                              \
    const Product a = productOf(PRODUCT_ARGUMENTS);                               \
    for (; state.step.slot < step.iterations; moveToNextIteration(&state.step)) { \
      stages                                                                      \
    }                                                                             \
  }
#include "kernels/schedules/listing.h"

// NOLINTEND(bugprone-macro-parentheses)
