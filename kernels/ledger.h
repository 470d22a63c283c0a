// What the CG and BiCGStab kernels share: their state, and the protocol for running ahead.
// An iteration's first kernel totals the sums of the iteration before, logs them, and decides
// whether the iteration runs. Once one does not, the rest of the block does nothing, and the
// vectors and sums stay as the host expects them. Only the host ends a solve.

typedef struct {
  Grid grid;
  Step step;
  GLOBAL Real* work;
  GLOBAL const Real* diagonal;
  GLOBAL Real* x;
  GLOBAL Real* ledger;
} State;

FUNCTION State stateOf(Grid grid, Step step, GLOBAL Real* work, GLOBAL const Real* diagonal,
                       GLOBAL Real* x, GLOBAL Real* ledger) {
  const State state = {grid, step, work, diagonal, x, ledger};
  return state;
}

FUNCTION GLOBAL Real* vectorOf(const State* state, int index) {
  return workVector(state->work, state->grid, index);
}

FUNCTION GLOBAL Real* bankOf(const State* state, int bank) {
  return state->ledger + (MAX_RUN_AHEAD + bank * state->grid.groups) * MAX_SUMS;
}
FUNCTION GLOBAL Real* lastBank(const State* state) { return bankOf(state, 1 - state->step.bank); }
FUNCTION GLOBAL Real* ownPart(Group group, GLOBAL Real* bank) {
  return bank + groupIndex(group) * MAX_SUMS;
}

// The totals of a bank, and those of the last iteration's
FUNCTION void finishTwoBanks(Group group, const State* state, int bank, int count, Real* totals,
                             int lastCount, Real* last) {
  finishSums(group, bankOf(state, bank), state->grid.groups, count, totals);
  syncGroup();
  finishSums(group, lastBank(state), state->grid.groups, lastCount, last);
}

// Publishes sums[first .. end) in the bank that this iteration fills.
FUNCTION void publishRange(Group group, const State* state, const Pack* sums, int first, int end) {
  publishSums(group, sums + first, end - first,
              ownPart(group, bankOf(state, state->step.bank)) + first);
}

FUNCTION int slotRan(const State* state, int slot) {
  return slot <= 0 || state->ledger[slot * MAX_SUMS + RECORD_RAN] != 0;
}
FUNCTION int iterationRuns(const State* state) { return slotRan(state, state->step.slot); }

FUNCTION int normGoesOn(const State* state, Real squaredNorm) {
  return squaredNorm > state->step.lowest && squaredNorm < state->step.highest;
}
FUNCTION int isFiniteNumber(Real value) { return value - value == 0; }

// Logs the totals of the last iteration and returns whether this one runs.
FUNCTION int beginIteration(Group group, const State* state, const Real* totals, int count,
                            int looksRegular) {
  const int slot = state->step.slot;
  const int runs = slot == 0 || (looksRegular && slotRan(state, slot - 1));
  if (groupIndex(group) == 0 && itemIndex() == 0) {
    GLOBAL Real* record = state->ledger + slot * MAX_SUMS;
    for (int s = 0; s < count; ++s) record[s] = totals[s];
    record[RECORD_RAN] = runs;
  }
  return runs;
}

FUNCTION void moveToNextIteration(State* state) {
  state->step.bank = 1 - state->step.bank;
  ++state->step.slot;
  syncGroup();
}
