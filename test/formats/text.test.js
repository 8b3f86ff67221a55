import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { RateloomError } from "../../dist/index.js";
import { zipOf } from "../support/zip.js";
import { cli, cliJson, describeRealData, real, scratch, testEngine, valuesOf, withTuning } from "../support/helpers.js";

const engine = await testEngine();
const file = scratch();
const ratingsIn = async (path, options) =>
  valuesOf((await engine.readRatings(path, options)).select("user", "item", "rating"));
const read = (content, options) => ratingsIn(file("input.csv", content), options);
const CLEAN = "user,item,rating\n1,10,4\n2,20,3.5\n3,10,5\n";
const ROWS = [
  [1, 10, 4],
  [2, 20, 3.5],
  [3, 10, 5],
];
const utf16 = (text) => Buffer.from(text, "utf16le");

it.each(
  Object.entries({
    ...Object.fromEntries(
      ["\t", ";", "|", "::", "   "].map((separator) => [
        `the separator ${JSON.stringify(separator)}`,
        CLEAN.replaceAll(",", separator),
      ]),
    ),
    CRLF: CLEAN.replaceAll("\n", "\r\n"),
    CR: CLEAN.replaceAll("\n", "\r"),
    "no final line end": CLEAN.trim(),
    "a byte-order mark": `\ufeff${CLEAN}`,
    "UTF-16": utf16(`\ufeff${CLEAN}`),
    "big-endian UTF-16 without a mark": utf16(CLEAN).swap16(),
    "no header": CLEAN.replace(/.*\n/, ""),
    "columns in another order": "Book-Rating,MovieID,user_id\n4,10,1\n3.5,20,2\n5,10,3\n",
    "a title and a comment": `Ratings export\n# made today\n\n${CLEAN}`,
    "a sep= line and decimal commas": `sep=;\n${CLEAN.replaceAll(",", ";").replace(".", ",")}`,
    "ids that pandas wrote as floats": "user,item,rating\n1.0,10.0,4\n2.0,20.0,3.5\n3.0,10.0,5\n",
    "tabs, and numbers among spaces in its text":
      "user\titem\trating\tnote\n1\t10\t4\ta 1 2 3\n2\t20\t3.5\tb 4 5 6\n3\t10\t5\tc 7 8 9\n",
    "empty rows": CLEAN.replace("\n2", "\n\n,,\n2"),
    "padded cells": CLEAN.replaceAll(",", " , "),
    "quoted cells": CLEAN.replace(/[^,\n]+/g, '"$&"'),
    "pandas's row numbers": ",user,item,rating\n0,1,10,4\n1,2,20,3.5\n2,3,10,5\n",
    blocks: "10:\n1,4,2005-01-01\n20:\n2,3.5,2005-01-01\n10:\n3,5,2005-01-01\n",
    gzip: gzipSync(CLEAN),
    zip: zipOf({ "ml/README.txt": "Read me", "ml/ratings.csv": CLEAN }),
    "JSON Lines": ROWS.map(([userId, movieId, stars]) => JSON.stringify({ userId, movieId, stars })).join("\r\n"),
    "a JSON array": JSON.stringify(
      ROWS.map(([user, item, rating]) => ({ user, item, rating, note: '],\\"' })),
      null,
      2,
    ),
  }),
)("reads a file with %s", async (_, content) => expect(await read(content)).toEqual(ROWS));

it("reads part files, patterns and standard input", async () => {
  const [header, ...lines] = CLEAN.split(/(?<=\n)/);
  ["part-1.csv", "part-2.csv", "part-10.csv"].forEach((name, index) => file(`parts/${name}`, header + lines[index]));
  for (const name of ["_SUCCESS", ".part-1.csv.crc"]) file(`parts/${name}`, "\0");
  expect(await ratingsIn(file("parts"))).toEqual(ROWS);
  expect(await ratingsIn(file("parts/part-?.csv"))).toEqual(ROWS.slice(0, 2));
  expect(cliJson(["stats", "-"], { input: CLEAN })).toEqual([
    { item: 10, mean: 4.5, count: 2 },
    { item: 20, mean: 3.5, count: 1 },
  ]);
});

it("reads a quote after a backslash, where nothing else explains it", async () => {
  expect(await read('"1";"a\\"";"4"\n"2";"\\"b";"5"\n"3";"c\\";"1"\n')).toEqual([
    [1, 'a"', 4],
    [2, '"b', 5],
    [3, "c\\", 1],
  ]);
});

it("says when it assumes the order of the columns", async () => {
  engine.takeNotes();
  await read("1,10,4\n");
  expect(engine.takeNotes()).toMatch(/taken as user,item,rating.*`columns`/);
  expect(await read("1,10,4\n", { columns: ["item", "user", "rating"] })).toEqual([[10, 1, 4]]);
});

