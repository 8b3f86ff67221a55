import { aggregate, halfStep, join, parseNumbers, strideFor, topN } from "rateloom/kernels";

const stride = strideFor(2);
const fixed = new Float32Array(3 * stride);
[1, 0.5, -2].forEach((value, row) => fixed.set([value, row + 1], row * stride));
const ratings = {
  offsets: Uint32Array.of(0, 2, 3),
  indices: Uint32Array.of(0, 1, 2),
  values: Float32Array.of(4, 5, 1),
};

function solved(options) {
  const out = new Float32Array(2 * stride);
  halfStep({ ratings, fixed, out, rank: 2, lambda: 0.1, ...options });
  return out;
}

export default {
  strides: [1, 16, 17].map(strideFor),
  parsed: parseNumbers(Buffer.from("a\tb\tc\n1\tx\t2.5\n300\ty\t4\n"), {
    fields: ["int", "skip", "float"],
    separator: "tab",
    header: true,
  }),
  aggregated: aggregate(Int32Array.of(7, -1, 7, 9), Float64Array.of(1, 2, 3.5, 0)),
  joined: join(Uint16Array.of(1, 2, 2, 5), BigInt64Array.of(2n, 1n, 2n)),
  solved: [{}, { alpha: 3 }, { nonnegative: true }].map(solved),
  top: topN({ queries: solved({}), candidates: fixed, rank: 2, top: 2, excluded: ratings }),
};
