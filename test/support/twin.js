// The slow, obvious twin of the trainer: doubles, dense matrices and Gaussian elimination.

export const dot = (a, b) => a.reduce((total, value, index) => total + value * b[index], 0);

export function solve(matrix, right) {
  const rows = matrix.map((row, index) => [...row, right[index]]);
  for (const [pivot, top] of rows.entries()) {
    for (const row of rows.filter((other) => other !== top)) {
      const factor = row[pivot] / top[pivot];
      for (let column = pivot; column < row.length; column++) row[column] -= factor * top[column];
    }
  }
  return rows.map((row, index) => row.at(-1) / row[index]);
}

/** Coordinate descent, for far longer than it needs. */
function solveNonnegative(matrix, right) {
  const x = right.map(() => 0);
  for (let sweep = 0; sweep < 3000; sweep++) {
    matrix.forEach((row, i) => (x[i] = Math.max(0, x[i] + (right[i] - dot(row, x)) / row[i])));
  }
  return x;
}

/** Spark's objective. `fixed` maps the other side's ids to vectors; the result does so for `side`. */
export function halfStep(ratings, side, fixed, { lambda, method, alpha, nonnegative }) {
  const other = side === "user" ? "item" : "user";
  const vectors = [...fixed.values()];
  const groups = new Map();
  for (const row of ratings) (groups.get(row[side]) ?? groups.set(row[side], []).get(row[side])).push(row);
  const isImplicit = method === "implicit";
  const shared = vectors[0].map((_, i) =>
    vectors[0].map((_, j) => (isImplicit ? vectors.reduce((total, y) => total + y[i] * y[j], 0) : 0)),
  );
  const solveRow = (own) => {
    const matrix = shared.map((row) => [...row]);
    const right = shared.map(() => 0);
    for (const { [other]: id, rating } of own) {
      const y = fixed.get(id);
      const weight = isImplicit ? alpha * Math.abs(rating) : 1;
      for (let i = 0; i < y.length; i++) {
        for (let j = 0; j < y.length; j++) matrix[i][j] += weight * y[i] * y[j];
        right[i] += (isImplicit ? (rating > 0 ? 1 + weight : 0) : rating) * y[i];
        if (!isImplicit || rating > 0) matrix[i][i] += lambda;
      }
    }
    return (nonnegative ? solveNonnegative : solve)(matrix, right);
  };
  return new Map([...groups].map(([id, own]) => [id, solveRow(own)]));
}

/** A model's rows by id, read from its state. */
export function factorsOf({ state }, side) {
  const ids = state[`${side}s`];
  const { values, stride } = state.scorer.factors.weights[`${side}s`];
  return new Map(
    Array.from({ length: ids.count }, (_, row) => [
      ids.idAt(row),
      [...values.subarray(row * stride, row * stride + state.scorer.factors.weights.width)],
    ]),
  );
}

export function largestGap(found, wanted) {
  return [...wanted].reduce(
    (most, [id, row]) => Math.max(most, ...row.map((value, index) => Math.abs(value - found.get(id)[index]))),
    0,
  );
}
