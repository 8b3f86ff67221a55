// Every public function, with a value of every other type in each argument and option. It must refuse with
// INVALID_ARGUMENT, or give what the call means.
import { once } from "node:events";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { PassThrough } from "node:stream";
import { afterAll, expect, it } from "vitest";
import * as api from "../../dist/index.js";
import * as kernels from "../../dist/kernels/index.js";
import { REGISTRY } from "../../dist/query/plan/registry.js";
import * as recipes from "../../dist/recipes/index.js";
import { randomRatings, sample, scratch, testEngine } from "../support/helpers.js";
import { alsoTakes, faultsOf, optional, options } from "../support/wrong-types.js";

const { col } = api;
const engine = await testEngine();
const file = scratch();
const csv = file("ratings.csv", "user,item,rating\n1,1,5\n1,2,3\n2,1,4\n");
const ratings = await engine.fromRows(randomRatings(12, 9, 0.7));
const frame = await engine.fromRows([
  { n: 2, s: "a|b", list: ["y", "x"], on: true },
  { n: 1, s: "c", list: ["z"], on: false },
]);
const titles = await engine.readTitles(sample("netflix/netflix_movie_titles.txt"));
const model = await engine.train(ratings, { rank: 2, iterations: 1 });
await model.save(file("saved.model"));
await engine.exportSparkModel(model, file("spark"));

const SCALARS = ["null", "number", "bigint", "string", "boolean", "date"];
/** A value, where a string is one too; and a column, where a string is its name. */
const operand = (value) => alsoTakes(value, ...SCALARS, "expression");
const column = (name) => alsoTakes(name, ...SCALARS, "expression");
const constant = (value) => alsoTakes(value, "null", "expression");
const selection = (name) => alsoTakes(name, "expression", "object", "array");
const list = (values) => alsoTakes(values, "array", "typed array", "set", "map");
const input = (path) => alsoTakes(path, "stream");
const id = (value) => alsoTakes(value, "number", "bigint", "string", "date", "expression");

const CALL = { signal: new AbortController().signal, onProgress() {} };
const READ = {
  ...{ format: "csv", columns: list(["user", "item", "rating"]), types: { user: "int" }, header: true, separator: "," },
  ...{ quotes: true, trim: true, skipLines: 0, encoding: "utf-8", decimal: ".", dateOrder: "dmy" },
  ...{ keepFormulaGuard: false, onBadRow: "fail", wide: false, adjacency: false, partitions: false, ...CALL },
};
const SETTINGS = {
  method: "als",
  alpha: 0,
  nonnegative: false,
  solver: "cholesky",
  seed: 1,
  repeats: "keep",
  feedback: "stars",
};
const LIST = { top: 2, allow: list([1, 1001, 3]), deny: list([2001]), minCount: 1 };
const RECOMMEND = { ...LIST, includeSeen: true };
const SHAPE = { boost: alsoTakes({ 1: 2 }, "object", "map"), offset: 1 };
const FOR_USER = { ...RECOMMEND, ...SHAPE, explain: true, diversity: 0.5, cold: "fallback" };
const call = options(CALL);
const seeded = options({ seed: 1, ...CALL });
const factors = () => new Float32Array(kernels.strideFor(2)).fill(1, 0, 2);
const sparse = { offsets: Uint32Array.of(0, 1), indices: Uint32Array.of(0) };
const recipe = (folder, own) => [
  engine,
  sample(folder),
  file("recipe"),
  options({ ...own, read: {}, write: {}, ...CALL }),
];
const each = (names, parameters) => Object.fromEntries(names.split(" ").map((name) => [name, parameters]));

/** A good call of each builder, from its entry in the registry. */
function builderCalls() {
  const parameterOf = ({ value: check, isOptional, repeats }) => {
    const isTaken = (value) => {
      try {
        return check("", value) !== undefined;
      } catch {
        return false;
      }
    };
    const samples = ["month", 1, true].filter((value) => check && isTaken(value));
    const parameter = !check ? column("n") : samples.length > 1 ? operand(1) : constant(samples[0]);
    return isOptional && !repeats ? optional(parameter) : parameter;
  };
  const entries = Object.keys(api).map((name) => [name, REGISTRY.get(name.replace(/[A-Z]/g, "_$&").toLowerCase())]);
  return Object.fromEntries(
    entries.filter(([, entry]) => entry).map(([name, { takes }]) => [name, takes.map(parameterOf)]),
  );
}

