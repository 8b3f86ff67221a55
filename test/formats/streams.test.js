// JSON Lines, and text that is expanded while it is read.
import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { duck } from "../support/duckdb.js";
import { cli, scratch, testEngine, valuesOf, withTuning } from "../support/helpers.js";

const engine = await testEngine();
const file = scratch();
const SHORT_TASKS = { taskBytes: 50_000, waveTasks: 8 };

describe("compressed text", async () => {
  await duck(
    `create table source as select i::int as id, if(i % 50 = 0, 'two\nlines', 'é ' || i % 99) as word, i / 4 as x from range(60000) r(i)`,
  );
  const wanted = await duck("from source");

  it.each(["csv.gz", "csv.zst", "jsonl.gz", "jsonl.zst"])("is read from %s, in one task or in many", async (ending) => {
    const path = file(`source.${ending}`);
    await duck(`copy source to '${path}' (format ${ending.startsWith("csv") ? "csv" : "json"})`);
    for (const changes of [{}, SHORT_TASKS])
      expect(await withTuning(changes, () => valuesOf(engine.read(path)))).toEqual(wanted);
  });

  it.each(["csv.gz", "jsonl.zst"])("needs no temporary file for %s", (ending) => {
    const env = { TMPDIR: file("not-a-folder", "") };
    const { stdout, stderr } = cli(
      ["sql", "select sum(id) as n from t", "--table", `t=${file(`source.${ending}`)}`, "--format", "csv"],
      { env },
    );
    expect(stdout, stderr).toBe("n\n1799970000\n");
  });

  it("is read from members that were joined, and from several files", async () => {
    const text = (first) => Array.from({ length: 30_000 }, (_, row) => `${first + row},1\n`).join("");
    file("parts/0.csv.gz", Buffer.concat([gzipSync(`a,b\n${text(0)}`), gzipSync(text(30_000))]));
    file("parts/1.csv", `a,b\n${text(60_000)}`);
    file("parts/2.csv.gz", gzipSync(`a,b\n${text(90_000)}`));
    const rows = await withTuning(SHORT_TASKS, () => valuesOf(engine.read(file("parts"))));
    expect(rows.map(([a]) => a)).toEqual([...Array(120_000).keys()]);
  });

  it("keeps the film of a Netflix block from one task to the next", async () => {
    const block = (item) =>
      `${item}:\n${Array.from({ length: 9000 }, (_, user) => `${user},${item},2005-01-01\n`).join("")}`;
    const path = file("blocks.txt.gz", gzipSync([1, 2, 3, 4].map(block).join("")));
    const count = async () =>
      valuesOf(engine.sql("select item, rating, count(*) from r group by 1, 2", { r: await engine.readRatings(path) }));
    expect(await withTuning(SHORT_TASKS, count)).toEqual([1, 2, 3, 4].map((item) => [item, item, 9000]));
  });

  it("starts again when a late cell needs a wider type, and names the line of a bad one", async () => {
    const path = file("late.csv.gz", gzipSync(`user,item,rating\n${"1,2,3\n".repeat(99_998)}1,2,good\n`));
    await withTuning(SHORT_TASKS, async () => {
      expect((await valuesOf(engine.read(path))).at(-1)).toEqual([1, 2, "good"]);
      await expect(valuesOf(engine.readRatings(path))).rejects.toThrow(/late\.csv\.gz:100000: /);
    });
  });

  it.each(["csv.gz", "csv.zst", "jsonl.gz"])("is refused if %s is cut short", async (ending) => {
    const path = file(`short.${ending}`, readFileSync(file(`source.${ending}`)).subarray(0, -9));
    for (const changes of [{}, SHORT_TASKS])
      await expect(withTuning(changes, () => valuesOf(engine.read(path)))).rejects.toMatchObject({
        code: "BAD_INPUT",
        message: expect.stringContaining(path),
      });
  });
});

describe("JSON Lines", () => {
  const object = fc.record(
    {
      n: fc.option(fc.oneof(fc.nat(99_999_999), fc.maxSafeInteger())),
      "a key that is longer than sixteen bytes": fc.option(
        fc.double({ noNaN: true, noDefaultInfinity: true, min: 1e-9, max: 1e9 }),
      ),
      'q"é': fc.option(
        fc
          .string({
            unit: fc.oneof(fc.constantFrom('"', "\\", "\n", "\u0001"), fc.string({ unit: "grapheme", maxLength: 3 })),
          })
          .map((text) => `x${text}`),
      ),
      flag: fc.option(fc.boolean()),
    },
    { requiredKeys: ["n"] },
  );

  it("give what JSON.parse gives, with keys in any order and a task cut at any byte", () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.tuple(object, fc.boolean(), fc.boolean()), { minLength: 1, maxLength: 30 }),
        fc.integer({ min: 20, max: 900 }),
        async (lines, taskBytes) => {
          const lineOf = ([row, isReversed, isSpaced]) =>
            JSON.stringify(
              isReversed ? Object.fromEntries(Object.entries(row).reverse()) : row,
              null,
              Number(isSpaced),
            ).replaceAll("\n", "");
          const path = file("random.jsonl", lines.map(lineOf).join("\n"));
          const names = [...new Set(lines.flatMap(([row]) => Object.keys(row)))];
          await withTuning({ taskBytes }, async () => {
            const frame = await engine.read(path);
            expect(await frame.collect()).toEqual(
              lines.map(([row]) => Object.fromEntries(names.map((name) => [name, row[name] ?? null]))),
            );
            expect(await valuesOf(frame.select("n"))).toEqual(lines.map(([row]) => [row.n]));
          });
        },
      ),
    ));

  it("take the last value of a key that comes twice", async () => {
    const frame = await engine.read(file("twice.jsonl", '{"a":1,"b":2}\n{"a":3,"b":4,"a":5}\n'));
    expect(await valuesOf(frame.select("a"))).toEqual([[1], [5]]);
  });

  it.each(['{"a":01}', '{"a":1,}', '{"a":1', '{"a":"x', '{"a":1}x', '{"a":1.}', '{"a":"\\q"}', '{"a":tru}', "[1]"])(
    "refuse the line %s",
    (line) =>
      expect(engine.read(file("bad.jsonl", `{"a":1}\n${line}\n{"a":"two"}\n`))).rejects.toThrow(
        /bad\.jsonl:2: expected one whole JSON object/,
      ),
  );
});