describe("a guess from the first rows does not damage a later", () => {
  const head = "a,b\n" + "7,1\n".repeat(40_000);
  const last = async (tail) => {
    const rows = await valuesOf(engine.read(file("late.csv", Buffer.from(head + tail, "latin1"))));
    return [rows[0][0], rows.at(-1)[0]];
  };
  it.each([
    ["3.5", [7, 3.5]],
    ["034545104X", ["7", "034545104X"]],
    ["007", ["7", "007"]],
    ["9007199254740993", [7, 9007199254740993n]],
    ["99999999999999999999", ["7", "99999999999999999999"]],
    ["N/A", [7, null]],
    ["Am\xe9lie \x80", ["7", "Amélie €"]],
  ])("%s", async (cell, wanted) => expect(await last(`${cell},1\n`)).toEqual(wanted));
});

describe("a bad row", () => {
  it.each([
    ["4,10,five", /input\.csv:5: column rating needs a number, but has "five"/],
    ["4,10,NaN", /input\.csv:5: column rating/],
    ["4,,3", /input\.csv:5: column item needs a value/],
    ["4,10", /input\.csv:5: expected 3 fields/],
    ['4,"10,3', /input\.csv:5: a quote is left open/],
  ])("%s stops the job", (line, message) => expect(read(`${CLEAN}${line}\n`)).rejects.toThrow(message));

  it("is skipped on request, and reported", async () => {
    expect(await read(`${CLEAN}x\n4,10,five\n`, { onBadRow: "skip" })).toEqual(ROWS);
    expect(engine.takeNotes()).toMatch(/skipped 2 bad rows:\n.*:5: .*\n.*:6: /);
  });

  it("in JSON is placed and skipped too", async () => {
    const lines = '{"user":1,"item":10,"rating":4}\n\n{"user":2,"rating":1}\n';
    await expect(read(lines)).rejects.toThrow(/input\.csv:3: column item needs a value/);
    expect(await read(`${lines}{"user":\n`, { onBadRow: "skip" })).toEqual([ROWS[0]]);
    expect(engine.takeNotes()).toMatch(/skipped 2 bad rows/);
  });
});

it.each([
  ["an empty file", "", /empty/],
  ["a workbook", zipOf({ "xl/workbook.xml": "<a/>" }), /save the sheet as CSV/],
  ["a cut gzip file", gzipSync(CLEAN.repeat(99)).subarray(0, -12), /input\.csv/],
  ["an endless line", "a".repeat(17 << 20), /16 MiB/],
  ["5,000 columns", `${"1,".repeat(4999)}1\n`, /4,096/],
])("refuses %s", (_, content, message) => expect(read(content)).rejects.toThrow(message));

describe("the fast and general parsers", () => {
  const cell = fc.oneof(
    fc.nat(3_000_000).map(String),
    fc.constantFrom("", "3.5", "-2", "007", "a b", 'say "hi"', "x,y", "two\nlines", "é", "12345678901234", "1:"),
  );
  const table = fc.array(fc.tuple(fc.nat(99).map(String), cell, cell), { minLength: 1, maxLength: 60, size: "max" });
  const sizes = fc.record({
    taskBytes: fc.integer({ min: 1, max: 200 }),
    bufferBytes: fc.integer({ min: 1, max: 300 }),
    waveTasks: fc.integer({ min: 1, max: 9 }),
  });
  const outcome = (path, options, changes) =>
    withTuning(changes, () => valuesOf(engine.read(path, options))).catch((error) => {
      expect(error).toBeInstanceOf(RateloomError);
      expect(error.code).not.toBe("INTERNAL");
      return error.message;
    });

  it("read back what was written, cut at any byte", () =>
    fc.assert(
      fc.asyncProperty(
        table,
        fc.constantFrom(",", "\t", ";"),
        fc.constantFrom("\n", "\r\n"),
        fc.boolean(),
        sizes,
        async (rows, separator, end, quoteAll, changes) => {
          const quote = (text) => (quoteAll || !/^[\w.-]+$/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
          const path = file("random.csv", rows.map((cells) => cells.map(quote).join(separator) + end).join(""));
          const options = {
            header: false,
            skipLines: 0,
            separator,
            quotes: true,
            columns: ["a", "b", "c"],
            types: { a: "text", b: "text", c: "text" },
          };
          for (const fastParser of [true, false])
            expect(await outcome(path, options, { ...changes, fastParser })).toEqual(rows);
        },
      ),
    ));

  it("agree on mutated files, and never crash", () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.tuple(fc.nat(), fc.constantFrom(...Buffer.from('",\n\r :;.-x\0\xff', "latin1"))), { maxLength: 4 }),
        fc.constantFrom("fail", "skip"),
        sizes,
        async (edits, onBadRow, changes) => {
          const bytes = Buffer.from(
            `user,item,rating\n${Array.from({ length: 70 }, (_, row) => `${row * 37},${row},${row % 5}.5\n`).join("")}`,
          );
          for (const [place, byte] of edits) bytes[place % bytes.length] = byte;
          const path = file("mutated.csv", bytes);
          const wanted = await outcome(path, { onBadRow }, { fastParser: false });
          expect(await outcome(path, { onBadRow }, {})).toEqual(wanted);
          expect(await outcome(path, { onBadRow }, changes)).toEqual(wanted);
        },
      ),
    ));
});

