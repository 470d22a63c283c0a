// What a stage sees of its solve, and the protocol for running ahead.
// An iteration's first stage totals the sums of the iteration before, logs them, and decides
// whether the iteration runs. Once one does not, the rest of the block does nothing, and the
// vectors and sums stay as the host expects them. Only the host ends a solve.

typedef struct {
  Group group;
  Grid grid;
  Step step;
  GLOBAL Real* work;
  GLOBAL const Real* diagonal;
  GLOBAL Real* x;
  GLOBAL Real* ledger;
} State;

FUNCTION GLOBAL Real* vectorOf(const State* state, int index) {
  return state->work + (Offset)index * state->grid.stride;
}
FUNCTION Pack packOf(const State* state, int vector, int row) {
  return loadPack(vectorOf(state, vector) + row);
}
FUNCTION Rows groupRowsOf(const State* state) { return ownRows(state->group, state->grid); }
FUNCTION int isFirstItem(const State* state) {
  return groupIndex(state->group) == 0 && itemIndex() == 0;
}

FUNCTION void addProducts(Pack* sum, Pack a, Pack b) { *sum = mulAdd(a, b, *sum); }

FUNCTION GLOBAL Real* bankOf(const State* state, int bank) {
  return state->ledger + bankAt(state->grid.groups, bank);
}

// The totals of a bank's first sums. Between two calls the group must meet, as in the third.
FUNCTION void finishBank(const State* state, int bank, int count, Real* totals) {
  finishSums(state->group, bankOf(state, bank), state->grid.groups, count, totals);
}
FUNCTION void finishLastBank(const State* state, int count, Real* last) {
  finishBank(state, 1 - state->step.bank, count, last);
}
FUNCTION void finishTwoBanks(const State* state, int bank, int count, Real* totals, int lastCount,
                             Real* last) {
  finishBank(state, bank, count, totals);
  syncGroup();
  finishLastBank(state, lastCount, last);
}

FUNCTION int slotRan(const State* state, int slot) {
  return slot <= 0 || state->ledger[slot * MAX_SUMS + RECORD_RAN] != 0;
}
FUNCTION int normGoesOn(const State* state, Real squaredNorm) {
  return squaredNorm > state->step.lowest && squaredNorm < state->step.highest;
}
FUNCTION int isFiniteNumber(Real value) { return value - value == 0; }

// Logs the totals of the last iteration and returns whether this one runs.
FUNCTION int beginIteration(const State* state, const Real* totals, int count, int looksRegular) {
  const int slot = state->step.slot;
  const int runs = slot == 0 || (looksRegular && slotRan(state, slot - 1));
  if (isFirstItem(state)) {
    GLOBAL Real* record = state->ledger + slot * MAX_SUMS;
    for (int s = 0; s < count; ++s) record[s] = totals[s];
    record[RECORD_RAN] = runs;
  }
  return runs;
}
