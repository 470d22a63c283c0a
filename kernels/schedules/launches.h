// A launch a stage. Each stage gets name##InGroup(), which runs it on a group's rows and publishes
// its sums, and name##Kernel().

#define STATE_PARAMETERS                                                             \
  Group group, Grid grid, Step step, GLOBAL Real *work, GLOBAL const Real *diagonal, \
      GLOBAL Real *x, GLOBAL Real *ledger
#define STATE_ARGUMENTS group, grid, step, work, diagonal, x, ledger
#define PRODUCT_PARAMETERS \
  Layout layout, GLOBAL const Real *values, GLOBAL const int *indices, GLOBAL const Real *source
#define PRODUCT_ARGUMENTS layout, values, indices, source

FUNCTION void publishRange(const State* state, const Pack* sums, SumRange range) {
  if (range.first == range.end) return;
  publishParts(state->group, state->grid.groups, sums, range.first, range.end,
               bankOf(state, bankOfRange(range, state->step.bank)));
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names and types.

// The last barrier is for PoCL 3.1: where a branch with barriers ends in divergent code, it sends
// every item the way of the first.
#define IF_GATE_IS_OPEN(call)       \
  if (slotRan(&state, step.gate)) { \
    call;                           \
    syncGroup();                    \
  }

#define LAUNCHED(name)                         \
  KERNEL void name##Kernel(STATE_PARAMETERS) { \
    const State state = {STATE_ARGUMENTS};     \
    IF_GATE_IS_OPEN(name##InGroup(&state))     \
  }

#define PASS(name, range)                           \
  FUNCTION void name##InGroup(const State* state) { \
    Pack sums[MAX_SUMS];                            \
    clearSums(sums, MAX_SUMS);                      \
    name(state, groupRowsOf(state), sums);          \
    publishRange(state, sums, range);               \
  }                                                 \
  LAUNCHED(name)

#define UPDATE(name, Scalars, begin, range)         \
  FUNCTION int name##InGroup(const State* state) {  \
    Scalars scalars;                                \
    if (!begin(state, &scalars)) return 0;          \
    Pack sums[MAX_SUMS];                            \
    clearSums(sums, MAX_SUMS);                      \
    name(state, scalars, groupRowsOf(state), sums); \
    publishRange(state, sums, range);               \
    return 1;                                       \
  }                                                 \
  LAUNCHED(name)

#define SUMMARY(name)                                              \
  FUNCTION void name##InGroup(const State* state) { name(state); } \
  LAUNCHED(name)

// A group without rows gets one empty sweep.
#define PRODUCT(name, operands, sweepRows, range)                                          \
  FUNCTION Operands name##Operands(Step step) { return (void)step, operands; }             \
  FUNCTION void name##Sweeps(const State* state, const Product* a, Rows all, Pack* sums) { \
    GLOBAL Real* y = vectorOf(state, name##Operands(state->step).to);                      \
    Rows rows = noRowsYet(all);                                                            \
    do {                                                                                   \
      rows = rowsFrom(rows.end, sweepRows, all.end);                                       \
      multiplyRows(state->group, a, rows, y);                                              \
      name(state, rows, sums);                                                             \
    } while (rows.end < all.end);                                                          \
  }                                                                                        \
  FUNCTION void name##InGroup(const State* state, const Product* a) {                      \
    Pack sums[MAX_SUMS];                                                                   \
    clearSums(sums, MAX_SUMS);                                                             \
    name##Sweeps(state, a, groupRowsOf(state), sums);                                      \
    publishRange(state, sums, range);                                                      \
  }                                                                                        \
  KERNEL void name##Kernel(STATE_PARAMETERS, PRODUCT_PARAMETERS) {                         \
    const State state = {STATE_ARGUMENTS};                                                 \
    const Product a = productOf(PRODUCT_ARGUMENTS);                                        \
    IF_GATE_IS_OPEN(name##InGroup(&state, &a))                                             \
  }

// NOLINTEND(bugprone-macro-parentheses)

#include "kernels/schedules/listing.h"