describe("text that repeats from wave to wave", () => {
  // Each length at which a key grows or ends, ids that share all but their last byte, and cells that are not their own value.
  const lengths = [1, 14, 15, 16, 17, 31, 32, 47, 48, 63, 64, 65, 300];
  const odd = [
    [" padded ", "padded"],
    ["'=1+2", "=1+2"],
    ["=1+2", "=1+2"],
    ["é", "é"],
    ['"a""b"', 'a"b'],
  ];

  it.each([...lengths, "mixed"])("keeps every value, with ids of length %s", async (length) => {
    const draws = fc.sample(fc.nat(), 12_000);
    const rows = draws.map((draw, row) => {
      const id = `u${(draw % (40 + (row >> 4))).toString(36)}`;
      const user = id.padStart(length === "mixed" ? lengths[draw % lengths.length] : length, "x");
      const [cell, value] = draw % 50 === 0 ? odd[row % odd.length] : [user, user];
      return {
        cell,
        value,
        item: `sorted${row >> 3}`,
        tag: draw % 7 === 0 ? null : `t${draw % (row < 6000 ? 5 : 900)}`,
      };
    });
    const text = `user,item,rating,tag\n${rows.map(({ cell, item, tag }) => `${cell},${item},3,${tag ?? ""}\n`).join("")}`;
    const expected = rows.map(({ value, item }) => [value, item, 3]);
    for (const path of [file("waves.csv", text), file("waves.csv.gz", gzipSync(text))]) {
      await withTuning({ taskBytes: Math.round(text.length / 150), waveTasks: 16 }, async () => {
        const frame = await engine.readRatings(path);
        expect(await valuesOf(frame)).toEqual(expected);
        expect(await valuesOf((await engine.read(path)).select("tag"))).toEqual(rows.map(({ tag }) => [tag]));
        const [all] = await frame.randomSplit([1, 0]);
        expect(await valuesOf(all)).toEqual(expected);
        expect(await all.where("user = 'padded'").count()).toBe(expected.filter(([user]) => user === "padded").length);
      });
    }
  });
});

describeRealData("real files", () => {
  it.each([
    ["other/amazon-magazines.csv", 546, 535, 22, 3.9395604395604398],
    ["other/BX-Book-Ratings.csv", 39_268, 4287, 29_248, 2.91586024243659],
    ["other/lastfm-user_artists.dat", 92_834, 1892, 17_632, 745.2439300256372],
    ["other/filmtrust.txt", 35_497, 1508, 2071, 3.0028030537791928],
    ["ml-100k", 100_000, 943, 1682, 3.52986],
    ["parquet/ml-100k-ratings.parquet", 100_000, 943, 1682, 3.52986],
    ["ml-1m", 1_000_209, 6040, 3706, 3.581564453029317],
    ["ml-latest-small", 100_836, 610, 9724, 3.501556983616962],
  ])("%s has its published figures", async (path, ...figures) => {
    const ratings = await engine.readRatings(
      real(path),
      path.includes("amazon") ? { columns: ["item", "user", "rating", "time"] } : {},
    );
    const found = await valuesOf(
      engine.sql("select count(*), count(distinct user), count(distinct item), avg(rating) from ratings", { ratings }),
    );
    expect(found).toEqual([figures.map((figure) => expect.closeTo(figure, 11))]);
  });

  it("Netflix's lists keep their commas, gaps and order", async () => {
    const { movies, canonical, ratings, qualifying } = await engine.readDataset(real("netflix"));
    const counts = (t) => valuesOf(engine.sql("select count(*), count(*) - count(year) from t", { t }));
    expect([await counts(movies), await counts(canonical)]).toEqual([[[17_770, 7]], [[12_862, 249]]]);
    expect(await valuesOf(engine.sql("select title from movies where item = 72", { movies }))).toEqual([
      ["At Home Among Strangers, A Stranger Among His Own"],
    ]);
    expect(await valuesOf(ratings.select("item").distinct().orderBy("item"))).toEqual([
      [1],
      [24],
      [76],
      [131],
      [358],
      [544],
      [4234],
    ]);
    expect(await valuesOf(qualifying.limit(1))).toEqual([[1046323, 1, new Date("2005-12-19")]]);
  });

  it.each([
    ["credits/movie_metadata.csv", 5043],
    ["ml-100k/u.item", 1682],
    ["ml-100k/u.user", 943],
    ["ml-1m/movies.dat", 3883],
    ["ml-latest-small/tags.csv", 3683],
    ["ml-latest-small/links.csv", 9742],
    ["netflix/movie_stats.csv", 17_770],
    ["netflix/TestingRatings.txt", 100_478],
    ["parquet/ml-100k-movies.parquet", 1682],
  ])("describes %s", (path, rows) => {
    expect(cliJson(["describe", real(path)]).rows).toBe(rows);
    expect(cli(["describe", real(path)]).stdout).toMatch(/^name,type,role/);
  });
});