const ordering = alsoTakes("n", "expression");
const names = (values) => alsoTakes(list(values), "string");
const aggregates = { rows: api.count() };

/** For each holder of functions, a good call of each. */
const SURFACE = {
  rateloom: [
    api,
    {
      ...builderCalls(),
      createEngine: [
        options({
          master: "local",
          threads: 1,
          memory: alsoTakes("1g", "number"),
          scratch: tmpdir(),
          spark: {},
          onNote() {},
          dialect: "spark",
        }),
      ],
      expr: ["n + 1"],
      extract: [constant("year"), column("n")],
      rand: [alsoTakes(constant(1), "undefined")],
      ...each("last firstValue lastValue ltrim rtrim", [column("n")]),
      col: ["n"],
      lit: [alsoTakes(1, ...SCALARS)],
      when: [alsoTakes(col("on"), "boolean", "null"), operand(1)],
      ...each("asc desc", [alsoTakes("n", "expression"), options({ nulls: "first" })]),
      count: [optional(column("n"))],
      ...each("sum avg min max stddev first collectList collectSet year month day", [column("n")]),
      ...each("countDistinct coalesce", [column("n"), column("n")]),
      ...each("lower upper trim length", [column("s")]),
      round: [column("n"), optional(constant(1))],
      split: [column("s"), constant("a")],
      concatWs: [constant("-"), column("s")],
      sortArray: [column("list"), optional(constant(true))],
      regexpExtract: [column("s"), constant("(a)"), optional(constant(1))],
      regexpReplace: [column("s"), constant("a"), constant("b")],
    },
  ],
  Expr: [
    api.sum("n"),
    {
      ...each("plus minus times div mod eq eqNullSafe neq lt lte gt gte and or", [operand(1)]),
      ...each("like rlike contains startsWith endsWith getItem", [operand(1)]),
      ...each("isNull isNotNull not asc desc toString", []),
      alias: ["m"],
      over: [optional(api.Window)],
      ...each("cast tryCast", ["text"]),
      between: [operand(1), operand(2)],
      isIn: [list([1])],
    },
  ],
  When: [
    api.when(col("on"), 1),
    { when: [alsoTakes(col("on"), "boolean", "null"), operand(2)], otherwise: [operand(2)] },
  ],
  Window: [api.Window, { ...each("partitionBy orderBy", [ordering]), ...each("rowsBetween rangeBetween", [-1, 1]) }],
  GroupedFrame: [
    frame.groupBy("s"),
    { agg: [aggregates], count: [], ...each("avg mean sum min max", ["n"]), pivot: [ordering, optional(list([1]))] },
  ],
  DataFrame: [
    frame,
    {
      ...each("select groupBy", [selection("n")]),
      ...each("distinct cache explain", []),
      ...each("schema count collect rows toArrow", [call]),
      chart: [options({ kind: "bar", format: "text", title: "t", ...CALL })],
      batches: [options({ rows: 1, ...CALL })],
      withColumn: ["m", operand(col("n"))],
      rename: [{ n: "m" }],
      drop: ["n"],
      ...each("where filter", [alsoTakes(col("on"), "string")]),
      ...each("selectExpr alias", ["n"]),
      ...each("except intersect", [frame]),
      crossJoin: [ratings],
      dropDuplicates: [names(["n"])],
      dropNulls: [optional(names(["n"])), options({ how: "all" })],
      fillNulls: [alsoTakes(1, ...SCALARS, "object"), names(["n"])],
      summary: ["count"],
      unpivot: [names(["s", "list", "on"]), optional(names(["n"])), optional("name"), optional("number")],
      agg: [aggregates],
      join: [frame.select("n"), alsoTakes(list("n"), "expression"), optional("left")],
      orderBy: [ordering],
      limit: [1],
      explode: ["list"],
      union: [frame],
      sample: [0.5, options({ seed: 1 })],
      randomSplit: [list([1, 1]), seeded],
      show: [optional(1), options({ to: new PassThrough().resume(), ...CALL }, "to")],
      write: [
        alsoTakes(file("out.csv"), "stream"),
        options({ format: "csv", header: true, separator: ",", formulaGuard: true, ...CALL }),
      ],
    },
  ],
  Engine: [
    engine,
    {
      ...each("read describe", [input(csv), options(READ)]),
      readRatings: [input(csv), options({ kind: "ratings", ...READ })],
      readTitles: [input(sample("ml-latest/movies.csv")), options({ items: list([1, 2]), ...CALL })],
      readFeatures: [input(sample("ml-latest/movies.csv")), options({ of: "items", ...CALL })],
      readDataset: [input(sample("ml-100k")), call],
      fromRows: [list([{ a: 1 }]), options({ types: { a: "float" }, ...CALL })],
      fromColumns: [{ a: [1] }, options({ types: { a: "float" }, ...CALL })],
      fromArrow: [await frame.toArrow(), call],
      sql: [
        "select 1 as one",
        optional({ t: frame }),
        options({ dialect: "spark", parameters: alsoTakes({ a: 1 }, "array"), lenientCasts: true, files: true }),
      ],
      split: [ratings, options({ holdout: 0.5, by: "user", probe: ratings, seed: 1, ...CALL })],
      folds: [ratings, 2, seeded],
      train: [
        ratings,
        options({
          ...SETTINGS,
          rank: 2,
          iterations: 1,
          lambda: 1,
          validation: ratings,
          patience: 1,
          halfLife: 1,
          neighbours: 1,
          keepRatings: true,
          implicitFeedback: false,
          time: false,
          itemFeatures: ratings,
          userFeatures: ratings,
          from: model,
          onIteration() {},
        }),
      ],
      compare: [
        alsoTakes([ratings, ratings], "array"),
        options({ methods: list(["popular"]), top: 2, relevant: 3, includeSeen: true, seed: 1, ...CALL }),
      ],
      tune: [
        list([[ratings, ratings]]),
        options({ ...SETTINGS, rank: list([2]), iterations: list([1]), lambda: list([1]) }),
      ],
      loadModel: [file("saved.model"), call],
      attachModel: [await model.share(), call],
      prepareIds: [alsoTakes(ratings, "array", "typed array", "set", "map"), options({ column: "user", ...CALL })],
      exportSparkModel: [model, file("exported"), call],
      importSparkModel: [file("spark"), call],
      matchTitles: [titles, titles, options({ list: "names", ...CALL })],
      report: [{ ratings }, options({ model, title: "Ratings", ...CALL })],
      generate: [
        file("made.csv"),
        options({ layout: "netflix", scale: 1, ratings: 50, users: 20, items: 10, seed: 1 }, "ratings"),
      ],
    },
  ],
  Model: [
    model,
    {
      predict: [ratings, options({ cold: "drop", uncertainty: false })],
      evaluate: [ratings, options({ top: 2, relevant: 3, cold: "drop", includeSeen: true, sessions: false, ...CALL })],
      recommend: [id(3), options({ ...FOR_USER, ...CALL })],
      recommendAll: [
        options({ ...RECOMMEND, ...SHAPE, users: list([3]), explain: true, diversity: 0.5, cold: "empty" }),
      ],
      recommendFromHistory: [list([{ item: 1, rating: 4 }]), options({ ...FOR_USER, ...CALL })],
      recommendUsers: [id(1), options({ ...RECOMMEND, ...CALL })],
      similarItems: [id(1), options({ ...LIST, cold: "empty", ...CALL })],
      similarUsers: [id(3), options({ ...LIST, ...CALL })],
      predictOne: [id(3), id(1), options({ cold: "drop" })],
      recommendMany: [list([3]), options({ ...FOR_USER, ...CALL })],
      similarAll: [options({ ...LIST, of: "items" })],
      ...each("factors share", [call]),
      exportFactors: [file("factors"), options({ format: "npy", ...CALL })],
      update: [alsoTakes(ratings, "array"), options({ itemFeatures: ratings, userFeatures: ratings, ...CALL })],
      remove: [{ users: [3] }, call],
      save: [file("again.model"), call],
    },
  ],
  "Model of events": [
    await engine.train(ratings.withColumn("time", col("item").times(86_400).plus(1e9)), { method: "next", rank: 2 }),
    {
      recommend: [id(3), options({ session: list([1]) })],
      trending: [options({ ...LIST, ...SHAPE, ...CALL })],
    },
  ],
  "rateloom/kernels": [
    kernels,
    {
      aggregate: [Int32Array.of(1), Float32Array.of(1)],
      join: [Int32Array.of(1), Int32Array.of(1)],
      strideFor: [2],
      parseNumbers: [
        Buffer.from("1,2\n"),
        options({ fields: list(["int", "int"]), separator: ",", header: false }, "fields"),
      ],
      halfStep: [
        options(
          { ratings: sparse, fixed: factors(), out: factors(), rank: 2, lambda: 1, alpha: 1, nonnegative: false },
          ..."ratings fixed out rank lambda".split(" "),
        ),
      ],
      topN: [
        options(
          { queries: factors(), candidates: factors(), rank: 2, top: 1, excluded: sparse },
          ..."queries candidates rank top".split(" "),
        ),
      ],
    },
  ],
  "rateloom/recipes": [
    recipes,
    {
      demographics: recipe("ml-1m", {
        afterYear: 1,
        minAge: 1,
        maxAge: 99,
        genders: list(["F"]),
        minRating: 1,
        maxRating: 5,
      }),
      explore: recipe("ml-100k", { top: 1, minCount: 1 }),
      movieFeatures: recipe("ml-latest", { tagSeparator: ";" }),
      userAverages: recipe("ml-100k", { sort: "mean", desc: true }),
      netflix: recipe("netflix", { holdout: 0.1, top: 1 }),
    },
  ],
};

