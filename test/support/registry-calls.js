// Calls of every entry of the registry, made from its parameters, over a table of nulls and edge values.
import "../../dist/index.js";
import { REGISTRY, paramAt } from "../../dist/query/plan/registry.js";
import { seededRandom } from "./helpers.js";

const COLUMNS = {
  // A group of many rows, one of nulls, and one of a single row.
  g: [1, 1, 1, 1, 1, 1, 2, 2, 3, 4, 4, 4],
  i: [0, -7, 1250, 3, 3, null, null, null, 1, 2, 86_399, -1],
  k: [2, 1, -1, 3, 1, 2, null, null, 12, 1, 2, null],
  x: [0.5, -2.5, 0, 1234.565, 2.5, null, null, null, 1e-9, NaN, 4, Infinity],
  y: [1, 0, 3.25, -1, 1, 2, null, null, 0.5, 2, 2, 1e12],
  s: ["", " Up (2009) ", "a|b|a", "É😀ß x", "a", null, null, null, "it's 5%", "aaa", "B|", "12"],
  t: ["a", "a", "", "😀", "|", "b", null, "x", "s", "aa", null, "2"],
  w: [
    "2005-12-31",
    "2000-02-29 23:59:59",
    "1969-12-31 12:00:01",
    "2021-01-03",
    "2020-01-31",
    null,
    null,
    null,
    "1999-01-01",
    "2024-12-30",
    "2004-08-31",
    "1970-01-01",
  ],
  b: [true, false, true, null, true, false, null, null, false, true, true, true],
};

export const EDGES = { id: COLUMNS.g.map((_, row) => row), ...COLUMNS };

/** Both sides make the table `e` of the stored one with this. */
export const EDGES_VIEW = `select *, date(w) as d, timestamp(w) as ts, date_add(date(w), int(i)) as d2,
  split(s, '[|]') as l, split(t, '[|]') as l2, if(g = 2, null, array(i, k, 3)) as n from stored`;

const VALUES = ["i", "k", "x", "y", "s", "t", "w", "b", "d", "d2", "ts", "l", "l2", "n", "null"];
const TEXTS = [
  "t",
  "'a'",
  "'|'",
  "''",
  "'month'",
  "'week'",
  "'YEAR'",
  "'hour'",
  "'yyyy-MM-dd'",
  "'EEE d MMM yy, h:mm a'",
  "null",
];
const PATTERNS = ["'a'", "'[|]'", String.raw`'(\\w)\\W*'`, "'%a%'", "'_'", "'(?i)(U)|(b)'"];
const SETTINGS = ["int(k)", "0", "1", "2", "-1", "0.25", "true", "false", "null"];
const JSON_TEXTS = ["concat('[', k, ', ', i, ']')", "concat('{\"a\": [', k, ']}')", "'[]'", "'[null, 1]'", "t", "null"];
/** Arguments for the functions that make nothing of the usual ones. */
const OWN_CANDIDATES = {
  from_json: [JSON_TEXTS, ["'array<bigint>'", "'array<string>'", "'array<double>'"]],
  get_json_object: [JSON_TEXTS, ["'$'", "'$[1]'", "'$.a'", "'$.a[0]'", "'a'"]],
};
const CALLS_PER_ENTRY = 10;

