// A diagonal preconditioner D, which the solvers' own stages apply on their way.

// D a if D is fused on this side, else a
FUNCTION Pack scaledOn(int side, const State* state, int row, Pack a) {
  return state->step.options & side ? loadEntries(state->diagonal + row) * a : a;
}

// Stores a vector, and D times it where the product will look if D is fused on the right.
FUNCTION void storeWithHat(const State* state, int vector, int hat, int row, Pack value) {
  storePack(vectorOf(state, vector) + row, value);
  if (state->step.options & SCALES_RIGHT) {
    storePack(vectorOf(state, hat) + row, loadEntries(state->diagonal + row) * value);
  }
}

// Finishes a row of a product with K, if D is fused on the left.
FUNCTION Pack scaleProduct(const State* state, int vector, int row) {
  const Pack scaled = scaledOn(SCALES_LEFT, state, row, packOf(state, vector, row));
  if (state->step.options & SCALES_LEFT) storePack(vectorOf(state, vector) + row, scaled);
  return scaled;
}