const server = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1");
await once(server, "listening");
afterAll(() => server.close());
const address = `127.0.0.1:${server.address().port}`;

/** A good call of these needs a real server, so only refusals are tried. One that slips through reaches the one above. */
const REFUSALS_ONLY = {
  connectGraph: [`bolt://${address}`, options({ user: "u", password: "p", database: "d", ...CALL })],
  download: ["ml-100k", options({ cache: file("cache"), mirror: `http://${address}`, ...CALL }, "cache", "mirror")],
};

const NOT_PUBLIC =
  "constructor RateloomError close open openCatalogue wrapTable wrapModel withPlan withRows table apply run withOutputs resolveNames resolveNamesOrAll alignColumns withFrame".split(
    " ",
  );

it.each(Object.entries(SURFACE))("knows every function of %s", (_, [holder]) => {
  const alike = Object.values(SURFACE).filter(([other]) => other === holder || (other.info && holder.info));
  const calls = Object.assign({}, ...alike.map(([, own]) => own));
  const owner = /^(Object|undefined)$/.test(holder.constructor?.name) ? holder : Object.getPrototypeOf(holder);
  const owners = [owner];
  while ([frame, engine].includes(holder) && Object.getPrototypeOf(owners.at(-1)) !== Object.prototype)
    owners.push(Object.getPrototypeOf(owners.at(-1)));
  const found = owners
    .flatMap((own) => Object.entries(Object.getOwnPropertyDescriptors(own)))
    .filter(([name, { value }]) => typeof value === "function" && !NOT_PUBLIC.includes(name))
    .map(([name]) => name);
  expect(found.filter((name) => !calls[name] && !REFUSALS_ONLY[name])).toEqual([]);
});

const cases = Object.entries(SURFACE).flatMap(([holderName, [holder, calls]]) =>
  Object.entries(calls).map(([name, parameters]) => [holderName, name, holder, parameters]),
);

it.each(cases)("%s: %s", async (_, name, holder, parameters) => {
  expect(await faultsOf((...args) => holder[name](...args), parameters)).toEqual([]);
});

it.each(Object.entries(REFUSALS_ONLY))("Engine: %s", async (name, parameters) => {
  expect(await faultsOf((...args) => engine[name](...args), parameters, { refusalsOnly: true })).toEqual([]);
});
