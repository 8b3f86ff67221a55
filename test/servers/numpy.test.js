// NumPy, which comes with Spark's environment, reads the exported factors.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, it } from "vitest";
import { installSpark } from "../../scripts/spark.js";
import { ROOT, scratch, testEngine, withTuning } from "../support/helpers.js";
import { tasteRatings } from "../support/tastes.js";

const engine = await testEngine();
const file = scratch();

const PROGRAM = `
import json, sys, numpy
names = ["user_ids", "user_factors", "item_ids", "item_factors"]
print(json.dumps([numpy.load(f"{sys.argv[1]}/{name}.npy").tolist() for name in names]))`;

it("loads the ids and the matrices", async () => {
  installSpark();
  const rows = tasteRatings().map((row) => ({ ...row, user: `é😀${"x".repeat(row.user % 5)}${row.user}` }));
  const model = await engine.train(await engine.fromRows(rows), { rank: 3 });
  await withTuning({ batchRows: 256 }, () => model.exportFactors(file("factors"), { format: "npy" }));
  const printed = execFileSync(join(ROOT, ".cache/spark/bin/python"), ["-c", PROGRAM, file("factors")]);
  const { users, items } = await model.factors();
  const matrix = ({ ids, values }) => ids.map((_, row) => [...values.subarray(3 * row, 3 * row + 3)]);
  expect(JSON.parse(printed)).toEqual([users.ids, matrix(users), items.ids, matrix(items)]);
});