/** The calls in which docs/queries.md says that we differ from Spark, or that Spark has no one answer to. */
const DIFFERENCES = {
  "dates differ by a count of days": /^\(d2? - d2?\)/,
  "numbers and lists are spelled otherwise":
    /^(concat(_ws)?|string_agg)\(.*\b[xy]\b|^concat\((?=.*\b(l2?|n)\b)(?!(l2?(, )?)+\))/,
  "there is no logarithm to the base 1": /^log\([iky], /,
  "Spark rounds only to a constant count of decimals": /^round\(.*int\(k\)/,
  "Spark's percentiles are approximate, and do not order NaN": /^percentile_approx\((x|.*, .*, )/,
  "Spark breaks ties as it likes": /^mode\((?!.*true)/,
  "an intercept of 0 comes out as a rounding error": /^regr_intercept\((\w+), \1\)/,
  "years have four digits": /^make_date\((-1|int)|^from_unixtime\(y/,
};

function candidatesOf(param) {
  if (param.isPattern) return PATTERNS;
  if (param.isSmall) return SETTINGS;
  return param.value ? [...TEXTS, ...SETTINGS] : VALUES;
}

function spelled({ name }, args) {
  if (name === "count" && args.length === 0) return "count(*)";
  if (name === "collect_set") return `sort_array(collect_set(${args}) OVER)`;
  if (name === "extract") return `date_part(${args.join(", ")})`;
  if (name === "in") return `(${args[0]} in (${args.slice(1).join(", ") || "null"}))`;
  return /^(\W+|and|or|div)$/.test(name) ? `(${args.join(` ${name} `)})` : `${name}(${args.join(", ")})`;
}

/** The start and the end of a query for some calls, and what follows each call. */
function placesOf({ kind, name }) {
  const byRow = ["select id,", "from e order by id"];
  const ordered = "over (partition by g order by k desc, id)";
  if (kind === "window") return [[...byRow, /rank|dist/.test(name) ? "over (partition by g order by k)" : ordered]];
  if (kind !== "aggregate") return [[...byRow, ""]];
  const frame = "over (partition by g order by id rows between 2 preceding and 1 preceding)";
  return [
    ["select g,", "from e group by g order by g", ""],
    [...byRow, frame],
  ];
}

/** The others are reached only through these, or through the queries beside this test. */
const isSpelled = ({ name, isInternal, kind }) =>
  kind !== "generator" && (!isInternal || /^(\W+|and|or|not|div|in)$/.test(name));

/**
 * For each entry, some calls that the local engine answers. `run` gives a query's rows.
 * Calls with more distinct results say more, so those are kept.
 */
export async function registryCalls(run) {
  const cases = [];
  for (const definition of new Set(REGISTRY.values())) {
    if (!isSpelled(definition)) continue;
    const random = seededRandom(definition.name.length);
    const pick = (list) => list[Math.floor(random() * list.length)];
    const least = definition.takes.filter(({ isOptional }) => !isOptional).length;
    const most = definition.takes.length + (definition.takes.at(-1)?.repeats ? 2 : 0);
    const draw = () =>
      Array.from({ length: least + Math.floor(random() * (most - least + 1)) }, (_, index) =>
        pick(OWN_CANDIDATES[definition.name]?.[index] ?? candidatesOf(paramAt(definition, index))),
      );
    const drawn = new Set(Array.from({ length: 300 }, () => spelled(definition, draw())));
    for (const [start, end, over] of placesOf(definition)) {
      const answered = [];
      for (const bare of drawn) {
        if (Object.values(DIFFERENCES).some((pattern) => pattern.test(bare))) continue;
        const call = bare.includes("OVER") ? bare.replace("OVER", over) : `${bare} ${over}`;
        if (answered.length === 4 * CALLS_PER_ENTRY) break;
        const rows = await run(`${start} ${call} as c ${end}`).catch((error) => {
          if (!/^(BAD_QUERY|BAD_INPUT|OVERFLOW|UNSUPPORTED)$/.test(error.code))
            throw new Error(`${call}: ${error.stack}`);
        });
        if (rows) answered.push({ call: call.trim(), variety: new Set(rows.map(([, value]) => String(value))).size });
      }
      answered.sort((a, b) => b.variety - a.variety);
      const kept = [...answered.slice(0, -1).slice(0, CALLS_PER_ENTRY - 1), ...answered.slice(-1)];
      cases.push({
        name: definition.name + (over.includes("rows") ? " over a frame" : ""),
        start,
        end,
        calls: kept.map(({ call }) => call),
      });
    }
  }
  return cases;
}
